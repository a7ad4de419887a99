"""Once some states have converged, the others follow."""

from collections.abc import Mapping, Sequence

import sympy as sp

from fraccomp.symbolic.jacobian import jacobian
from fraccomp.symbolic.matrices import irreducible_blocks
from fraccomp.symbolic.one_sided import LimitAtZero
from fraccomp.symbolic.polynomials import shortest
from fraccomp.symbolic.scenario import Scenario
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.matrices import is_stable
from fraccomp.symbolic.theorems.theorem import Undecided
from fraccomp.typeset.sentences import say

Point = Mapping[sp.Symbol, sp.Expr]


def blocks_of(rates: Point) -> list[list[sp.Symbol]]:
    """The groups of states that act on each other, each after those that act on it."""
    states = list(rates)
    links = {(i, j): sp.S.One for i, x in enumerate(states) for j, y in enumerate(states) if rates[x].has(y)}
    return [[states[at] for at in block] for block in irreducible_blocks(links, range(len(states)))]


def is_linear_and_stable(draft: Draft, rates: Point, block: Sequence[sp.Symbol]) -> bool:
    slopes = jacobian([rates[state] for state in block], block).todok()
    entries = {at: shortest(slope, draft.scenario) for at, slope in slopes.items()}
    return all(map(draft.assumptions.is_constant, entries.values())) and is_stable(entries, block, draft.assumptions)


def is_logistic(draft: Draft, state: sp.Symbol, rate: sp.Expr) -> bool:
    """Whether the rate is s + a x - b x^2 with b > 0, and s > 0 or else s = 0 < a."""
    terms, grants = draft.analysis.flows.by_shape(rate), draft.assumptions.grants
    rise = terms.get(sp.S.One, terms.get(state, sp.S.Zero))
    return (
        {*terms} <= {1, state, state**2}
        and grants(rise, strict=True)
        and grants(-terms.get(state**2, sp.S.Zero), strict=True)
    )


def settle_without_infection(draft: Draft, scenario: Scenario, point: Point) -> list[sp.Symbol]:
    """Show that the uninfected states tend to `point` if the infected tend to 0. Returns the logistic ones."""
    healthy = LimitAtZero(scenario.system.infected).at_zero
    rates = {x: healthy(rate) for x, rate in scenario.rates.items() if x not in scenario.system.infected}
    settled: dict[sp.Symbol, sp.Expr] = {}
    logistic = []
    for block in blocks_of(rates):
        own = {state: rates[state].xreplace(settled) for state in block}
        settled |= {state: point[state] for state in block}
        if not all(draft.assumptions.grants_zero(rate.xreplace(settled)) for rate in own.values()):
            raise Undecided("the disease-free point is no equilibrium")
        if not is_linear_and_stable(draft, own, block):
            state, *others = block
            # Near 0, what the other states add to its rate must not outweigh its own growth.
            inflow = draft.analysis.invariance.rates_at_zero[state]
            fixed_inflow = draft.assumptions.is_constant(inflow) and draft.assumptions.shows(point[state], strict=True)
            if others or not fixed_inflow or not is_logistic(draft, state, own[state]):
                raise Undecided(say("without infection, @ need not tend to one value", block))
            logistic.append(state)
    return logistic


def say_they_follow(draft: Draft, linear: list[sp.Symbol], logistic: list[sp.Symbol]) -> None:
    if logistic:
        draft.add(
            "But for a term that tends to 0, the rate of @ is then logistic. By @, its Volterra function in the end "
            "has a negative derivative outside any neighbourhood of its equilibrium, and so tends to 0.",
            logistic,
            draft.lemma("convexity"),
        )
    if linear:
        draft.add(
            "But for terms that tend to 0, @ then obey@ whose eigenvalues have negative real parts. By @, @ too.",
            linear,
            " linear equations" if linear[1:] else "s a linear equation",
            draft.lemma("perturbation"),
            "they converge" if linear[1:] else "it converges",
        )
