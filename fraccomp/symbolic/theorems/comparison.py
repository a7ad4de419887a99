"""A linear system that bounds the infected states from above, and the threshold below which it dies out."""

from collections import defaultdict
from typing import NamedTuple

import sympy as sp

from fraccomp.symbolic.arithmetic import node_count
from fraccomp.symbolic.epidemic.next_generation import next_generation
from fraccomp.symbolic.epidemic.radius import SpectralRadius, radii, spectral_radius
from fraccomp.symbolic.jacobian import jacobian
from fraccomp.symbolic.matrices import Entries
from fraccomp.symbolic.one_sided import LimitAtZero
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.polynomials import shortest, tidy
from fraccomp.symbolic.proof.estimates import Estimates
from fraccomp.symbolic.proof.region import Cap
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.followers import blocks_of, is_linear_and_stable, is_logistic
from fraccomp.symbolic.theorems.matrices import is_metzler, is_stable
from fraccomp.symbolic.theorems.theorem import Certificate, Undecided
from fraccomp.typeset.document import Call, Derivative, Formula, InOrder, Matrix
from fraccomp.typeset.sentences import say

_LONGEST_RATIO = 30  # nodes
_LONGEST_THRESHOLD = 240


class _Linear(NamedTuple):
    """The infected states' rates are at most `new` less `transitions`, times those states."""

    new: Entries
    transitions: Entries


def compare(draft: Draft, caps: list[Cap]) -> Entries | None:
    """Add the hypothesis under which the infected states tend to 0, and the steps that show it.

    Returns the next-generation matrix of the bound, unless it is that of R0.
    """
    infected, assumptions = draft.scenario.system.infected, draft.assumptions
    if not assumptions.share_an_operator(infected):
        raise Undecided("the infected states have different operators")
    draft.say("By the theorem on boundedness, a solution is bounded, and in the limit keeps to the bounds given there.")
    linear = _linear_bound(draft, caps)
    if not _is_the_linearisation(draft, linear) and (levels := _below_disease_free(draft)):
        sharper = _linear_bound(draft, [*levels, *caps])
        if sharper != linear:
            _say_levels(draft, levels)
            linear, caps = sharper, [*caps, *levels]
    decay = {at: -entry for at, entry in linear.transitions.items()}
    if not (is_metzler(decay, assumptions) and is_stable(decay, infected, assumptions)):
        raise Undecided("no linear bound on the infected states was found that can decay")
    draft.add("Hence, but for terms that tend to 0,")
    for row, state in enumerate(infected):
        gains = [entry * infected[j] for (i, j), entry in sorted(linear.new.items()) if i == row]
        moves = [sp.Mul(-1, entry, infected[j]) for (i, j), entry in sorted(linear.transitions.items()) if i == row]
        terms = sorted([*gains, *moves], key=lambda term: term.could_extract_minus_sign())
        draft.show(Derivative(state), InOrder(*terms), "<=")
        draft.certificates.append(Certificate(state, sp.Add(*terms), tuple(caps)))
    matrix = None if _is_the_linearisation(draft, linear) else next_generation(*linear, infected)
    draft.say(
        "The matrix of these right sides has no negative entry off its diagonal, and its next-generation matrix has "
        "the spectral radius @. As that is below 1, its eigenvalues have negative real parts (van den Driessche and "
        "Watmough). By @, the infected states tend to 0.",
        _threshold(draft, matrix),
        draft.lemma("perturbation"),
    )
    return matrix


