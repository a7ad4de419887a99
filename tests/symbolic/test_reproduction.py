"""R0 and what leads to it, by formula and in numbers."""

import math

import numpy as np
import pytest
import sympy as sp
from epidemics import EPIDEMICS, I, Lambda, N, R, S, X, Y, beta, closed, gamma, groups, k, model, mu, nu, p, sir, t
from hypothesis import given, settings
from hypothesis import strategies as st
from models import ROOT

from fraccomp import Caputo, FraccompError, FraccompWarning, Model, Proportional, build, derive
from fraccomp.symbolic.epidemic import next_generation
from generated import bat_host_market, reservoir, seiqr_abc, seiqr_harmonic, seqimrp, sidarthe


def value(expression, spec, **overrides):
    """By SymPy's own substitution."""
    system = derive(spec)._system
    values = dict.fromkeys(system.controls, 0) | dict(system.parameters)
    values = {symbol: overrides.get(symbol.name, each) for symbol, each in values.items()}
    return sp.sympify(expression).subs(values).subs(values)


@pytest.mark.parametrize("name", EPIDEMICS)
def test_textbook_epidemics(name):
    make, expected = EPIDEMICS[name]
    spec = make()
    derivation, module = derive(spec), build(spec)
    assert float(value(derivation.r0, spec)) == pytest.approx(expected, rel=1e-12)
    assert type(module.r0()) is float and module.r0() == pytest.approx(expected, rel=1e-12)
    F, V, K = (np.array(value(each, spec), float) for each in (derivation.F, derivation.V, derivation.next_generation))
    np.testing.assert_allclose(K, F @ np.linalg.inv(V), atol=1e-12)
    np.testing.assert_allclose(module.next_generation(), K, atol=1e-12)
    refuted = [each.claim[:2] for each in derivation.r0_conditions if each.verdict == "refuted"]
    assert refuted == ["A1"] * (name == "S eliminated, multiplied out")  # where nothing keeps I + V below 1


@pytest.mark.parametrize(
    ("module", "published", "digits"),
    [(sidarthe, 2.3815481, 7), (seiqr_abc, 2.0301747, 7), (reservoir, 2.48293, 5), (seiqr_harmonic, 0.0014632176, 10)],
    ids=lambda each: getattr(each, "NAME", ""),
)
def test_the_papers(module, published, digits):
    spec = ROOT / f"specs/{module.NAME}.py"
    derivation = derive(spec)
    assert round(module.r0(), digits) == round(float(value(derivation.r0, spec)), digits) == published
    indices = module.r0_sensitivity()
    assert {name for name in indices if indices[name]} <= {symbol.name for symbol in derivation.r0_sensitivity}
    for symbol, formula in derivation.r0_sensitivity.items():
        assert indices[symbol.name] == pytest.approx(float(value(formula, spec)), abs=1e-9)


@pytest.mark.parametrize(
    ("alpha", "controls", "published"),
    [(0.8, (0, 0, 0, 0), 2.08323), (0.95, (0.3, 0.5, 0.65, 0.9), 0.266884), (1, (0.6, 0.5, 0.3, 0.9), 0.290079)],
)
def test_razzaqs_r0_depends_on_the_order_and_the_controls(alpha, controls, published):
    params, spec = {"alpha": alpha, **dict(zip(seqimrp.CONTROLS, controls, strict=True))}, ROOT / "specs/seqimrp.py"
    assert float(f"{seqimrp.r0(params):.6g}") == published
    assert float(f"{value(derive(spec).r0, spec, **params):.6g}") == published


def test_r0_is_a_sum_over_routes():
    a, b, c, d, e, theta, z, h, m, v, g, r, k, x, u2, u3 = sp.symbols("a b c d e theta z h m v g r k x u2 u3")
    r1, r2, r3, r4 = e + z + g, h + r + u2, theta + m + k, v + x + u3
    routes = a / r1 + b * e / r1 / r2 + c * z / r1 / r3 + d * e * h / r1 / r2 / r4 + d * z * theta / r1 / r3 / r4
    assert derive(ROOT / "specs/sidarthe.py").r0 == routes


