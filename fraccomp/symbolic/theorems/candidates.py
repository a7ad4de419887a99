"""Volterra's functions in numbers, as a modeller has them, and the theorems that they are cases of."""

import math
from collections.abc import Iterable, Mapping

import sympy as sp

from fraccomp.symbolic.analysis import Analysis
from fraccomp.symbolic.jacobian import gradients
from fraccomp.symbolic.proof.statement import Statement
from fraccomp.symbolic.scenario import Scenario
from fraccomp.symbolic.theorems.theorem import Attracts, Theorem
from fraccomp.typeset.document import starred

_DIGITS = 1e-8  # to which the numbers must be those of the theorem

Point = Mapping[sp.Symbol, sp.Expr]


def proved_weights(scenario: Scenario, theorems: Iterable[Theorem], point: Point) -> Point | None:
    """Those of a theorem on the equilibrium at which the same states are positive."""
    conclusions = (each._conclusion for each in theorems if each.applies)
    for conclusion in (each for each in conclusions if isinstance(each, Attracts)):
        weights, positive = conclusion.weights or {}, conclusion.positive
        if weights and all(x in point and (scenario.number(point[x]) > 0) == (x in positive) for x in weights):
            stars = {starred(state): value for state, value in point.items()}
            return {state: scenario.at(weight.xreplace(stars)) for state, weight in weights.items()}
    return None


def recognised(analysis: Analysis, theorems: Iterable[Theorem], function: sp.Expr) -> Statement | None:
    """A proof, if it is a theorem's function with the equilibrium and the weights rounded."""
    scenario = analysis.scenario
    slopes = gradients([scenario.at(function)], scenario.states)[0]
    weights, point = {}, {}
    for state, slope in slopes.items():
        terms = analysis.flows.by_shape(slope)
        weights[state] = terms.pop(sp.S.One, sp.S.Zero)
        point[state] = -terms.pop(1 / state, sp.S.Zero) / weights[state]
        if terms or not (weights[state].is_Rational and weights[state] > 0 and point[state].is_Rational):
            return None
    proved = proved_weights(scenario, theorems, point)
    if proved is None or proved.keys() != weights.keys():
        return None
    scales = [float(weights[state] / proved[state]) for state in weights]
    if not (math.isclose(min(scales), max(scales), rel_tol=_DIGITS) and _is_at_rest(analysis, point)):
        return None
    reason = "by the theorem on global stability, for the exact equilibrium and weights that its numbers round"
    return Statement("it is a Lyapunov function on the region", "proved", reason)


def _is_at_rest(analysis: Analysis, point: Point) -> bool:
    values = {state: float(value) for state, value in point.items()}
    for state in point:
        terms = [
            analysis.scenario.number(analysis.scenario.at(rate) * shape, values)
            for shape, rate in analysis.flows.net_rates([state]).items()
        ]
        if not abs(sum(terms)) <= _DIGITS * sum(map(abs, terms)):
            return False
    return True
