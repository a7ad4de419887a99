"""Equilibria, their closed forms and their local stability."""

import math

import numpy as np
import pytest
import sympy as sp
from epidemics import EPIDEMICS, I, R, S, backward_bifurcation, beta, gamma, model, nu, sir
from hypothesis import assume, given
from hypothesis import strategies as st
from models import LORENZ, ROOT, a, b, c, x, y, z

from fraccomp import AtanganaBaleanu, Caputo, CaputoFabrizio, FraccompError, FraccompWarning, Model, build, derive
from fraccomp.runtime.analysis.sector import judge
from fraccomp.runtime.memory.forms import Form
from generated import bat_host_market, seiqr_abc, seiqr_harmonic, seqimrp, sidarthe


def plain(equations, operator=None, order=0.9):
    return Model(equations, operator or Caputo(a), {a: order, b: 1, c: 1}, dict.fromkeys(equations, 1), 10)


def rounded(values, digits):
    return [float(f"{each:.{digits}g}") for each in values]


def only_stable(module, params):
    (found,) = [each for each in module.equilibria(params) if each.stable]
    return found


@pytest.mark.parametrize(
    ("q1", "published"),
    [
        (0, [0.4917, 0.4312, 0.06104, 0.01548]),
        (0.1, [0.5752, 0.3081, 0.04362, 0.02333]),
        (0.3, [0.7420, 0.1450, 0.02053, 0.02253]),
        (0.5, [0.9089, 0.0418, 0.005921, 0.00983]),
        (0.7, [1, 0, 0, 0]),
    ],
)
def test_butts_table_2(q1, published):
    found = only_stable(seiqr_abc, {"rho": 1, "q1": q1})
    np.testing.assert_allclose([found[name] for name in "SEIR"], published, rtol=6e-4)
    assert found.kind == ("endemic" if published[1] else "disease-free")


@pytest.mark.parametrize(
    ("alpha", "r0", "published"),
    [
        (0.4, 1.07658, [90564.3, 130860, 0.0166747, 0.14077, 0.0108021, 0.00775503, 0]),
        (0.5, 1.2482, [78379.6, 341367, 0.0437936, 0.394839, 0.0339465, 0.0267258, 0]),
        (0.6, 1.46208, [67141.9, 503966, 0.0650954, 0.629689, 0.0615493, 0.0546976, 0]),
        (0.7, 1.73309, [56834.8, 623165, 0.0810462, 0.84565, 0.0957691, 0.100128, 0]),
        (
            0.8,
            2.08323,
            [pytest.approx(47442, abs=0.5), 703299, 0.0921023, 1.04305, 0.140393, 0.184117, 0],
        ),  # S has 5 digits
        (0.9, 2.54613, [38947.9, 748529, 0.0987099, 1.22222, 0.202724, 0.373485, 0]),
        (1, 3.17529, [31335.7, 762847, 0.101305, 1.38348, 0.298912, 1.00458, 0]),
    ],
)
def test_razzaqs_table_3(alpha, r0, published):
    params = {"alpha": alpha}
    assert rounded([seqimrp.r0(params), *only_stable(seqimrp, params).y], 6) == [r0, *published]


@pytest.mark.parametrize(
    ("alpha", "published"),
    [
        (0.4, [0.297661, 94566.7, 97904.3]),
        (0.5, [0.324551, 94900, 111349]),
        (0.6, [0.354992, 95233.3, 128931]),
        (0.7, [0.389628, 95566.7, 152907]),
        (0.8, [0.429253, 95900, 187538]),
        (0.9, [0.474857, 96233.3, 241958]),
        (1, [0.527691, 96566.7, 339915]),
    ],
)
def test_razzaqs_table_4(alpha, published):
    params = {"alpha": alpha, "mm": 0.2, "sd": 0.3, "ch": 0.38, "sc": 0.65}  # the sum of three is 0.88, not 0.85
    found = only_stable(seqimrp, params)
    assert found.kind == "disease-free" and rounded([seqimrp.r0(params), found["S"], found["P"]], 6) == published


def test_sinans_disease_free_point():
    (found,) = seiqr_harmonic.equilibria()
    assert found.stable is True and rounded(found.y, 10) == [23.65985079, 0, 0, 16.57804852, 554.3801562]


def test_three_species_have_six_equilibria():
    found = bat_host_market.equilibria()
    infected = {tuple(each[name] > 0 for name in ("I_b", "I_h", "I_p")): each.stable for each in found}
    assert len(found) == len(infected) == 6 and [key for key in infected if infected[key]] == [(True, True, True)]


@pytest.mark.parametrize("name", [name for name in EPIDEMICS if "count" not in name])
@pytest.mark.filterwarnings("ignore:There may be other")
def test_the_search_finds_what_elimination_does(name):
    spec = EPIDEMICS[name][0]()
    module, derivation = build(spec), derive(spec)
    found = module.equilibria()
    for each in found:
        np.testing.assert_allclose(module.rhs(0, each.y + 1e-100), 0, atol=1e-12 * max(each.y.max(), 1))
    points = [[complex(each.subs(spec.parameters)) for each in point.values()] for point in derivation.equilibria]
    feasible = [np.real(point) for point in points if not np.imag(point).any() and min(np.real(point)) >= 0]
    assert all(any(np.allclose(each.y, point, rtol=1e-9, atol=0) for each in found) for point in feasible)
    assert len(found) == len(feasible) or not derivation._analysis.closed_forms.complete


