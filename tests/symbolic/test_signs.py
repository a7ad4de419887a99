"""The signs and the bounds that every proof rests on, against values at drawn points."""

import random

import numpy as np
import pytest
import sympy as sp
from textbook_models import written

from fraccomp.symbolic.proof.assumptions import Assumptions
from fraccomp.symbolic.proof.estimates import Estimates
from fraccomp.symbolic.proof.region import Cap
from fraccomp.symbolic.proof.signs import Sign, Signs
from fraccomp.symbolic.scenario import Scenario

a, b, c, x, y = sp.symbols("a b c x y")
ROOT = sp.sqrt((a - b) ** 2 + c)
ROUNDING = 1e-9


def drawn_formula(draw, leaves, depth):
    if not depth:
        return draw.choice(leaves)
    one, other = (drawn_formula(draw, leaves, draw.randrange(depth)) for _ in range(2))
    return draw.choice([one + other, one - other, one * other, one / (1 + other**2), one * sp.exp(-(other**2))])


def values_of(formula, points):
    return sp.lambdify(list(points), formula)(*points.values()) + 0 * points[a]


@pytest.mark.parametrize(
    ("formula", "sign"),
    [
        (a - b + ROOT, Sign.POSITIVE),
        (a - b - ROOT, Sign.NEGATIVE),
        (2 * (a - b) + ROOT, None),
        (ROOT - sp.exp(ROOT), None),
        (sp.Pow(0, a), Sign.ZERO),
    ],
)
def test_roots_and_powers(formula, sign):
    assert Signs(dict.fromkeys((a, b, c), Sign.POSITIVE), []).of(formula) == sign


def test_a_sign_holds_wherever_its_inequality_does():
    draw, sizes, decided = random.Random(0), np.exp(np.random.default_rng(0).normal(size=(3, 300))), 0
    for _ in range(300):
        signs, known = Signs(dict.fromkeys((a, b, c), Sign.POSITIVE), []), draw.choice([1 - a, a - b, a * b - c])
        signs.learn(known, Sign.POSITIVE)
        formula = drawn_formula(draw, [a, b, c, a - b, known, ROOT, sp.S.One], 3)
        if (sign := signs.of(formula)) is not None:
            points = dict(zip((a, b, c), sizes, strict=True))
            values = values_of(formula, points)[values_of(known, points) > 0]
            assert (sign * values if sign else -abs(values)).min() >= -ROUNDING, formula
            decided += 1
    assert decided > 150


def test_an_upper_bound_holds_on_its_region():
    model = written({"x": (1, "a - x"), "y": (1, "b - c*y")}, {"a": 0.7, "b": 2, "c": 3})
    assumptions = Assumptions(Scenario(model._system)).with_nonnegative_states()
    draw, shares, finite = random.Random(0), np.random.default_rng(0).dirichlet([0.3] * 3, 300).T, 0
    points = {a: np.full(300, 0.7), b: 2.0, c: 3.0, x: 3 * shares[0], y: 3 * shares[1]}
    leaves = [a, b, x, y, x / (1 + a * x), x / (b + a * x + y), x * y / ((1 + x) * (a + y)), x**2 / (a + x) ** 2]
    for _ in range(300):
        formula = drawn_formula(draw, leaves, 2)
        if (bound := Estimates(assumptions.copy(), [Cap((x, y), c)]).upper(formula)) != sp.oo:
            assert values_of(formula, points).max() <= assumptions.scenario.number(bound) + ROUNDING, formula
            finite += 1
    assert finite > 250
