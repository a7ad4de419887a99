"""Exact solutions, published tables and orders of convergence."""

import numpy as np
import pytest
import sympy as sp
from models import METHODS, a, b, diethelm_ford_freed, linear, t, x, y, z
from reference import diethelm_ford_freed_solution, relaxation, trapezoid

from fraccomp import AtanganaBaleanu, Caputo, CaputoFabrizio, FraccompWarning, Model, Proportional, build
from fraccomp.runtime.memory.methods import METHODS as DECLARED


@pytest.mark.parametrize(
    ("steps", "published"),
    [(8, 0.21465), (16, 0.082268), (32, 0.034313), (64, 0.015195), (128, 0.0069957), (256, 0.0033047)],
)
def test_pece_row_of_the_diethelm_ford_freed_table(steps, published):
    """The errors of Garrappa's codes, as published with FdeSolver.jl."""
    solution = diethelm_ford_freed().solve(steps=steps)
    assert float(f"{np.linalg.norm(solution['y'] - diethelm_ford_freed_solution(solution.t)):.5g}") == published


@pytest.mark.parametrize(
    ("steps", "published"),
    [(8, 0.01656), (16, 0.0056191), (32, 0.001933), (64, 0.00067723), (128, 0.00023936), (256, 8.4355e-5)],
)
def test_trapezoid_row_of_the_diethelm_ford_freed_table(steps, published):
    """The published errors are those of Newton's method stopped at 1e-6. Solved fully, they are up to 0.9% larger."""
    module = diethelm_ford_freed()
    solution = module.solve(steps=steps, method="trapezoid")

    def stopped_early(equation, y):
        while True:
            change = equation(y) * 2e-6 / (equation(y + 1e-6) - equation(y - 1e-6))
            y = y - change
            if min(abs(change), abs(equation(y))) < 1e-6:
                return y

    rough = trapezoid(module.rhs, [0], 0.5, 1, steps, solve=stopped_early)
    exact = diethelm_ford_freed_solution(solution.t)
    assert float(f"{np.linalg.norm(rough - exact):.5g}") == published
    np.testing.assert_allclose(solution.y, trapezoid(module.rhs, [0], 0.5, 1, steps), rtol=0, atol=1e-11)
    assert np.linalg.norm(solution.y - exact) == pytest.approx(published, rel=0.009)


def observed_order(module, exact, **arguments):
    coarse, fine = (abs(module.solve(steps=steps, **arguments)["y"][-1] - exact) for steps in (2**14, 2**15))
    return np.log2(coarse / fine)


@pytest.mark.parametrize("order", [0.3, 0.5, 0.8, 1.0, 1.4, 2.0])
@pytest.mark.parametrize(("method", "correctors"), [("pece", 1), ("pece", 6), ("toufik-atangana", 1), ("trapezoid", 1)])
def test_methods_show_their_declared_order(method, correctors, order):
    # D y = -y/2 + t^2 from rest, whose rates are smooth enough for order 2.
    exact = 2 * relaxation(order, 1.0, rate=-0.5, beta=order + 3)
    params, rest = {"a": order, "k": -0.5, "w": 1}, {"y": (0, 0)}
    measured = observed_order(linear(), exact, params=params, initial=rest, method=method, correctors=correctors)
    assert measured == pytest.approx(DECLARED[method].convergence_order(order, correctors), abs=0.06)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("order", [0.5, 0.8])
def test_a_local_term_makes_methods_first_order(method, order):
    exact = relaxation(order, 1.0, rate=-order / (2 - order)) / (2 - order)
    measured = observed_order(linear(AtanganaBaleanu(a, 1)), exact, params={"a": order}, method=method)
    assert measured == pytest.approx(DECLARED[method].convergence_order(order, local=1 - order), abs=0.06)


@pytest.mark.parametrize(("operator", "kernel_order"), [(AtanganaBaleanu(a, 1), 0.5), (CaputoFabrizio(a), 1)])
def test_the_trapezoid_rule_takes_the_jump_and_keeps_its_order(operator, kernel_order):
    module, options = linear(operator), {"params": {"k": -4}, "method": "trapezoid"}
    exact = relaxation(kernel_order, 1.0, rate=-2 / 3) / 3
    assert observed_order(module, exact, **options) == pytest.approx(1 + kernel_order, abs=0.06)
    start, jumped, end = module.solve(steps=100_000, t_eval=[0, 1e-15, 1], **options)["y"]
    assert (start, jumped, end) == pytest.approx((1, 1 / 3, exact), abs=1e-9)


@pytest.mark.parametrize("order", [0.05, 0.3, 0.5, 0.9, 1.0])
@pytest.mark.parametrize("method", [None, "pece"])
def test_the_chosen_step_meets_its_error_estimate(order, method):
    times = np.linspace(0.1, 5, 50)
    solution = linear().solve(5, params={"a": order}, t_eval=times, method=method)
    assert np.abs(solution["y"] - relaxation(order, times)).max() <= solution.error_estimate <= 1e-5


@pytest.mark.parametrize("method", [None, "pece"])
def test_the_chosen_step_is_stable(method):
    assert linear().solve(params={"a": 0.3, "k": -5}, method=method)["y"][-1] == pytest.approx(0.13708087, abs=1e-6)


