"""The optimality system as formulas."""

from itertools import product

import numpy as np
import pytest
import sympy as sp
from models import ROOT, a, b, t, u, x, y
from scipy.optimize import minimize

from fraccomp import FraccompError, FraccompWarning, Model, OptimalControl, Proportional, build, costate, derive

v, w = sp.symbols("v w")
COSTATE = costate(x)


def problem(side, controls, running, terminal=0, operator=None):
    control = OptimalControl(controls, running, terminal)
    return Model({x: side}, operator, {a: 0.5, b: 3}, {x: 1}, 1, control=control)


def test_sidarthe_as_it_should_be_printed():
    derivation = derive(ROOT / "specs/sidarthe.py")
    S, I, D, A, R, c, d, u1, c1 = sp.symbols("S I D A R c d u1 c1")
    force = a * I + b * D + c * A + d * R
    assert sp.expand(derivation.adjoint[S] - (-1 + (costate(S) - costate(I)) * force + costate("S") * u1)) == 0
    assert {state.name: value for state, value in derivation.transversality.items()} == dict(
        zip("SIDARTHE", [1, 0, 1, 0, 1, 1, -1, 0], strict=True)
    )
    assert derivation.control_laws[u1].doit() == sp.Min(0.2, sp.Max(0, S * costate(S) / (2 * c1)))


@pytest.mark.parametrize("name", ["sidarthe", "seqimrp", "seiqr_harmonic"])
def test_the_adjoint_is_sympys_derivative_of_the_hamiltonian(name):
    derivation = derive(ROOT / f"specs/{name}.py")
    system = derivation._system
    hamiltonian = system.running_cost + sum(costate(state) * side for state, side in system.equations.items())
    assert derivation.hamiltonian == hamiltonian
    assert all(sp.cancel(derivation.adjoint[state] + hamiltonian.diff(state)) == 0 for state in system.states)


@pytest.mark.parametrize(
    ("side", "controls", "running"),
    [
        (-x + u, {u: (None, None)}, x**2 + u**2),
        (-u * x, {u: (0, b)}, (u - a) ** 2 * (1 + x**2)),
        (-u * x, {u: (-1, 2)}, u * t),
        (-(u**2) * x, {u: (-1, 2)}, u**2 / 10 + u),
        (u, {u: (0, 2)}, u**3),
        (u, {u: (None, None)}, u**4),
        (u, {u: (0, 1)}, u**2 + abs(u)),
        (u, {u: (0, None)}, u**1.5),
        (u, {u: (-1, 1)}, sp.exp(2 * u)),
        (u + 2 * v, {u: (0, 1), v: (-1, 0.5)}, u**2 + v**2 + 1.5 * u * v),
        (u - x * v + w, {u: (0, 1), v: (-1, 1), w: (-0.5, None)}, u**2 + b * v**2 + w**2 + u * v - v * w + u * w),
    ],
    ids=lambda each: str(each) if isinstance(each, sp.Expr) else "",
)
def test_a_law_minimises_the_hamiltonian_within_the_bounds(side, controls, running):
    derivation = derive(problem(side, controls, running))
    bounds = [tuple(3 if bound == b else bound for bound in pair) for pair in controls.values()]
    for state, price in product([0.3, 2], [-6.1, -0.7, -0.05, 0.4, 5.3]):
        at = {x: state, COSTATE: price, t: 0.6, a: 0.5, b: 3}
        chosen = [float(derivation.control_laws[control].subs(at)) for control in controls]
        hamiltonian = sp.lambdify([list(controls)], derivation.hamiltonian.subs(at))
        starts = ([0.01] * len(controls), [0.4] * len(controls), [1 if high is None else high for _, high in bounds])
        least = min(minimize(hamiltonian, start, bounds=bounds).fun for start in starts)
        assert hamiltonian(chosen) <= least + 1e-10
        assert all(
            (low is None or low <= each) and (high is None or each <= high)
            for each, (low, high) in zip(chosen, bounds, strict=True)
        )


def test_a_linear_control_has_a_switching_function():
    derivation = derive(problem(-u * x + v, {u: (0, 1), v: (0, 1)}, b * u + v**2))
    assert derivation.switching_functions == {u: b - COSTATE * x}


@pytest.mark.parametrize(
    "running", [u**2 + sp.cos(3 * u), abs(u), u**2 + u**4, sp.Piecewise((u**2, t > 0.5), (u, True))]
)
def test_where_there_is_no_closed_form_it_says_so(running):
    with pytest.warns(FraccompWarning, match="No closed form.* u"):
        assert derive(problem(u, {u: (-1, 1)}, running)).control_laws == {u: None}


def test_the_leak_belongs_to_the_operator_and_not_to_the_hamiltonian():
    assert derive(problem(u * x, {u: (0, 1)}, u**2, operator=Proportional(a))).adjoint == {x: -u * COSTATE}


def test_a_costate_is_no_symbol_of_the_model():
    clash, state = sp.Symbol("lambda_x"), sp.Function("x")(t)
    spec = Model({state: clash * u}, None, {clash: 2}, {state: 1}, 1, control=OptimalControl({u: None}, u**2, state))
    assert costate(state) == COSTATE != clash and derive(spec).control_laws == {u: -clash * COSTATE / 2}
    assert build(spec).optimal_control(steps=8, solver="sweep").controls[u] == pytest.approx(np.full(9, -1), abs=1e-6)


def test_a_model_with_no_cost_says_what_to_add():
    spec = Model({y: -y}, initial={y: 1}, t_end=1)
    for call in (lambda: derive(spec).hamiltonian, build(spec).cost, build(spec).optimal_control):
        with pytest.raises(FraccompError, match="Add control=OptimalControl"):
            call()