def test_backward_bifurcation():
    module = build(backward_bifurcation())
    assert module.r0() < 1
    assert [(each.kind, each.stable) for each in module.equilibria()] == [
        ("disease-free", True),
        ("endemic", False),
        ("endemic", True),
    ]
    # The endemic I solves 0.06 (1 + 50 I) = (0.6 I + 0.05) (0.15 (1 + 50 I) + k), whose roots meet at this k.
    fold = min(np.roots([0.36, 1.2 * -2.535 - 18 * 0.05, 2.535**2 + 18 * 0.0525]))
    assert [len(module.equilibria({"k": fold * factor})) for factor in (1 - 1e-6, 1 + 1e-6)] == [3, 1]


def test_conserved_totals_and_continua():
    (found,) = sidarthe.equilibria()
    assert (found["S"], found.isolated, found.stable, len(found.eigenvalues)) == (1, False, False, 8)
    assert sidarthe.equilibria({"a": 0.01})[0].stable is None
    sis = {S: -beta * S * I + gamma * I, I: beta * S * I - gamma * I}
    endemic = build(model(sis, [I])).equilibria(initial={"S": 1.99})[1]
    assert (dict(endemic), endemic.stable) == (pytest.approx({"S": 1 / 6, "I": 11 / 6}), True)
    assert build(model(sis, [I], operator={S: Caputo(nu)})).equilibria()[1].stable is None


def test_a_carrier_that_is_not_listed_as_infected_still_counts():
    relapsing = build(sir(gamma * S * I / 2, removal=gamma * I - beta * R))
    found = relapsing.equilibria()[0]
    assert found.stable is False
    assert found.eigenvalues[0] == pytest.approx(np.linalg.eigvals(relapsing.jacobian(0, found.y)).max())


def test_closed_populations_keep_their_totals():
    draining = {S: -beta * S * I - nu * S, I: beta * S * I - gamma * I, R: gamma * I + nu * S}
    assert build(model(draining, [I])).equilibria()[0].y.tolist() == pytest.approx([0, 0, 1])
    dying = {S: -beta * S * I / x, I: beta * S * I / x - (gamma + nu) * I, R: gamma * I, x: -nu * I}
    (found,) = build(model(dying, [I], {S: 800, I: 100, R: 100, x: 1000})).equilibria()
    assert found.y.tolist() == [1000, 0, 0, 1000] and not found.isolated


def test_the_critical_order_where_two_equilibria_exchange_stability():
    equations = {S: 10**a - 0.01**a * S * I - 0.1**a * S, I: 0.01**a * S * I - (0.2**a + 0.1**a) * I}
    module = build(Model(equations, Caputo(a), {a: 0.9}, {S: 100, I: 1}, infected=[I]))
    for each in module.equilibria():
        assert module.r0({"a": each.critical_order}) == pytest.approx(1, abs=1e-6)


def test_a_tally_does_not_hide_the_endemic_equilibrium():
    endemic = build(EPIDEMICS["a count of cases and of deaths"][0]()).equilibria()[1]
    assert endemic.y.tolist() == pytest.approx([0.25, 7 / 12, math.inf, math.inf]) and endemic.stable


@pytest.mark.parametrize(
    ("equations", "expected"),
    [
        ({x: 1 + x**2}, []),
        ({x: sp.exp(-x)}, []),
        ({x: 1 + x - y, y: x - y}, []),
        ({x: -x * sp.exp(-(x**2))}, [([0], True)]),
        ({x: -(x**3)}, [([0], None)]),
        ({x: x**2 - 2 * x + 1}, [([1], None)]),
        ({x: x * (1 - x / 1e12)}, [([0], False), ([1e12], True)]),
        ({x: x * (1e-9 - x)}, [([0], False), ([1e-9], True)]),
        ({x: (x - 1) * (x - 1.0001) * (x - 5)}, [([1], False), ([1.0001], True), ([5], False)]),
        ({x: x - sp.sign(x)}, [([-1], False), ([0], None), ([1], False)]),
        ({x: -x + 2 * (abs(x + 1) - abs(x - 1))}, [([-4], True), ([0], False), ([4], True)]),
        ({x: sp.cos(x) - x}, [([0.7390851332], True)]),
        ({x: 1 - abs(x)}, [([-1], False), ([1], True)]),
        ({x: x - x * y, y: x * y - 2 * y}, [([0, 0], False), ([2, 1], True)]),
    ],
    ids=str,
)
def test_models_with_no_infected(equations, expected):
    found = build(plain(equations)).equilibria()
    assert [(each.y.tolist(), each.stable) for each in found] == [(pytest.approx(y, rel=1e-7), s) for y, s in expected]
    assert all(each.kind == "other" and each.isolated for each in found)