def test_r0_of_host_and_vector_is_a_root():
    b2 = sp.Symbol("b2")
    assert derive(EPIDEMICS["host and vector"][0]()).r0 == sp.sqrt(Lambda * b2 * beta / (nu**2 * (gamma + mu)))


def test_r0_of_three_species_is_a_maximum():
    spec = ROOT / "specs/bat_host_market.py"
    r0 = derive(spec).r0
    bats, hosts = 0.3 * 0.2 / (0.2005 * 0.1005), 0.15 * 0.2 / (0.201 * 0.101)
    assert isinstance(r0, sp.Max)
    assert sorted(float(value(each, spec)) for each in r0.args) == pytest.approx([hosts, reservoir.r0(), bats])
    assert bat_host_market.r0() == pytest.approx(bats)
    assert bat_host_market.r0({"eta_b": 0.1}) == pytest.approx(reservoir.r0())
    indices = derive(spec).r0_sensitivity
    assert [value(indices[sp.Symbol("eta_b")], spec, eta_b=rate) for rate in (0.3, 0.1)] == [1, 0]


def test_a_matrix_whose_eigenvalues_all_have_one_modulus():
    new = {X: I, Y: 2 * X, I: 4 * Y}
    spec = Model({x: new[x] - x for x in new}, initial=dict.fromkeys(new, 1), infected=list(new), new_infections=new)
    assert derive(spec).next_generation.tolist() == [[0, 0, 1], [2, 0, 0], [0, 4, 0]]
    assert float(derive(spec).r0) == 2 and build(spec).r0() == pytest.approx(2, rel=1e-14)


def test_a_closed_population_comes_from_the_initial_values():
    equations = {S: -beta * S * I / N, I: beta * S * I / N - gamma * I, R: gamma * I}
    derivation = derive(model(equations, [I], {S: N - 1, I: 1}))
    assert derivation.disease_free == {S: N, I: 0, R: 0} and derivation.r0 == beta / gamma
    assert "initial values" in derivation.r0_notes[0]
    assert build(closed(beta * S * I / N)).r0(initial={"S": 1990}) == pytest.approx(6)


def test_the_infected_of_many_patches_go_back_to_their_own():
    s, i = sp.symbols("S:150"), sp.symbols("I:150")
    equations = {}
    for n in range(150):
        equations |= {s[n]: -beta * s[n] * i[n], i[n]: beta * s[n] * i[n] - gamma * i[n] + nu * (i[n - 1] - i[n])}
    spec = model(equations, i, dict.fromkeys(s, 1) | {i[0]: 1})
    assert [derive(spec).disease_free[each] for each in s[:3]] == [2, 1, 1]


def test_overrides():
    spec = model({S: -beta * S * I, I: beta * S * I - gamma * I}, [I], disease_free={S: p})
    assert derive(spec).r0 == beta * p / gamma and build(spec).r0({"p": 0.5}) == pytest.approx(3)
    with pytest.warns(FraccompWarning, match="no equilibrium"):
        assert build(sir(beta * S * I, disease_free={S: 1})).r0() == pytest.approx(4)
    water = derive(EPIDEMICS["water"][0]())
    assert "taken as a transition" in water.r0_notes[0] and water.new_infections[sp.Symbol("B")] == 0


def test_results_are_in_the_modellers_own_symbols():
    s, i = sp.Function("S")(t), sp.Function("I")(t)
    rate = sp.Symbol("beta", positive=True)
    spec = Model({s: 1 - rate * s * i - s, i: rate * s * i - 2 * i}, None, {rate: 3}, {s: 1, i: 1}, infected=[i])
    assert derive(spec).disease_free == {s: 1, i: 0} and derive(spec).new_infections == {i: rate * s * i}
    assert derive(spec).r0_threshold("beta") == 2


def test_values_that_change_the_kind_of_the_disease_free_point():
    spec = model({S: mu * N - beta * S * I / N - mu * S, I: beta * S * I / N - gamma * I}, [I], {S: 490, I: 10})
    assert [build(spec).r0(params) for params in ({}, {"mu": 0})] == pytest.approx([6, 3])
    assert derive(spec, {"mu": 0}).disease_free[S] == 500
    with pytest.warns(FraccompWarning, match="no disease-free equilibrium with anyone susceptible"):
        assert sidarthe.r0({"u1": 0.1}) == pytest.approx(sidarthe.r0())


