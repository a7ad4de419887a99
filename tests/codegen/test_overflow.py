"""Generated expressions are finite wherever the true value is, and rounding makes no power NaN."""

from functools import cache

import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from models import a, c, k, t, u, w, x, y

from fraccomp import Caputo, FraccompError, FraccompWarning, Model, OptimalControl, SolverError, build, derive
from fraccomp.codegen.overflow import Rewriter
from fraccomp.codegen.printer import Printer

K, n, S, I, C, A = sp.symbols("K n S I C A")
rise = sp.exp(k * (x - c))
STEPS = [
    1 / (1 + rise),
    rise / (1 + rise),
    y * rise / (1 + rise) ** 2,
    (rise - 1) / (rise + 1),
    (sp.exp(x) - sp.exp(-x)) / (sp.exp(x) + sp.exp(-x)),
    sp.exp(x) / (1 + sp.exp(x) + sp.exp(y)),
    sp.log(1 + rise) / k,
    sp.log(sp.exp(x) + sp.exp(y)),
    sp.log(sp.cosh(x)),
    1 / sp.cosh(x) ** 2,
    (1 + rise) ** (-1 / n),
    K * y * sp.exp(k * x) / (K + y * (sp.exp(k * x) - 1)),
    1 / (1 + 2 ** (x - c)),
    1 / (1 + 10 ** (2.0 * (x - 365))),
    sp.log(1 / (1 + rise)),
    sp.sinh(x) / sp.cosh(x),
    1 / (1 + sp.exp(-0.1 * (x - 20_000))),
    5 * sp.exp(2.0 * (x - 365)) / (1 + sp.exp(2.0 * (x - 365))),
    sp.log(1 + sp.exp(3.0 * (x - 365))),
]
HILLS = [
    x**n / (K**n + x**n),
    K**n / (K**n + x**n),
    1 / (1 + (x / K) ** n),
    1 / (1 + (K / x) ** n),
    (x / K) ** n / (1 + (x / K) ** n),
    (y + k * x**n) / (K**n + x**n),
    x**4 / (K**4 + x**4),
    1 / (1 + (K / x) ** 4),
    x**1.5 / (1 + x**1.5),
    (x / 20_000.0) ** 50 / (1 + (x / 20_000.0) ** 50),
    20_000.0**50 / (20_000.0**50 + x**50),
    x / (1 + x**n),
    x * K / (K**n + x**n) ** (1 / n),
    x / (1 + (x / K) ** n) ** (1 / n),
    K / (K**n + x**n) ** (1 / n),
    x**n / (K**n + x**n + (K / 2) ** n),
    x**n / (K**n + x**n + y**n),
    x * c**n / (K**n + c**n),
]
VALUES = {k: 0.1, c: 20_000, K: 20_000, n: 100}

# Positive at positive values, and made of what the rewriting looks for.
parts = [x, y, K, x**2, x**1.5, x**n, K**n, y**9, (x / K) ** n, (K / x) ** n, 1 / x, sp.Integer(2), sp.Integer(1)]
parts += [sp.exp(x), sp.exp(-x), sp.exp(K * (x - y)), sp.exp(2 * x + 0.5), 2**x, sp.cosh(x), sp.sinh(x)]
expressions = st.recursive(
    st.sampled_from(parts),
    lambda inner: st.one_of(
        st.builds(lambda a, b, c, p: a * (b + c) ** p, inner, inner, inner, st.sampled_from([-1, -2, 2, -0.5, -1 / n])),
        st.builds(lambda a, b, c: a / (a + b + c), inner, inner, inner),
        st.builds(lambda a, b: a * sp.log(1 + b), inner, inner),
    ),
    max_leaves=7,
)


@cache
def forms():
    sides = {x: 0, y: 0} | {sp.Symbol(f"f{at}"): form for at, form in enumerate([*STEPS, *HILLS])}
    return build(Model(sides, parameters=VALUES, initial=dict.fromkeys(sides, 0)))


@pytest.mark.parametrize("form", [*STEPS, *HILLS], ids=str)
def test_values_and_derivatives_against_mpmath(form):
    module, row = forms(), 2 + [*STEPS, *HILLS].index(form)
    exact = sp.lambdify([x, y, *VALUES], [form, form.diff(x)], "mpmath")
    points = [0, 1e-200, 1e-9, 1, 364, 365, 19_999, 20_001, 1e5, 1e9, -1e5 if form in STEPS else 1e200]
    for point in points:
        for power in (1, 2.5, 100):
            state = np.array([point, 2, *[0] * (len(module.STATES) - 2)])
            found = module.rhs(0, state, {"n": power})[row], module.jacobian(0, state, {"n": power})[row, 0]
            with mpmath.workdps(50):
                expected = exact(mpmath.mpf(point or "1e-400"), *map(mpmath.mpf, (2, 0.1, 20_000, 20_000, power)))
            assert found == pytest.approx(tuple(map(float, expected)), rel=1e-9, abs=1e-12), (point, power)


