"""The global stability of an equilibrium, by Volterra's function."""

from typing import NamedTuple

import sympy as sp

from fraccomp.spec.functions import KINKS
from fraccomp.symbolic.analysis import Analysis
from fraccomp.symbolic.arithmetic import readable, substitution
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.proof.region import Cap
from fraccomp.symbolic.proof.signs import Sign
from fraccomp.symbolic.regions.bounds import Kind
from fraccomp.symbolic.scenario import Scenario
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.followers import blocks_of, is_linear_and_stable, say_they_follow
from fraccomp.symbolic.theorems.invariant_set import only_the_equilibrium
from fraccomp.symbolic.theorems.local import title_of
from fraccomp.symbolic.theorems.persistence import require_endemic
from fraccomp.symbolic.theorems.points import Equilibrium, require_existence
from fraccomp.symbolic.theorems.quadratic import species_descent
from fraccomp.symbolic.theorems.reduction import among, cases_of_zeros, conserved, require_autonomous
from fraccomp.symbolic.theorems.theorem import Attracts, Certificate, Theorem, Undecided
from fraccomp.symbolic.theorems.volterra import Compartments, Descent, require_separable
from fraccomp.typeset.document import Call, Derivative, InOrder, starred
from fraccomp.typeset.sentences import say

_MOST_STATES = 24


class _Setting(NamedTuple):
    scenario: Scenario  # without tallies, and with each fixed total as its value
    totals: list[Cap]
    core: list[sp.Symbol]
    followers: list[sp.Symbol]  # which obey linear equations, and act on none of the core


class Attraction(NamedTuple):
    theorem: Theorem
    whenever_it_exists: bool


def global_stability(analysis: Analysis, point: Equilibrium) -> Attraction:
    reasons = []
    for zeros in cases_of_zeros(analysis.scenario):
        for of_species in (False, True)[: 1 + point.is_explicit]:
            try:
                return _proved(analysis, point, zeros, of_species=of_species)
            except (Undecided, NoClosedForm) as reason:
                reasons.append(reason)
    raise reasons[0]


def _proved(analysis: Analysis, point: Equilibrium, zeros: list[sp.Symbol], *, of_species: bool) -> Attraction:
    draft = Draft(analysis)
    assumptions = draft.assumptions
    for symbol in zeros:
        assumptions.grants_zero(symbol)
    scenario, totals, core, followers = _setting(draft, zeros)
    stars = {state: sp.S.Zero if state in point.empty else starred(state) for state in core}
    if not of_species:
        require_separable(scenario, core)
    elif any(analysis.invariance.rates_at_zero[x].has(*core) for x in core):
        raise Undecided("a state has an inflow from others")
    _require_existence(draft, point, core)
    existence = len(assumptions.hypotheses)
    if not all(assumptions.shows(star, strict=True) for star in stars.values() if star != 0):
        raise Undecided("a state may be 0 at the equilibrium")
    assumptions.declare(core, Sign.POSITIVE)
    function, lyapunov = (
        draft.notation.name("Volterra", "g", "h", "phi", "psi"),
        draft.notation.name("Lyapunov", "U", "W", "Phi"),
    )
    descent = (
        species_descent(draft, scenario, stars)
        if of_species
        else Compartments(draft, scenario, stars).descent(function)
    )
    closing = only_the_equilibrium(draft, scenario, stars, descent.ones)
    parts = [
        weight * (stars[x] * Call(function, x / stars[x]) if stars[x] != 0 else x)
        for x, weight in descent.weights.items()
    ]
    variable = draft.notation.name("ratio", "u", "s", "z", "xi")
    draft.say(
        r"Let a star mark the values at @, and let $@ = @ - 1 - \log @$, which is positive but at 1. @Take",
        *(point.name, Call(function, variable), variable, variable),
        say("On the set where @, that sum is a constant. ", [cap.relation() for cap in totals]) if totals else "",
    )
    draft.show(lyapunov, InOrder(*map(readable, parts)))
    draft.say("By @ and the equations of the equilibrium@,", draft.lemma("convexity"), _justification(descent))
    draft.show(Derivative(lyapunov), InOrder(*descent.terms), "<=")
    definite = (
        "The hypotheses make this quadratic form negative definite."
        if descent.remark == "definite"
        else "No term is positive."
    )
    draft.say(
        "@ @ By @, @ is stable and attracts@.",
        definite,
        closing,
        draft.lemma("invariance"),
        point.name,
        say(" in @", core) if followers else "",
    )
    say_they_follow(draft, followers, [])

    def in_full(expression: sp.Expr) -> sp.Expr:
        return expression.replace(Call, lambda _, ratio: ratio - 1 - sp.log(ratio))

    value, bound = in_full(sp.Add(*parts)), in_full(sp.Add(*descent.terms))
    draft.certificates.append(Certificate(value, bound, tuple(totals), (*descent.weights.values(), -bound)))
    claim = say(
        "@ exists and is globally asymptotically stable@: it attracts every positive solution.",
        *(point.description, among([cap.relation() for cap in totals])),
    )
    empty = dict.fromkeys((x for x in point.empty if x in scenario.states), sp.S.Zero)
    conclusion = Attracts(
        empty, tuple(x for x in core if x not in empty), everywhere=True, weights=descent.weights, totals=tuple(totals)
    )
    theorem = draft.theorem(title_of(point, "global"), [claim], conclusion)
    return Attraction(theorem, len(assumptions.hypotheses) == existence and not totals)