@pytest.mark.parametrize("method", [None, "pece"])
def test_the_chosen_step_sees_an_input_whose_period_divides_round_grids(method):
    solution = linear().solve(
        2_000, method=method, params={"a": 1}, controls={"u": lambda t: np.cos(2 * np.pi * t)}, t_eval=[2_000]
    )
    assert solution["y"][-1] == pytest.approx(1 / (1 + 4 * np.pi**2), abs=1e-5)


@pytest.mark.parametrize("method", [None, "pece"])
def test_a_state_that_is_rounding_noise_does_not_hold_up_the_chosen_step(method):
    module = build(Model({x: -x / 3, y: -y / 3, z: 7 * x - y}, Caputo(0.9), initial={x: 0.1, y: 0.7, z: 0}, t_end=5))
    solution = module.solve(method=method)
    assert solution.steps < 100_000
    assert 0 < np.abs(solution["z"]).max() < 1e-14


def test_a_solution_that_does_not_settle_says_so():
    options = {"params": {"a": 2}, "initial": {"y": (1, 0)}, "t_eval": [20_000]}
    with pytest.warns(FraccompWarning, match="has not settled"):
        linear().solve(20_000, method="pece", **options)
    assert linear().solve(20_000, **options)["y"][0] == pytest.approx(np.cos(20_000), abs=1e-5)


def test_no_rate_leaves_the_state_exactly_as_it_is():
    assert (linear().solve(steps=1_000, params={"a": 0.6, "k": 0}, initial={"y": 7})["y"] == 7).all()


@pytest.mark.parametrize(("slope", "exact"), [(0, 0.39662937), (1, 1.13411161)])
@pytest.mark.parametrize("method", METHODS)
def test_relaxation_of_order_above_one(slope, exact, method):
    solution = linear().solve(steps=20_000, params={"a": 1.5}, initial={"y": (1, slope)}, method=method)
    assert solution["y"][-1] == pytest.approx(exact, abs=2e-8)


def test_order_two_is_the_harmonic_oscillator():
    solution = linear().solve(10, steps=100_000, params={"a": 2}, initial={"y": (0, 1)})
    np.testing.assert_allclose(solution["y"], np.sin(solution.t), atol=1e-8)


def test_each_state_keeps_its_own_order():
    module = build(Model({x: -x, y: -y}, {x: Caputo(0.5), y: Caputo(0.8)}, initial={x: 1, y: 1}, t_end=1))
    np.testing.assert_allclose(module.solve(steps=100_000).y[:, -1], [0.42758358, 0.38694858], atol=2e-8)


def test_a_triangular_system_by_every_method():
    module = build(Model({x: -x + 3 * y, y: -2 * y}, Caputo(0.5), initial={x: 0, y: 1}, t_end=1))
    for options in (*({"steps": 10**6, "method": method} for method in DECLARED), {"tol": 1e-9}):
        np.testing.assert_allclose(module.solve(**options).y[:, -1], [0.5165637, 0.25539568], atol=2e-8)


def test_an_input_that_switches_off():
    module = build(Model({y: sp.Piecewise((1, t < 1), (0, True))}, Caputo(0.5), initial={y: 0}, t_end=2))
    assert module.solve()["y"][-1] == pytest.approx(0.46738995, abs=1e-5)


@pytest.mark.parametrize(("operator", "exact"), [(AtanganaBaleanu(a, 1), 0.47483526), (CaputoFabrizio(a), 0.47768754)])
def test_relaxation_with_a_local_term_jumps_at_the_start(operator, exact):
    solution = linear(operator).solve(steps=10**7, t_eval=[0, 1e-5, 1])
    assert solution.method == "toufik-atangana"
    assert solution["y"][0] == 1
    assert solution["y"][1] == pytest.approx(2 / 3, abs=1e-3)
    assert solution["y"][2] == pytest.approx(exact, abs=2e-8)


def test_the_default_normalization_of_atangana_baleanu():
    solution = linear(AtanganaBaleanu(a)).solve(steps=10**6, params={"a": 0.75, "k": 0, "w": 1}, initial={"y": 0})
    assert solution["y"][-1] == pytest.approx(0.68342475, abs=1e-6)


def test_the_proportional_derivative():
    module = linear(Proportional(a))
    solution = module.solve(steps=10_000, params={"a": 0.4})
    assert solution.method == "pece"
    np.testing.assert_allclose(solution["y"], np.exp((-1 - 0.6) / 0.4 * solution.t), atol=1e-7)
    assert module.rhs(0, [2.0]) == [-2.0]


def test_unequal_orders_warn_that_the_total_is_lost():
    S, I, R = sp.symbols("S I R")
    equations = {S: -0.3 * S * I, I: I * (0.1 * S + 0.2 * S - 0.1), R: 0.1 * I, x: 0.3 * S * I}
    operators = {S: Caputo(a), I: Caputo(b), R: Caputo(0.9), x: Caputo(0.5)}
    module = build(Model(equations, operators, {a: 0.7, b: 0.8}, {S: 0.9, I: 0.1, R: 0, x: 1}, 50))
    with pytest.warns(FraccompWarning, match="total of S, I, R is no longer conserved"):
        assert abs(module.solve(steps=1_000).y[:3, -1].sum() - 1) > 0.01
    # The counter x keeps an order of its own, which breaks no total that was meant.
    np.testing.assert_allclose(module.solve(steps=1_000, params={"a": 0.9, "b": 0.9}).y[:3].sum(axis=0), 1, atol=1e-13)
