"""A bounded region that solutions stay in, and tend to."""

import os.path
from collections.abc import Sequence

import sympy as sp

from fraccomp.spec.system import TIME
from fraccomp.symbolic.analysis import Analysis
from fraccomp.symbolic.proof.region import Cap
from fraccomp.symbolic.regions.bounds import Bound, Kind
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.positivity import nonnegative_draft
from fraccomp.symbolic.theorems.theorem import Certificate, Stays, Theorem, Undecided
from fraccomp.typeset.document import Call, Derivative, Formula, InOrder
from fraccomp.typeset.sentences import joined, say

TITLE = "boundedness"


def boundedness(analysis: Analysis) -> Theorem:
    draft = nonnegative_draft(analysis)
    bounds = lasting_bounds(draft)
    show_balances(draft, bounds, analysis.invariance.bounds.limits())
    draft.say(
        "Apply @ to @. The set is invariant, since a sum that starts within its bound stays so.@",
        draft.lemma("comparison"),
        "each in turn" if bounds[1:] else "it",
        " From other initial values, each holds but for a term that is bounded and tends to 0."
        if any(map(_builds_on_others, bounds))
        else "",
    )
    covered = {state for each in bounds if 1 in each.cap.sides for state in each.cap.states}
    tallies = [state for state in analysis.scenario.states if state not in covered]
    balanced = [each for each in bounds if each.kind == Kind.BALANCE]
    free = [each for each in balanced if not _builds_on_others(each) and each.limit != 0]
    statement = [
        say("the set of non-negative states with"),
        *(
            Formula(name_of(draft, each.cap), _limit(draft, each), relation=each.cap.sense.replace("==", "="))
            for each in _merged(bounds)
        ),
        joined(
            say("is positively invariant@.", _definitions(draft, bounds)),
            say(
                "Every non-negative solution@ is bounded@@.",
                draft.starting_with(),
                say(" in all states but @, which only accumulate@", tallies, "s" * (len(tallies) == 1))
                if tallies
                else "",
                ", and approaches that set" if balanced else "",
            ),
            "It has" if free else "",
        ),
    ]
    for each in free:
        name = name_of(draft, each.cap)
        widest = (sp.Max if each.cap.sense == "<=" else sp.Min)(Call(name, 0), each.limit, evaluate=False)
        statement.append(Formula(Call(name, TIME), widest, relation=each.cap.sense))
    widened = analysis.invariance.bounds.widened(bounds)
    return draft.theorem(TITLE, statement, Stays(draft.region, tuple(cap.relation() for cap in widened)))


def lasting_bounds(draft: Draft) -> list[Bound]:
    """For all states but the tallies, and under the hypotheses that make them last."""
    scenario, bounds = draft.scenario, draft.analysis.invariance.bounds
    needed = [state for state in scenario.states if state not in scenario.tallies]
    if (covering := bounds.covering(needed)) is None or not needed:
        lacking = [state for state in needed or scenario.states if bounds.covering([state]) is None]
        raise Undecided(say("no bound was found for @", lacking[:8] or list(scenario.states)))
    known = {hypothesis for each in covering for hypothesis in each.hypotheses}
    extras = (
        x
        for x in bounds.found
        if x.lasts and (x.cap.sense == ">=" or (known >= {*x.hypotheses} and not _builds_on_others(x)))
    )
    chosen = bounds.behind([*covering, *extras])
    for each in chosen:
        draft.assumptions.adopt(each.hypotheses)
        if each.kind == Kind.BALANCE and not draft.assumptions.requires(each.balance.rate.xreplace(bounds.limits())):
            raise Undecided(say("@ may grow without end", each.cap.total))
    return chosen


def show_balances(draft: Draft, bounds: Sequence[Bound], limits: dict[sp.Symbol, sp.Expr]) -> None:
    """The differential inequality of each, with its certificate. `limits` stand for the bounds before it."""
    draft.say(
        "For non-negative states, adding up the equations gives"
        if any(x.cap.states[1:] for x in bounds)
        else "For non-negative states,"
    )
    merged = _merged(bounds)
    for at, each in enumerate(bounds):
        cap, name = each.cap, name_of(draft, each.cap)
        inflow, rate = (part.xreplace(limits) for part in each.balance)
        earlier = tuple(x.cap.mapped(lambda part: part.xreplace(limits)) for x in bounds[:at] if x.lasts)
        if each.kind == Kind.CAPACITY:
            earlier = (*earlier, each.spelt_out._replace(sense="=="))
        if draft.scenario.values.keys() >= (inflow + rate).free_symbols:
            draft.certificates += [
                Certificate(side * cap.total, side * (inflow - rate * cap.total), earlier) for side in cap.sides
            ]
        if shown := next((x for x in merged if x.cap.limit == cap.limit), None):
            loss = sp.Mul(-1, rate, name) if not rate.could_extract_minus_sign() or not rate.is_Add else -rate * name
            draft.show(
                Derivative(name), InOrder(*(x for x in (inflow, loss) if x != 0)), shown.cap.sense.replace("==", "=")
            )
    if full := [each.spelt_out._replace(sense="==").relation() for each in bounds if each.kind == Kind.CAPACITY]:
        draft.say("where @, respectively." if full[1:] else "where @.", full)
    elif any(map(_builds_on_others, bounds)):
        draft.say("where each line may use the bounds that follow from those above it.")


def name_of(draft: Draft, cap: Cap) -> sp.Expr:
    """N for a sum, with the subscript that its states share."""
    if len(cap.states) == 1:
        return cap.total
    ending = os.path.commonprefix([state.name[::-1] for state in cap.states])[::-1]
    subscript = ending[ending.index("_") :] if "_" in ending else ""
    letters = "WZ" if cap.weights else "NWZ"
    return draft.notation.abbreviation(cap.total, *(letter + subscript for letter in letters))


def starting_conditions(draft: Draft, bounds: Sequence[Bound]) -> list[sp.Rel]:
    """What the bounds ask of the initial values, beyond their signs."""
    given = [each.spelt_out.relation() for each in bounds if each.kind != Kind.BALANCE]
    return given + [sp.Gt(each.cap.total, 0, evaluate=False) for each in bounds if each.cap.sense == ">="]


def _definitions(draft: Draft, bounds: Sequence[Bound]) -> str:
    names = {name_of(draft, each.cap): each.cap.total for each in bounds if each.cap.states[1:]}
    return say(", where @", [sp.Eq(*pair, evaluate=False) for pair in names.items()]) if names else ""


def _limit(draft: Draft, bound: Bound) -> sp.Expr:
    if bound.lasts:
        return bound.limit
    inflow, rate = (part.xreplace(draft.analysis.invariance.bounds.limits()) for part in bound.balance)
    return inflow / rate


def _merged(bounds: Sequence[Bound]) -> list[Bound]:
    """With an upper and a lower bound that agree as one."""
    merged: dict[tuple, Bound] = {}
    for each in bounds:
        first = merged.setdefault((each.cap.total, each.balance, each.limit), each)
        if first is not each:
            merged[each.cap.total, each.balance, each.limit] = first._replace(cap=first.cap._replace(sense="=="))
    return list(merged.values())


def _builds_on_others(bound: Bound) -> bool:
    return any(isinstance(symbol, sp.Dummy) for part in bound.balance for symbol in part.free_symbols)