def _setting(draft: Draft, zeros: list[sp.Symbol]) -> _Setting:
    whole = require_autonomous(draft)
    if any(rate.has(*KINKS) for rate in whole.rates.values()):
        raise Undecided("a rate has a kink or a jump")
    totals = [cap for cap in _fixed_totals(draft) if any(rate.has(cap.total) for rate in whole.rates.values())]
    replace = substitution(dict.fromkeys(zeros, sp.S.Zero) | {cap.total: cap.limit for cap in totals})
    scenario = whole.with_equations(
        {x: replace(side) for x, side in whole.system.equations.items() if x not in whole.tallies}
    )
    core = list(scenario.states)
    for block in reversed(blocks_of(scenario.rates)):
        others = [state for state in core if state not in block]
        if (
            others
            and not any(scenario.rates[x].has(*block) for x in others)
            and is_linear_and_stable(draft, scenario.rates, block)
        ):
            core = others
    if not 0 < len(core) <= _MOST_STATES:
        raise Undecided("the model is past the bound on size")
    if not draft.assumptions.share_an_operator(core):
        raise Undecided("the states have different operators, or an order above 1")
    return _Setting(scenario, totals, core, [state for state in scenario.states if state not in core])


def _fixed_totals(draft: Draft) -> list[Cap]:
    """Those that are conserved, or whose bounds from above and below agree."""
    balanced = [each for each in draft.analysis.invariance.bounds.found if each.kind == Kind.BALANCE and each.lasts]
    floors = {(each.cap.total, each.limit): each for each in balanced if each.cap.sense == ">="}
    pairs = [
        (x, floors[x.cap.total, x.limit]) for x in balanced if x.cap.sense == "<=" and (x.cap.total, x.limit) in floors
    ]
    draft.assumptions.adopt(hypothesis for pair in pairs for each in pair for hypothesis in each.hypotheses)
    return [*conserved(draft), *(above.spelt_out._replace(sense="==") for above, _ in pairs)]


def _require_existence(draft: Draft, point: Equilibrium, core: list[sp.Symbol]) -> None:
    if point.is_explicit:
        count = len(draft.assumptions.hypotheses)
        if not require_existence(draft, point):
            raise Undecided("the equilibrium never exists")
        if existence := draft.assumptions.hypotheses[count:]:
            draft.say("Its closed form shows that @ exists, since @.", point.name, existence)
    elif draft.scenario.system.infected and not point.empty:
        require_endemic(draft, core)
        draft.assumptions.declare(map(starred, core), Sign.POSITIVE)
    else:
        raise Undecided("the equilibrium has no closed form")


def _justification(descent: Descent) -> str:
    if descent.remark != "saturating":
        return ""
    return ", and since a saturating rate changes by a smaller factor than its state does"
