"""The equations that a Lyapunov function is sought for: without the states that only follow, and in apt coordinates."""

from collections.abc import Sequence
from typing import NamedTuple

import sympy as sp

from fraccomp.symbolic.arithmetic import substitution
from fraccomp.symbolic.proof.region import Cap
from fraccomp.symbolic.regions.bounds import Kind
from fraccomp.symbolic.scenario import Scenario
from fraccomp.symbolic.theorems.boundedness import name_of
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.followers import blocks_of, is_linear_and_stable
from fraccomp.symbolic.theorems.reduction import conserved, require_autonomous
from fraccomp.symbolic.theorems.theorem import Undecided
from fraccomp.typeset.sentences import say

_MOST_STATES = 24


class Coordinates(NamedTuple):
    scenario: Scenario  # of the states that the function holds
    core: list[sp.Symbol]  # the model's own states that those stand for
    followers: list[sp.Symbol]  # which obey linear equations, and act on none of the core
    totals: list[Cap]  # that are fixed, and stand in the equations as their values
    sums: dict[sp.Symbol, sp.Expr]  # the coordinates that are no states
    remark: str


def own_states(draft: Draft, zeros: Sequence[sp.Symbol]) -> Coordinates:
    whole = require_autonomous(draft)
    if whole.has_kinks:
        raise Undecided("a rate has a kink or a jump")
    totals = [cap for cap in _fixed_totals(draft) if any(rate.has(cap.total) for rate in whole.rates.values())]
    replace = substitution(dict.fromkeys(zeros, sp.S.Zero) | {cap.total: cap.limit for cap in totals})
    sides = {state: replace(side) for state, side in whole.system.equations.items() if state not in whole.tallies}
    rates, core = whole.with_equations(sides).rates, list(sides)
    for block in reversed(blocks_of(rates)):
        others = [state for state in core if state not in block]
        if others and not any(rates[x].has(*block) for x in others) and is_linear_and_stable(draft, rates, block):
            core = others
    if not 0 < len(core) <= _MOST_STATES:
        raise Undecided(f"it has over {_MOST_STATES} states that act on each other, or none")
    if not draft.assumptions.share_an_operator(core):
        raise Undecided("the states have different operators, or an order above 1")
    remark = say("A solution that starts with @ keeps to it.", [cap.relation() for cap in totals]) if totals else ""
    scenario = whole.with_equations({state: sides[state] for state in core})
    return Coordinates(scenario, core, [state for state in sides if state not in core], totals, {}, remark)


def with_the_total(draft: Draft, plain: Coordinates) -> Coordinates:
    """The population's total in place of its first state, as where immunity wanes."""
    sums = (x.cap for x in draft.analysis.invariance.bounds.found if 1 in x.cap.sides and x.cap.states[1:])
    if (cap := next((each for each in sums if {*each.states} <= {*plain.core} and not each.weights), None)) is None:
        raise Undecided("the states make up no population")
    first, sides = cap.states[0], dict(plain.scenario.system.equations)
    rate = sp.Add(*(sides[state] for state in cap.states))
    del sides[first]
    if fixed := next(
        (each for each in _fixed_totals(draft) if each.total == cap.total and each.sense == cap.sense), None
    ):
        total, plain = fixed.limit, plain._replace(totals=list(dict.fromkeys([*plain.totals, fixed])))
        remark = say("We use @ to eliminate @.", fixed.relation(), first)
    else:
        total = name_of(draft, cap)
        sides[total], plain = rate, plain._replace(sums={total: cap.total})
        remark = say("We take @ in place of @.", sp.Eq(total, cap.total, evaluate=False), first)
    sides = {state: side.xreplace({first: total - cap.total + first}) for state, side in sides.items()}
    return plain._replace(scenario=draft.scenario.with_equations(sides, like=first), remark=remark)


def _fixed_totals(draft: Draft) -> list[Cap]:
    """Those that are conserved, or whose bounds from above and below agree."""
    balanced = [each for each in draft.analysis.invariance.bounds.found if each.kind == Kind.BALANCE and each.lasts]
    floors = {(each.cap.total, each.limit): each for each in balanced if each.cap.sense == ">="}
    caps = [x for x in balanced if x.cap.sense == "<=" and (x.cap.total, x.limit) in floors]
    for each in caps:
        draft.assumptions.adopt((*each.hypotheses, *floors[each.cap.total, each.limit].hypotheses))
    return [*conserved(draft), *(each.spelt_out._replace(sense="==") for each in caps)]