def test_a_term_that_is_zero_at_the_specs_values_is_still_a_new_infection():
    breakthrough = -(p - 1) * beta * X * I
    spec = model({X: mu - breakthrough - mu * X, I: breakthrough - gamma * I}, [I], {X: 1}, {p: 1})
    assert build(spec).r0({"p": 0.5}) == pytest.approx(3)


def test_a_formula_that_is_no_threshold_warns():
    with pytest.warns(FraccompWarning, match="negative entry"):
        assert derive(sir(beta * S * I, new_infections={I: -gamma * I})).r0 is not None
    treated = sir(beta * S * I, gamma * I + sp.Piecewise((nu / 100, I > 0), (0, True)))
    for call in (build(treated).r0, lambda: derive(treated).r0):
        with pytest.warns(FraccompWarning, match="jumps as infection appears"):
            call()
    assert build(treated).equilibria()[0].stable is None and derive(treated).positivity[I].verdict == "proved"


def test_a_disease_free_point_with_no_closed_form():
    spec = model({S: k * S * sp.exp(-S) - mu * S - beta * S * I, I: beta * S * I - gamma * I}, [I])
    assert build(spec).r0() == pytest.approx(6 * math.log(40), rel=1e-12)
    assert build(spec).r0_sensitivity()["k"] == pytest.approx(1 / math.log(40), rel=1e-9)
    with pytest.warns(FraccompWarning, match="numerically"):
        assert derive(spec).r0 == beta * S / gamma


def test_past_the_bound_there_is_the_numeric_route():
    contact = [[beta, k, p], [nu, mu, k], [p, gamma, Lambda]]
    spec = groups(lambda row, column: contact[row][column])
    with pytest.warns(FraccompWarning, match=r"degree 3.*r0\(\)"):
        assert derive(spec).r0 is None
    expected = np.abs(np.linalg.eigvals(np.array(value(sp.Matrix(contact), spec), float))).max() / 0.1
    assert build(spec).r0() == pytest.approx(expected, rel=1e-13)


def test_rates_that_vary_in_time_must_be_frozen():
    module = build(sir(beta * (1 + p * sp.cos(t)) * S * I))
    for call in (module.r0, module.equilibria):
        with pytest.raises(FraccompError, match="change with t"):
            call()
    assert [module.r0(t=math.pi), module.r0({"p": 0})] == pytest.approx([8 * 0.7, 8])


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (lambda: model({S: -S, I: S - I}, None), "names no infected"),
        (lambda: model({S: 1 - S, I: -I}, [I]), "looks like a new infection"),
        (lambda: sir(beta * S * I + nu * S), "still changes"),
        (lambda: sir(beta * S * I, removal=gamma * I - nu * R), "add it to infected"),
        (lambda: sir(beta * S * sp.sqrt(I)), "no finite derivative"),
        (lambda: model({S: -S * I, I: S * I - I, R: I}, [I, R]), "take it out of infected|Take it out of infected"),
        (lambda: sir(beta * S * I, new_infections={S: I}), "not in infected"),
    ],
)
def test_a_model_without_r0_says_why_and_still_solves(spec, message):
    module = build(spec())
    for call in (module.r0, lambda: derive(spec()).r0):
        with pytest.raises(FraccompError, match=message):
            call()
    assert np.isfinite(module.rhs(0, np.ones(len(module.STATES)))).all()


def test_a_derivation_that_crashes_does_not_stop_the_build(monkeypatch):
    monkeypatch.setattr(next_generation, "linearised", lambda _: 1 / 0)
    module = build(sir(beta * S * I))
    assert module.solve(steps=1_000)["I"][-1] > 0.5
    assert [each.kind for each in module.equilibria()] == ["disease-free", "endemic"]
    with pytest.raises(FraccompError, match="could not be derived"):
        module.r0()


