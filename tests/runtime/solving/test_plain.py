"""A call with no step, method or tolerance is right, or says that it is not."""

import re
import warnings
from functools import cache
from math import gamma

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from models import LORENZ, a, b, c, diethelm_ford_freed, importing, k, linear, robertson, sliding, t, u, w, x, y, z
from reference import diethelm_ford_freed_solution, relaxation
from scipy.integrate import solve_ivp
from scipy.special import erf

from fraccomp import AtanganaBaleanu, Caputo, FraccompError, FraccompWarning, Model, OptimalControl, SolverError, build

FINAL_SIZE = 940_492


def is_even(times):
    return np.allclose(times, np.linspace(0, times[-1], len(times)), rtol=1e-13, atol=0)


def test_a_day_of_imported_cases_in_ten_years():
    solution = importing().solve()
    assert solution["R"][-1] == pytest.approx(FINAL_SIZE, abs=1) and solution.error_estimate <= 1e-5
    assert is_even(solution.t) and solution["I"].max() == pytest.approx(solution.extremes["I"].max, rel=1e-4)


def test_a_method_with_no_step_does_not_miss_the_pulse_either():
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        solution = importing().solve(method="toufik-atangana", t_eval=[3650])
    assert solution["R"][0] == pytest.approx(FINAL_SIZE, rel=1e-5) and not doubts


def test_sweeps_costs_and_control_see_the_pulse():
    module = importing()
    runs = module.sweep({"k": [0, 10]}, keep=["final:R", "peak:I", "peak_time:I", "cost"])
    peak = module.solve().extremes["I"]
    assert runs["final:R"] == pytest.approx([0, FINAL_SIZE], abs=1)
    assert (runs["peak:I"][1], runs["peak_time:I"][1]) == (peak.max, peak.t_max)
    # The integral of I is the final size over the rate of recovery.
    assert runs["cost"][1] == module.cost() == pytest.approx(FINAL_SIZE / 1e5, rel=1e-5)
    slope = (module.cost(params={"u": 1e-4}) - module.cost(params={"u": -1e-4})) / 2e-4
    assert module.cost_gradient()["u"].sum() == pytest.approx(slope, rel=1e-3)
    optimum = module.optimal_control()
    assert 9 < optimum.cost < module.cost()
    assert optimum.cost == pytest.approx(module.cost(controls=optimum.controls, tol=1e-7), rel=1e-3)


def test_a_fit_sees_a_smooth_pulse_that_its_grid_steps_over():
    module = build(Model({y: k * sp.exp(-(((t - 50.03) / 1e-3) ** 2)) - y / 50}, None, {k: 1}, {y: 0}, 100))
    times = np.arange(10.0, 101, 10)
    data = {"t": times, "y": 700 * 1e-3 * np.pi**0.5 * np.exp(-(times - 50.03) / 50) * (times > 50.03)}
    fit = module.fit(data, observe={"y": "y"}, estimate={"k": (1, 1_000)}, starts=1)
    assert fit.params["k"] == pytest.approx(700, rel=1e-5)


def test_robertsons_reactions():
    assert robertson().solve()["x"][-1] == pytest.approx(0.01786592, abs=1e-8)


@pytest.mark.parametrize("options", [{"steps": 1_000}, {"h": 0.1}, {"steps": 10**5, "method": "toufik-atangana"}])
def test_with_steps_the_error_names_stiffness(options):
    with pytest.raises(SolverError, match=r"stiff.*no step and no method") as caught:
        robertson().solve(**options)
    assert "blew up" not in str(caught.value)


