"""One solution, for all time."""

import sympy as sp

from fraccomp.symbolic.analysis import Analysis
from fraccomp.symbolic.proof.estimates import Estimates
from fraccomp.symbolic.regions.smoothness import obstacle, poles
from fraccomp.symbolic.theorems.boundedness import name_of, show_balances
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.jump import has_a_local_term, require_one_jump
from fraccomp.symbolic.theorems.positivity import nonnegative_draft
from fraccomp.symbolic.theorems.theorem import Stays, Theorem, Undecided
from fraccomp.typeset.document import Call
from fraccomp.typeset.sentences import Sentence, say

TITLE = "existence and uniqueness"


def existence(analysis: Analysis) -> Theorem:
    draft, claim = existence_draft(analysis)
    return draft.theorem(TITLE, [claim], Stays(draft.region))


def existence_draft(analysis: Analysis) -> tuple[Draft, Sentence]:
    try:
        if min(analysis.invariance.start.values()) >= 0:
            return _from_nonnegative_values(analysis)
    except Undecided as reason:
        try:
            return _from_any_values(analysis)
        except Undecided as other:
            raise (reason if analysis.invariance.stays_nonnegative else other) from None
    return _from_any_values(analysis)


def _from_nonnegative_values(analysis: Analysis) -> tuple[Draft, Sentence]:
    draft, bounds = nonnegative_draft(analysis), analysis.invariance.bounds
    if has_a_local_term(analysis.scenario):
        caps = [cap.relation() for cap in require_one_jump(draft)]
        _iterate_with_a_jump(draft)
        within = say(" with @", caps) if caps else ""
        return draft, say(
            r"from any non-negative initial values@ the model has exactly one non-negative solution for all $t \ge 0$.",
            within,
        )
    if (covering := bounds.covering(analysis.scenario.states)) is None:
        lacking = [state for state in analysis.scenario.states if bounds.covering([state]) is None]
        raise Undecided(say("no bound was found for @, which may blow up", lacking[:8]))
    used = bounds.behind([*covering, *(each for each in bounds.found if each.cap.sense == ">=")])
    draft.assumptions.adopt(hypothesis for each in used for hypothesis in each.hypotheses)
    denominators = poles(draft.assumptions)
    if reason := obstacle(draft.assumptions, [each.cap for each in used]):
        raise Undecided(reason)
    if all(each.lasts for each in used):
        draft.say(
            "By the theorems on positivity and boundedness, a solution stays in a compact convex set for as long as it exists."
        )
    else:
        names = {
            each.cap.limit: Call(
                draft.notation.name(each.cap.sense, *(("sup", "max") if 1 in each.cap.sides else ("inf", "min"))),
                name_of(draft, each.cap),
            )
            for each in used
        }
        show_balances(draft, used, names)
        sums = [sp.Eq(name_of(draft, x.cap), x.cap.total, evaluate=False) for x in used if x.cap.states[1:]]
        draft.say(
            "@By positivity and @, on any bounded interval a solution stays in a compact convex set.",
            say("Here @. ", list(dict.fromkeys(sums))) if sums else "",
            draft.lemma("comparison"),
        )
    smooth = (
        say(r"There @ stay@ away from 0, so $\mathbf{f}$", denominators, "s" * (len(denominators) == 1))
        if denominators
        else say(r"There $\mathbf{f}$")
    )
    draft.say("@ is Lipschitz in the states.", smooth)
    _iterate(draft)
    start = [cap.relation() for cap in draft.start]
    start += [
        sp.Gt(x.cap.total, 0, evaluate=False)
        for x in used
        if -1 in x.cap.sides and any(pole.has(*x.cap.states) for pole in denominators)
    ]
    within = say(" with @", start) if start else ""
    return draft, say(
        r"from any non-negative initial values@ the model has exactly one solution for all $t \ge 0$.", within
    )


def _from_any_values(analysis: Analysis) -> tuple[Draft, Sentence]:
    draft, scenario = Draft(analysis, nonnegative=False), analysis.scenario
    assumptions = draft.assumptions
    if has_a_local_term(scenario):
        require_one_jump(draft, nonnegative=False)
        _iterate_with_a_jump(draft)
    elif reason := obstacle(assumptions, []):
        raise Undecided(reason)
    elif _has_bounded_slopes(draft):
        draft.say(
            r"On bounded intervals of time the Jacobian is bounded on all of space, so $\mathbf{f}$ is Lipschitz there."
        )
        _iterate(draft)
    elif assumptions.share_an_operator(scenario.states) and _energy_grows_linearly(draft):
        draft.say(
            r"In $\mathbf{x} \cdot \mathbf{f}(\mathbf{x})$ the terms above degree 2 cancel or are not positive, so it is at "
            r"most a multiple of $1 + |\mathbf{x}|^2$. By @ and @, $|\mathbf{x}|^2$ is bounded on bounded intervals. On "
            r"bounded sets $\mathbf{f}$ is Lipschitz.",
            draft.lemma("convexity"),
            draft.lemma("comparison"),
        )
        _iterate(draft)
    else:
        raise Undecided("no bound was found that rules out a blow-up. Until one, the solution exists and is unique")
    return draft, say(r"from any initial values the model has exactly one solution for all $t \ge 0$.")


def _has_bounded_slopes(draft: Draft) -> bool:
    estimates, states = Estimates(draft.assumptions.copy(), []), draft.scenario.states
    slopes = (slope for row in draft.scenario.slopes.values() for slope in row.values() if slope.has(*states))
    return all(estimates.upper(side * slope) != sp.oo for slope in slopes for side in (1, -1))


def _energy_grows_linearly(draft: Draft) -> bool:
    scenario = draft.scenario
    energy = draft.analysis.flows.by_shape(sp.Add(*(state * rate for state, rate in scenario.rates.items())))
    if not all(shape.is_polynomial(*scenario.states) for shape in energy):
        return False
    high = (shape for shape in energy if sp.total_degree(shape, *scenario.states) > 2)
    return all(draft.assumptions.grants(-energy[shape] * shape) for shape in high)


def _iterate(draft: Draft) -> None:
    draft.say(
        "The model is a Volterra integral equation with an integrable kernel. On a short enough interval its right side "
        "is therefore a contraction, and Banach's fixed-point theorem gives exactly one solution. The past enters the "
        "next interval as a known continuous function, and the same length serves again. So the solution continues for "
        "all time."
    )


def _iterate_with_a_jump(draft: Draft) -> None:
    draft.say(
        r"In terms of $\mathbf{z}$ the model is then a Volterra integral equation with an integrable kernel and a "
        "Lipschitz right side, which keeps to that set. Banach's fixed-point theorem gives exactly one solution on a "
        "short interval, and then on each next one of the same length."
    )
