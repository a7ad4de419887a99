"""Exact solutions, published tables and orders of convergence."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import METHODS, a, b, linear, t, x, y, z
from reference import relaxation

from fraccomp import AtanganaBaleanu, Caputo, CaputoFabrizio, FraccompWarning, Model, Proportional, build
from fraccomp.runtime.methods import METHODS as DECLARED


@cache
def diethelm_ford_freed():
    side = (
        40320 * t ** (8 - a) / sp.gamma(9 - a)
        - 3 * sp.gamma(5 + a / 2) / sp.gamma(5 - a / 2) * t ** (4 - a / 2)
        + sp.Rational(9, 4) * sp.gamma(a + 1)
        + (sp.Rational(3, 2) * t ** (a / 2) - t**4) ** 3
        - sp.Abs(y) ** sp.Rational(3, 2)
    )
    return build(Model({y: side}, Caputo(a), {a: 0.5}, {y: 0}, 1))


@pytest.mark.parametrize(
    ("steps", "published"),
    [(8, 0.21465), (16, 0.082268), (32, 0.034313), (64, 0.015195), (128, 0.0069957), (256, 0.0033047)],
)
def test_pece_row_of_the_diethelm_ford_freed_table(steps, published):
    """The errors of Garrappa's codes, as published with FdeSolver.jl."""
    solution = diethelm_ford_freed().solve(steps=steps)
    exact = solution.t**8 - 3 * solution.t**4.25 + 9 / 4 * solution.t**0.5
    assert float(f"{np.linalg.norm(solution['y'] - exact):.5g}") == published


def observed_order(module, exact, **arguments):
    coarse, fine = (abs(module.solve(steps=steps, **arguments)["y"][-1] - exact) for steps in (2**14, 2**15))
    return np.log2(coarse / fine)


@pytest.mark.parametrize("order", [0.3, 0.5, 0.8, 1.0, 1.4, 2.0])
@pytest.mark.parametrize(("method", "correctors"), [("pece", 1), ("pece", 6), ("toufik-atangana", 1)])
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


@pytest.mark.parametrize("order", [0.05, 0.3, 0.5, 0.9, 1.0])
def test_the_chosen_step_meets_its_error_estimate(order):
    times = np.linspace(0.1, 5, 50)
    solution = linear().solve(5, params={"a": order}, t_eval=times)
    assert np.abs(solution["y"] - relaxation(order, times)).max() <= solution.error_estimate <= 1e-5


def test_the_chosen_step_is_stable():
    assert linear().solve(params={"a": 0.3, "k": -5})["y"][-1] == pytest.approx(0.13708087, abs=1e-6)


def test_the_chosen_step_sees_an_input_whose_period_divides_round_grids():
    solution = linear().solve(2_000, params={"a": 1}, controls={"u": lambda t: np.cos(2 * np.pi * t)}, t_eval=[2_000])
    assert solution["y"][-1] == pytest.approx(1 / (1 + 4 * np.pi**2), abs=1e-5)


def test_a_state_that_is_rounding_noise_does_not_hold_up_the_chosen_step():
    module = build(Model({x: -x / 3, y: -y / 3, z: 7 * x - y}, Caputo(0.9), initial={x: 0.1, y: 0.7, z: 0}, t_end=5))
    solution = module.solve()
    assert solution.steps < 100_000
    assert 0 < np.abs(solution["z"]).max() < 1e-14


def test_a_solution_that_does_not_settle_says_so():
    with pytest.warns(FraccompWarning, match="has not settled"):
        linear().solve(20_000, params={"a": 2}, initial={"y": (1, 0)}, t_eval=[20_000])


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
    for method in METHODS:
        np.testing.assert_allclose(
            module.solve(steps=10**6, method=method).y[:, -1], [0.5165637, 0.25539568], atol=2e-8
        )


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
