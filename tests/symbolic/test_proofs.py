"""Statements that are proved, refuted or undecided: well-posedness, Lyapunov functions and compounds."""

import math
from itertools import combinations, product

import numpy as np
import pytest
import sympy as sp
from epidemics import EPIDEMICS, E, I, R, S, beta, gamma, k, model, mu, nu, sir
from hypothesis import given
from hypothesis import strategies as st
from models import LORENZ, ROOT, a, t, x, y, z

from fraccomp import Caputo, FraccompError, Model, Proportional, build, derive
from fraccomp.symbolic.proof.decide import decide
from fraccomp.symbolic.proof.intervals import value_range
from fraccomp.symbolic.proof.region import Cap, Region
from generated import seiqr_abc, seiqr_harmonic

BUTT, Q = ROOT / "specs/seiqr_abc.py", sp.Symbol("Q")
SPACE, QUADRANT = Region(frozenset()), Region(frozenset({x, y}))
TRIANGLE = QUADRANT._replace(caps=(Cap((x, y), sp.Integer(2)),))
PARTS = [1, x, y, x * y, x**2, y**2, x**2 * y, x**4, x / (1 + y), x * y / (x**2 + y**2), sp.exp(-x), sp.Min(x, y)]


def plain(equations, operator=None):
    return derive(Model(equations, operator, {a: 0.5}, dict.fromkeys(equations, 1), 1))


@given(
    st.dictionaries(st.sampled_from(PARTS), st.sampled_from([-2, -1, 1, 2, 3]), min_size=1, max_size=5),
    st.sampled_from([SPACE, QUADRANT, TRIANGLE]),
)
def test_no_verdict_and_no_bound_is_contradicted_by_a_grid(terms, region):
    expression = sp.Add(*(weight * part for part, weight in terms.items()))
    line = [-7.1, -2.3, -0.9, -0.3, 1e-3, 0.1, 0.3, 0.7, 1, 1.3, 1.9, 3.1, 20]
    points = [point for point in product(line, line) if region.holds(dict(zip((x, y), point, strict=True)))]
    function = sp.lambdify((x, y), expression, "math")
    values = np.array([function(*point) for point in points])
    low, high = value_range(expression, region)
    assert low <= values.min() + 1e-9 and high >= values.max() - 1e-9
    statement = decide("", expression, region, {x: sp.S.One, y: sp.S.One})
    if statement.verdict == "refuted":
        assert function(statement.point.get("x", 0), statement.point.get("y", 0)) < 0
    else:
        assert values.min() >= -1e-12


@pytest.mark.parametrize(
    ("expression", "region", "verdict"),
    [
        (x / y + y + 1 / x - 3, QUADRANT, "proved"),
        (x**2 - 3 * x * y + 3 * y**2, SPACE, "proved"),
        (x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1, QUADRANT, "proved"),
        (2 * y - x * y, TRIANGLE, "proved"),
        (x * (1 + sp.cos(t)), QUADRANT, "proved"),
        (x**2 - 2 * x + 1 - sp.Rational(1, 10**6), QUADRANT, "refuted"),
        (x - sp.sin(x), QUADRANT, "undecided"),  # true at every sample, which is no proof
        ((x - sp.Rational(12345, 10**4)) ** 2 - sp.Rational(1, 10**40), QUADRANT, "undecided"),  # false, but narrowly
    ],
)
def test_known_inequalities(expression, region, verdict):
    assert decide("", expression, region, {}).verdict == verdict


def test_butts_invariant_region_and_contraction():
    derivation = derive(BUTT)
    assert {each.verdict for each in derivation.positivity.values()} == {"proved"}
    assert derivation.invariant_region[-1] == sp.Le(S + E + I + Q + R, sp.Symbol("lambda") / mu)
    points = np.random.default_rng(0).dirichlet(np.full(6, 0.2), 500)[:, :5]
    largest = max(np.linalg.norm(seiqr_abc.jacobian(0, point), np.inf) for point in points)
    assert largest <= (bound := derivation.lipschitz_bound) < 2 * largest
    rho, short = 0.95, derive(BUTT, {"rho": 0.95})
    B = 1 - rho + rho / math.gamma(rho)
    found = short.contraction(0.1)
    assert found.constant == pytest.approx(bound * ((1 - rho) / B + 0.1**rho / (B * math.gamma(rho))))
    assert found.statement.verdict == "proved" and short.contraction(found.longest).constant == pytest.approx(1)
    assert short.contraction().statement.verdict == "undecided"


