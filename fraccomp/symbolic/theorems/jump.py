"""Operators with a local term: at each time the state solves an equation, which must have just one root."""

import sympy as sp

from fraccomp.symbolic.arithmetic import node_count
from fraccomp.symbolic.contraction import logarithmic_norm
from fraccomp.symbolic.proof.region import Cap
from fraccomp.symbolic.regions.smoothness import obstacle
from fraccomp.symbolic.scenario import Scenario
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.lemmas import local_weight
from fraccomp.symbolic.theorems.theorem import Undecided
from fraccomp.typeset.document import Formula
from fraccomp.typeset.sentences import say

_LONGEST = 200  # nodes of a bound that is printed


def has_a_local_term(scenario: Scenario) -> bool:
    """For some order, and not only at the model's."""
    return any(each._integral_form().local != 0 for each in scenario.system.distinct_operators)


def require_one_jump(draft: Draft, *, nonnegative: bool = True) -> list[Cap]:
    """Add the hypothesis c0 m < 1 and what follows from it. The caps describe the set on which it is made."""
    analysis, scenario, assumptions = draft.analysis, draft.scenario, draft.assumptions
    if not assumptions.share_an_operator(scenario.states):
        raise Undecided("the states have different operators, some with a local term")
    bounds, caps = analysis.invariance.bounds, []
    if nonnegative:
        lasting = [each for each in bounds.found if each.lasts]
        assumptions.adopt(hypothesis for each in lasting for hypothesis in each.hypotheses)
        caps = bounds.widened(lasting)
        for each in (x for x in lasting if x.balance.rate != 0):
            assumptions.requires(
                each.balance.rate.xreplace({x.cap.limit: cap.limit for x, cap in zip(lasting, caps, strict=False)})
            )
    if reason := obstacle(assumptions, caps):
        raise Undecided(reason)
    norms = [logarithmic_norm(assumptions.copy(), caps, by_columns=each) for each in (True, False)]
    by_columns = not scenario.number(norms[1]) < scenario.number(norms[0])
    if (norm := logarithmic_norm(assumptions, caps, by_columns=by_columns)) == sp.oo:
        raise Undecided("the operator has a local term, and the Jacobian has no known bound")
    operator = scenario.system.operators[scenario.states[0]]
    weight, bound = local_weight(analysis, operator), draft.notation.abbreviation(norm, "m", "ell", "kappa")
    product = scenario.number(draft.spelt_out(weight * bound))
    if not product < 1:
        raise Undecided(
            say(
                "the weight of the operator's local term times our bound on the Jacobian is @, which is above 1. The "
                "jump that the state makes at the start may then have no value, or several",
                float(f"{product:.3g}"),
            )
        )
    draft.suppose(sp.Lt(weight * bound, 1, evaluate=False))
    short = node_count(norm) <= _LONGEST
    draft.where += [
        Formula(x, draft.spelt_out(x) if short or x == weight else None, scenario.number(draft.spelt_out(x)))
        for x in (weight, bound)
    ]
    draft.say(
        r"The operator has a local term, so the model reads $\mathbf{x} - @ \mathbf{f}(\mathbf{x}) = \mathbf{z}$, where "
        r"$\mathbf{z}(t)$ is a weighted mean of the initial value and the past of $\mathbf{x}$. On @, the number @ bounds "
        r"the logarithmic norm of the Jacobian, for @. As $@ < 1$ and $\mathbf{f}$ points into that convex set, Brouwer's "
        r"theorem gives each $\mathbf{z}$ in it a root $\mathbf{x}$ in it, which is unique there and Lipschitz in "
        r"$\mathbf{z}$. The solution is the one that takes these roots.",
        weight,
        say("the non-negative states@", say(" with @", [cap.relation() for cap in caps]) if caps else "")
        if nonnegative
        else "all of space",
        bound,
        "the sum of the magnitudes" if by_columns else "the maximum norm",
        weight * bound,
    )
    return caps
