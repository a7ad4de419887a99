"""The stability of the disease-free equilibrium."""

from itertools import chain

import sympy as sp

from fraccomp.symbolic.analysis import Analysis
from fraccomp.symbolic.epidemic.next_generation import at_point
from fraccomp.symbolic.jacobian import jacobian
from fraccomp.symbolic.matrices import Entries
from fraccomp.symbolic.one_sided import LimitAtZero
from fraccomp.symbolic.regions.smoothness import first_jump, obstacle
from fraccomp.symbolic.switches import levels_and_stairs
from fraccomp.symbolic.theorems import comparison
from fraccomp.symbolic.theorems.boundedness import lasting_bounds, starting_conditions
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.followers import say_they_follow, settle_without_infection
from fraccomp.symbolic.theorems.jump import has_a_local_term
from fraccomp.symbolic.theorems.matrices import is_metzler, is_stable
from fraccomp.symbolic.theorems.points import name_of_point, require_smooth_at
from fraccomp.symbolic.theorems.positivity import nonnegative_draft
from fraccomp.symbolic.theorems.reduction import Reduction, among, cases_of_zeros, reduced, require_autonomous
from fraccomp.symbolic.theorems.theorem import Attracts, DiesOut, Theorem, Undecided
from fraccomp.typeset.sentences import say

LOCAL, GLOBAL = (f"{scope} stability of the disease-free equilibrium" for scope in ("local", "global"))
EXTINCTION = "extinction of the infection"


def local_stability(analysis: Analysis) -> Theorem:
    draft = Draft(analysis)
    reduction, r0 = require_a_threshold(draft), analysis.r0
    draft.suppose(sp.Lt(r0, 1, evaluate=False))
    new, transitions = matrix_names(analysis)
    draft.add("@", reduction.remark)
    draft.add(
        "At @ the Jacobian is block triangular, since no infection arises without infection. The block of the infected "
        "states is $@ - @$, where @ is non-negative and @ is a non-singular M-matrix. By the theorem of van den "
        "Driessche and Watmough, its eigenvalues all have negative real parts if @, and one is positive if @.",
        *(name_of_point(analysis, 0), new, transitions, new, transitions, r0 < 1, r0 > 1),
    )
    draft.add("@Now apply @.", _on_the_other_block(draft, reduction), draft.lemma("linearisation"))
    claim = say(
        "the disease-free equilibrium @ is locally asymptotically stable@.@",
        name_of_point(analysis, 0),
        among([cap.relation() for cap in reduction.totals]),
        say(" If @ instead, it is unstable.", r0 > 1) if draft.general and not has_a_local_term(draft.scenario) else "",
    )
    return draft.theorem(LOCAL, [claim], Attracts(_point(draft, reduction), (), everywhere=False))


def global_stability(analysis: Analysis) -> Theorem:
    """Below R0 = 1 if that can be had, even with some rates held at the model's 0. Else below a lower threshold."""
    drafts = (_global_draft(analysis, zeros) for zeros in cases_of_zeros(analysis.scenario, controls=False))
    found = chain([first := next(drafts)], drafts)
    draft, claim, conclusion = next((x for x in found if sp.Lt(analysis.r0, 1) in x[0].assumptions.hypotheses), first)
    return draft.theorem(GLOBAL, [claim], conclusion)


def _global_draft(analysis: Analysis, zeros: list[sp.Symbol]) -> tuple[Draft, str, Attracts]:
    draft = nonnegative_draft(analysis)
    for symbol in zeros:
        draft.assumptions.grants_zero(symbol)
    reduction = require_a_threshold(draft)
    _on_the_other_block(draft, reduction)
    point = _point(draft, reduction)
    logistic = settle_without_infection(draft, reduction.scenario, point)
    unfed = (state for state in logistic if analysis.invariance.rates_at_zero[state] == 0)
    start, matrix = _infection_dies_out(draft)
    start += [sp.Gt(state, 0, evaluate=False) for state in unfed]
    say_they_follow(draft, [x for x in point if x not in (*analysis.scenario.system.infected, *logistic)], logistic)
    draft.add("As @, the equilibrium is also locally stable.", analysis.r0 < 1)
    claim = say(
        "the disease-free equilibrium @ is globally asymptotically stable: it attracts every non-negative solution@.",
        name_of_point(analysis, 0),
        draft.starting_with(*start),
    )
    return draft, claim, Attracts(point, (), everywhere=True, next_generation=matrix)


def extinction(analysis: Analysis) -> Theorem:
    """For a model whose uninfected states need not settle at one point, such as a closed population."""
    draft, infected = nonnegative_draft(analysis), analysis.scenario.system.infected
    require_autonomous(draft)
    scope = draft.starting_with(*_infection_dies_out(draft)[0])
    claim = say("@ tend@ to 0 along every non-negative solution@.", list(infected), "s" * (len(infected) == 1), scope)
    return draft.theorem(EXTINCTION, [claim], DiesOut(infected))