def _linear_bound(draft: Draft, caps: list[Cap]) -> _Linear:
    scenario, flows, assumptions = draft.scenario, draft.analysis.flows, draft.assumptions
    infected, infections = scenario.system.infected, draft.analysis.reproduction.infections
    estimates = Estimates(assumptions, caps)
    # By whether it is new infection, its row and its column: the terms of a rate per infected member.
    shares: dict[tuple[bool, int, int], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for row, state in enumerate(infected):
        for is_new, part in ((True, infections.new[state]), (False, -infections.transitions[state])):
            for shape, rate in flows.by_shape(part).items():
                if shape in infected:
                    shares[is_new, row, infected.index(shape)] += rate
                elif assumptions.shows(-rate * shape):
                    if state in sp.Mul.make_args(shape):
                        shares[False, row, row] += rate * shape / state
                else:
                    options = {j: estimates.upper(rate * shape / x) for j, x in enumerate(infected) if shape.has(x)}
                    finite = [j for j, bound in options.items() if bound != sp.oo]
                    if not finite:
                        raise Undecided(
                            say("the term @ has no known bound that is linear in the infected states", rate * shape)
                        )
                    column = min(finite, key=lambda j: scenario.probe(options[j]))
                    # A state's own growth may outrun its exit, and so counts as new infection.
                    shares[is_new or column == row, row, column] += rate * shape / infected[column]
    bounds = {key: _bound(draft, estimates, share) for key, share in shares.items()}
    if not all(assumptions.grants(bound) for (is_new, *_), bound in bounds.items() if is_new):
        raise Undecided("a new infection may be negative")
    new = {(i, j): bound for (is_new, i, j), bound in bounds.items() if is_new and bound != 0}
    return _Linear(new, {(i, j): -bound for (is_new, i, j), bound in bounds.items() if not is_new and bound != 0})


def _bound(draft: Draft, estimates: Estimates, share: sp.Expr) -> sp.Expr:
    if (bound := estimates.upper(share)).has(sp.oo, sp.nan):
        raise Undecided(say("no bound was found for @", share))
    return bound if bound.has(sp.Max, sp.Min) else shortest(bound, draft.scenario)


def _is_the_linearisation(draft: Draft, linear: _Linear) -> bool:
    reproduction, zero = draft.analysis.reproduction, sp.S.Zero
    pairs = zip(linear, (reproduction.new, reproduction.transitions), strict=True)
    return all(
        draft.assumptions.of(ours.get(at, zero) - its.get(at, zero)) == 0 for ours, its in pairs for at in {*ours, *its}
    )


def _below_disease_free(draft: Draft) -> list[Cap]:
    """Uninfected states that infection can only lower, and that without it tend to their disease-free values."""
    scenario, point, assumptions = draft.scenario, draft.analysis.disease_free or {}, draft.assumptions
    healthy, infected = LimitAtZero(scenario.system.infected).at_zero, scenario.system.infected
    zeros = {symbol: sp.S.Zero for symbol in scenario.switched_off if assumptions.of(symbol) == 0}
    rates = {
        x: healthy(rate).xreplace(zeros)
        for x, rate in scenario.rates.items()
        if x not in (*infected, *scenario.tallies)
    }
    kept: list[sp.Symbol] = []
    for block in blocks_of(rates) if point else ():
        own = {state: rates[state] for state in block}
        drivers = [x for x in scenario.states if any(rate.has(x) for rate in own.values())]
        if not {*drivers} <= {*kept, *block} or not all(assumptions.shows(rates[x] - scenario.rates[x]) for x in block):
            continue
        slopes = jacobian(list(own.values()), drivers).todok()
        rising = all(
            assumptions.is_constant(x) and assumptions.shows(x)
            for (i, j), x in slopes.items()
            if block[i] != drivers[j]
        )
        logistic = (
            drivers == block
            and len(block) == 1
            and point[block[0]] != 0
            and is_logistic(draft, block[0], own[block[0]])
        )
        if (logistic or (rising and is_linear_and_stable(draft, own, block))) and all(
            assumptions.of(x.xreplace(point)) == 0 for x in own.values()
        ):
            kept += block
    acting = {state for state in kept if any(scenario.rates[x].has(state) for x in infected)}
    return [Cap((state,), point[state]) for state in kept if state in acting]


def _say_levels(draft: Draft, levels: list[Cap]) -> None:
    healthy = LimitAtZero(draft.scenario.system.infected).at_zero
    draft.certificates += [Certificate(cap.total, healthy(draft.scenario.rates[cap.total])) for cap in levels]
    draft.add(
        "Infection only lowers the rate of @, so comparison with the model without infection gives @.",
        [cap.total for cap in levels],
        [say(r"$\limsup @ \le @$", cap.total, cap.limit) for cap in levels],
    )


def _threshold(draft: Draft, matrix: Entries | None) -> sp.Expr:
    """Suppose the bound's own reproduction number to be below 1, in terms of R0 if that is short."""
    analysis, scenario = draft.analysis, draft.scenario
    if matrix is None:
        draft.suppose(sp.Lt(analysis.r0, 1, evaluate=False))
        return analysis.r0
    try:
        (ours,), (its,) = radii(matrix), analysis.strains.values()
        ratio = tidy((its.excess + 1) / (ours.excess + 1), scenario, analysis.shortened.shares)
    except (NoClosedForm, ValueError):
        ratio = None
    if (
        ratio is not None
        and ours.generations
        and ours.generations == its.generations
        and node_count(ratio) <= _LONGEST_RATIO
        and draft.assumptions.shows(ratio)  # R0's formula is negative where V is no M-matrix
    ):
        draft.suppose(sp.Lt(analysis.r0**ours.generations, ratio, evaluate=False))
        return analysis.r0 * (1 / ratio) ** sp.Rational(1, ours.generations)
    value = spectral_radius(matrix)
    name = draft.notation.abbreviation(value, f"{analysis.r0_stem}_g", f"{analysis.r0_stem}_G")
    draft.suppose(sp.Lt(name, 1, evaluate=False))
    # It has no value at the model's if they fail a hypothesis on the bounds.
    number = scenario.number(value) if all(scenario.number(each) >= 0 for each in matrix.values()) else None
    if value.has(SpectralRadius) or node_count(value) > _LONGEST_THRESHOLD:
        shown = draft.notation.name("bound's next generation", "K_g", "G")
        draft.where.append(Matrix(shown, scenario.system.infected, matrix))
        value = Call(draft.notation.name("radius", "rho", "r", "radius"), shown)
    draft.where.append(Formula(name, value, number))
    return name
