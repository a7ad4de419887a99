"""Formulas derived by hand."""

import json

import epidemics
import pytest
import sympy as sp
from epidemics import E, I, Lambda, N, R, S, beta, gamma, k, mu, sigma
from models import ROOT, u, x, y

from fraccomp import FraccompError, Model, OptimalControl, costate, verify

LAWS = [f"law of u{n}" for n in range(1, 6)]
MISPRINTS = {
    "sidarthe": ["adjoint of S"],
    "seiqr_abc": ["r0", "lyapunov"],
    "seqimrp": ["equilibrium 1"],
    "reservoir": ["r0"],
    "seiqr_harmonic": ["equilibrium 1", *(f"adjoint of {state}" for state in "SEIQR"), *LAWS],
}
SEIR = epidemics.seir(Lambda, beta * S * I)
R0 = beta * Lambda * sigma / (mu * (sigma + mu) * (gamma + mu))


def judged(model, **claims):
    (outcome,) = verify(model, claims=claims, points=25)
    return outcome


@pytest.mark.parametrize("name", MISPRINTS)
def test_each_papers_misprints_are_refuted_and_their_corrections_confirmed(name):
    printed, corrected = (
        verify(ROOT / f"specs/{name}.py", claims=ROOT / f"specs/{folder}/{name}.py", points=20)
        for folder in ("as_printed", "corrected")
    )
    assert [each.name for each in printed if each.status != "confirmed"] == MISPRINTS[name]
    assert all(printed[claim].status == "refuted" and printed[claim].counterexample.right for claim in MISPRINTS[name])
    assert all(each.status == "confirmed" and "proved" in each.reason for each in corrected)


def test_a_refutation_has_the_point_both_values_and_the_right_expression():
    wrong = R0 * (sigma + mu) / (sigma + 2 * mu)
    example = judged(SEIR, r0=wrong).counterexample
    point = {sp.Symbol(name): value for name, value in example.point.items()}
    assert (example.found, example.expected) == pytest.approx((wrong.subs(point), R0.subs(point)))
    assert sp.cancel(example.right["R0"] - R0) == 0


def test_equivalent_forms_pass_and_say_how():
    positive = {symbol: sp.Symbol(symbol.name, positive=True) for symbol in R0.free_symbols}
    assert judged(SEIR, r0=sp.expand(R0).xreplace(positive)).proved
    assert judged(SEIR, r0=R0 * S * mu / Lambda).proved
    sampled = judged(SEIR, r0=R0 * (sp.sin(k) ** 2 + sp.cos(k) ** 2))
    assert (sampled.status, sampled.proved, sampled.reason) == ("confirmed", False, "only sampled, at 50 points")


@pytest.mark.parametrize("tiny", [1e-25, 0])
def test_a_slip_in_a_term_that_is_tiny_at_the_specs_values_fails(tiny):
    model = epidemics.sir(beta * S * I, gamma * I + k * I, values={k: tiny})
    assert judged(model, r0=beta * Lambda / (mu * (gamma + mu + k))).proved
    assert judged(model, r0=beta * Lambda / (mu * (gamma + mu + 2 * k))).status == "refuted"


def test_a_slip_between_parameters_of_equal_value_is_shrunk_to_one_change():
    example = judged(epidemics.seir(Lambda, beta * S * I, values={sigma: 0.1}), r0=R0 * gamma / sigma).counterexample
    assert example.changed in (("gamma",), ("sigma",))


def test_the_conventions_for_r0():
    closed = epidemics.closed(beta * S * I / N)
    assert judged(closed, r0=beta / gamma).reason == "proved, with the initial values in proportion to N"
    assert judged(closed, r0=beta * N / (1000 * gamma)).status == "refuted"
    assert "S = 1010" in judged(epidemics.closed(beta * S * I / N, S=1000), r0=beta / gamma).counterexample.remark
    period = epidemics.model({S: I / k - beta * S * I, I: beta * S * I - I / k}, [I], values={k: 1})
    assert judged(period, r0=beta * k).proved and judged(period, r0=beta).status == "refuted"
    floor = epidemics.sir((1 - u) * beta * S * I, control=OptimalControl({u: (0.1, 1)}))
    assert judged(floor, r0=beta * Lambda / (mu * (gamma + mu))).reason == "proved, with the controls at 0"
    assert judged(SEIR, r0=R0 * sp.exp(-epidemics.t)).status == judged(SEIR, r0=sp.sqrt(-R0)).status == "refuted"
    vector = epidemics.host_and_vector()
    square = beta * epidemics.b2 * Lambda / (epidemics.nu**2 * (gamma + mu))
    assert judged(vector, r0=sp.sqrt(square)).status == "confirmed"
    assert "square of the spectral radius" in judged(vector, r0=square).counterexample.remark