def matrix_names(analysis: Analysis) -> tuple[sp.Symbol, sp.Symbol]:
    return analysis.notation.name("new infections", "F", "G"), analysis.notation.name("transitions", "V", "W", "Sigma")


def require_a_threshold(draft: Draft) -> Reduction:
    """The conditions under which the infected states' linearisation is stable just if R0 < 1."""
    assumptions, scenario, reproduction = draft.assumptions, draft.scenario, draft.analysis.reproduction
    reduction = require_a_linearisation(draft)
    if not assumptions.share_an_operator(reproduction.infected):
        raise Undecided("the infected states have different operators, or an order above 1")
    # The formulas for F and V hold the branch, or the power, that the model's values choose.
    powers = (x for rate in scenario.rates.values() for x in rate.atoms(sp.Pow) if not x.exp.is_Integer)
    if scenario.has_kinks or any(x.base.has(*reproduction.infected) for x in powers):
        draft.general = False
    require_smooth_at(draft, draft.analysis.disease_free or {})
    decay = {at: -entry for at, entry in reproduction.transitions.items()}
    if not (
        all(map(assumptions.grants, reproduction.new.values()))
        and is_metzler(decay, assumptions)
        and is_stable(decay, reproduction.infected, assumptions)
    ):
        raise Undecided("the new infections and the transitions do not have the signs that make R0 a threshold")
    return reduction


def require_a_linearisation(draft: Draft) -> Reduction:
    """The disease-free point may be the spec's own, which need not be an equilibrium that its solutions can near."""
    assumptions, scenario, reduction = draft.assumptions, draft.scenario, reduced(draft)
    if (point := draft.analysis.disease_free) is None:
        raise Undecided("no disease-free equilibrium was found in closed form")
    if jump := first_jump(assumptions):
        raise Undecided(jump)
    healthy = LimitAtZero(scenario.system.infected).at_zero
    if not all(assumptions.grants_zero(healthy(scenario.rates[state])) for state in scenario.system.infected):
        raise Undecided("infection can arise where there is none")
    if not all(assumptions.grants_zero(cap.total.xreplace(point) - cap.limit) for cap in reduction.totals):
        raise Undecided("the disease-free point does not have the population of the initial values")
    rates = list(map(healthy, reduction.scenario.rates.values()))
    if not all(assumptions.grants_zero(rate.xreplace(point)) for rate in rates) or not all(
        assumptions.grants(x, strict=x != 0) or assumptions.grants(x) for x in point.values()
    ):
        raise Undecided("the disease-free point is no equilibrium")
    if any(x.has(*scenario.states) and scenario.at(x.xreplace(point)) == 0 for x in levels_and_stairs(rates)):
        raise Undecided("a rate has a kink at the disease-free point")
    return reduction


def _point(draft: Draft, reduction: Reduction) -> dict[sp.Symbol, sp.Expr]:
    return {state: (draft.analysis.disease_free or {})[state] for state in reduction.scenario.states}


def _on_the_other_block(draft: Draft, reduction: Reduction) -> str:
    scenario = reduction.scenario
    healthy = LimitAtZero(scenario.system.infected).at_zero
    if not (states := [state for state in scenario.states if state not in scenario.system.infected]):
        return ""
    slopes = jacobian([healthy(scenario.rates[state]) for state in states], states).todok()
    entries = at_point(slopes, _point(draft, reduction), scenario)
    if not is_stable(entries, states, draft.assumptions):
        if any(
            all(scenario.at(x) == 0 for at, x in entries.items() if at[side] == n)
            for n in range(len(states))
            for side in (0, 1)
        ):
            raise Undecided(
                "an eigenvalue is 0: as in any closed population, the disease-free equilibrium is one of many"
            )
        raise Undecided("the equilibrium is not known to be stable even without infection")
    triangular = all(row >= column for row, column in entries) or all(row <= column for row, column in entries)
    if triangular:
        values = dict.fromkeys(entries[at, at] for at in range(len(states)))
        return say("The other block has the negative eigenvalue@ @. ", "s" * (len(values) > 1), list(values))
    return say("The block of @ passes the Routh-Hurwitz test for all these values. ", states)


def _infection_dies_out(draft: Draft) -> tuple[list[sp.Rel], Entries | None]:
    """The conditions on the initial values, and the next-generation matrix if it is not that of R0."""
    bounds = lasting_bounds(draft)
    caps = [each.spelt_out for each in bounds]
    if reason := obstacle(draft.assumptions, caps):
        raise Undecided(reason)
    return starting_conditions(bounds), comparison.compare(draft, caps)
