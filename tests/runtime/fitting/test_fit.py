"""Fits to synthetic data, whose truth is known."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from models import coupled, every_operator, linear
from reference import relaxation
from scipy.optimize import curve_fit

from fraccomp import Caputo, FraccompError, FraccompWarning, Model, build
from fraccomp.runtime.fitting.predictor import Predictor
from fraccomp.runtime.fitting.sampling import Sampling
from fraccomp.runtime.fitting.unknowns import Unknowns
from generated import sidarthe, sir

TRUTH = {"beta": 0.6, "gamma": 0.15, "alpha": 0.8}
BOUNDS = {"beta": (0.1, 2), "gamma": (0.01, 1), "alpha": (0.4, 1)}
TIMES = np.linspace(2, 60, 30)


@pytest.fixture(scope="module")
def clean():
    return sir.solve(60, params=TRUTH, tol=1e-10, t_eval=TIMES).to_dataframe()


def noisy(clean, seed, **deviations):
    random = np.random.default_rng(seed)
    return clean.assign(**{name: clean[name] + sd * random.normal(size=len(clean)) for name, sd in deviations.items()})


def test_exact_data_give_the_truth_and_the_order():
    times = np.linspace(0.1, 2, 20)
    data = pd.DataFrame({"t": times, "y": [3 * relaxation(0.6, time, -2) for time in times]})
    fit = linear().fit(data, observe={"y": "y"}, estimate={"k": (-9, 0), "a": (0.2, 1), "y": (0.1, 50)}, starts=2)
    assert fit.params == pytest.approx({"k": -2, "a": 0.6, "y": 3}, rel=2e-5)
    assert fit.converged and fit.aic < fit.order_one.aic - 100 and fit.solution["y"][0] == fit.params["y"]


def test_estimates_and_errors_are_those_of_scipy_on_the_exact_solution():
    def exact(times, k, a):
        return np.array([relaxation(a, time, k) for time in times])

    times, sd = np.linspace(0.1, 3, 25), np.linspace(0.002, 0.01, 25)
    values = exact(times, -2, 0.7) + sd * np.random.default_rng(1).normal(size=25)
    best, covariance = curve_fit(exact, times, values, [-1, 0.5], sigma=sd)
    errors, data = np.sqrt(covariance.diagonal()), pd.DataFrame({"t": times, "y": values, "sd": sd, "w": sd**-2})
    for weighing in ({"sigma": {"y": "sd"}}, {"weights": {"y": "w"}}):
        fit = linear().fit(data, observe={"y": "y"}, estimate={"k": (-9, 0), "a": (0.2, 1)}, starts=1, **weighing)
        assert (np.abs([*fit.params.values()] - best) < 0.1 * errors).all()
        assert [*fit.standard_errors.values()] == pytest.approx(errors, rel=0.01)
        squares = np.mean(((values - exact(times, *best)) / sd) ** 2)
        assert fit.aic == pytest.approx(25 * (1 + np.log(2 * np.pi * squares)) + 2 * np.log(sd).sum() + 6, abs=0.1)


def test_intervals_cover_the_truth_as_often_as_they_claim(clean):
    """The two columns have very different noise, and the fit is not told so."""
    covered = []
    for seed in range(100):
        options = {"params": TRUTH, "starts": 1, "level": 0.9}
        fit = sir.fit(noisy(clean, seed, I=0.004, R=0.03), observe={"I": "I", "R": "R"}, estimate=BOUNDS, **options)
        covered.append([low <= TRUTH[name] <= high for name, (low, high) in fit.intervals.items()])
    assert np.mean(covered, axis=0) == pytest.approx([0.9] * 3, abs=2.5 * np.sqrt(0.9 * 0.1 / 100))


def test_an_output_and_a_sum_in_other_units_on_a_log_scale(clean):
    noise = np.exp(0.03 * np.random.default_rng(0).normal(size=(2, 30)))
    data = pd.DataFrame({"t": TIMES, "new": clean.incidence * noise[0], "ever": 1e6 * (clean.I + clean.R) * noise[1]})
    data.loc[[3, 9], "new"] = np.nan
    options = {
        "observe": {"new": "incidence", "ever": "1e6*(I + R)"},
        "estimate": BOUNDS | {"I": (1e-5, 0.1)},
        "log": True,
    }
    fit = sir.fit(data.sample(frac=1, random_state=0), **options, t_end=90)
    assert all(low < (TRUTH | {"I": 0.01})[name] < high < 1.3 * low for name, (low, high) in fit.intervals.items())
    assert fit.params == sir.fit(data, **options, t_end=90).params and fit.solution.t[-1] == 90
    table = fit.to_dataframe()
    assert len(table) == 58 and table.residual.std() == pytest.approx(1, abs=0.1) and len(fit.plot().axes) == 4


def test_ordinary_data_favour_order_one():
    data = noisy(sir.solve(60, params={"alpha": 1}, tol=1e-9, t_eval=TIMES).to_dataframe(), 2, I=0.005)
    fit = sir.fit(data, observe={"I": "I"}, estimate=BOUNDS, starts=2)
    assert fit.intervals["alpha"][1] == 1 and fit.aic - 2.01 < fit.order_one.aic < fit.aic


@pytest.mark.parametrize(
    ("module", "names", "values"),
    [
        (every_operator, ["w", "x", "y", "c"], [3, 1, 0.2, 0.7]),
        (coupled, ["w", "z", "a"], [3, 2, 0.5]),
        (lambda: sidarthe, ["a", "I", "u2"], [0.57, 0.01, 0.05]),
        (lambda: sir, ["beta", "S"], [0.5, 0.9]),
    ],
)
def test_symbolic_sensitivities_equal_differences(module, names, values):
    given, values = {"params": {}, "initial": {}, "controls": {}}, np.array(values, float)
    unknowns = Unknowns(module()._model.definition, dict.fromkeys(names, (0, 10)), given)
    last_row = len(unknowns.model.states + unknowns.model.outputs) - 1
    predictor = Predictor(unknowns, Sampling(np.array([0, 0.0123, 0.5, 2]), 2.0, (0, last_row)), 333, None)
    found = np.full((len(names), *predictor.series(values).shape), np.nan)
    predictor._symbolic(values, found)
    for at, name in enumerate(names):
        if name in ("a", "c") and module() is not sidarthe:  # an order
            assert np.isnan(found[at]).all()
        else:
            assert found[at] == pytest.approx(unknowns.derivative(predictor.series, values, at), abs=1e-7)


def test_the_time_of_a_switch_and_a_dependent_value_are_estimated():
    t, y, rate, start, half = sp.symbols("t y rate start half")
    equations = {y: sp.Piecewise((0, t < start), (rate, True))}
    module = build(Model(equations, Caputo(0.5), {half: 1, rate: 2 * half, start: 1}, {y: 0}, 3))
    times = np.linspace(0.2, 3, 15)
    data = pd.DataFrame({"t": times, "y": 3 * np.sqrt(np.maximum(times - 1.2345, 0) * 4 / np.pi)})
    fit = module.fit(data, observe={"y": "y"}, estimate={"half": (0, 5), "start": (0.5, 2)}, starts=2)
    assert fit.params == pytest.approx({"half": 1.5, "start": 1.2345}, rel=1e-6) and fit.order_one is None


def warned(module, data, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = module.fit(data, starts=2, **options)
    assert fit.warnings == tuple(str(each.message) for each in caught)
    return fit, " ".join(fit.warnings)


def test_values_that_the_data_cannot_tell_apart_are_named():
    y, a, b, c, d = sp.symbols("y a b c d")
    module = build(Model({y: -a * b * y + d}, None, {a: 1, b: 1, c: 1, d: 0}, {y: 1}, 3))
    data = noisy(pd.DataFrame({"t": TIMES / 20, "y": 0.25 + 0.75 * np.exp(-TIMES / 10)}), 0, y=0.003)
    fit, text = warned(module, data, observe={"y": "y"}, estimate=dict.fromkeys("abcd", (0.1, 5)))
    assert "cannot tell a and b apart" in text and "say nothing of c" in text
    assert fit.intervals["a"] == (0.1, 5) and 0.48 < fit.intervals["d"][0] < 0.5 < fit.intervals["d"][1] < 0.52
    assert fit.params["a"] * fit.params["b"] == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (1, {"estimate": BOUNDS | {"beta": (0.1, 0.55)}}, "beta ends on its bound 0.55"),
        (1, {"estimate": {"beta": (0.1, 2)}}, "follow each other"),
        (1, {"estimate": BOUNDS, "steps": 30}, "may bias the estimate"),
        (1e5, {"estimate": BOUNDS}, "units differ"),
    ],
)
def test_doubtful_fits_say_so(clean, change, options, message):
    data = noisy(clean, 0, I=0.001)
    assert message in warned(sir, data.assign(I=change * data.I), observe={"I": "I"}, **options)[1]


def test_a_bound_that_holds_back_order_one_is_not_taken_for_evidence():
    times = np.linspace(0.1, 3, 30)
    data = {"t": times, "y": np.exp(1.1 * times + 0.05 * np.random.default_rng(0).normal(size=30))}
    options = {"observe": {"y": "y"}, "params": {"a": 0.9}, "log": True}
    held, text = warned(linear(), data, estimate={"k": (0.1, 1.04)}, **options)
    assert held.aic < held.order_one.aic and "at order 1 ends on a bound of k" in text
    free, text = warned(linear(), data, estimate={"k": (0.1, 2)}, **options)
    assert free.aic > free.order_one.aic and "at order 1" not in text


def test_a_log_scale_says_what_it_leaves_out(clean):
    data = clean.assign(I=clean.I.where(clean.t != 4, 0))
    with pytest.warns(FraccompWarning, match="1 of the values of 'I' are not positive"):
        fit = sir.fit(data, observe={"I": "I"}, estimate={"beta": (0.1, 2)}, params=TRUTH, log=True, starts=1)
    assert "not positive" in fit.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observe": {"I": "J"}}, "'J' in observe is no state"),
        ({"observe": {"I": "I*S"}}, "add an output"),
        ({"observe": {"I": "__import__('os').getpid()"}}, "add an output"),
        ({"observe": {"incidense": "I"}}, "Did you mean 'incidence'"),
        ({"estimate": {"beta": (2, 1)}}, "the lower first"),
        ({"estimate": {"beta": (0, np.inf)}}, "two finite numbers"),
        ({"estimate": {"alpha": (0.5, 1.5)}}, "initial slope"),
        ({"estimate": {}}, "Give from 1"),
        ({"t_end": 5}, "2 values cannot determine 3"),
        ({"weights": {"I": -1}}, "must be positive"),
        ({"level": 95}, "between 0 and 1"),
    ],
)
def test_bad_requests(clean, options, message):
    with pytest.raises(FraccompError, match=message):
        sir.fit(clean, **{"observe": {"I": "I"}, "estimate": BOUNDS} | options)