def test_an_endemic_equilibrium():
    rest = {S: Lambda / (mu * R0), E: (gamma + mu) * I / sigma, I: mu * (R0 - 1) / beta, "R": gamma * I / mu}
    assert judged(SEIR, equilibria=[rest]).proved
    example = judged(SEIR, equilibria=[rest | {"R": sigma * I / mu}]).counterexample
    assert (example.subject, list(example.right)) == ("R", ["R"])
    assert judged(epidemics.closed(beta * S * I), equilibria=[{S: S, I: 0, R: R}]).proved


@pytest.mark.parametrize("start", [990, N - 10], ids=str)
def test_an_equilibrium_keeps_the_conserved_total(start):
    incidence = beta * S * I / N
    sirs = {S: k * R - incidence, I: incidence - gamma * I, R: gamma * I - k * R}
    model = epidemics.model(sirs, [I], {S: start, I: 10})
    rest = {S: gamma * N / beta, I: N * (1 - gamma / beta) * k / (k + gamma), R: gamma * I / k}
    assert judged(model, equilibria=[rest]).proved and judged(model, equilibria=[{S: N, I: 0, R: 0}]).proved
    example = judged(model, equilibria=[rest | {I: rest[I] * gamma / k}]).counterexample
    assert set(example.right) == {"I", "R"} and "conserved total" in example.remark
    if start != 990:  # it falls on the plane of that total only, and a small N would start S below 0
        volterra = I - rest[I] - rest[I] * sp.log(I / rest[I])
        function = volterra + beta / (2 * gamma * N) * (R - gamma * rest[I] / k) ** 2
        assert judged(model, lyapunov=function).status == "confirmed"
    assert judged(model, equilibria=[{S: N / 2, I: 0, R: 0}]).status == "refuted"


def test_an_equilibrium_with_no_closed_form_is_refuted_by_its_rate():
    model = Model({x: sp.exp(-x) - k * x}, parameters={k: 1}, initial={x: 0})
    example = judged(model, equilibria=[{x: 1 / (1 + k)}]).counterexample
    assert (example.found, example.expected) == pytest.approx((float(sp.exp(-0.5) - 0.5), 0))


@pytest.mark.parametrize("price", [1e-9, 1, 1e9])
def test_a_slip_inside_or_at_either_bound_of_a_law_fails_in_any_units(price):
    model = Model(
        {x: -u * x}, parameters={k: price}, initial={x: 1}, control=OptimalControl({u: (0.1, 0.5)}, x + k * u**2)
    )
    free = sp.Symbol("lambda_x") * x / (2 * k)
    assert judged(model, control_laws={u: sp.Max(0.1, sp.Min(free, 0.5))}).proved
    same = sp.Piecewise((0.1, free < 0.1), (free, free < 0.5), (0.5, True))
    assert judged(model, control_laws={"u": same}).status == "confirmed"
    for low, middle, high in ((0, free, 0.5), (0.1, 1.001 * free, 0.5), (0.1, free, 0.499)):
        assert judged(model, control_laws={u: sp.Min(high, sp.Max(low, middle))}).status == "refuted"


def test_bang_bang_unbounded_and_coupled_laws():
    v, w, s = sp.symbols("v w s")
    controls = OptimalControl({u: (0, 1), v: (None, None), w: (0, 1), s: (0, 1)}, x + u + v**2 + w**2 + w * s + s**2)
    model, price = Model({x: v - u * x - w}, initial={x: 1}, control=controls), costate(x)

    def status(control, law):
        return judged(model, control_laws={control: law}).status

    assert status(u, sp.Piecewise((1, price * x > 1), (0, True))) == status(v, -price / 2) == "confirmed"
    assert status(u, sp.Piecewise((0, price * x > 1), (1, True))) == status(v, price / 2) == "refuted"
    assert status(w, sp.Min(1, sp.Max(0, (price - s) / 2))) == "confirmed"
    assert status(w, sp.Min(1, sp.Max(0, 2 * price / 3))) == "refuted"  # the free joint minimum, clipped