def test_an_index_follows_the_parameters_that_depend_on_it():
    step = 1e-6
    mu_value = 1 / (76.79 * 365)
    above, below = (reservoir.r0({"mu": mu_value * math.exp(each)}) for each in (step, -step))
    assert reservoir.r0_sensitivity(names=["mu"]) == {"mu": pytest.approx(math.log(above / below) / 2 / step, rel=1e-6)}


@pytest.mark.parametrize(
    ("module", "name", "params"),
    [
        (seiqr_abc, "q1", {}),
        (seqimrp, "mm", {}),
        (sidarthe, "a", {}),
        (reservoir, "eta_w", {}),
        (seiqr_harmonic, "u1", {"beta": 500}),
    ],
)
def test_thresholds(module, name, params):
    spec = ROOT / f"specs/{module.NAME}.py"
    found = module.r0_threshold(name, params)
    assert module.r0(params | {name: found}) == pytest.approx(1, abs=1e-12)
    if name != "mm":  # which is a root of a cubic
        assert float(value(derive(spec, params).r0_threshold(name), spec, **params)) == pytest.approx(found, rel=1e-10)


def test_a_threshold_that_does_not_exist():
    with pytest.raises(FraccompError, match="stays above 1"):
        seiqr_abc.r0_threshold("d1")
    with pytest.raises(FraccompError, match="Did you mean 'beta1'"):
        seiqr_abc.r0_threshold("Beta1")


@st.composite
def compartment_models(draw):
    """With F and V written down beside the equations, as the terms are drawn."""
    count, parameters = draw(st.integers(1, 4)), {}

    def rate(high=2.0):
        symbol = sp.Symbol(f"c{len(parameters)}")
        parameters[symbol] = draw(st.integers(5, 100)) * high / 100
        return symbol

    infected, susceptible = sp.symbols(f"I:{count}"), sp.symbols(f"S:{draw(st.integers(1, 2))}")
    order = draw(st.sampled_from([1, 0.8]))
    leak, F, V = 1 - order, np.zeros((count, count)), np.zeros((count, count))
    equations = dict.fromkeys((*susceptible, *infected), 0)
    index = st.integers(0, count - 1)
    for state in susceptible:
        births, deaths = rate(), rate()
        equations[state] += births - deaths * state
        size = parameters[births] / (parameters[deaths] + leak)
        for row, column in draw(st.lists(st.tuples(index, index), min_size=1, max_size=3, unique=True)):
            source, contact = infected[column], rate()
            forms = [(1, size), (1 + source, size), (state + sum(infected), 1), (1 + state, size / (1 + size))]
            divisor, slope = draw(st.sampled_from(forms))
            equations[state] -= contact * state * source / divisor
            equations[infected[row]] += contact * state * source / divisor
            F[row, column] += parameters[contact] * slope
    for column, source in enumerate(infected):
        for row in draw(st.sets(index, max_size=2)) | {column}:
            moves = rate(1)
            equations[source] -= moves * source
            V[column, column] += parameters[moves] + leak * (row == column)
            if row != column:
                equations[infected[row]] += moves * source
                V[row, column] -= parameters[moves]
    operator = Proportional(order) if order < 1 else Caputo(0.9)
    return Model(equations, operator, parameters, dict.fromkeys(equations, 1), infected=infected), F, V


@settings(max_examples=60)
@given(compartment_models())
def test_random_compartment_models(drawn):
    spec, F, V = drawn
    derivation, module = derive(spec), build(spec)
    r0 = module.r0()
    np.testing.assert_allclose(module.next_generation(), F @ np.linalg.inv(V), atol=1e-12)
    np.testing.assert_allclose(np.array(value(derivation.F - derivation.V, spec), float), F - V, atol=1e-12)
    assert float(value(derivation.r0, spec)) == pytest.approx(r0, rel=1e-12, abs=1e-15)
    if abs(r0 - 1) > 1e-6:
        assert np.sign(r0 - 1) == np.sign(np.linalg.eigvals(F - V).real.max())
        found = module.equilibria()
        assert found[0].kind == "disease-free" and found[0].stable == (r0 < 1)
        assert r0 < 1 or found[-1].kind == "endemic"