@pytest.mark.parametrize("name", ["closed, with N a sum", "water", "logistic", "S eliminated", "Ross", "media"])
def test_solutions_keep_to_the_region_and_its_lipschitz_bound(name):
    spec = EPIDEMICS[name][0]()
    derivation, module = derive(spec), build(spec)
    relations = [each.subs(spec.parameters) for each in derivation.invariant_region]
    assert len(relations) > len(module.STATES)
    for point in module.solve(steps=20_000, t_eval=np.linspace(0, 100, 21)).y.T:
        at = dict(zip(spec.equations, point, strict=True))
        assert all(
            (each.lts - each.gts if each.rel_op != "==" else abs(each.lhs - each.rhs)).subs(at) < 1e-9
            for each in relations
        )
        assert np.linalg.norm(module.jacobian(0, point), np.inf) <= derivation.lipschitz_bound < math.inf


def test_positivity_is_refuted_at_a_point():
    derivation = derive(sir(beta * S * I, removal=gamma * I + nu * R))
    statement = derivation.positivity[I]
    assert statement.verdict == "refuted" and statement.point["R"] > 0 and derivation.invariant_region == []
    oscillator = Model({x: -x}, Caputo(1.5), initial={x: (1, 0)})
    assert derive(oscillator).positivity[x].verdict == "undecided"


def test_totals_need_the_operators_to_agree():
    exchange = {x: y - x, y: x - y}
    assert plain(exchange, Caputo(a)).conserved_totals == [x + y]
    assert plain(exchange, {x: Caputo(a)}).conserved_totals == plain(exchange, Proportional(a)).conserved_totals == []
    assert len(derive(ROOT / "specs/sidarthe.py").conserved_totals[0].args) == 8


def test_a_jump_has_no_lipschitz_bound():
    assert plain({x: -x * sp.Heaviside(x - 1)}).lipschitz_bound == math.inf
    assert plain({x: -x * sp.Heaviside(t - 1)}).lipschitz_bound == 1


def test_butts_printed_function_is_refuted_and_perrons_proved():
    derivation = derive(BUTT, {"beta2": 0.005})
    printed = derivation.check_lyapunov(S - 1 - sp.log(S) + E + I + Q + R)
    point = np.array([printed.point[name] for name in seiqr_abc.STATES])
    assert printed.verdict == "refuted" and point.min() >= 0 and point.sum() <= 1 + 1e-12
    assert np.dot([1 - 1 / point[0], 1, 1, 1, 1], seiqr_abc.rhs(0, point, {"beta2": 0.005})) > 0
    assert derivation.check_lyapunov(derivation.lyapunov_function).verdict == "proved"
    assert derive(BUTT).check_lyapunov(derivation.lyapunov_function).verdict == "refuted"


@pytest.mark.parametrize("name", ["births equal deaths", "host and vector", "split on infection", "separable mixing"])
def test_the_weights_are_the_left_perron_vector(name):
    spec = EPIDEMICS[name][0]()
    function, module = derive(spec).lyapunov_function.subs(spec.parameters), build(spec)
    weights = np.array([function.diff(state) for state in spec.infected], float)
    assert weights.min() > 0
    np.testing.assert_allclose(weights @ module.next_generation(), module.r0() * weights, rtol=1e-5)


def test_volterras_function_needs_the_right_weights():
    derivation, endemic = derive(BUTT), seiqr_abc.equilibria()[1]
    assert derivation.check_lyapunov(derivation.volterra_function(endemic)).verdict == "proved"
    unweighted = derivation.volterra_function(endemic, dict.fromkeys("SEIQR", 1))
    assert derivation.check_lyapunov(unweighted, endemic).verdict == "refuted"
    with pytest.raises(FraccompError, match="no equilibrium"):
        derivation.check_lyapunov(unweighted, dict(endemic) | {"S": 0.5})


def test_with_memory_a_function_must_be_convex_and_the_orders_equal():
    decay = {x: -x, y: -y}
    bowl, dip = x**2 + y**2, (x**2 + y**2) / (1 + x**2 + y**2)
    assert [plain(decay).check_lyapunov(each).verdict for each in (bowl, dip)] == ["proved", "proved"]
    assert [plain(decay, Caputo(a)).check_lyapunov(each).verdict for each in (bowl, dip)] == ["proved", "undecided"]
    assert plain(decay, {x: Caputo(a)}).check_lyapunov(bowl).verdict == "undecided"


