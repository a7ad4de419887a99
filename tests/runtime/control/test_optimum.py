"""Optima, against exact ones, published ones and each other."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import ROOT, a, k, t, u, w, x
from reference import relaxation

from fraccomp import (
    AtanganaBaleanu,
    Caputo,
    FraccompError,
    FraccompWarning,
    Model,
    OptimalControl,
    build,
    costate,
    derive,
)
from fraccomp.compiler import build_derived
from fraccomp.symbolic.derivation import Derivation
from generated import seiqr_harmonic, seqimrp, sidarthe

SOLVERS = ("quasi-newton", "sweep")


def problem(side, bounds, running, terminal=0, operator=None):
    control = OptimalControl({u: bounds}, running, terminal)
    return build(Model({x: side}, operator or Caputo(a), {a: 1, k: 1, w: 0}, {x: 1}, 1, control=control))


@cache
def regulator():
    return problem(-x + u, None, (k * x**2 + u**2) / 2, w * x)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("order", "expected", "digits"), [(1, 0.1929093, 7), (0.9, 0.1795285, 7), (0.5, 0.135344, 6)])
def test_the_regulator(solver, order, expected, digits):
    found = regulator().optimal_control(params={"a": order}, solver=solver)
    assert found.converged and found.cost == pytest.approx(expected, abs=10.0**-digits)
    assert found.residual <= 1e-5 and found.error_estimate < 1e-5


@pytest.mark.parametrize("order", [0.7, 1, 1.5])
def test_a_terminal_cost_enters_the_costate_as_the_kernel(order):
    """For D x = -x + u with the terminal cost x, the costate is s^(a-1) E_a,a(-s^a) at s = T - t."""
    found = regulator().optimal_control(steps=4_000, params={"a": order, "k": 0, "w": 1}, initial={"x": (1, 0)})
    left = 1 - found.t[1:-200]
    np.testing.assert_allclose(
        found.adjoint["x"][1:-200], left ** (order - 1) * relaxation(order, left, beta=order), rtol=1e-3
    )


def test_sidarthe_without_its_terminal_cost():
    system = replace(derive(ROOT / "specs/sidarthe.py")._system, terminal_cost=sp.S.Zero)
    assert round(build_derived(Derivation(system), "running").optimal_control(60).cost, 4) == 29.1804


@pytest.mark.parametrize("module", [sidarthe, seiqr_harmonic, seqimrp], ids=lambda module: module.NAME)
def test_both_solvers_reach_controls_that_keep_the_laws(module):
    found = module.optimal_control()
    swept = module.optimal_control(steps=found.steps, solver="sweep")
    assert (
        found.converged and swept.converged and swept.cost == pytest.approx(found.cost, rel=found.error_estimate / 10)
    )
    assert found.cost == pytest.approx(module.cost(controls=found.controls), rel=1e-13) and found.cost < module.cost()
    derivation = derive(ROOT / f"specs/{module.NAME}.py")
    states = derivation._system.states
    for control, law in derivation.control_laws.items():
        function = sp.lambdify([*states, *map(costate, states)], law.subs(derivation._system.parameters))
        by_law = function(*found.solution.y, *found.adjoint.values())
        for other in (by_law, swept.controls[control]):
            np.testing.assert_allclose(found.controls[control], other, atol=1e-3 * by_law.max() + 1e-7)


def test_iterations_do_not_grow_with_the_grid():
    coarse, fine = (sidarthe.optimal_control(60, steps=steps) for steps in (120, 10_000))
    assert coarse.converged and fine.converged and fine.iterations <= coarse.iterations + 3


@pytest.mark.parametrize("method", ["toufik-atangana", "pece"])
@pytest.mark.filterwarnings("ignore:The step h")  # which the impulses are too sharp for
def test_atangana_baleanu_against_a_dense_least_squares_problem(method):
    module, steps = problem(-x + u, None, (x**2 + u**2) / 2, operator=AtanganaBaleanu(a)), 60
    options = {"params": {"a": 0.9}, "method": method}
    free = module.solve(steps=steps, **options)["x"]
    response = np.array(
        [module.solve(controls={"u": each}, initial={"x": 0}, **options)["x"] for each in np.eye(steps + 1)]
    ).T
    weights = np.diag(np.r_[0.5, np.ones(steps - 1), 0.5])
    expected = np.linalg.solve(response.T @ weights @ response + weights, -response.T @ weights @ free)
    np.testing.assert_allclose(
        module.optimal_control(steps=steps, tolerance=1e-7, **options).controls["u"], expected, atol=2e-6
    )
    assert module.optimal_control(**options).converged


@pytest.mark.parametrize("solver", SOLVERS)
def test_bang_bang(solver):
    """Invest all, and then consume all in the last unit of time."""
    found = problem(u * x, (0, 1), (u - 1) * x).optimal_control(3, steps=3_000, solver=solver)
    assert found.converged and found.cost == pytest.approx(-math.exp(2), rel=1e-6)
    assert set(found.controls["u"][found.t < 1.99]) == {1} and found.controls["u"][found.t > 2.01].max() < 1e-5


def test_a_singular_arc_defeats_the_sweep_which_says_so():
    module = problem(u, (-1, 1), x**2)
    assert module.optimal_control(2, steps=200).cost == pytest.approx(1 / 3, abs=1e-4)
    with pytest.warns(FraccompWarning, match="not an optimum"):
        found = module.optimal_control(2, steps=200, solver="sweep", max_iterations=50)
    assert not found.converged and "not an optimum" in repr(found) and found.iterations <= 50


def test_a_law_with_no_closed_form_and_a_model_that_blows_up_without_control():
    module = problem(x**2 - 4 * x * u / (1 + u), (0, 5), x**2 + u**2)
    found, swept = (module.optimal_control(3, steps=600, solver=solver) for solver in SOLVERS)
    assert found.converged and swept.converged and swept.cost == pytest.approx(found.cost, rel=1e-7)
    assert len(found.plot().axes) == 2


def test_a_start_at_which_the_slope_is_zero_is_not_taken_for_the_optimum():
    module = problem(-(u**2) * x, (-1, 2), x**2 + u**2 / 100)
    assert module.optimal_control(steps=100).cost < module.cost(steps=100) / 5


def test_controls_that_only_work_together():
    v = sp.Symbol("v")
    control = OptimalControl({u: (0, 1), v: (0, w)}, x + (u**2 + v**2) / 10)
    module = build(Model({x: -x * u * v}, Caputo(0.9), {w: 1}, {x: 1}, 5, control=control))
    for guess in (None, {"u": 0, "v": 0}):
        assert module.optimal_control(steps=100, guess=guess).cost < module.cost(steps=100) / 2
    pinned = module.optimal_control(steps=100, params={"w": 0})
    assert pinned.converged and pinned.cost == pytest.approx(5)


def test_no_constant_control_beats_the_optimum_of_an_epidemic_with_two_minima():
    S, I = sp.symbols("S I")
    equations = {S: -(1 - u) * S * I / 2, I: (1 - u) * S * I / 2 - I / 10}
    control = OptimalControl({u: (0, 0.9)}, I + k * u**2 + w * abs(u) + a * sp.Heaviside(I - 0.02))
    module = build(Model(equations, Caputo(0.9), {k: 0.3, w: 0, a: 0}, {S: 0.99, I: 0.01}, 60, control=control))
    for params in ({}, {"k": 0, "w": 0.1}, {"w": 1}):
        found = module.optimal_control(params=params)
        constants = [module.cost(steps=found.steps, params=params | {"u": each}) for each in np.linspace(0, 0.9, 10)]
        assert found.converged and found.cost <= min(constants)
    with pytest.warns(FraccompWarning, match="cross a jump"):
        module.cost_gradient(steps=500, params={"a": 1})
    with pytest.warns(FraccompWarning, match="not an optimum.*cross a jump"):
        assert not module.optimal_control(steps=500, params={"a": 0.01}, max_iterations=50).converged


@pytest.mark.parametrize(("params", "expected"), [({"k": 1, "w": 0}, 0.732), ({"k": 0, "w": 0.1}, 2)], ids=str)
def test_discounting_does_not_blur_the_late_controls(params, expected):
    """At t = 150 the weight is 1e-13, and the control is still that of the steady state."""
    found = problem(1 - x * u, (0, 2), sp.exp(-t / 5) * (x + k * u**2 + w * u)).optimal_control(
        200, steps=4_000, params=params
    )
    assert found.converged and found.controls["u"][3_000] == pytest.approx(expected, abs=2e-3)


def test_a_finer_grid_is_tried_where_a_coarse_one_stalls_the_search():
    module = problem(0.3 * x * sp.log(1 / x) - 0.45 * u * x, (0, None), 3 * x**2 + u**2 / 1_000)
    assert module.optimal_control(20, initial={"x": 0.975}).converged


def test_a_cost_with_no_controls():
    found = build(Model({x: -x}, initial={x: 1}, t_end=1, control=OptimalControl({}, x, x))).optimal_control()
    assert found.converged and found.cost == pytest.approx(1, rel=1e-6) and not found.controls


def test_a_cost_with_no_lower_bound_does_not_converge():
    with pytest.warns(FraccompWarning, match="not an optimum"):
        assert not regulator().optimal_control(3, steps=50, params={"k": -50}, max_iterations=60).converged


def test_a_held_control_stays_put_and_its_partner_replies_to_it():
    v = sp.Symbol("v")
    control = OptimalControl({u: (-2, 2), v: (-2, 2)}, u**2 + v**2 + u * v, x)
    module = build(Model({x: u + v}, initial={x: 0}, t_end=1, control=control))
    for solver in SOLVERS:
        found = module.optimal_control(steps=10, params={"v": 0.5}, solver=solver, guess={"u": [1, -1]})
        np.testing.assert_allclose(found.to_dataframe()[["u", "v", "lambda_x"]], [[-0.75, 0.5, 1]] * 11, atol=1e-5)
    assert module.optimal_control(steps=10, params={"u": 0, "v": 1}).cost == pytest.approx(2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "newton"}, "must be one of"),
        ({"relaxation": 0.5}, "goes with"),
        ({"guess": {"x": 1}}, "not a control"),
        ({"tolerance": 0}, "must be positive"),
        ({"steps": 10**7}, "the limit is"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(FraccompError, match=message):
        regulator().optimal_control(**options)