@given(expressions, st.tuples(*[st.just(0.0) | st.floats(0.3, 2)] * 2, *[st.floats(0.3, 2)] * 2))
def test_rewriting_keeps_each_finite_value_of_random_expressions_and_their_derivatives(expression, values):
    point = dict(zip(("x", "y", "K", "n"), np.array(values), strict=True))
    for each in (expression, expression.diff(x)):
        with np.errstate(all="ignore"):
            expected, found = (
                eval(Printer({}).doprint(form), {"np": np}, point)
                for form in (each, Rewriter({K, n}, set()).rewritten(each))
            )
        assert not np.isfinite(expected) or found == pytest.approx(expected, rel=1e-9, abs=1e-9)


def test_rewriting_makes_no_nan_where_there_was_none():
    sides = {x: x**n / (K**n + x**n + y**n), y: x**2 / y**3 / (1 + sp.exp(x)), S: x * y / (K + x + x**2 / c)}
    module = build(Model(sides, parameters=VALUES | {n: 2}, initial=dict.fromkeys(sides, 0)))
    assert module.rhs(0, [0, 0, 0])[[0, 2]].tolist() == [0, 0]
    assert module.rhs(0, [0, 1, 0]).tolist() == [0, 0, 0]


@pytest.mark.parametrize("options", [{}, {"tol": 1e-9}, {"steps": 5_000}], ids=str)
def test_a_switch_whose_constant_sympy_moves_out_of_range(options):
    assert switches().solve(**options).y[:, -1] == pytest.approx([365, 135, 365], rel=1e-7)


@cache
def switches():
    sides = {
        x: 1 / (1 + sp.exp(2.0 * (t - 365))),
        y: 1 / (1 + sp.exp(-3.0 * (t - 365))),
        S: 1 - sp.exp((t - 365) / 0.2) / (1 + sp.exp((t - 365) / 0.2)),
    }
    return build(Model(sides, initial=dict.fromkeys(sides, 0), t_end=500))


@pytest.mark.parametrize("side", [1 / (1 + (x / 20_000.0) ** 100), x**100 / (20_000**100 + x**100)])
def test_a_constant_that_no_float_holds_is_refused_with_the_remedy(side):
    with pytest.raises(FraccompError, match=r"Write its numbers as parameters, as in 1/\(1 \+ exp"):
        Model({x: side}, initial={x: 0})


@pytest.mark.parametrize("values", [{}, {k: 0.1, c: 20_000}], ids=["parameters", "numbers"])
def test_an_epidemic_with_a_steep_response(values):
    new = (0.3 * (1 - 0.5 / (1 + sp.exp(-k * (I - c)))) * S * I / 1e6).subs(values)
    sides = {S: 1000 - new - S / 1000, I: new - 0.101 * I}
    model = Model(sides, parameters={k: 0.1, c: 20_000}, initial={S: 1e6, I: 10}, infected=[I])
    module = build(model)
    assert module.jacobian(0, [1e6, 0])[1, 1] == pytest.approx(0.199)
    assert module.r0() == pytest.approx(0.3 / 0.101) == float(derive(model).r0.subs({k: 0.1, c: 20_000}))
    assert [(each["I"], each.stable) for each in module.equilibria()] == [(0, False), (pytest.approx(6567.657), True)]
    assert module.solve(1e5)["I"][-1] == pytest.approx(6567.657, rel=1e-6)


def test_r0_with_a_steep_hill_response():
    new = 0.3 * S * I / 1e6 * c**n / (c**n + I**n)
    sides = {S: 1000 - new - S / 1000, I: new - 0.101 * I}
    module = build(Model(sides, parameters={c: 20_000, n: 100}, initial={S: 1e6, I: 10}, infected=[I]))
    assert module.r0() == pytest.approx(0.3 / 0.101) and module.equilibria()[0].stable is False


def test_a_dose_that_is_switched_on_late():
    decay = sp.exp(-k * (t - c))
    sides = {
        x: sp.Heaviside(t - c) * decay,
        y: sp.Max(0, t - c) * decay,
        S: sp.Piecewise((1, t > c), (0, True)) * sp.sqrt(t - c),
    }
    module = build(Model(sides, parameters={c: 400, k: 2}, initial=dict.fromkeys(sides, 0), t_end=500))
    assert module.solve().y[:, -1] == pytest.approx([1 / 2, 1 / 4, 2_000 / 3], rel=1e-7)


