"""Every entry of a sweep is what the single call gives: its numbers, its warnings and its errors."""

import itertools
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from models import coupled, diethelm_ford_freed, every_operator, linear, quadratic

from fraccomp import AtanganaBaleanu, Caputo, FraccompError, FraccompWarning, Model, build
from fraccomp.runtime.guards import stability
from fraccomp.runtime.memory.forms import Form
from fraccomp.runtime.memory.methods import METHODS
from fraccomp.runtime.problem.grid import Grid
from fraccomp.runtime.problem.scheme import Scheme
from fraccomp.runtime.sweeps.job import Job
from generated import bat_host_market, reservoir, seiqr_abc, seiqr_harmonic, seqimrp, sidarthe, sir


def alone(call):
    """The result or None, the error, and the warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result, error = call(), None
        except FraccompError as failure:
            result, error = None, str(failure)
    return result, error, " ".join(dict.fromkeys(str(each.message) for each in caught)) or None


def runs_of(module, vary, options):
    for index in np.ndindex(*map(len, vary.values())):
        own = {name: values[at] for (name, values), at in zip(vary.items(), index, strict=True)}
        params = options.get("params", {}) | {name: own[name] for name in own if name not in module.STATES}
        initial = options.get("initial", {}) | {name: own[name] for name in own if name in module.STATES}
        yield index, options | {"params": params, "initial": initial}


def assert_as_alone(module, vary, **options):
    swept = alone(lambda: module.sweep(vary, **options))[0]
    for index, own in runs_of(module, vary, options):
        solution, error, warning = alone(lambda own=own: module.solve(**own | {"t_eval": swept.t}))
        assert (swept.failures.get(index), swept.warnings.get(index)) == (error, warning)
        for name in swept:
            expected = solution[name] if solution else np.full(len(swept.t), np.nan)
            np.testing.assert_allclose(swept[name][index], expected, rtol=1e-11, atol=1e-13 * np.abs(expected).max())
    return swept


@pytest.fixture
def single_calls(monkeypatch):
    calls, original = [], Job._alone
    monkeypatch.setattr(Job, "_alone", lambda *arguments: calls.append(original(*arguments)))
    return calls


@pytest.mark.parametrize(
    ("module", "vary", "options"),
    [
        (lambda: sidarthe, {"a": [0.4, 0.57, 0.8], "q": [0.7, 0.8, 1], "u1": [0, 0.01]}, {"steps": 1003}),
        (lambda: sidarthe, {"I": [1e-6, 1e-4], "u2": [0, 0.1]}, {"h": 0.25, "controls": {"u1": lambda t: t / 1e4}}),
        (
            lambda: seiqr_abc,
            {"q1": [0, 0.1, 0.3], "rho": [0.6, 0.8, 1]},
            {"steps": 4000, "t_eval": [7.01, 0, 100, 7.01]},
        ),
        (lambda: seqimrp, {"alpha": [0.8, 1], "mm": [0, 0.5]}, {"steps": 20_000, "t_eval": [30], "correctors": 3}),
        (lambda: reservoir, {"N0": [8e6, 9e6], "mu": [1e-5, 1e-4]}, {"steps": 1000, "method": "toufik-atangana"}),
        (coupled, {"a": [0.1, 1, 1.3], "c": [0.9, 1.5, 2], "x": [1, 2]}, {"steps": 500, "initial": {"y": (1, 3)}}),
        (every_operator, {"a": [0.5, 0.9], "b": [0.7, 1], "w": [1, 3]}, {"steps": 999}),
        (linear, {"k": [-1, -0.5], "a": [0.5, 1]}, {"steps": 300, "controls": {"u": np.linspace(0, 1, 301)}}),
    ],
)
def test_lanes_equal_single_solves(module, vary, options, single_calls):
    swept = assert_as_alone(module(), vary, **options)
    assert swept.shape == tuple(map(len, vary.values())) and len(single_calls) <= np.prod(swept.shape) / 2


@pytest.mark.parametrize(
    ("module", "vary", "options"),
    [
        (lambda: sidarthe, {"a": np.linspace(0.3, 0.8, 27), "q": [0.6, 0.97, 1]}, {"steps": 1003}),
        (lambda: sidarthe, {"u2": np.linspace(0, 0.1, 25)}, {"steps": 1000, "controls": {"u1": lambda t: t / 1e4}}),
        (lambda: sidarthe, {"a": np.linspace(0.3, 0.8, 24)}, {"steps": 999, "method": "toufik-atangana"}),
        (
            coupled,
            {"w": np.linspace(1, 3, 26), "c": [0.9, 1.5, 2]},
            {"steps": 4001, "correctors": 2, "t_eval": [0.3, 1]},
        ),
        (every_operator, {"w": np.linspace(1, 3, 25), "a": [0.5, 0.9]}, {"steps": 999}),
        (diethelm_ford_freed, {"y": np.linspace(0, 0.1, 24)}, {"steps": 50}),
    ],
)
def test_runs_that_share_their_weights_equal_single_solves(module, vary, options, single_calls):
    swept = assert_as_alone(module(), vary, **options)
    assert len(single_calls) <= np.prod(swept.shape) / 2


def test_lanes_with_stand_ins_for_the_slow_modes_equal_single_solves(monkeypatch, single_calls):
    monkeypatch.setattr("fraccomp.runtime.memory.weights._STEPS_TO_REPAY_STAND_INS", 0)
    assert_as_alone(sir, {"beta": np.linspace(0.3, 0.8, 27)}, steps=10_001, t_eval=[20, 160])
    assert not single_calls


@cache
def lockdown(operator=None):
    """With a switch in time, a season, a pole, a power and an output."""
    S, I, t, beta, day, cut, a = sp.symbols("S I t beta day cut a")
    contact = beta * sp.Piecewise((1, t < day), (cut, True)) * (1 + sp.cos(t / 5) / 4)
    cases = contact * S * I**0.95 / (S + I)
    values = {beta: 0.4, day: 20, cut: 0.5, a: 0.9}
    equations = {S: -cases, I: cases - I / 8}
    return build(Model(equations, (operator or Caputo)(a), values, {S: 0.99, I: 0.01}, 60, outputs={"cases": cases}))


WITH_NO_STEP = [
    (lambda: sidarthe, {"a": [0.4, 0.57, 0.8], "q": [0.7, 1], "u1": [0, 0.01]}, {}),
    (lambda: sidarthe, {"I": [1e-6, 1e-4], "q": [0.8]}, {"tol": 1e-9, "controls": {"u1": [0, 0.1, 0.02]}}),
    (lambda: seiqr_abc, {"q1": [0, 0.3], "rho": [0.6, 1]}, {"t_eval": [7.01, 0, 100, 7.01]}),
    (coupled, {"a": [0.5, 1, 1.3], "c": [0.9, 2]}, {"initial": {"y": (1, 3)}}),
    (every_operator, {"a": [0.5, 0.9], "w": [1, 3]}, {}),
    (lockdown, {"beta": [0.3, 0.5], "a": [0.7, 1]}, {}),
    (lambda: lockdown(AtanganaBaleanu), {"beta": [0.3, 0.5], "cut": [0.6, 0.8]}, {}),
]


@pytest.mark.parametrize(("module", "vary", "options"), WITH_NO_STEP)
def test_runs_with_no_step_go_together_and_equal_single_solves(module, vary, options, single_calls):
    assert_as_alone(module(), vary, **options)
    options = options | {"t_eval": None}
    swept = module().sweep(vary, keep=["peak", "peak_time", "final"], **options)
    for index, own in runs_of(module(), vary, options):
        solution = module().solve(**own)
        for name in (*module().STATES, *module().OUTPUTS):
            found, size = solution.extremes[name], np.abs(solution[name]).max()
            assert swept[f"peak:{name}"][index] == pytest.approx(found.max, abs=1e-11 * size)
            assert swept[f"final:{name}"][index] == pytest.approx(solution[name][-1], abs=1e-11 * size)
            assert swept[f"peak_time:{name}"][index] == pytest.approx(found.t_max, abs=1e-6 * solution.t[-1])
    assert not single_calls


def test_runs_with_no_step_that_need_a_closer_look_go_alone(single_calls):
    assert_as_alone(lockdown(), {"day": [10, 20, 30]})
    assert len(single_calls) == 2  # their switches are not the spec's
    swept = assert_as_alone(quadratic(), {"b": [-1, -0.5, 1]})
    assert list(swept.failures) == [(2,)] and len(single_calls) == 3
    x, y, edge = sp.symbols("x y edge")
    window = sp.Piecewise((1e3, sp.Abs(x - edge) < 5e-4), (0, True))
    module = build(Model({x: 1, y: window}, parameters={edge: 200}, initial={x: 0, y: 1}, t_end=100))
    np.testing.assert_allclose(module.sweep({"edge": [37, 150]}, keep="final:y")["final:y"], [2, 1], rtol=1e-5)


def test_with_no_step_an_undefined_output_warns_though_it_is_not_kept():
    x, k = sp.symbols("x k")
    module = build(Model({x: -k * x}, parameters={k: 1}, initial={x: 1}, t_end=5, outputs={"log": sp.log(x - 0.1)}))
    with pytest.warns(FraccompWarning, match="'log' is NaN"):
        assert list(module.sweep({"k": [0.1, 2]}, keep="x").warnings) == [(1,)]


def test_with_no_step_no_digit_depends_on_how_the_runs_are_divided():
    vary, keep = {"beta": np.linspace(0.2, 0.8, 70)}, ["I", "peak:incidence", "peak_time:I"]
    one, many = (sir.sweep(vary, keep=keep, workers=count) for count in (1, 5))
    assert all(np.array_equal(one[label], many[label]) for label in keep)


@pytest.mark.parametrize("orders", [2, 150])
def test_no_digit_depends_on_how_the_runs_are_divided(orders):
    random = np.random.default_rng(0)
    samples = {"a": random.uniform(0.3, 0.8, 150), "q": random.choice(np.linspace(0.7, 1, orders), 150)}
    one, many = (sidarthe.sweep(samples=samples, steps=1000, keep="final:I", workers=count) for count in (1, 5))
    assert np.array_equal(one["final:I"], many["final:I"])


@pytest.mark.parametrize(
    "options", [{}, {"tol": 1e-7}, {"steps": 200, "method": "trapezoid"}, {"steps": 200, "history": "direct"}]
)
def test_the_other_ways_to_solve(options):
    assert not assert_as_alone(linear(), {"k": [-1, -2], "a": [0.6, 1]}, **options).failures


@pytest.mark.parametrize("method", ["pece", "toufik-atangana"])
def test_runs_fail_and_warn_as_they_do_alone(method, single_calls):
    vary = {"k": -np.geomspace(0.5, 60, 14), "a": [0, 0.3, 0.6, 1, 1.5], "b": [0, 20]}
    swept = assert_as_alone(quadratic(), vary, steps=203, method=method)
    assert 60 < len(swept.failures) <= len(single_calls) < 135
    with pytest.warns(FraccompWarning, match=r"1 of 2 runs failed.*at b = 1: The solution blew up in the state 'y'"):
        quadratic().sweep({"b": [-1, 1]}, steps=2000)


def test_a_state_that_needs_no_guess_hides_no_trouble():
    swept = assert_as_alone(sidarthe, {"theta": np.geomspace(0.3, 30, 40)}, steps=700, params={"q": 0.8})
    assert 5 < len(swept.failures) < 35


def test_unequal_orders_warn_of_the_total_in_those_runs_alone():
    x, y, a, b = sp.symbols("x y a b")
    module = build(Model({x: -x, y: x}, {x: Caputo(a), y: Caputo(b)}, {a: 0.5, b: 0.5}, {x: 1, y: 0}, 1))
    assert list(assert_as_alone(module, {"a": [0.5, 0.8], "b": [0.5, 0.8]}, steps=400).warnings) == [(0, 1), (1, 0)]


def test_what_is_called_plainly_stable_is_stable():
    found = 0
    for method, request, local in itertools.product(METHODS.values(), [0.05, 0.3, 0.6, 0.9, 1], [0, 0.01, 0.1, 1, 30]):
        form, grid = Form(local, 1, request, 0), Grid(100, 1000)
        gain = form.gain(grid.h)
        edge = 1 / ((gain - local) / stability._RESOLVED_MEMORY + local / stability._HARMLESS_LOCAL)
        for value in 0.999 * edge * np.array([-1, 1, np.exp(0.751j * np.pi), -0.5, np.exp(0.6j * np.pi)]):
            block = np.array([[[value.real, value.imag], [-value.imag, value.real]]])
            if stability.plainly_stable(block, *(np.full((1, 2), each) for each in (gain, local, request)))[0]:
                found += 1
                for correctors in (1, 2, 5) if method.corrects else (1,):
                    assert stability._classify(Scheme(method, correctors, "fast"), form, grid, value) is None
    assert found >= 300


@pytest.mark.parametrize("options", [{"steps": 1000}, {"steps": 300, "method": "trapezoid"}, {}])
def test_summaries_are_of_the_whole_grid_whatever_times_are_kept(options):
    vary, options = {"a": [0.5, 0.7], "u3": [0, 0.1]}, options | {"t_end": 100}
    swept = sidarthe.sweep(vary, keep=["I", "final", "peak", "peak_time", "cost", "R0"], t_eval=[50.05], **options)
    for index, own in runs_of(sidarthe, vary, options):
        solution = sidarthe.solve(**own)
        for name in ("S", "D", "total_infected"):
            values = solution[name]
            found = [swept[f"{kind}:{name}"][index] for kind in ("final", "peak", "peak_time")]
            peak = (values.max(), solution.t[values.argmax()]) if "steps" in options else solution.extremes[name][1::2]
        assert found == pytest.approx([values[-1], *peak], rel=1e-12)
        assert swept["I"][index] == pytest.approx(sidarthe.solve(**own, t_eval=[50.05])["I"], rel=1e-12)
        assert swept["cost"][index] == pytest.approx(sidarthe.cost(**own), rel=1e-12)
        assert swept["r0"][index] == pytest.approx(sidarthe.r0(own["params"]), rel=1e-13)


@pytest.mark.parametrize("module", [bat_host_market, reservoir, seiqr_abc, seiqr_harmonic, seqimrp, sidarthe, sir])
def test_r0_equals_the_single_call_also_at_zero_and_negative_values(module, single_calls):
    random, values = np.random.default_rng(0), module._model.field(None, None).values
    rows = pd.DataFrame({name: value * random.uniform(0.7, 1, 40) for name, value in values.items()})
    for run in range(20, 40):
        rows.iloc[run, random.integers(len(values), size=2)] = random.choice([0, 0, -0.3, 0.5], 2)
    swept = alone(lambda: module.sweep(samples=rows, keep="r0"))[0]
    assert len(single_calls) <= 20
    for run, row in rows.iterrows():
        r0, error, warning = alone(lambda row=row: module.r0(row.to_dict()))
        assert (swept.failures.get((run,)), swept.warnings.get((run,))) == (error, warning)
        assert swept["r0"][run] == pytest.approx(np.nan if error else r0, rel=1e-12, nan_ok=True)


def test_butts_quarantine_levels_and_razzaqs_r0():
    levels = seiqr_abc.sweep({"q1": [0, 0.1, 0.3, 0.5]}, params={"rho": 1}, t_end=1000, h=0.05, keep="final")
    assert levels["final:S"] == pytest.approx([0.4917, 0.5752, 0.7420, 0.9089], abs=1e-4)
    rows = {
        "alpha": [0.8, 0.95, 1],
        "mm": [0, 0.3, 0.6],
        "sd": [0, 0.5, 0.5],
        "ch": [0, 0.65, 0.3],
        "sc": [0, 0.9, 0.9],
    }
    assert seqimrp.sweep(samples=rows, keep="r0")["r0"] == pytest.approx([2.08323, 0.266884, 0.290079], rel=3e-6)


def test_threads_change_nothing():
    rows = {"beta": np.linspace(0.2, 1, 700), "alpha": np.linspace(1, 0.6, 700)}
    one, three = (sir.sweep(samples=rows, steps=600, t_eval=[40], workers=workers) for workers in (1, 3))
    np.testing.assert_array_equal(one["incidence"], three["incidence"])


def test_labelled_and_tidy_forms():
    swept = sir.sweep(
        {"I": [0.01, 0.02]}, samples={"beta": [0.3, 0.4, 0.5]}, steps=500, t_eval=[0, 8], keep=["I", "r0"]
    )
    data, table = swept.to_xarray(), swept.to_dataframe()
    assert data["I"].dims == ("I(0)", "sample", "t") and data["beta"].dims == ("sample",)
    assert data["I"].sel({"I(0)": 0.02, "t": 0}).values.tolist() == [0.02] * 3
    assert list(table) == ["sample", "I(0)", "beta", "t", "I", "r0", "failure", "warning"] and len(table) == 12
    assert table.r0.tolist() == pytest.approx(10 * table.beta * (0.99 + table["I(0)"]))
    assert table.I.tolist() == swept["I"].ravel().tolist()
    with pytest.raises(FraccompError, match="did not keep 'S'"):
        swept["S"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "nothing to sweep"),
        ({"vary": {"betta": [1]}}, "Did you mean 'beta'"),
        ({"vary": {"beta": []}}, "row of finite"),
        ({"vary": {"beta": [1]}, "params": {"beta": 1}}, "both varied and set"),
        ({"samples": {"beta": [1, 2], "gamma": [1]}}, "beta has 2, gamma has 1"),
        ({"vary": {"beta": [1]}, "keep": "peak:J"}, "'J' in peak:J"),
        ({"vary": {"beta": [1]}, "keep": "cost"}, "control"),
        ({"vary": {"beta": [1]}, "steps": 0}, "steps must be"),
        ({"vary": dict.fromkeys(["beta", "gamma", "I"], range(1000))}, "limit is 10,000,000"),
        ({"vary": dict.fromkeys(["beta", "gamma"], range(1000)), "steps": 10**8}, "GB of memory"),
    ],
)
def test_bad_requests(arguments, message):
    with pytest.raises(FraccompError, match=message):
        sir.sweep(**arguments)


@pytest.fixture(scope="module")
def sums():
    """At t = 1, y is a + 2 b + 4 a c and z is exp(3 a) - b. Their indices are known."""
    y, z, a, b, c, d = sp.symbols("y z a b c d")
    return build(
        Model({y: a + 2 * b + 4 * a * c, z: sp.exp(3 * a) - b}, None, {a: 0, b: 0, c: 0, d: 1}, {y: 0, z: 0}, d)
    )


def test_sobol_indices_are_the_exact_ones(sums):
    found = sums.sobol(dict.fromkeys("abc", (-1, 1)), 4000, keep="final:y", steps=1)
    parts = np.array([[1, 4, 0], [1 + 16 / 3, 4, 16 / 3]]) / (5 + 16 / 3)
    assert pytest.approx(parts, abs=0.01) == found["final:y"][["first", "total"]].to_numpy().T
    assert found.runs.shape == (4096 * 5,) and len(found.plot().axes) == 1


def test_prcc_is_the_correlation_of_the_ranks_residuals(sums):
    found = sums.prcc(dict.fromkeys("abc", (0, 1)), 200, keep="final:z", steps=1, seed=3)
    ranks = pd.DataFrame(found.runs.values | {"z": found.runs["final:z"]}).rank()
    for name in "abc":
        others = np.column_stack([np.ones(200), ranks.drop(columns=[name, "z"])])
        both = ranks[[name, "z"]].to_numpy()
        expected = np.corrcoef((both - others @ np.linalg.lstsq(others, both)[0]).T)[0, 1]
        assert found["final:z"].prcc[name] == pytest.approx(expected)
        assert sorted((found.runs.values[name] * 200).astype(int)) == list(range(200))
    assert found["final:z"].p_value["b"] < 1e-9 < 0.01 < found["final:z"].p_value["c"]
    with pytest.warns(FraccompWarning, match="does not change"):
        assert sums.prcc({"c": (0, 1)}, 20, keep="final:z", steps=1)["final:z"].prcc.isna().all()
    with pytest.raises(FraccompError, match="t_end changes with d"):
        sums.sweep({"d": [1, 2]})


@pytest.mark.parametrize(
    ("vary", "samples", "keep"),
    [
        ({"beta": [0.3]}, None, ["I", "r0"]),
        ({"beta": np.linspace(0.05, 0.5, 12)}, None, ["I", "r0"]),
        ({"beta": np.linspace(0.05, 0.5, 12), "gamma": np.linspace(0.1, 0.2, 9)}, None, ["I", "r0"]),
        ({"beta": [0.3, 0.5], "gamma": [0.2, 0.1], "alpha": [0.8, 1]}, None, ["I", "peak:I"]),
        ({"alpha": [0.8, 1]}, {"beta": [0.3, 0.4, 0.5], "gamma": [0.1, 0.2, 0.1]}, ["I", "final:S"]),
        (None, {"beta": [0.3, 0.4, 0.5], "gamma": [0.1, 0.2, 0.1]}, ["I", "final:S"]),
    ],
)
def test_every_shape_has_a_figure(vary, samples, keep):
    from matplotlib import pyplot

    figure = sir.sweep(vary, samples=samples, keep=keep, steps=800).plot()
    figure.canvas.draw()
    assert all(panel.has_data() for panel in figure.axes[:2])
    pyplot.close(figure)
