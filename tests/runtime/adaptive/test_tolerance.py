"""Solves to a tolerance, against exact solutions."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache
from math import gamma

import numpy as np
import pytest
import sympy as sp
from models import LORENZ, a, b, c, diethelm_ford_freed, k, linear, quadratic, robertson, t, w, x, y, z
from pymittagleffler import mittag_leffler
from reference import diethelm_ford_freed_solution, relaxation
from scipy.integrate import quad

from fraccomp import (
    AtanganaBaleanu,
    Caputo,
    CaputoFabrizio,
    FraccompError,
    FraccompWarning,
    Model,
    Proportional,
    SolverError,
    build,
)
from fraccomp.runtime.native import linear as linear_systems
from fraccomp.runtime.native import simd
from fraccomp.runtime.native.jit import exact_kernel


def power(times, order):
    """The integral of that order of a unit step."""
    return np.maximum(times, 0) ** order / gamma(1 + order)


@cache
def mixed():
    """Nonlinear, with three orders. Its solution is x = 1 + t^a, y = t^(2b) and z = 2 - t + t^c."""
    misses = x - 1 - t**a, y - t ** (2 * b), z - 2 + t - t**c
    equations = {
        x: sp.gamma(a + 1) + k * misses[0] * (1 + y**2) + misses[2],
        y: sp.gamma(2 * b + 1) / sp.gamma(b + 1) * t**b + sp.sin(misses[0]) - x * misses[1],
        z: sp.gamma(c + 1) + misses[1] * z - misses[2],
    }
    operators = {x: Caputo(a), y: Caputo(b), z: Caputo(c)}
    return build(Model(equations, operators, {a: 0.3, b: 0.7, c: 1.4, k: -1}, {x: 1, y: 0, z: (2, -1)}, 2))


@cache
def switched():
    """Inputs that switch in each way, the last for so short a time that no step would find it."""
    pulse = sp.Piecewise((w, (t - 1.25) ** 2 < 2.0**-40), (0, True))
    equations = {
        x: sp.Piecewise((1, t < 1), (0, True)),
        y: sp.Heaviside(t - 0.3) + sp.Max(0, t - 0.7),
        z: sp.Piecewise((1, sp.Mod(t, 0.5) < 0.125), (0, True)) + pulse,
    }
    operators = {x: AtanganaBaleanu(a, 1), y: Caputo(a), z: Caputo(a)}
    return build(Model(equations, operators, {a: 0.5, w: 1e5}, {x: 0, y: 0, z: 0}, 2))


def switched_solution(times):
    def box(start, end):
        """The difference of the two powers, written so that a short pulse loses no digits."""
        total = power(times - start, 0.5) + power(times - end, 0.5)
        return np.clip(times - start, 0, end - start) / gamma(1.5) ** 2 / np.maximum(total, 1e-300)

    pulses = sum(box(n / 2, n / 2 + 0.125) for n in range(4)) + 1e5 * box(1.25 - 2.0**-20, 1.25 + 2.0**-20)
    return [(times < 1) / 2 + box(0, 1) / 2, power(times - 0.3, 0.5) + power(times - 0.7, 1.5), pulses]


@cache
def pair():
    return build(Model({x: k * x + w * y, y: k * y - w * x}, Caputo(a), {a: 0.9, k: -1, w: 30}, {x: 1, y: 0}, 5))


def spiral(times):
    values = mittag_leffler((-1 - 30j) * times**0.9, 0.9, 1.0)
    return [values.real, values.imag]


def caputo(order, rate, t_end):
    def exact(times):
        return relaxation(order, times, rate) + (order > 1) * times * relaxation(order, times, rate, beta=2)

    return linear, {"t_end": t_end, "params": {"a": order, "k": rate}, "initial": {"y": (1, 1)}}, exact


PROBLEMS = {
    "relaxation": caputo(0.5, -1, 10),
    "low order": caputo(0.05, -1, 10),
    "growth": caputo(0.8, 3, 3),
    "stiff": caputo(0.5, -1e4, 1),
    "stiff and ordinary": caputo(1, -1e6, 1),
    "order above 1": caputo(1.5, -1, 20),
    "stiff above 1": caputo(1.3, -1e4, 1),
    "thirty periods": caputo(2, -1, 200),
    "spiral": (pair, {}, spiral),
    "nonlinear": (diethelm_ford_freed, {}, diethelm_ford_freed_solution),
    "mixed orders": (mixed, {}, lambda t: [1 + t**0.3, t**1.4, 2 - t + t**1.4]),
    "mixed and stiff": (mixed, {"params": {"k": -1e5}}, lambda t: [1 + t**0.3, t**1.4, 2 - t + t**1.4]),
    "Atangana-Baleanu": (
        lambda: linear(AtanganaBaleanu(a, 1)),
        {"params": {"k": -4}},
        lambda t: relaxation(0.5, t, -2 / 3) / 3,
    ),
    "Caputo-Fabrizio": (lambda: linear(CaputoFabrizio(a)), {"t_end": 10}, lambda t: 2 / 3 * np.exp(-t / 3)),
    "proportional": (lambda: linear(Proportional(a)), {"params": {"a": 0.4}}, lambda t: np.exp(-4 * t)),
    "switches": (switched, {"t_eval": np.arange(21) * 0.1}, switched_solution),
    "a function that jumps": (
        linear,
        {"t_end": 2, "params": {"k": 0, "a": 0.2}, "controls": {"u": lambda t: 1.0 if t < 1 else 0.0}},
        lambda t: 1 + power(t, 0.2) - power(t - 1, 0.2),
    ),
    "an array": (
        linear,
        {"t_end": 2, "params": {"k": 0}, "controls": {"u": [0, 1, 0]}},
        lambda t: 1 + power(t, 1.5) - 2 * power(t - 1, 1.5),
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_true_error_is_within_the_tolerance(name):
    module, options, exact = PROBLEMS[name]
    for tol in 10.0 ** -np.arange(4, 12):
        solution = module().solve(tol=tol, **options)
        expected = np.atleast_2d(exact(solution.t[1:]))
        errors, sizes = np.abs(solution.y[:, 1:] - expected).max(axis=1), np.abs(expected).max(axis=1)
        assert (errors / sizes).max() <= tol and solution.error_estimate <= tol
        # The estimate is a share of the peak, which may fall between the kept times.
        peak_times = np.array([solution.extremes[state].t_max or solution.t[1] for state in module().STATES])
        sizes = np.maximum(sizes, np.abs(np.atleast_2d(exact(peak_times))).diagonal())
        assert (errors / sizes).max() <= solution.error_estimate + 2e-12  # the exact solutions have errors of their own


def test_a_small_value_has_its_own_digits():
    assert linear().solve(tol=1e-6, params={"k": -1e4})["y"][-1] == pytest.approx(5.6418958e-5, rel=1e-7)
    assert linear().solve(200, tol=1e-8, params={"a": 1})["y"][-1] == pytest.approx(np.exp(-200), rel=1e-7, abs=0)


def test_values_come_at_any_times_in_any_order():
    times = np.array([1, 1e-200, 0, 0.123, 1e-9, 1])
    solution = linear().solve(tol=1e-10, params={"a": 0.1}, t_eval=times)
    np.testing.assert_array_equal(solution.t, times)
    np.testing.assert_allclose(solution["y"], relaxation(0.1, times), rtol=1e-10)
    assert solution.method == "radau"


def test_its_own_times_draw_the_solution():
    solution = linear().solve(2_000, tol=1e-4, params={"a": 2}, initial={"y": (0, 1)})
    assert (solution.t[0], solution.t[-1]) == (0, 2_000) and (np.diff(solution.t) > 0).all()
    between = np.linspace(0, 2_000, 100_001)
    np.testing.assert_allclose(np.interp(between, solution.t, solution["y"]), np.sin(between), atol=0.005)


def test_the_values_on_both_sides_of_a_jump():
    module = linear(AtanganaBaleanu(a, 1))
    assert module.solve(tol=1e-9, t_eval=[0, 1e-30, 1])["y"] == pytest.approx([1, 2 / 3, 0.47483526], abs=1e-8)
    assert switched().solve(1, tol=1e-9)["x"][-1] == pytest.approx(power(1, 0.5) / 2)


def test_no_rate_leaves_the_state_exactly_as_it_is():
    assert (linear().solve(tol=1e-6, params={"k": 0}, initial={"y": 7})["y"] == 7).all()


def test_threads_get_identical_results():
    with ThreadPoolExecutor(2) as pool:
        one, other = pool.map(lambda _: mixed().solve(tol=1e-9).y, range(2))
    np.testing.assert_array_equal(one, other)


def test_robertsons_reactions():
    """Against the reference values of Hairer and Wanner's test problem."""
    module = robertson()
    np.testing.assert_allclose(
        module.solve(40, tol=1e-9).y[:, -1], [0.7158270687, 9.185534765e-6, 0.2841637457], rtol=1e-9
    )
    np.testing.assert_allclose(module.solve(1e11, tol=1e-8).y[:2, -1], [2.08334015e-8, 8.33336077e-14], rtol=1e-5)
    # By then x is below the rounding of its rates, and a value below 0 sends the model off to infinity.
    with pytest.raises((SolverError, FraccompWarning)):
        module.solve(1e20, tol=1e-4)


