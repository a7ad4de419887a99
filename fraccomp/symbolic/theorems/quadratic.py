"""Lyapunov functions whose rate is a quadratic form in the distances x - x*, as for interacting species."""

from collections.abc import Collection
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
from fraccomp.symbolic.theorems.volterra import NO_WEIGHTS, Descent, Point
from fraccomp.typeset.sentences import say

_Slopes = dict[sp.Symbol, dict[sp.Symbol, sp.Expr]]


def quadratic_descent(draft: Draft, scenario: Scenario, stars: Point, squared: Collection[sp.Symbol] = ()) -> Descent:
    """Weights cancel each predator's gain against its prey's loss. What is left must be negative definite.

    The function has Volterra's term for each state, or half its squared distance if it is among `squared`.
    """
    states, assumptions, flows = list(stars), draft.assumptions, Flows(scenario)
    growth = {
        x: [rate * shape / (1 if x in squared else x) for shape, rate in flows.by_shape(scenario.rates[x]).items()]
        for x in states
    }
    slopes = {state: _divided_differences(growth[state], state, stars, scenario) for state in states}
    weights, estimates = _weights(slopes, draft), Estimates(assumptions, [])
    form = {(at, at): -weights[x] * estimates.upper(slopes[x][x]) for at, x in enumerate(states)}
    for (i, x), (j, y) in combinations(enumerate(states), 2):
        form[i, j] = form[j, i] = -tidy(weights[x] * slopes[x][y] + weights[y] * slopes[y][x], scenario) / 2
    if not all(assumptions.is_constant(x) and not x.has(sp.oo, -sp.oo, sp.nan) for x in form.values()):
        raise Undecided(NO_WEIGHTS)
    form = {at: entry for at, entry in form.items() if entry != 0}
    rows, coupled = sorted({row for row, _ in form}), any(row != column for row, column in form)
    minors = [determinant(form, rows[: n + 1], rows[: n + 1]) if coupled else form[at, at] for n, at in enumerate(rows)]
    gaps = [state - star for state, star in stars.items()]
    terms = [sp.Mul(-1 if i == j else -2, entry, gaps[i] * gaps[j]) for (i, j), entry in form.items() if i <= j]
    for state in (each for each in states if stars[each] == 0):
        minors.append(decline := -sp.Add(*growth[state]).xreplace(stars))
        terms.append(sp.Mul(-1, weights[state], decline, state))
    if not all(require_positive(draft, each) for each in minors):
        raise Undecided(NO_WEIGHTS)
    estimated = any(not assumptions.is_constant(slopes[state][state]) for state in states)
    how = "The weights leave no product of two distances. " * (not coupled and len(states) > 1)
    how += "Each coefficient is taken at its greatest for non-negative states. " * estimated
    why = "the quadratic form is negative definite, by Sylvester's criterion" if coupled else "no term is positive"
    ones = [{states[at]: 1} for at in rows if stars[states[at]] != 0]
    return Descent(weights, terms, ones, say("@Under the hypotheses, @.", how, why), tuple(squared))


def _divided_differences(growth: list[sp.Expr], own: sp.Symbol, stars: Point, scenario: Scenario) -> dict:
    """The growth, less its value at the equilibrium, is the sum of these times x - x*."""
    found, held = {}, dict(stars)
    for state in (own, *(each for each in stars if each != own)):
        before, star = dict(held), held.pop(state)
        changes = (term.xreplace(held) - term.xreplace(before) for term in growth if term.has(state))
        found[state] = sp.Add(*(tidy(change / (state - star), scenario) for change in changes))
    if any(each.has(sp.nan, sp.zoo) for each in found.values()):
        raise Undecided(NO_WEIGHTS)
    return found


def _weights(slopes: _Slopes, draft: Draft) -> dict[sp.Symbol, sp.Expr]:
    """Along a tree of the pairs in which one acts on the other."""
    weights: dict[sp.Symbol, sp.Expr] = {}
    for root in slopes:
        reached = [] if root in weights else [root]
        weights.setdefault(root, sp.S.One)
        for state in reached:
            for other in (x for x in slopes if x not in weights and (slopes[state][x] != 0 or slopes[x][state] != 0)):
                ratio = tidy(_ratio(slopes, state, other), draft.scenario)
                side = next((x for x in (-1, 1) if draft.assumptions.grants(x * ratio, strict=True)), None)
                if side is None or not draft.assumptions.is_constant(ratio):
                    raise Undecided(NO_WEIGHTS)
                weights[other] = side * ratio * weights[state]
                reached.append(other)
    return {state: weights[state] for state in slopes}


def _ratio(slopes: _Slopes, state: sp.Symbol, other: sp.Symbol) -> sp.Expr:
    """Of the other's weight, but for its sign. Where only one acts on the other, the squares must outweigh that."""
    forth, back, own = slopes[state][other], slopes[other][state], slopes[state][state] * slopes[other][other]
    if forth != 0 and back != 0:
        return forth / back
    if own == 0:
        raise Undecided(NO_WEIGHTS)
    return forth**2 / own if back == 0 else own / back**2