def test_a_search_for_equilibria_that_met_nan_says_so():
    module = build(Model({x: sp.sqrt(x - c) - 1}, parameters={c: 5}, initial={x: 7}))
    with pytest.warns(FraccompWarning, match="met NaN.* x = "):
        assert [each["x"] for each in module.equilibria()] == [pytest.approx(6)]
    assert [each["x"] for each in module.equilibria({"c": 0})] == [pytest.approx(1)]


@cache
def dose():
    sides, control = {C: -C - w - u * C, A: C**n / (1 + C**n)}, OptimalControl({u: (0, 1)}, C**1.5 + u**2)
    return build(Model(sides, Caputo(a), {a: 1, n: 1.5, w: 0}, {C: 1, A: 0}, outputs={"root": C**0.5}, control=control))


@pytest.mark.parametrize("t_end", [24, 1_000])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tol": 1e-9},
        {"method": "pece"},
        {"h": 1e-3},
        {"h": 1e-3, "method": "toufik-atangana"},
        {"h": 1e-3, "method": "trapezoid"},
    ],
    ids=str,
)
def test_a_power_of_a_state_that_decays_to_zero(t_end, options):
    solution = dose().solve(t_end, **options)
    assert solution["A"][-1] == pytest.approx(np.log(2) / 1.5, abs=1e-8 if "tol" in options or not options else 1e-5)
    assert np.isfinite(solution["root"]).all()


def test_sweeps_costs_and_control_take_that_power():
    assert dose().sweep({"n": [1.5, 2.5]}, t_end=50, h=0.002, keep="final:A")["final:A"] == pytest.approx(
        np.log(2) / np.array([1.5, 2.5]), abs=1e-5
    )
    assert dose().cost(1_000) == pytest.approx(1 / 1.5, rel=1e-6)
    assert dose().optimal_control(50, steps=2_000).converged


@pytest.mark.parametrize("in_rates", [False, True])
def test_equal_steps_that_overshoot_a_fall_to_zero(in_rates):
    """C falls in a straight line, and stays at 0."""
    sides, control = {C: -k * sp.Heaviside(1 - t), A: C**1.5 * int(in_rates)}, OptimalControl({}, C**1.5)
    module = build(Model(sides, None, {k: 1}, {C: k, A: 0}, 3, outputs={"effect": C**1.5}, control=control))
    options = {"steps": 10_000, "method": "toufik-atangana"}
    solution = module.solve(**options)
    assert solution["C"].min() < 0 and solution["A"][-1] == pytest.approx(0.4 * in_rates, abs=1e-6)
    np.testing.assert_allclose(solution["effect"], np.maximum(1 - solution.t, 0) ** 1.5, atol=1e-6)
    assert module.cost(**options) == pytest.approx(0.4, abs=1e-6)
    assert module.sweep({"k": [1, 4]}, keep="cost", **options)["cost"] == pytest.approx([0.4, 3.2], rel=1e-5)


@pytest.mark.parametrize("options", [{}, {"tol": 1e-9}, {"steps": 10_000}], ids=str)
@pytest.mark.parametrize("leak", [1e-2, 1e-9])
def test_a_state_that_really_goes_negative_is_an_error(options, leak):
    with pytest.raises(SolverError, match="NaN or infinite in the state 'A'") as caught:
        dose().solve(100, params={"w": leak}, **options)
    assert "steps" in options or caught.value.time == pytest.approx(np.log(1 + 1 / leak))
    assert np.isnan(dose().rhs(0, [-1e-20, 0])[1])


@pytest.mark.parametrize("fall", [sp.Heaviside(C, 0), C / (1e-6 + C)], ids=str)
def test_a_fall_that_stops_short_at_zero_from_any_start(fall):
    module = build(Model({C: -fall, A: C**1.5}, initial={C: 1, A: 0}, t_end=7))
    for start in np.linspace(0.5, 2, 13):
        solution = module.solve(initial={"C": start})
        assert solution.method == "radau"  # equal steps would take a thousand times as long
        assert solution.y[:, -1] == pytest.approx([0, 0.4 * start**2.5], abs=1e-5)


def test_a_whole_power_of_a_negative_state_is_taken_as_it_is():
    with pytest.warns(FraccompWarning, match="output 'root' is NaN"):
        solution = dose().solve(30, params={"n": 2}, initial={"C": -1})
    assert solution["A"][-1] == pytest.approx(np.log(2) / 2, rel=1e-6)


def test_a_fall_to_zero_in_finite_time_and_a_rise_to_a_ceiling():
    sides = {x: -sp.sqrt(x), y: y * (1 - y), A: (1 - y) ** 1.5 * y}
    solution = build(Model(sides, initial={x: 1, y: 0.5, A: 0}, t_end=200)).solve()
    np.testing.assert_allclose(solution["x"], np.maximum(1 - solution.t / 2, 0) ** 2, atol=1e-7)
    assert solution["A"][-1] == pytest.approx(0.5**1.5 / 1.5, rel=1e-6)