def test_a_circle_of_equilibria_and_endless_ones():
    gap = 1 - x**2 - y**2
    assert [each.isolated for each in build(plain({x: gap * x, y: gap * y})).equilibria()].count(False) == 1
    with pytest.warns(FraccompWarning, match="infinitely many"):
        nearest = build(plain({x: y, y: -sp.sin(x) - y})).equilibria()[:3]
    assert [each["x"] for each in nearest] == pytest.approx([0, math.pi, -math.pi])


@pytest.mark.parametrize(
    ("equations", "critical"),
    [(LORENZ, 0.9941), ({x: 35 * (y - x), y: -7 * x - x * z + 28 * y, z: x * y - 3 * z}, 0.8244)],
    ids=["Lorenz", "Chen"],
)
def test_critical_orders_of_chaotic_systems(equations, critical):
    module = build(plain(equations))
    wing = module.equilibria()[-1]
    assert round(wing.critical_order, 4) == critical and module.equilibria()[1].critical_order is None
    assert [module.equilibria({"a": critical + gap})[-1].stable for gap in (-1e-3, 1e-3)] == [True, False]


def test_a_centre_is_undecided_at_order_one_only():
    module = build(plain({x: y, y: -x}))
    assert [module.equilibria({"a": order})[0].stable for order in (0.99, 1, 1.01)] == [True, None, False]


@pytest.mark.parametrize("operator", [AtanganaBaleanu(a), CaputoFabrizio(a), {x: Caputo(a)}], ids=str)
def test_solutions_grow_just_where_the_verdict_says(operator):
    module = build(plain({x: x / 5 + y, y: -x + y / 5}, operator))
    critical = module.equilibria()[0].critical_order
    for gap, stable in ((-0.03, True), (0.03, False)):
        assert module.equilibria({"a": critical + gap})[0].stable is stable
        end = module.solve(300, steps=300_000, params={"a": critical + gap}, t_eval=[300]).y
        assert (np.abs(end).max() < 0.2) if stable else (np.abs(end).max() > 5)


def test_the_critical_order_of_the_proportional_derivative_is_where_r0_is_one():
    assert seqimrp.r0({"alpha": seqimrp.equilibria()[0].critical_order}) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("operator", [AtanganaBaleanu(a, 1), CaputoFabrizio(a)], ids=str)
def test_an_eigenvalue_past_the_pole_is_flagged(operator):
    module = build(plain({x: 3 * x}, operator, order=0.5))
    with pytest.warns(FraccompWarning, match="past 1/c0 = 2.*ill-posed"):
        (found,) = module.equilibria()
    assert (found.stable, found.ill_posed) == (None, True)
    assert module.equilibria({"a": 0.7})[0].stable is False


@given(st.lists(st.integers(-9, 9), min_size=9, max_size=9), st.lists(st.integers(1, 15), min_size=3, max_size=3))
def test_unequal_orders_against_the_equivalent_system_of_one_order(entries, eighths):
    """Each state of order n/8 becomes a chain of n states of order 1/8."""
    matrix, ends = np.reshape(entries, (3, 3)) / 3, np.cumsum(eighths)
    chains = np.eye(ends[-1], k=1)
    chains[ends - 1] = 0
    chains[np.ix_(ends - 1, ends - eighths)] = matrix
    margin = np.abs(np.angle(np.linalg.eigvals(chains))).min() - math.pi / 16
    assume(abs(margin) > 1e-4 and abs(np.linalg.det(matrix)) > 1e-6)
    assert judge(matrix, [Form(0, 1, n / 8, 0) for n in eighths]).stable == (margin > 0)


def test_lorenz_in_closed_form_and_its_hopf_point():
    derivation = derive(Model({**LORENZ, y: x * (b - z) - y}, None, {b: 28}, dict.fromkeys(LORENZ, 1)))
    origin, wing, _ = derivation.equilibria
    assert origin == {x: 0, y: 0, z: 0} and sp.simplify(wing[x] ** 2 - 8 * (b - 1) / 3) == 0
    expected = derivation.jacobian.subs(wing).charpoly(c).as_expr()
    assert sp.simplify(derivation.characteristic_polynomial(c, wing) - expected) == 0
    roots = {root for each in derivation.routh_hurwitz(wing) for root in sp.solve(each, b)}
    assert roots == {1, sp.Rational(470, 19)}


def test_routh_hurwitz_at_the_disease_free_point_is_r0_below_one():
    derivation = derive(ROOT / "specs/seiqr_abc.py")
    for q1, stable in ((0.6, False), (0.62, True)):
        values = dict(derivation._system.parameters) | {sp.Symbol("q1"): q1}
        assert all(each.subs(values) > 0 for each in derivation.routh_hurwitz()) is stable


def test_names_that_are_not_there():
    with pytest.raises(FraccompError, match="Did you mean 'S'"):
        seiqr_abc.equilibria()[0]["s"]
    with pytest.raises(FraccompError, match="'Z' in guesses"):
        seiqr_abc.equilibria(guesses=[{"Z": 1}])