def test_a_lyapunov_function_is_tried_up_to_the_threshold():
    assert judged(SEIR, lyapunov=sigma * E + (sigma + mu) * I).status == "confirmed"
    example = judged(SEIR, lyapunov=sigma * E + (sigma + 1.2 * mu) * I).counterexample
    assert example.subject == "its rate" and example.found > 0


def test_a_lyapunov_function_that_forgets_a_tiny_rate_fails():
    model = epidemics.seir(Lambda, beta * S * I, values={mu: 4e-6, Lambda: 4e-6})
    assert not verify(model, claims={"lyapunov": E + beta * Lambda / (mu * gamma) * I}, seed=1)


def test_a_function_that_is_greatest_at_the_equilibrium_is_refuted():
    at_rest = {S: (gamma + mu) / beta, I: Lambda / (gamma + mu) - mu / beta}
    volterra = sum(x - value - value * sp.log(x / value) for x, value in at_rest.items())
    assert judged(epidemics.sir(beta * S * I), lyapunov=volterra).status == "confirmed"
    assert judged(epidemics.sir(beta * S * I), lyapunov=-volterra).status == "refuted"


def test_a_function_that_is_least_elsewhere_on_a_continuum_is_not_refuted():
    assert verify(epidemics.closed(beta * S * I / N), claims={"lyapunov": S + I}, points=5)


def test_a_lyapunov_function_in_numbers_is_for_the_values_given():
    spec, settings = ROOT / "specs/seiqr_abc.py", {"beta2": 0.005}
    assert verify(spec, claims={"lyapunov": E + 1.74 * I}, params=settings)["lyapunov"].proved
    assert not verify(spec, claims={"lyapunov": E + I}, params=settings)


def test_a_lyapunov_function_of_a_model_that_is_no_epidemic():
    spring = Model({x: y, y: -k * x - y}, parameters={k: 1}, initial={x: 1, y: 0})
    assert judged(spring, lyapunov=k * x**2 + y**2).status == "confirmed"
    assert judged(spring, lyapunov=x**2 + k * y**2).counterexample.changed == ("k",)
    assert judged(spring, lyapunov=k * (x - 1) ** 2 + y**2).status == "refuted"


@pytest.mark.parametrize(
    ("claims", "message"),
    [
        ({}, "There are 0 claims"),
        ({"R0": 1}, "Did you mean 'r0'"),
        ({"r0": sp.Symbol("bta")}, "'bta' in the claim r0 is not in the model.*Did you mean 'beta'"),
        ({"r0": "beta/gamma"}, "r0"),
        ({"r0": sp.I * beta}, "imaginary unit"),
        ({"equilibria": [{S: 1}]}, "no value for E, I"),
        ({"equilibria": [{S: E, E: S, I: 0}]}, "S, E depend on each other"),
        ({"equilibria": [(1, 0, 0, 0)]}, "must be a dict"),
        ({"adjoint": {S: 1}}, "the spec has no cost"),
        ([1], "must be a dict"),
        ("missing.py", "no claims file"),
        (ROOT / "specs/sir.py", "does not define `claims`"),
    ],
    ids=str,
)
def test_bad_claims(claims, message):
    with pytest.raises(FraccompError, match=message):
        verify(SEIR, claims=claims)


def test_the_command_exits_with_1_on_a_refutation(cli, tmp_path):
    (tmp_path / "mine.py").write_text("print('hello')\n" + (ROOT / "specs/as_printed/reservoir.py").read_text())
    status, out, err = cli("verify", ROOT / "specs/reservoir.py", "--claims", "mine.py", "--json")
    (outcome,) = json.loads(out)["outcomes"]
    assert (status, outcome["status"], "hello" in err) == (1, "refuted", True)
    assert outcome["counterexample"]["expected"] == pytest.approx(2.48293, abs=1e-5)
    assert cli("verify", ROOT / "specs/reservoir.py", "--claims", ROOT / "specs/corrected/reservoir.py")[0] == 0