def test_no_verdict_rests_on_a_missing_equilibrium_or_crosses_a_pole():
    assert plain({x: -x * (x**3 + x - 3)}).check_lyapunov(x**5 / 5 + x**3 / 3 - 3 * x**2 / 2).verdict == "undecided"
    closed = derive(ROOT / "specs/sir.py")  # any point without infection is an equilibrium, and S + I is least at one
    assert closed.check_lyapunov(S + I).verdict == "undecided"
    assert closed.check_lyapunov(S + I, {S: 0, I: 0, R: 1}).verdict == "proved"
    across = derive(Model({x: -x * (x**3 - 1)}, initial={x: -1}))
    assert across.check_lyapunov(2 * x + 1 / x**2).verdict != "proved"


def test_groups_with_standard_incidence_are_bounded_in_work():
    """Over a common denominator, one entry of the Jacobian has thousands of terms."""
    s, e, i, r = (sp.symbols(f"{name}:6") for name in "seir")
    equations = {}
    for n in range(6):
        incidence = s[n] * sum((1 + n + m) * i[m] / (s[m] + e[m] + i[m] + r[m]) for m in range(6))
        equations |= {s[n]: 1 - incidence - s[n], e[n]: incidence - 2 * e[n], i[n]: e[n] - 2 * i[n], r[n]: i[n] - r[n]}
    derivation = plain(equations)
    assert derivation.lipschitz_bound < math.inf and len(derivation.invariant_region) == 24 + 6 + 6


def test_a_function_that_falls_without_end_is_refuted():
    lorenz = plain({**LORENZ, y: x * (a - z) - y}, Caputo(a))
    assert lorenz.check_lyapunov(x**2 / 10 + y**2 + z**2).verdict == "proved"
    assert plain({x: x}).check_lyapunov(-(x**2)).verdict == "refuted"
    with pytest.raises(FraccompError, match="'w' in the candidate"):
        lorenz.check_lyapunov(sp.Symbol("w") * x)


@pytest.mark.parametrize("order", [1, 2, 3, 5])
def test_a_compounds_eigenvalues_are_sums_and_its_measure_a_row_sum(order):
    derivation = derive(ROOT / "specs/seiqr_harmonic.py")
    system = derivation._system
    formula = derivation.compound_matrix(order).subs(dict(system.parameters) | dict.fromkeys(system.controls, 0))
    end = seiqr_harmonic.solve(steps=2_000).y[:, -1]
    matrix = np.array(formula.subs(dict(zip(system.states, end, strict=True))), float)
    sums = [sum(each) for each in combinations(np.linalg.eigvals(seiqr_harmonic.jacobian(0, end)), order)]
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(matrix).real), np.sort(np.real(sums)), rtol=1e-8)
    for norm in (1, 2, math.inf):
        by_definition = (np.linalg.norm(np.eye(len(matrix)) + 1e-7 * matrix, norm) - 1) / 1e-7
        assert seiqr_harmonic.lozinskii_measure(order, norm=norm, steps=2_000).values[-1] == pytest.approx(
            by_definition, abs=1e-6
        )


def test_the_measure_with_weights_that_follow_the_solution():
    """Sinan's P = diag(S, E, I, Q), for which P' P^-1 holds the rates per head."""
    states, params = list("SEIQ"), {"alpha": 1}
    found = seiqr_harmonic.lozinskii_measure(3, states=states, params=params, weights=lambda s: [s[x] for x in states])
    point = seiqr_harmonic.solve(params=params, t_eval=[found.t[99]]).y[:, 0]
    j, P = seiqr_harmonic.jacobian(0, point)[:4, :4], point[:4]
    signs = np.outer([1, -1, 1, -1], [1, -1, 1, -1])
    compound = np.trace(j) * np.eye(4) - signs * j.T[::-1, ::-1]
    matrix = np.diag(seiqr_harmonic.rhs(0, point)[:4] / P) + P[:, None] * compound / P
    expected = (np.abs(matrix).sum(axis=1) - np.abs(matrix.diagonal()) + matrix.diagonal()).max()
    assert found.values[99] == pytest.approx(expected, rel=1e-4)


def test_the_measure_on_the_whole_region():
    derivation = derive(model({S: mu - beta * S * I - mu * S, I: beta * S * I - k * I}, [I]))
    assert derivation.check_compound(2).verdict == "proved"
    assert derive(BUTT).check_compound(2).verdict == plain({x: y, y: -x}).check_compound(2).verdict == "refuted"
    with pytest.raises(FraccompError, match="from 1 to 2"):
        derivation.compound_matrix(3)
