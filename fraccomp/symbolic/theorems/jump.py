"""Operators with a local term: at each time the state solves an equation, which must have just one root."""

import sympy as sp

from fraccomp.symbolic.arithmetic import node_count
from fraccomp.symbolic.contraction import logarithmic_norm
from fraccomp.symbolic.regions.smoothness import obstacle
from fraccomp.symbolic.scenario import Scenario
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.theorem import Undecided
from fraccomp.typeset.document import Formula, label
from fraccomp.typeset.sentences import say

_LONGEST = 120  # nodes of a bound that is printed


def has_a_local_term(scenario: Scenario) -> bool:
    """For some order, and not only at the model's."""
    return any(each._integral_form().local != 0 for each in scenario.system.distinct_operators)


def weight_name(draft: Draft, index: int) -> sp.Symbol:
    """Of the local term for 0, and of the integral for 1."""
    return label(f"{draft.notation.stem('integral form', 'kappa', 'omega', 'nu')}_{index}")


def norm_name(draft: Draft) -> sp.Symbol:
    return draft.notation.name("logarithmic norm", "m", "M", "eta")


def require_one_jump(draft: Draft) -> None:
    """Add the hypothesis c0 m < 1 and what follows from it. It is made on the set that `draft.start` then describes."""
    scenario, assumptions, bounds = draft.scenario, draft.assumptions, draft.analysis.invariance.bounds
    if not assumptions.share_an_operator(scenario.states):
        raise Undecided("the states have different operators, some with a local term")
    where: str = "all of space"
    if draft.region:
        lasting = [each for each in bounds.found if each.lasts]
        assumptions.adopt(hypothesis for each in lasting for hypothesis in each.hypotheses)
        draft.start = bounds.widened(lasting, lambda rate: assumptions.grants(rate, strict=True))
        where = say("the non-negative states@", draft.starting_with(verb="with"))
    if reason := obstacle(assumptions, draft.start):
        raise Undecided(reason)
    local = scenario.system.operators[scenario.states[0]]._integral_form().local
    norm, by_columns = _small_enough_norm(draft, local)
    weight, bound = weight_name(draft, 0), norm_name(draft)
    draft.definitions |= {weight: local, bound: norm}
    draft.suppose(sp.Lt(weight * bound, 1, evaluate=False))
    draft.where += [Formula(weight, local, scenario.number(local))]
    draft.where += [Formula(bound, norm if node_count(norm) <= _LONGEST else None, scenario.number(norm))]
    draft.remark = say(
        "Here @ bounds the logarithmic norm of the Jacobian on @, for @. The numbers are for the model's values.",
        *(bound, where, "the sum of the magnitudes" if by_columns else "the maximum norm"),
    )
    draft.say(
        r"The operator has a local term, so the model reads $\mathbf{x} - @ \mathbf{f}(\mathbf{x}) = \mathbf{z}$, "
        r"where $\mathbf{z}(t)$ is a weighted mean of the initial value and the past of $\mathbf{x}$. The set on which "
        r"@ holds is convex, and $\mathbf{f}$ points into it. So Brouwer's theorem gives each $\mathbf{z}$ in it a "
        r"root $\mathbf{x}$ in it. As $@ < 1$, that root is unique there, and Lipschitz in $\mathbf{z}$. The solution "
        "is the one that takes these roots.",
        *(weight, bound, weight * bound),
    )


def _small_enough_norm(draft: Draft, local: sp.Expr) -> tuple[sp.Expr, bool]:
    """By columns first, in which what one compartment loses another gains."""
    products = []
    for by_columns in (True, False):
        norm = logarithmic_norm(trial := draft.assumptions.copy(), draft.start, by_columns=by_columns)
        if norm != sp.oo:
            products.append(draft.scenario.number(local * norm))
            if products[-1] < 1:
                draft.assumptions.adopt(trial.hypotheses)
                return norm, by_columns
    if not products:
        raise Undecided("the operator has a local term, and the Jacobian has no known bound")
    raise Undecided(
        say(
            "the weight of the operator's local term times the bound on the Jacobian is @, which is not below 1. The "
            "jump that the state makes at the start may then have no value, or several",
            float(f"{min(products):.3g}"),
        )
    )