def test_control_of_a_stiff_model():
    """y follows x at once, so this is the regulator of x' = u - x."""
    control = OptimalControl({u: None}, (y**2 + u**2) / 2)
    module = build(Model({x: u - y, y: 1e9 * (x - y)}, initial={x: 1, y: 1}, t_end=1, control=control))
    optimum = module.optimal_control()
    assert optimum.converged and optimum.cost == pytest.approx(0.1929093, abs=1e-6)
    assert module.cost_gradient()["u"].sum() == pytest.approx((1 - np.exp(-1)) ** 2 / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("module", "options"),
    [
        (diethelm_ford_freed, {"steps": 4, "params": {"a": 0.25}}),
        (linear, {"steps": 10, "params": {"a": 1, "k": -300}}),
        (robertson, {"steps": 100, "t_end": 10}),
    ],
)
def test_advice_on_steps_works_and_is_near_what_is_needed(module, options):
    with pytest.raises((SolverError, FraccompWarning), match="at least") as caught:
        module().solve(**options)
    steps = int(re.search(r"at least ([\d,]+) steps", str(caught.value))[1].replace(",", ""))
    assert module().solve(**options | {"steps": steps}).estimate_error() < 0.2
    with pytest.raises((SolverError, FraccompWarning)):
        module().solve(**options | {"steps": steps // 2})
    assert module is not diethelm_ford_freed or steps == 32


def test_the_brusselator_takes_few_steps():
    module = build(Model({x: 1 - 5 * x + x**2 * y, y: 4 * x - x**2 * y}, Caputo(0.8), None, {x: 0.2, y: 0.03}, 50))
    solution = module.solve()
    fine, finer = (module.solve(steps=n, method="trapezoid", t_eval=solution.t).y for n in (400_000, 800_000))
    np.testing.assert_allclose(solution.y, finer + (finer - fine) / 3, rtol=0, atol=1e-5)
    assert solution.steps <= module.solve(tol=1e-6).steps < 1_000


def test_a_sliding_switch_falls_back_to_equal_steps():
    solution = sliding().solve()
    assert solution.method == "pece" and is_even(solution.t) and len(solution.t) == 1_001
    assert np.abs(solution["y"] - np.minimum(solution.t, 1)).max() <= 1e-5
    assert sliding().cost() == pytest.approx(1.5, abs=1e-5)


def test_equal_steps_that_fall_short_say_so():
    with pytest.warns(FraccompWarning, match="may not be within 1e-05.*tanh"):
        solution = sliding().solve(params={"a": 0.5})
    error = np.abs(solution["y"] - np.minimum(solution.t**0.5 / gamma(1.5), 1)).max()
    assert 1e-5 < error < 3 * solution.error_estimate < 0.1


def test_a_fit_of_a_state_that_keeps_to_a_threshold():
    times = np.linspace(0.1, 2, 20)
    data = {"t": times, "y": np.minimum(0.8 * times, 1) + np.random.default_rng(0).normal(0, 0.01, 20)}
    fit = sliding().fit(data, observe={"y": "y"}, estimate={"w": (0.1, 3)}, starts=1)
    assert fit.params["w"] == pytest.approx(0.8, abs=0.02)


def test_chaos_is_doubted():
    with pytest.warns(FraccompWarning, match="tolerance 1e-05 was not reached"):
        build(Model(LORENZ, initial={x: 1, y: 1, z: 1}, t_end=100)).solve()


def test_fractional_powers_and_local_terms_that_explicit_steps_refuse():
    solution = diethelm_ford_freed().solve(params={"a": 0.25})
    np.testing.assert_allclose(solution["y"], diethelm_ford_freed_solution(solution.t, 0.25), atol=1e-5)
    solution = linear(AtanganaBaleanu(a, 1)).solve(params={"k": -4})
    np.testing.assert_allclose(solution["y"][1:], relaxation(0.5, solution.t[1:], -2 / 3) / 3, atol=1e-5)
    assert solution["y"][0] == 1


def test_times_stored_as_float32_may_end_on_t_end():
    times = np.linspace(0, 0.3, 4, dtype=np.float32)
    for options in ({}, {"steps": 3_000}):
        solution = linear().solve(0.3, t_eval=times, **options)
        np.testing.assert_allclose(solution["y"], relaxation(0.5, times), atol=1e-5)
    with pytest.raises(FraccompError, match=r"to 0\.300001, outside the solve's 0 to 0\.3\."):
        linear().solve(0.3, t_eval=[0.300001])


# Pulses of unit area around the time c, of width w; and their integrals up to q = (t - c)/w.
q = (t - c) / w
PULSES = {
    "box": (sp.Piecewise((1, (t >= c) & (t < c + w)), (0, True)), lambda q: np.clip(q, 0, 1)),
    "tent": (sp.Max(0, 1 - sp.Abs(q)), lambda q: 0.5 + np.clip(q, -1, 1) * (1 - np.abs(np.clip(q, -1, 1)) / 2)),
    "Gauss": (sp.exp(-(q**2)) / sp.sqrt(sp.pi), lambda q: (1 + erf(q)) / 2),
    "odd": (-2 * q * sp.exp(-(q**2)), lambda q: np.exp(-(q**2))),
    "sech": (1 / sp.cosh(q) ** 2 / 2, lambda q: (1 + np.tanh(q)) / 2),
    "logistic": (sp.exp(q) / (1 + sp.exp(q)) ** 2, lambda q: (1 + np.tanh(q / 2)) / 2),
    "Lorentz": (1 / (1 + q**2) / sp.pi, lambda q: 0.5 + np.arctan(q) / np.pi),
    "window": (
        (sp.tanh(q + 2) - sp.tanh(q - 2)) / 8,
        lambda q: 0.5 + (np.logaddexp(0, 2 * q + 4) - np.logaddexp(0, 2 * q - 4) - 4) / 8,
    ),
}


@cache
def pulsed(name):
    """x sums the pulse. y is stiff, and follows b x exactly."""
    rate = PULSES[name][0] / w
    return build(Model({x: rate, y: k * (b * x - y) + b * rate}, None, {b: 1, c: 1, k: 1, w: 1}, {x: 0, y: 0}, 1))


def right_or_warned(module, exact, **options):
    """Whether it warned."""
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", FraccompWarning)
        solution = module.solve(**options)
    expected, peaks = np.array(exact(solution.t)), np.abs([solution.extremes[name][:2] for name in module.STATES])
    sizes = np.maximum(np.abs(expected).max(axis=1), peaks.max(axis=1))
    assert doubts or (np.abs(solution.y - expected).max(axis=1) <= 1e-5 * sizes).all()
    assert is_even(solution.t)
    return bool(doubts)


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


@pytest.mark.parametrize("name", PULSES)
def test_pulses_of_any_width_at_any_stiffness_and_scale(name, record_property):
    warned = []

    @settings(max_examples=40)
    @given(
        powers_of_ten(-3, 6), st.floats(0.02, 0.95), powers_of_ten(-8, -2), powers_of_ten(0, 9), powers_of_ten(-9, 9)
    )
    def check(t_end, place, width, stiffness, scale):
        params = {"c": place * t_end, "w": width * t_end, "k": stiffness / t_end, "b": scale}

        def exact(times):
            area = PULSES[name][1]((times - params["c"]) / params["w"])
            return np.outer([1, scale], area - area[0])

        warned.append(right_or_warned(pulsed(name), exact, t_end=t_end, params=params))
        if name == "odd":
            peak = pulsed(name).solve(t_end, params=params).extremes["x"].max
            assert peak == pytest.approx(exact(np.array([0, params["c"]]))[0, 1], abs=1e-5)

    check()
    record_property("warned", f"{sum(warned)} of {len(warned)}")
    assert np.mean(warned) <= 0.1


def test_switches_of_any_order_stiffness_and_scale(record_property):
    """A relaxation from the start, and another to and from a level that is on for a while."""
    on = sp.Heaviside(t - c, 1) - sp.Heaviside(t - c - w, 1)
    module, warned = build(Model({y: k * (b * on - y)}, Caputo(a), {a: 1, b: 1, c: 1, k: 1, w: 1}, {y: b}, 1)), []

    @settings(max_examples=60)
    @given(
        st.floats(0.1, 1),
        powers_of_ten(-3, 6),
        st.floats(0.02, 0.95),
        powers_of_ten(-7, -1),
        powers_of_ten(-1, 7),
        powers_of_ten(-9, 9),
    )
    def check(order, t_end, place, width, stiffness, scale):
        params = {"a": order, "c": place * t_end, "w": width * t_end, "k": stiffness / t_end**order, "b": scale}

        def exact(times):
            starts = 0, params["c"], params["c"] + params["w"]
            first, rise, fall = (relaxation(order, np.maximum(times - each, 0), -params["k"]) for each in starts)
            return [scale * (first - rise + fall)]

        warned.append(right_or_warned(module, exact, t_end=t_end, params=params))

    check()
    record_property("warned", f"{sum(warned)} of {len(warned)}")
    assert np.mean(warned) <= 0.1


def test_pulses_that_sympy_multiplies_out_that_recur_or_that_a_state_brings():
    s, v = sp.symbols("s v")
    equations = {
        x: 1 / (1 + sp.exp(-200.0 * (t - 300))) - 1 / (1 + sp.exp(-200.0 * (t - 300.1))),
        y: sp.exp(1e5 * (sp.cos(2 * sp.pi * (t - 20) / 365) - 1)),
        z: sp.sin(sp.pi * t / 3650) ** 10**8,
        s: 1,
        v: sp.exp(-(((s - 1234.5) / 0.01) ** 2)),
    }
    found = build(Model(equations, initial=dict.fromkeys(equations, 1) | {s: 0}, t_end=3650)).solve().y[:, -1]
    areas = [0.1, 3650 / (2 * np.pi * 1e5) ** 0.5, 3650 * (2 / np.pi / 1e8) ** 0.5, 3649, 0.01 * np.pi**0.5]
    np.testing.assert_allclose(found, 1 + np.array(areas), rtol=1e-5)


@pytest.mark.parametrize(
    ("function", "area"),
    [
        (lambda t: 10.0 if 30 <= t < 30.25 else 0.0, 2.5),
        (lambda t: np.exp(-(((t - 1234.5) / 0.1) ** 2)), 0.1 * np.pi**0.5),
        (lambda t: t / 3650**2 + np.exp(-(((t - 1234.5) / 0.1) ** 2)), 0.5 + 0.1 * np.pi**0.5),
    ],
)
def test_pulses_in_a_function_for_a_control(function, area):
    solution = linear().solve(3650, params={"a": 1, "k": 0}, controls={"u": function})
    assert solution["y"][-1] == pytest.approx(1 + area, rel=1e-6)


def test_an_epidemic_against_scipy():
    module, options = importing(), {"params": {"b": 0.8, "c": 0.2, "k": 0}, "initial": {"S": 1e6 - 10, "I": 10}}
    solution = module.solve(100, **options)
    rates = lambda t, y: module.rhs(t, y, options["params"])  # noqa: E731
    expected = solve_ivp(rates, (0, 100), [1e6 - 10, 10, 0], "DOP853", solution.t, rtol=1e-11, atol=1e-9).y
    np.testing.assert_allclose(solution.y, expected, rtol=1e-6)
