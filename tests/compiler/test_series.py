"""HPM and OHAM, against known series and published constants."""

import json
from math import gamma

import numpy as np
import pytest
import sympy as sp
from models import ROOT, a, b, k, t, x, y, z
from reference import relaxation
from scipy.integrate import quad

from fraccomp import (
    AtanganaBaleanu,
    Caputo,
    CaputoFabrizio,
    FraccompError,
    FraccompWarning,
    Model,
    Proportional,
    series,
)
from fraccomp.symbolic.series.powers import NamingAlgebra
from generated import reservoir, sir

RELAXATION = Model({y: k * y}, Caputo(a), {a: 0.5, k: -1}, {y: (1, 2)}, 10)


def coefficients(expression):
    return {power: float(value) for value, power in (x.as_coeff_exponent(t) for x in sp.Add.make_args(expression))}


@pytest.mark.parametrize("order", [sp.Rational(3, 10), sp.Rational(1), sp.Rational(3, 2)])
def test_a_linear_equation_gives_the_mittag_leffler_series_term_by_term(order):
    found = series(RELAXATION, terms=40, params={"a": float(order), "k": -3})
    for n, part in enumerate(found.parts[y]):
        powers = {n * order: 1} | ({n * order + 1: 2} if order > 1 else {})
        expected = {power: start * (-3) ** n / gamma(power + 1) for power, start in powers.items()}
        assert coefficients(part) == pytest.approx(expected, rel=1e-14, abs=0)
    assert found.expressions[y] == found.expressions["y"] == sp.Add(*found.parts[y])


def test_the_formulas_keep_the_parameters():
    assert series(RELAXATION, terms=5).formulas == {y: sum(k**n * t ** (n * a) / sp.gamma(n * a + 1) for n in range(6))}


def test_a_formula_keeps_an_exponent_whose_value_is_whole():
    model = Model({y: -(y**b)}, parameters={b: 2, k: 3}, initial={y: k})
    assert sp.simplify(series(model).formulas[y] - (k - k**b * t + b * k ** (2 * b - 1) * t**2 / 2)) == 0


def test_order_one_gives_the_taylor_series_of_a_nonlinear_model():
    equations = {
        x: 2 * x * y / (x + y) - sp.sqrt(z) * sp.sin(t) + sp.Max(x, 3 * y),
        y: sp.exp(-x * z) - sp.atan(y) ** 2 + x**y,
        z: sp.log(x) * sp.tanh(y) + sp.Piecewise((z**3, x > y), (0, True)) + sp.erf(z),
    }
    start = {x: 2, y: sp.Rational(1, 2), z: sp.Rational(3, 4)}
    found = series(Model(equations, initial=start), terms=4)
    smooth = {state: side.subs(sp.Max(x, 3 * y), x).subs(x > y, True) for state, side in equations.items()}
    for state in equations:
        derivative, expected = state, {}
        for n in range(5):
            expected[n] = float(derivative.xreplace(start | {t: 0})) / gamma(n + 1)
            derivative = derivative.diff(t) + sum(derivative.diff(each) * side for each, side in smooth.items())
        assert coefficients(found.expressions[state]) == pytest.approx(expected, rel=1e-13)


def test_a_square_is_expanded_and_not_evaluated_at_the_last_term():
    found = series(Model({y: 1 + y**2}, Caputo(a), {a: 0.75}, {y: 0}), terms=3)
    third = gamma(2.5) / (gamma(1.75) ** 2 * gamma(3.25))
    assert coefficients(found.expressions[y]) == pytest.approx({sp.S(3) / 4: 1 / gamma(1.75), sp.S(9) / 4: third})


