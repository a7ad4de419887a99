"""Small models that several test files share. Orders and rates are parameters, so each compiles once."""

from functools import cache
from pathlib import Path

import sympy as sp

from fraccomp import AtanganaBaleanu, Caputo, CaputoFabrizio, Model, OptimalControl, Proportional, build

ROOT = Path(__file__).resolve().parent.parent
METHODS = ("pece", "toufik-atangana")
t, x, y, z, u, a, b, c, k, w = sp.symbols("t x y z u a b c k w")
LORENZ = {x: 10 * (y - x), y: x * (28 - z) - y, z: x * y - 8 * z / 3}


@cache
def linear(operator=None):
    """D y = k y + u + w t^2 from 1: by default Caputo's relaxation of order 1/2."""
    control = OptimalControl({u: (None, None)})
    return build(
        Model({y: k * y + u + w * t**2}, operator or Caputo(a), {a: 0.5, k: -1, w: 0}, {y: 1}, 1, control=control)
    )


@cache
def coupled():
    """A forced nonlinear system with a Caputo order for each state."""
    equations = {x: -x + sp.cos(w * t) * y, y: sp.sin(z) - y / 2, z: sp.sin(w * t) - x * z / 4}
    operators = {x: Caputo(a), y: Caputo(b), z: Caputo(c)}
    return build(Model(equations, operators, {a: 0.5, b: 0.8, c: 1.5, w: 3}, {x: (1, -0.5), y: (0, 1), z: (2, 0)}, 1))


@cache
def every_operator():
    s, v = sp.symbols("s v")
    equations = {x: -x / 2 + sp.cos(w * t), y: x * z / 8 - y / 4, z: -z / 2 + s / 4, s: sp.sin(y) * a, v: x - v}
    operators = {x: AtanganaBaleanu(a), y: CaputoFabrizio(b), z: Caputo(c), s: Proportional((1 + a) / 2)}
    return build(Model(equations, operators, {a: 0.5, b: 0.8, c: 0.7, w: 3}, {x: 1, y: 0, z: (2, 0), s: 1, v: 0}, 1))


@cache
def diethelm_ford_freed():
    side = (
        40320 * t ** (8 - a) / sp.gamma(9 - a)
        - 3 * sp.gamma(5 + a / 2) / sp.gamma(5 - a / 2) * t ** (4 - a / 2)
        + sp.Rational(9, 4) * sp.gamma(a + 1)
        + (sp.Rational(3, 2) * t ** (a / 2) - t**4) ** 3
        - sp.Abs(y) ** sp.Rational(3, 2)
    )
    return build(Model({y: side}, Caputo(a), {a: 0.5}, {y: 0}, 1))


@cache
def quadratic():
    return build(Model({x: -x, y: k * y + b * y**2}, Caputo(a), {a: 0.8, k: 0, b: 1}, {x: 1, y: 1}, 10))


@cache
def importing():
    """SIR with no one infected, until cases enter for one day of ten years."""
    S, I, R = sp.symbols("S I R")
    incidence, entering = b * S * I / 1e6, sp.Piecewise((k, (t >= 30) & (t < 31)), (0, True))
    equations = {S: -(1 - u) * incidence, I: (1 - u) * incidence - c * I + entering, R: c * I}
    control = OptimalControl({u: (0, 0.1)}, I / 1e6 + u**2)
    return build(Model(equations, None, {b: 0.3, c: 0.1, k: 10}, {S: 1e6, I: 0, R: 0}, 3650, control=control))


@cache
def robertson():
    fast, slow = 1e4 * y * z - 0.04 * x, 3e7 * y**2
    return build(Model({x: fast, y: -fast - slow, z: slow}, initial={x: 1, y: 0, z: 0}, t_end=1e5))


@cache
def sliding():
    """With k below 0, the state keeps to the threshold 1 once it gets there."""
    control = OptimalControl({}, y)
    side = sp.Piecewise((w, y < 1), (k, True))
    return build(Model({y: side}, Caputo(a), {a: 1, k: -1, w: 1}, {y: 0}, 2, control=control))


def spec_text(right_side="-y", extra=""):
    return (
        "import sympy as sp\n"
        "from fraccomp import Caputo, Model\n"
        "y, a = sp.symbols('y a')\n"
        f"model = Model({{y: {right_side}}}, Caputo(a), {{a: 0.5}}, {{y: 1}}, 1, {extra})\n"
    )
