"""Volterra's function for interacting species, whose rate is a quadratic form in the distances x - x*."""

from itertools import combinations

import sympy as sp

from fraccomp.symbolic.flows import Flows
from fraccomp.symbolic.matrices import determinant
from fraccomp.symbolic.polynomials import tidy
from fraccomp.symbolic.proof.estimates import Estimates
from fraccomp.symbolic.scenario import Scenario
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.points import require_positive
from fraccomp.symbolic.theorems.theorem import Undecided
from fraccomp.symbolic.theorems.volterra import Descent, Point

_NO_WEIGHTS = "no weights were found that make the rate of Volterra's function negative"


def species_descent(draft: Draft, scenario: Scenario, stars: Point) -> Descent:
    """Weights cancel each predator's gain against its prey's loss. What is left must be negative definite."""
    states, assumptions, flows = list(stars), draft.assumptions, Flows(scenario)
    growth = {x: [rate * shape / x for shape, rate in flows.by_shape(scenario.rates[x]).items()] for x in states}
    slopes = {x: _divided_differences(growth[x], x, stars, scenario) for x in states}
    weights = _weights(slopes, draft)
    estimates = Estimates(assumptions, [])
    damping = {(at, at): -weights[x] * estimates.upper(slopes[x][x]) for at, x in enumerate(states)}
    for (i, x), (j, y) in combinations(enumerate(states), 2):
        if (cross := tidy(weights[x] * slopes[x][y] + weights[y] * slopes[y][x], scenario)) != 0:
            damping[i, j] = damping[j, i] = -cross / 2
    if not all(assumptions.is_constant(x) and not x.has(sp.oo, -sp.oo, sp.nan) for x in damping.values()):
        raise Undecided(_NO_WEIGHTS)
    damping = {at: entry for at, entry in damping.items() if entry != 0}
    damped = sorted({row for row, _ in damping})
    coupled = any(row != column for row, column in damping)
    minors = [
        determinant(damping, damped[: n + 1], damped[: n + 1]) if coupled else damping[at, at]
        for n, at in enumerate(damped)
    ]
    gaps = [state - star for state, star in stars.items()]
    terms = [sp.Mul(-1 if i == j else -2, entry, gaps[i] * gaps[j]) for (i, j), entry in damping.items() if i <= j]
    for state in (each for each in states if stars[each] == 0):
        minors.append(decline := -sp.Add(*growth[state]).xreplace(stars))
        terms.append(sp.Mul(-1, weights[state], decline, state))
    if not all(require_positive(draft, each) for each in minors):
        raise Undecided(_NO_WEIGHTS)
    return Descent(
        weights, terms, [{states[at]: 1} for at in damped if stars[states[at]] != 0], "definite" if coupled else ""
    )


def _divided_differences(
    growth: list[sp.Expr], own: sp.Symbol, stars: Point, scenario: Scenario
) -> dict[sp.Symbol, sp.Expr]:
    """The growth per head, less its value at the equilibrium, is the sum of these times x - x*."""
    found, held = {}, dict(stars)
    for state in (own, *(each for each in stars if each != own)):
        before, star = dict(held), held.pop(state)
        changes = (term.xreplace(held) - term.xreplace(before) for term in growth if term.has(state))
        found[state] = sp.Add(*(tidy(change / (state - star), scenario) for change in changes))
    if any(each.has(sp.nan, sp.zoo) for each in found.values()):
        raise Undecided(_NO_WEIGHTS)
    return found


def _weights(slopes: dict[sp.Symbol, dict[sp.Symbol, sp.Expr]], draft: Draft) -> dict[sp.Symbol, sp.Expr]:
    """Along a tree of the pairs that act on each other."""
    weights: dict[sp.Symbol, sp.Expr] = {}
    for root in slopes:
        reached = [] if root in weights else [root]
        weights.setdefault(root, sp.S.One)
        for state in reached:
            for other in (x for x in slopes if x not in weights and slopes[state][x] != 0 and slopes[x][state] != 0):
                ratio = tidy(slopes[state][other] / slopes[other][state], draft.scenario)
                side = next((x for x in (-1, 1) if draft.assumptions.grants(x * ratio, strict=True)), None)
                if side is None or not draft.assumptions.is_constant(ratio):
                    raise Undecided(_NO_WEIGHTS)
                weights[other] = side * ratio * weights[state]
                reached.append(other)
    return {state: weights[state] for state in slopes}
