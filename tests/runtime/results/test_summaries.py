"""Peaks are the solution's, and errors are told."""

import json
import pickle
import re
from functools import cache
from math import gamma

import numpy as np
import pytest
import sympy as sp
from matplotlib import pyplot
from models import ROOT, a, c, importing, linear, robertson, sliding, t, w, x, y, z
from reference import relaxation

from fraccomp import AtanganaBaleanu, Caputo, FraccompError, FraccompWarning, Model, SolverError, build
from generated import sir

HEAD = "import sympy as sp\nfrom fraccomp import *\nt, x, y, v, z = sp.symbols('t x y v z')\n"
HIV = f"""{HEAD}equations = {{
    x: 10 - 0.01 * x - 2.4e-5 * x * v,
    y: 2.4e-5 * x * v - 0.24 * y - 0.01 * y * z,
    v: 240 * y - 2.4 * v,
    z: 0.02 * y * z - 0.1 * z,
}}
model = Model(equations, AtanganaBaleanu(0.9), initial={{x: 1000, y: 0, v: 0.001, z: 1}}, t_end=300)
"""
DUFFING = f"""{HEAD}equations = {{x: y, y: x - x**3 - 0.15 * y + 0.3 * sp.cos(t)}}
model = Model(equations, {{x: Caputo(0.9), y: Caputo(0.999)}}, initial={{x: 0.21, y: 0.13}})
"""


def row_of(name, out):
    (row,) = [line.split()[1:] for line in out.splitlines() if line.split()[:1] == [name]]
    return [*map(float, row)]


@cache
def swelling():
    """x = exp(t/100) sin t, whose peaks are nearly alike."""
    sides = {x: x / 100 + y, y: y / 100 - x}
    return build(Model(sides, initial={x: 0, y: 1}, t_end=100, outputs={"square": x**2}))


@pytest.mark.parametrize("options", [{}, {"tol": 1e-8}, {"steps": 400_000, "method": "toufik-atangana"}], ids=str)
@pytest.mark.parametrize("times", [None, [50, 3]])
def test_extremes_lie_between_the_kept_times(options, times):
    found = swelling().solve(t_eval=times, **options).extremes
    peak = np.pi / 2 + np.arctan(0.01) + 30 * np.pi
    least, greatest = (np.exp(time / 100) * np.sin(time) for time in (peak + np.pi, peak))
    assert found["x"][:2] == pytest.approx((least, greatest), rel=1e-6)
    assert (found[x].t_min, found[x].t_max) == pytest.approx((peak + np.pi, peak), abs=2e-4)
    assert found["square"].max == pytest.approx(least**2, rel=1e-6) and list(found) == ["x", "y", "square"]


def test_extremes_at_the_ends_at_a_switch_and_after_a_jump():
    assert linear().solve().extremes["y"] == pytest.approx((relaxation(0.5, 1.0), 1, 1, 0))
    found = linear().solve(params={"k": 0}, controls={"u": lambda t: 1.0 if t < 0.3337 else 0.0}).extremes
    assert (found["y"].max, found["y"].t_max) == pytest.approx((1 + 0.3337**0.5 / gamma(1.5), 0.3337))
    assert found["u"][:2] == (0, 1)
    jumped = linear(AtanganaBaleanu(a, 1)).solve(params={"w": 9}).extremes["y"]
    assert jumped.max > 1 and 0 < jumped.min < 2 / 3


def test_the_times_draw_every_peak():
    solution = swelling().solve(1_000)
    peaks = solution["x"][1:-1][np.diff(np.sign(np.diff(solution["x"]))) < 0]
    times = np.pi / 2 + np.arctan(0.01) + 2 * np.pi * np.arange(len(peaks))
    np.testing.assert_allclose(peaks, np.exp(times / 100) * np.sin(times), atol=1e-3 * peaks.max())
    assert len(peaks) == 159


def test_the_times_do_not_fall_in_step_with_an_oscillation():
    solution = build(Model({x: y, y: -4 * sp.pi**2 * x}, initial={x: 0, y: 1}, t_end=1_000)).solve()
    assert solution["x"].max() == pytest.approx(1 / (2 * np.pi), rel=1e-4)


