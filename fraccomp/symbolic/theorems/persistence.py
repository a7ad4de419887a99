"""An endemic equilibrium exists if R0 > 1, whether or not it has a closed form."""

import sympy as sp

from fraccomp.symbolic.proof.signs import Sign
from fraccomp.symbolic.regions.smoothness import obstacle
from fraccomp.symbolic.theorems.boundedness import lasting_bounds
from fraccomp.symbolic.theorems.disease_free import require_a_threshold
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.followers import settle_without_infection
from fraccomp.symbolic.theorems.theorem import Undecided


def require_endemic(draft: Draft, states: list[sp.Symbol]) -> None:
    """Add the hypothesis, and the step that gives an equilibrium at which these states are positive."""
    analysis, assumptions = draft.analysis, draft.assumptions
    if not all(map(assumptions.grants, analysis.invariance.rates_at_zero.values())):
        raise Undecided("the states are not known to stay non-negative")
    reduction = require_a_threshold(draft)
    if reason := obstacle(assumptions, [each.spelt_out for each in lasting_bounds(draft)]):
        raise Undecided(reason)
    logistic = settle_without_infection(draft, reduction.scenario, analysis.disease_free or {})
    infected = [state for state in draft.scenario.system.infected if state in states]
    if logistic or not infected or not all({*states} <= _reached(draft, state) for state in infected):
        raise Undecided("no endemic equilibrium is known to exist")
    if len(analysis.strains) > 1:
        raise Undecided("there are several strains")
    draft.suppose(sp.Gt(analysis.r0, 1, evaluate=False))
    draft.say(
        "The equilibria do not depend on the order. At order 1, solutions are bounded, and those without infection "
        "tend to the disease-free equilibrium, which repels the others since @. So the infection is uniformly "
        "persistent (Freedman, Ruan and Tang), and an endemic equilibrium exists (Shuai and van den Driessche).",
        analysis.r0 > 1,
    )


def _reached(draft: Draft, source: sp.Symbol) -> set[sp.Symbol]:
    """The states that are positive at any equilibrium at which this one is."""
    signs, rates, reached = draft.assumptions.copy(), draft.analysis.invariance.rates_at_zero, set()
    more = {source}
    while more:
        reached |= more
        signs.declare(more, Sign.POSITIVE)
        more = {state for state, rate in rates.items() if state not in reached and signs.shows(rate, strict=True)}
    return reached
