"""verify accepts the proofs of theorems, and rejects damaged ones."""

from dataclasses import replace

import pytest
import sympy as sp
from textbook_models import MODELS

from fraccomp import verify
from fraccomp.symbolic import gronwall
from fraccomp.typeset.document import starred
from fraccomp.verification import subject

BOTH = ["certificates", "theorems"]


@pytest.mark.parametrize("name", [name for name in MODELS if name != "Lorenz"])
def test_every_theorem_passes(name):
    outcomes = verify(MODELS[name](), only=BOTH)
    assert [each.status for each in outcomes] == ["passed", "passed"]
    assert not any(" of " in each.reason.partition(" of ")[2] for each in outcomes)  # none was left out


def certificate(at, **changes):
    def damage(theorem):
        found = list(theorem._certificates)
        found[at] = found[at]._replace(
            **{field: change(getattr(found[at], field)) for field, change in changes.items()}
        )
        return replace(theorem, _certificates=tuple(found))

    return damage


def without_the_last_hypothesis(theorem):
    return replace(theorem, hypotheses=(*theorem.hypotheses[:-1], theorem.hypotheses[-1].negated))


def times(name, factor):
    symbol = sp.Symbol(name)
    return lambda expression: expression.xreplace({symbol: factor * symbol})


def heavier_water(function):
    water = sp.Symbol("B")
    return function + function.xreplace({x: starred(x) for x in sp.symbols("S I")}) * int(function.has(water))


@pytest.mark.parametrize(
    ("name", "theorem", "damage", "check"),
    [
        ("water and contact", "endemic_global", certificate(0, function=heavier_water), "certificates"),
        ("water and contact", "endemic_global", certificate(0, bound=lambda x: 1.01 * x), "certificates"),
        ("two groups", "endemic_global", certificate(0, function=times("beta_12", 1.05)), "certificates"),
        ("immune response", "boundedness", certificate(0, function=times("p", 1.01)), "certificates"),
        ("bites", "boundedness", certificate(-1, bound=times("delta", 0)), "certificates"),
        ("bites", "disease_free_global", certificate(2, bound=times("delta", 0)), "certificates"),
        ("bites", "disease_free_global", certificate(2, caps=lambda caps: caps[:-1]), "certificates"),
        ("bites", "positivity", certificate(0, function=lambda x: -x), "certificates"),
        ("Holling", "endemic_global", without_the_last_hypothesis, "certificates"),
        ("Holling", "endemic_local", without_the_last_hypothesis, "theorems"),
        ("water and contact", "disease_free_global", without_the_last_hypothesis, "theorems"),
        ("Zhang and Liu", "disease_free_threshold", lambda x: replace(x, hypotheses=()), "theorems"),
    ],
)
def test_a_damaged_proof_is_rejected(monkeypatch, name, theorem, damage, check):
    source = "well_posedness" if theorem in ("positivity", "boundedness") else "stability"
    prove = getattr(subject, source)
    monkeypatch.setattr(subject, source, lambda analysis: {theorem: damage(prove(analysis)[theorem])})
    (outcome,) = verify(MODELS[name](), only=check)
    assert outcome.status == "failed" and "in the theorem on" in str(outcome)


def test_an_ulam_hyers_constant_that_is_too_small_is_rejected(monkeypatch):
    response = gronwall._response
    monkeypatch.setattr(gronwall, "_response", lambda *arguments: response(*arguments) / 100)
    assert verify(MODELS["competition"](), only="theorems")["theorems"].status == "failed"