def test_every_operator_and_input_converges_to_the_numerical_solution():
    s = sp.Symbol("s")
    equations = {x: sp.cos(t) - x * z / 9, y: t**a - y / (4 + x), z: sp.sqrt(z + 2) / 3 - y / 5, s: x - s**2}
    operators = {x: AtanganaBaleanu(a), y: CaputoFabrizio(a), z: Caputo(b), s: Proportional(a)}
    model = Model(equations, operators, {a: 0.75, b: 1.5}, {x: 1, y: 1, z: (1, -1), s: 0.5}, 2)
    shorter, longer = (series(model, terms=terms, error=1e-5).valid_until for terms in (7, 11))
    assert 0 < shorter < longer and longer > 0.1


def test_the_interval_ends_where_the_error_is_reached():
    found = series(RELAXATION, terms=6, error=1e-3)
    inside, outside = found.valid_until * np.array([1, 1.01])
    assert abs(found(inside)[0] - relaxation(0.5, inside)) <= 1e-3
    with pytest.warns(FraccompWarning, match=r"within 0\.1% of the numerical solution for t up to"):
        assert abs(found([outside])[0, 0] - relaxation(0.5, outside)) > 1e-3
    assert found(inside)[0] == pytest.approx(float(found.expressions[y].subs(t, inside)), rel=1e-14)


def test_many_terms_stay_in_range():
    found = series(RELAXATION, terms=600, params={"a": 1, "k": 20}, error=1e-9)
    assert found.valid_until == 10 and "as far as was checked" in repr(found)
    assert found(10)[0] == pytest.approx(np.exp(200), rel=1e-12)


def test_a_solution_that_blows_up_has_a_series_before_it_does():
    assert series(Model({y: y**2}, initial={y: 1}, t_end=5), terms=9).valid_until == pytest.approx(0.01**0.1, rel=0.01)


@pytest.mark.parametrize(
    ("alpha", "published"),
    [
        (
            0.6,
            {
                "S": (-0.9662295, 4.85637e-5),
                "E": (-0.9662359, 6.63128e-5),
                "I": (-0.9915854, -0.1394610),  # computed: the printed pair does not minimise the residual
                "A": (-0.5059823, 0.2659089),
                "R": (-0.3099057, -0.4353520),
                "M": (-1.0372687, -0.0015794),
            },
        ),
        (
            1,
            {
                "S": (-0.9801995, 7.09217e-5),
                "E": (-0.9802230, 7.81636e-5),
                "I": (-0.9828103, -0.0495669),
                "A": (-0.6712350, 0.2196168),
                "R": (-0.4062455, -0.3266349),
                "M": (-1.0196001, -0.0004494),
            },
        ),
    ],
)
def test_iqbals_oham_constants(alpha, published):
    found = series(ROOT / "specs/reservoir.py", "oham", params={"alpha": alpha})
    start = np.array([8065518, 200000, 282, 200, 0, 50000.0])
    rates = reservoir.rhs(0, start)
    bends = reservoir.jacobian(0, start) @ rates
    for at, (name, pair) in enumerate(published.items()):
        assert found.constants[name] == pytest.approx(pair, abs=6e-8)
        c1, c2 = found.constants[name]
        first, second = -(2 * c1 + c1**2 + c2) * rates[at] / gamma(1 + alpha), c1**2 * bends[at] / gamma(1 + 2 * alpha)
        value = start[at] + first * 0.5**alpha + second * 0.25**alpha
        assert float(found.expressions[name].subs(t, 0.5)) == pytest.approx(value, rel=1e-13)


def test_shared_constants_minimise_the_summed_residual():
    found = series(ROOT / "specs/sir.py", "oham", 3, {"alpha": 1}, shared=True, fit_end=5)
    assert len(set(found.constants.values())) == 1
    values = {"alpha": 1, "beta": 0.5, "gamma": 0.1}
    formulas = sp.Matrix(list(found.formulas.values()))
    formulas = formulas.subs({each: values[each.name] for each in formulas.free_symbols if each.name in values})
    evaluate = sp.lambdify(sorted(formulas.free_symbols, key=str), [list(formulas), list(formulas.diff(t))])

    def residual(constants):
        def squared(time):
            states, slopes = evaluate(*constants, time)
            return np.sum((slopes - sir.rhs(time, states)) ** 2)

        return quad(squared, 0, 5)[0]

    best = np.array(found.constants["S"])
    assert all(residual(best + change) > residual(best) for change in 1e-4 * np.vstack([np.eye(3), -np.eye(3)]))
    assert residual(best) < residual([-1, 0, 0]) / 10