def test_extremes_at_a_jump_whose_time_is_rounded_and_of_a_pulse_in_an_output():
    on = sp.Piecewise((1, (t >= c) & (t < c + w)), (0, True))
    flash = sp.Piecewise((1, (t > 7.001) & (t < 7.002)), (0, True))
    module = build(Model({x: on - x / 10}, AtanganaBaleanu(0.5), {c: 1, w: 1}, {x: 1}, 10, outputs={"flash": flash}))
    for start, width in np.random.default_rng(0).uniform((1, 0.001), (5, 0.1), (20, 2)):
        solution = module.solve(params={"c": start, "w": width}, t_eval=[start + width - 1e-9])
        assert solution.extremes["x"].max == pytest.approx(solution["x"][0], rel=1e-6)
        assert solution.extremes["flash"].max == 1


def test_a_peak_too_early_for_even_times_is_still_drawn():
    solution = robertson().solve()
    (line,) = solution.plot("y").axes[0].lines
    assert line.get_ydata().max() == solution.extremes["y"].max == pytest.approx(3.6487e-5, rel=1e-4)
    assert len(solution.t) == 1_001
    pyplot.close("all")


def test_the_command_prints_the_peak_whatever_is_kept(cli, tmp_path):
    (tmp_path / "hiv.py").write_text(HIV)
    # The trapezoid rule with h = 5e-5 has its peak of 175.48771 at t = 11.77345.
    for flags in ((), ("--points", 11), ("--tol", 1e-8)):
        status, out, err = cli("run", "hiv.py", "--t-end", 1_000, *flags)
        assert (status, err) == (0, "") and row_of("y", out)[3:] == pytest.approx([175.488, 11.7735], abs=1e-4)
    saved = json.loads(cli("run", "hiv.py", "--t-end", 1_000, "--json")[1])
    assert max(saved["states"]["y"]) == pytest.approx(saved["extremes"]["y"]["max"], rel=1e-3)
    assert saved["t"][:: len(saved["t"]) // 1_000] == list(range(1_001))


def test_the_command_says_that_a_given_step_is_far_off(cli, tmp_path):
    (tmp_path / "duffing.py").write_text(DUFFING)
    assert row_of("x", cli("run", "duffing.py", "--t-end", 200)[1])[1] == pytest.approx(-1.222527, abs=1e-5)
    status, out, err = cli("run", "duffing.py", "--t-end", 200, "--steps", 40_000)
    assert status == 0 and "far off" in err and float(re.search(r"relative error (\S+)", out)[1]) > 0.25


def test_each_command_prints_the_error_of_a_given_step(cli):
    def printed(*arguments):
        status, out, err = cli(*arguments)
        assert (status, err) == (0, "")
        return float(re.search(r"relative error.*?(\d\S*e-\d+)", " ".join(out.split()))[1])

    spec, data = ROOT / "specs/sir.py", ROOT / "specs/sir_outbreak.csv"
    errors = [sir.solve(steps=2_000, params={"beta": beta}).estimate_error() for beta in (0.3, 0.5)]
    assert printed("run", spec, "--steps", 2_000) == pytest.approx(errors[1], rel=0.05)
    swept = printed("sweep", spec, "--vary", "beta=0.3:0.5:3", "--steps", 2_000, "--points", 2_001)
    assert swept == pytest.approx(max(errors), rel=0.05)
    assert 0 < printed("control", ROOT / "specs/seiqr_harmonic.py", "--steps", 2_000) < 1e-3
    flags = "--observe", "infected=I", "--estimate", "beta=0.1:2", "--starts", 1, "--log", "--steps", 500
    assert re.search(r"relative\s+error\s+of\s+\d\.\de-0[345]", cli("fit", spec, data, *flags)[1])


@pytest.mark.parametrize("method", ["pece", "toufik-atangana", "trapezoid"])
@pytest.mark.parametrize("order", [0.3, 0.8, 1])
@pytest.mark.parametrize("times", [None, [1]])
def test_the_estimated_error_is_the_true_one(method, order, times):
    solution = linear().solve(steps=200, method=method, params={"a": order}, t_eval=times)
    error = np.abs(solution["y"] - relaxation(order, solution.t)).max()
    assert solution.error_estimate is None and solution.estimate_error() == pytest.approx(error, rel=0.01)


def test_the_estimate_sees_what_the_steps_missed_and_copes_with_a_threshold():
    assert importing().solve(steps=100).estimate_error() == pytest.approx(1)
    solution = sliding().solve(steps=1_001)
    error = np.abs(solution["y"] - np.minimum(solution.t, 1)).max()
    assert error / 2 < solution.estimate_error() < 2 * error
    assert 0 < sir.solve().estimate_error() < 1e-5


def test_a_failure_that_falls_between_the_steps_is_told(cli, tmp_path):
    (spec := tmp_path / "gap.py").write_text(
        f"{HEAD}model = Model({{y: sp.sqrt((t - 0.555)**2 - 1e-6)}}, None, None, {{y: 1}}, 1)"
    )
    with pytest.raises(SolverError, match=r"NaN or infinite .* t = 0\.554"):
        build(spec).solve(steps=100).estimate_error()
    status, _, err = cli("run", spec, "--steps", 100)
    assert status == 0 and "a finer solve fails" in err


def test_a_function_that_has_since_changed_misleads_nothing():
    def in_a_loop(**options):
        return [linear().solve(controls={"u": lambda t: level * (t < 0.5)}, **options) for level in (5, 0)]  # noqa: B023

    plain, on_grid, sampled = in_a_loop(t_eval=[1])[0], in_a_loop(steps=500)[0], in_a_loop(steps=500, t_eval=[1])[0]
    assert plain.extremes["y"].max == pytest.approx(5 - 4 * relaxation(0.5, 0.5))
    assert on_grid.extremes["y"].max == on_grid["y"].max() and on_grid.extremes["u"].max == 5
    with pytest.warns(FraccompWarning, match="kept times alone"):
        assert sampled.extremes["y"].max == sampled["y"][0]
    with pytest.raises(FraccompError, match="other values than it did"):
        sampled.estimate_error()


def test_a_pickle_keeps_the_extremes():
    solution = sir.solve(t_eval=[160])
    restored = pickle.loads(pickle.dumps(solution))
    assert restored.extremes == solution.extremes
    assert restored.estimate_error() == solution.estimate_error()


def test_rounding_that_keeps_tol_from_being_met_is_told():
    sides = {
        x: (((y - 0.5) * (z - 0.3)) ** sp.Rational(1, 6) + sp.sqrt(t)) / sp.sqrt(sp.pi),
        y: gamma(2.2) * (x - 1),
        z: gamma(2.8) / gamma(2.2) * (y - 0.5),
    }
    operators = {x: Caputo(0.5), y: Caputo(0.2), z: Caputo(0.6)}
    module = build(Model(sides, operators, initial={x: 1, y: 0.5, z: 0.3}, t_end=5))

    def error(solution):
        exact = np.array([solution.t + 1, solution.t**1.2 + 0.5, solution.t**1.8 + 0.3])
        return (np.abs(solution.y - exact) / exact[:, -1:]).max()

    with pytest.warns(FraccompWarning, match="1e-12 may not be met: rounding"):
        solution = module.solve(tol=1e-12)
    assert 1e-12 < error(solution) < solution.error_estimate < 1e-8
    assert error(module.solve(tol=1e-8)) < 1e-8 and error(module.solve()) < 1e-5
    assert error(module.solve(tol=1e-11, t_eval=[1, 5])) < 1e-11


@pytest.mark.parametrize("season", [0, 0.1])
def test_a_pulse_or_a_fast_wave_of_an_output_has_its_peak_between_long_steps(season):
    x, z, t, c = sp.symbols("x z t c")
    outputs = {"pulse": sp.exp(-(((z - c) / 0.2) ** 2)), "wave": t * sp.exp(-t / 100) * sp.sin(sp.pi * t)}
    equations = {x: -x / 100 * (1 + season * sp.sin(t / 20)), z: 1}
    module = build(Model(equations, parameters={c: 1}, initial={x: 1, z: 0}, t_end=1000, outputs=outputs))
    middles, times = np.random.default_rng(0).uniform(10, 990, 12), np.linspace(90, 110, 2_000_001)
    wave, swept = (
        (times * np.exp(-times / 100) * np.sin(np.pi * times)).max(),
        module.sweep({"c": middles}, keep="peak"),
    )
    np.testing.assert_allclose([swept["peak:pulse"], swept["peak:wave"] / wave], 1, rtol=1e-8)
    for middle in middles:
        found = module.solve(params={"c": middle}).extremes
        assert (found["pulse"].max, found["wave"].max) == pytest.approx((1, wave), rel=1e-8)