def test_a_return_from_a_deep_trough_keeps_the_invariant():
    prey, predators = build(Model({x: x * (1 - y), y: y * (x - 1)}, initial={x: 45, y: 1}, t_end=200)).solve(tol=1e-8).y
    assert prey.min() < 1e-17 and prey[len(prey) // 2 :].max() > 44
    np.testing.assert_allclose(prey - np.log(prey) + predators - np.log(predators), 46 - np.log(45), rtol=1e-8)


def test_rounding_in_the_rates_does_not_stall_the_steps():
    s = sp.Symbol("s")
    equations = {x: 1 - sp.cos(t), y: 1 - sp.exp(y), z: sp.sin(t) ** 2 + sp.cos(t) ** 2 - 1, s: sp.log(1 + x)}
    solution = build(Model(equations, initial={x: 0, y: 1, z: 0, s: 0}, t_end=100)).solve(tol=1e-11)
    exact = [solution.t - np.sin(solution.t), -np.log1p(np.expm1(-1) * np.exp(-solution.t)), 0 * solution.t]
    np.testing.assert_allclose(solution.y[:3], exact, rtol=0, atol=1e-11)
    assert solution.steps < 2_000


def test_a_threshold_is_crossed_but_not_followed():
    module = build(Model({y: sp.Piecewise((1, y < 1), (k, True))}, Caputo(a), {a: 0.5, k: 2}, {y: 0}, 2))
    solution = module.solve(tol=1e-9)
    np.testing.assert_allclose(solution["y"], power(solution.t, 0.5) + power(solution.t - np.pi / 4, 0.5), atol=1e-9)
    with pytest.raises(SolverError, match=r"at t = 0\.785.*give steps in place of tol"):
        module.solve(tol=1e-6, params={"k": -1})


@pytest.mark.parametrize("clock", [t, x])
def test_a_pulse_that_no_switch_points_to_is_found_between_the_stages(clock):
    """It is 1e-4 of t_end wide at half its height. A stiff exchange must not hide it."""
    shape = (1 + w**2 + w**4 + w**6) ** -7
    pulse = shape.subs(w, (clock - c) * 60) * 60 / quad(sp.lambdify(w, shape), -9, 9, points=[-1, 0, 1])[0]
    equations = {x: 1, y: pulse - k * (y - z), z: k * (y - z) + 1e-30 * sp.sin(x)}
    module = build(Model(equations, parameters={c: 1, k: 0}, initial={x: 0, y: 1, z: 1}, t_end=100))
    for at, middle in enumerate(np.random.default_rng(0).uniform(1, 99, 40)):
        solution = module.solve(params={"c": middle, "k": 1e6 * (at % 2)}, t_eval=[100])
        assert solution.y[1:].sum() == pytest.approx(3, rel=1e-5) and solution.steps < 200


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_narrow_features_of_a_state_or_of_time_are_not_stepped_over(tol):
    s, v, r = sp.symbols("s v r")
    equations = {
        x: 1,
        y: sp.Piecewise((1e3, (x > 37) & (x < 37.001)), (0, True)),
        z: sp.exp(-(((x - 60) / 0.2) ** 2)),
        s: sp.Piecewise((1, sp.sin(w * t) > 0.999), (0, True)),
        v: -sp.sqrt(sp.Max(v, 0)),
        r: 1e3 * sp.Max(0, 1 - sp.Abs(x - 80) * 1e3),
    }
    module = build(Model(equations, parameters={w: 0}, initial=dict.fromkeys(equations, 1) | {x: 0}, t_end=100))
    np.testing.assert_allclose(module.solve(tol=tol).y[1:, -1], [2, 1 + 0.2 * np.pi**0.5, 1, 0, 2], atol=2 * tol)
    if tol == 1e-6:  # more periods than the first scan has points to show
        daily = module.solve(tol=tol, params={"w": 44 * np.pi})["s"][-1]
        assert daily == pytest.approx(1 + 100 * np.arccos(0.999) / np.pi, rel=tol)


def test_a_pole_just_past_0_is_not_stepped_over():
    module = build(Model({y: -y / (k + y)}, parameters={k: 1e-9}, initial={y: 1}, t_end=3))
    assert all(abs(module.solve(tol=tol)["y"][-1]) < tol for tol in (1e-4, 1e-6))


@pytest.mark.parametrize(("order", "rate"), [(0.1, 50), (0.5, 1e8)])
def test_growth_within_the_first_instant_is_followed(order, rate):
    """Long after it, the logistic equation is at rest but for the memory of that rise."""
    found = quadratic().solve(tol=1e-8, params={"a": order, "k": rate, "b": -rate}, initial={"y": 0.01})["y"][-1]
    assert rate * found * (1 - found) == pytest.approx((found - 0.01) * 10**-order / gamma(1 - order), rel=2e-3)
    with pytest.raises(SolverError, match=r"blew up|infinite"):
        quadratic().solve(tol=1e-8, params={"a": order, "k": rate, "b": 0})


def test_a_blow_up_at_a_low_order():
    with pytest.raises(SolverError, match="blew up in the state 'y'"):
        quadratic().solve(tol=1e-6, params={"a": 0.05})


@pytest.mark.parametrize(("order", "time"), [(1, 1), (0.8, 0.62883)])
def test_a_blow_up_names_the_state_and_the_time(order, time):
    with pytest.raises(SolverError, match="blew up in the state 'y'") as caught:
        quadratic().solve(tol=1e-6, params={"a": order})
    assert caught.value.time == pytest.approx(time, abs=1e-5)


def test_nan_is_traced_to_its_state():
    module = build(Model({x: -1, y: sp.sqrt(x)}, initial={x: 1, y: 0}, t_end=2))
    with pytest.raises(SolverError, match="NaN or infinite in the state 'y' at t = 1,"):
        module.solve(tol=1e-6)
    with pytest.raises(SolverError, match="'y' at t = 0, where x = -1"):
        module.solve(tol=1e-6, initial={"x": -1})


def test_a_tolerance_that_is_out_of_reach_is_doubted():
    with pytest.warns(FraccompWarning, match="tolerance 1e-06 was not reached"):
        assert build(Model(LORENZ, initial={x: 1, y: 1, z: 1}, t_end=100)).solve(tol=1e-6).error_estimate > 0.1


def test_a_jump_against_the_rate_is_doubted_and_one_to_nowhere_refused():
    module = linear(AtanganaBaleanu(a, 1))
    with pytest.warns(FraccompWarning, match="goes against its rate"):
        assert module.solve(tol=1e-8, params={"k": 3})["y"][-1] == pytest.approx(-2 * relaxation(0.5, 1.0, -3))
    with pytest.raises(SolverError, match="no value to jump to at t = 0:"):
        module.solve(tol=1e-8, params={"k": 2})


def test_requests_past_a_limit_are_refused(monkeypatch):
    with pytest.raises(FraccompError, match="switch more than 20,000 times"):
        switched().solve(1e5, tol=1e-6)
    monkeypatch.setattr("fraccomp.runtime.adaptive.integrate.MAX_STEPS", 1_000)
    with pytest.raises(SolverError, match="1,000 steps, the limit"):
        pair().solve(1_000, tol=1e-6, params={"a": 1, "k": 0})


def test_a_stiff_chain_of_many_states(monkeypatch):
    """Its Jacobian is too large to compile, and its solution is a relaxation of the chain's slowest mode."""
    monkeypatch.setattr("fraccomp.runtime.model.definition._LONGEST_JACOBIAN", 100)
    size = 250
    states, shape = [0, *sp.symbols(f"y:{size}"), 0], np.sin(np.pi * np.arange(1, size + 1) / (size + 1))
    equations = {states[i]: k * (states[i - 1] - 2 * states[i] + states[i + 1]) for i in range(1, size + 1)}
    module = build(Model(equations, Caputo(0.7), {k: 1e4}, dict(zip(equations, shape, strict=True)), 1))
    exact = shape * relaxation(0.7, 1.0, -4e4 * np.sin(np.pi / (2 * size + 2)) ** 2)
    assert not module._model.definition.equations.jacobian_address
    np.testing.assert_allclose(module.solve(tol=1e-9).y[:, -1], exact, rtol=1e-9)
    np.testing.assert_allclose(module.solve(steps=2_000, method="trapezoid").y[:, -1], exact, rtol=1e-5)


@exact_kernel
def solve_real(factors, places, x):
    sign = linear_systems.factor(factors, places)
    linear_systems.solve(factors, places, x)
    return sign


@exact_kernel
def solve_four_complex(factors, places, x):
    linear_systems.factor(simd.vectors(factors), places)
    linear_systems.solve(simd.vectors(factors), places, simd.vectors(x))


@pytest.mark.parametrize("density", [0.1, 1])
def test_linear_systems_agree_with_lapack(density):
    random = np.random.default_rng(0)
    entries, sides = random.normal(size=(20, 20, 8)), random.normal(size=(20, 8))
    entries *= (random.random((20, 20, 1)) < density) | (np.roll(np.eye(20), 3, axis=0)[..., None] > 0)
    solved, matrix = sides[:, 0].copy(), entries[..., 0]
    sign = solve_real(matrix.copy(), linear_systems.new_places(20, 20), solved)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, sides[:, 0]), rtol=1e-10)
    assert sign == np.sign(np.linalg.det(matrix))

    solved = sides.copy()
    solve_four_complex(entries.reshape(20, -1).copy(), linear_systems.new_places(20, 20), solved.reshape(-1))
    for at in range(4):
        matrix, side, found = (each[..., at] + 1j * each[..., 4 + at] for each in (entries, sides, solved))
        np.testing.assert_allclose(found, np.linalg.solve(matrix, side), rtol=1e-10)
