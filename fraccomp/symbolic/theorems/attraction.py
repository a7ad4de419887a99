"""The global stability of an equilibrium, by Volterra's function."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import sympy as sp

from fraccomp.symbolic.analysis import Analysis
from fraccomp.symbolic.arithmetic import readable
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.proof.signs import Sign
from fraccomp.symbolic.regions.smoothness import obstacle
from fraccomp.symbolic.theorems.coordinates import Coordinates, own_states, with_the_total
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.followers import say_they_follow
from fraccomp.symbolic.theorems.invariant_set import only_the_equilibrium
from fraccomp.symbolic.theorems.persistence import require_endemic
from fraccomp.symbolic.theorems.points import Equilibrium, require_existence
from fraccomp.symbolic.theorems.quadratic import quadratic_descent
from fraccomp.symbolic.theorems.reduction import cases_of_zeros, conserved
from fraccomp.symbolic.theorems.theorem import Attracts, Certificate, Theorem, Undecided
from fraccomp.symbolic.theorems.volterra import Compartments, Descent, Point, require_separable
from fraccomp.typeset.document import Call, Derivative, InOrder, starred
from fraccomp.typeset.sentences import say

# It refuses at once what it cannot serve. What it returns does the work, once the equilibrium is known to exist.
_Method = Callable[[Draft, Coordinates], tuple[Coordinates, Callable[[Point], Descent]]]


class Attraction(NamedTuple):
    theorem: Theorem
    whenever_it_exists: bool


def global_stability(analysis: Analysis, point: Equilibrium) -> Attraction:
    reasons = []
    methods = [_for_compartments, _for_species, _for_a_total] if point.is_explicit else [_for_compartments]
    for zeros, method in product(cases_of_zeros(analysis.scenario), methods):
        try:
            return _proved(Draft(analysis), point, zeros, method)
        except (Undecided, NoClosedForm) as reason:
            reasons.append(reason)
    raise reasons[0]


def _for_compartments(draft: Draft, plain: Coordinates) -> tuple[Coordinates, Callable[[Point], Descent]]:
    require_separable(plain.scenario)
    return plain, lambda stars: Compartments(draft, plain.scenario, stars).descent(_function_name(draft))


def _for_species(draft: Draft, plain: Coordinates) -> tuple[Coordinates, Callable[[Point], Descent]]:
    if any(draft.analysis.invariance.rates_at_zero[state].has(*plain.core) for state in plain.core):
        raise Undecided("a state has an inflow from others")
    return plain, lambda stars: quadratic_descent(draft, plain.scenario, stars)


def _for_a_total(draft: Draft, plain: Coordinates) -> tuple[Coordinates, Callable[[Point], Descent]]:
    changed = with_the_total(draft, plain)
    scenario, states = changed.scenario, changed.scenario.states
    draft.assumptions.variables |= changed.sums.keys()
    fed = [state for state, rate in scenario.rates.items() if rate.xreplace({state: sp.S.Zero}) != 0]
    if any(slope.has(*states) for state in fed for slope in scenario.slopes[state].values()):
        raise Undecided("a state has an inflow that is not linear")
    return changed, lambda stars: quadratic_descent(draft, scenario, stars, fed)


def _proved(draft: Draft, point: Equilibrium, zeros: list[sp.Symbol], method: _Method) -> Attraction:
    assumptions = draft.assumptions
    for symbol in zeros:
        assumptions.grants_zero(symbol)
    coordinates, descent_at = method(draft, own_states(draft, zeros))
    scenario, core, followers, totals, sums, _ = coordinates
    _require_existence(draft, point, core)
    existence = len(assumptions.hypotheses)
    stars = {state: sp.S.Zero if state in point.empty else starred(state) for state in (*core, *sums)}
    meanings = sums | {stars[name]: total.xreplace(stars) for name, total in sums.items()}
    draft.definitions |= {stars[name]: meanings[stars[name]] for name in sums}
    positive = tuple(state for state in core if stars[state] != 0)
    if not all(assumptions.shows(stars[state], strict=True) for state in positive) or (sums and point.empty):
        raise Undecided("a state may be 0 at the equilibrium")
    _require_no_pole(draft, positive)
    assumptions.declare([*stars, *(stars[name] for name in sums)], Sign.POSITIVE)
    stars = {state: stars[state] for state in scenario.states}
    descent = descent_at(stars)
    function = _say_it_falls(draft, point, coordinates, stars, descent)
    draft.add("@", only_the_equilibrium(draft, scenario, stars, descent.ones))
    draft.add(
        "By @, the equilibrium is stable, and @ tend@ to it.", draft.lemma("invariance"), core, "s" * (not core[1:])
    )
    say_they_follow(draft, followers, [])

    function, bound = (_in_full(each).xreplace(meanings) for each in (function, sp.Add(*descent.terms)))
    signs = (*(weight.xreplace(meanings) for weight in descent.weights.values()), -bound)
    draft.certificates.append(Certificate(function, bound, tuple(totals), signs))
    claim = say(
        "@ exists and is globally asymptotically stable: it attracts every positive solution@.",
        *(point.description, draft.starting_with(*(cap.relation() for cap in totals))),
    )
    empty = dict.fromkeys((state for state in point.empty if state in (*core, *followers)), sp.S.Zero)
    weights = descent.weights if list(stars) == core and not descent.squared else None
    conclusion = Attracts(empty, positive, True, function, weights, tuple(totals))
    theorem = draft.theorem(point.title("global"), [claim], conclusion)
    is_conserved = {*totals} <= {*conserved(draft)}  # and else the theorem leaves out solutions near the equilibrium
    return Attraction(theorem, len(assumptions.hypotheses) == existence and is_conserved)


def _require_no_pole(draft: Draft, positive: tuple[sp.Symbol, ...]) -> None:
    """At one, even in a rate that the function leaves out, a solution would end."""
    signs = draft.assumptions.copy()
    signs.declare(positive, Sign.POSITIVE)
    if reason := obstacle(signs, []):
        raise Undecided(reason)
    draft.assumptions.adopt(signs.hypotheses)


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


def _say_it_falls(
    draft: Draft, point: Equilibrium, coordinates: Coordinates, stars: Point, descent: Descent
) -> sp.Expr:
    """Returns the function."""
    name, ratio = lyapunov_name(draft.analysis), draft.notation.name("ratio", "u", "s", "z", "xi")
    volterra, parts = _function_name(draft), []
    for state, weight in descent.weights.items():
        star = stars[state]
        own = (
            (state - star) ** 2 / 2
            if state in descent.squared
            else star * Call(volterra, state / star)
            if star != 0
            else state
        )
        parts.append(readable(weight) * own)
    draft.add("@", coordinates.remark)
    draft.add(
        r"Let a star mark a value at @, and let $@ = @ - 1 - \log @$, which is positive except at 1. Take",
        *(point.name, Call(volterra, ratio), ratio, ratio),
    )
    draft.show(name, InOrder(*parts))
    draft.say("By @ and the equations of the equilibrium,", draft.lemma("convexity"))
    draft.show(Derivative(name), InOrder(*descent.terms), "<=")
    draft.say("@", descent.reason)
    return sp.Add(*parts)


def lyapunov_name(analysis: Analysis) -> sp.Symbol:
    return analysis.notation.name("Lyapunov", "U", "W", "Phi")


def _function_name(draft: Draft) -> sp.Symbol:
    return draft.notation.name("Volterra", "g", "h", "phi", "psi")


def _in_full(expression: sp.Expr) -> sp.Expr:
    return expression.replace(Call, lambda _, ratio: ratio - 1 - sp.log(ratio))