@pytest.mark.parametrize(
    ("side", "message"),
    [
        (sp.Piecewise((1, t < 1), (0, True)), "switches in time"),
        (sp.Heaviside(t - 1) * y, r"Heaviside\(t - 1\) switches in time"),
        (sp.Abs(y), "switches at the initial values"),
        (1 + sp.sqrt(y), r"sqrt\(y\) is not smooth at the initial values"),
        (sp.log(y + t), r"log\(t \+ y\) is not finite at t = 0"),
        (1 / sp.sqrt(t), "not finite at t = 0"),
    ],
    ids=str,
)
def test_what_has_no_series_is_refused(side, message):
    with pytest.raises(FraccompError, match=message):
        series(Model({y: side}, Caputo(0.5), initial={y: 0}))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "adomian"}, "one of 'hpm', 'oham'"),
        ({"terms": 0}, "whole number"),
        ({"terms": 10**6}, "the limit for hpm is 1,000"),
        ({"shared": True}, "use the method oham"),
        ({"error": 2}, "must be from"),
        ({"params": {"kk": 1}}, "Did you mean 'k'"),
        ({"params": {"a": 3}}, r"must be in \(0, 2\]"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(FraccompError, match=message):
        series(RELAXATION, **arguments)


def test_work_is_bounded(monkeypatch):
    monkeypatch.setattr("fraccomp.symbolic.series.powers._MOST_PRODUCTS", 2_000)
    with pytest.raises(FraccompError, match="Take fewer terms"):
        series(ROOT / "specs/sir.py", terms=100)
    with pytest.warns(FraccompWarning, match="No formula in the parameters"):
        assert series(ROOT / "specs/sir.py", terms=12).formulas is None


def test_latex_rises_in_powers_of_t():
    assert series(RELAXATION, params={"a": 1}).latex() == "\\begin{align*}\ny &= 1 - t + 0.5 t^{2}\n\\end{align*}"


def test_named_coefficients_give_the_same_formulas():
    found = series(ROOT / "specs/seiqr_harmonic.py", terms=3)
    algebra = NamingAlgebra(found._derivation._scenario)
    values = {x: float(value) for x, value in algebra.scenario.values.items()} | {t: 0.3}
    terms = found._formula_terms(algebra)
    for name, definition in algebra.definitions.items():
        values[name] = definition.xreplace(values)
    assert [float(sum(row).xreplace(values)) for row in terms.values()] == pytest.approx(found(0.3), rel=1e-12)


def test_the_command(cli, tmp_path):
    spec = ROOT / "specs/sir.py"
    status, out, _ = cli(
        "series", spec, "--method", "oham", "--set", "alpha=1", "--formulas", "-o", "s.json", "--plot", "s.png"
    )
    found, saved = series(spec, "oham", params={"alpha": 1}), json.loads((tmp_path / "s.json").read_text())
    assert status == 0 and f"for t up to {found.valid_until:.4g}" in out and (tmp_path / "s.png").exists()
    assert (saved["valid_until"], saved["constants"]["I"]) == (found.valid_until, list(found.constants["I"]))
    assert coefficients(sp.sympify(saved["expressions"]["S"])) == pytest.approx(coefficients(found.expressions["S"]))
    assert "C1" in saved["formulas"]["S"] and r"\begin{align*}" in cli("series", spec, "--latex")[1]
    assert cli("series", spec, "--terms", 0)[0] == 2
