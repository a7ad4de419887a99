"""The equilibria that theorems are about, and the conditions for each to exist."""

import random
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from fraccomp.symbolic.analysis import Analysis
from fraccomp.symbolic.arithmetic import exactly, node_count
from fraccomp.symbolic.equilibria import ClosedForm
from fraccomp.symbolic.jacobian import gradients
from fraccomp.symbolic.one_sided import LimitAtZero, is_finite
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.polynomials import Ring, tidy
from fraccomp.symbolic.proof.signs import Sign
from fraccomp.symbolic.regions.smoothness import poles
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.theorem import Undecided
from fraccomp.typeset.document import Polynomial, label, starred
from fraccomp.typeset.sentences import Sentence, say

_MOST_POINTS = 8
_LONG = 120  # nodes of a factor


class Equilibrium(NamedTuple):
    """`key` starts the names of its theorems. Without a `form`, all that is known is that no state is 0."""

    key: str
    name: sp.Symbol
    description: Sentence
    form: ClosedForm | None
    empty: tuple[sp.Symbol, ...] = ()

    def title(self, scope: str) -> str:
        return say("@ stability of @", scope, self.description if self.key.startswith("endemic") else self.name)

    @property
    def is_population(self) -> bool:
        """Whether no state may be negative."""
        return not self.key.startswith("equilibrium")

    @property
    def is_explicit(self) -> bool:
        return self.form is not None and self.form.unknown is None


def name_of_point(analysis: Analysis, index: int) -> sp.Symbol:
    return label(f"{analysis.notation.stem('equilibria', 'E', 'P', 'X', 'Z')}_{index}")


def closed_forms(analysis: Analysis) -> list[ClosedForm]:
    """Those of isolated equilibria. The position of each is the number in its name."""
    try:
        found = analysis.closed_forms.found
    except NoClosedForm:
        return []
    isolated = (form for form in found if not form.free)
    square_roots = ((form, len(form.coefficients) == 3 and form.coefficients[1] == 0) for form in isolated)
    return [
        each for form, is_root in square_roots for each in (map(ClosedForm, form.explicit()) if is_root else [form])
    ]


def equilibria(analysis: Analysis) -> Iterator[Equilibrium]:
    """All but the disease-free one."""
    infected, forms, keys = analysis.scenario.system.infected, closed_forms(analysis), Counter[str]()
    is_population = bool(infected) or analysis.invariance.stays_nonnegative
    interior = "the endemic equilibrium" if infected else "the positive equilibrium"
    for index, form in list(enumerate(forms))[analysis.disease_free is not None : _MOST_POINTS]:
        empty = tuple(state for state, value in form.values.items() if value == 0)
        name = name_of_point(analysis, index)
        if form.unknown is not None and infected and {*infected} <= {*empty} and analysis.disease_free is not None:
            continue  # its larger root is the disease-free equilibrium again
        if not is_population:
            key, description = f"equilibrium_{index}", say("the equilibrium @", name)
        elif not empty:
            key, description = "endemic", say("@ @", interior, name)
        elif len(empty) == len(form.values):
            key, description = "trivial", say("the trivial equilibrium @", name)
        else:
            key, description = (
                "_".join(["without", *map(str, empty)]),
                say("the equilibrium @, without @,", name, list(empty)),
            )
        keys[key] += 1
        yield Equilibrium(key + f"_{keys[key]}" * (keys[key] > 1), name, description, form, empty)
    if not keys["endemic"] and (infected or (is_population and not forms)):
        name = name_of_point(analysis, max(1, len(forms)))
        yield Equilibrium("endemic", name, say("@ @", interior, name), None)


def is_absent(analysis: Analysis, point: Equilibrium) -> bool:
    """Whether no values of the parameters are seen to give it."""
    if point.form is None:
        return analysis.knows_all_equilibria()
    with suppress(Undecided, NoClosedForm):
        return point.is_explicit and not require_existence(Draft(analysis, nonnegative=point.is_population), point)
    return False


def require_existence(draft: Draft, point: Equilibrium) -> bool:
    """Add the conditions for it, and define the starred states. False if it never exists."""
    assert point.form is not None
    form, assumptions, positive = point.form, draft.assumptions, point.is_population
    values = {state: draft.spelt_out(value) for state, value in form.values.items()}
    if form.unknown is not None:
        _at_a_root(draft, form, values, positive=positive)
        return True
    at_zero, draw = LimitAtZero(point.empty).at_zero, random.Random(0)
    generic = {symbol: sp.Rational(draw.randrange(1, 10**9), 10**9) for symbol in draft.scenario.values}
    for state in values:
        residual = at_zero(draft.scenario.rates[state]).xreplace(values)
        if not (is_finite(residual) and (exactly(residual, generic) == 0 or assumptions.grants_zero(residual))):
            draft.general = False  # elimination took a special case that the model's values are in
    if not all(_require_a_value(draft, value, finite=not positive) for value in values.values()):
        return False
    known: dict[sp.Symbol, Sign] = {}
    pending = [state for state, value in values.items() if value != 0 and positive]
    pending.sort(key=lambda state: _doubts(draft, form.values[state]))
    while pending:
        signs = ((x, _sign_by_its_equation(draft, x, known, point.empty)) for x in pending)
        state, sign = next((pair for pair in signs if pair[1] is not None), (pending[0], None))
        if sign is None and not require_positive(draft, form.values[state]):
            return False
        known[state] = Sign.POSITIVE if sign is None else sign
        assumptions.declare([starred(state)], known[state])
        pending.remove(state)
    draft.definitions |= {starred(state): value for state, value in values.items()}
    return True


def require_positive(draft: Draft, expression: sp.Expr) -> bool:
    """With a factor R0 - 1 worded as such."""
    assumptions, full = draft.assumptions, draft.spelt_out(expression)
    for name, radius in draft.analysis.strains.items():
        if not radius.generations or assumptions.of(radius.excess) is not None:
            continue
        excess = name**radius.generations - 1
        is_named = excess in sp.Mul.make_args(expression)
        share = draft.spelt_out(expression / excess) if is_named else tidy(full / radius.excess, draft.scenario)
        side = 1 if is_named or assumptions.shows(share, strict=True) else -int(assumptions.shows(-share, strict=True))
        if side and not (is_named and assumptions.shows(-share)):
            relation = sp.Rel(name, 1, ">" if side > 0 else "<", evaluate=False)
            try:
                return assumptions.requires(side * radius.excess, relation) and assumptions.requires(side * share)
            except NoClosedForm:  # too large to draw more from
                draft.suppose(relation)
                return assumptions.requires(side * share)
    return assumptions.requires(full)


def _doubts(draft: Draft, value: sp.Expr) -> tuple[int, int]:
    """First the values with a factor R0 - 1. Of the rest, the one that takes most, since it may imply the others."""
    bases = [each.as_base_exp()[0] for each in sp.Mul.make_args(value)]
    if any(each.is_Add and each.free_symbols <= draft.analysis.strains.keys() for each in bases):
        return 0, node_count(value)
    unknown = [x for x in map(draft.spelt_out, bases) if node_count(x) > _LONG or draft.assumptions.of(x) is None]
    return (1, -node_count(*unknown)) if node_count(value) <= _LONG else (2, node_count(value))


def _sign_by_its_equation(
    draft: Draft, state: sp.Symbol, known: dict[sp.Symbol, Sign], empty: tuple[sp.Symbol, ...]
) -> Sign | None:
    """Where that makes it a gain over a rate of loss, both from states whose signs are known."""
    rate, signs = LimitAtZero(empty).at_zero(draft.scenario.rates[state]), draft.assumptions.copy()
    loss = -gradients([rate], [state])[0].get(state, sp.S.Zero)
    if loss.has(state) or any(rate.has(x) for x in draft.scenario.states if x != state and x not in known):
        return None
    signs.declare((each for each in known if known[each] == Sign.POSITIVE), Sign.POSITIVE)
    gain = rate.xreplace({state: sp.S.Zero})
    return signs.of(gain) if signs.shows(loss, strict=True) and signs.shows(gain) and gain != 0 else None


def _require_a_value(draft: Draft, value: sp.Expr, *, finite: bool) -> bool:
    """Real and, if asked, finite."""
    radicands = (x.base for x in sp.ordered(value.atoms(sp.Pow)) if x.exp.is_Rational and not x.exp.is_Integer)
    return all(map(draft.assumptions.requires, (*radicands, *[sp.denom(value) ** 2] * finite)))


def require_smooth_at(draft: Draft, values: dict[sp.Symbol, sp.Expr]) -> None:
    for pole in poles(draft.assumptions):
        value = pole.xreplace(values)
        if not (is_finite(value) and any(draft.assumptions.grants(side * value, strict=True) for side in (1, -1))):
            raise Undecided("a rate may have no derivative at the equilibrium")


def _at_a_root(draft: Draft, form: ClosedForm, values: dict[sp.Symbol, sp.Expr], *, positive: bool) -> None:
    """The larger root of a quadratic."""
    if len(form.coefficients) != 3 or form.unknown is None:
        raise Undecided("the equilibrium has no closed form")
    c, b, a = map(draft.spelt_out, form.coefficients)
    polynomial = (a * form.unknown + b) * form.unknown + c
    residuals = [draft.scenario.rates[state].xreplace(values) for state in values]
    ring = Ring([polynomial, *residuals])
    divisor = max(ring.factors(ring.ratio(polynomial).top)[1], key=lambda pair: len(pair[0]))[0]
    if not all((ring.ratio(each).top % divisor).is_zero() for each in residuals):
        draft.general = False
    names = coefficient_names(draft.analysis, 3)
    draft.definitions |= dict(zip(names, (c, b, a), strict=True))
    discriminant = names[1] ** 2 - 4 * names[0] * names[2]
    assumptions = draft.assumptions
    assumptions.requires(a)
    draft.remark = say("Here @ is the larger root of @.", starred(form.unknown), Polynomial(form.unknown, *names[::-1]))
    draft.suppose(sp.Gt(names[1] ** 2, 4 * names[0] * names[2], evaluate=False))
    # With the magnitude, a later hypothesis is false and not complex where the one above fails.
    root = (sp.sqrt(sp.Abs(draft.spelt_out(discriminant), evaluate=False)) - b) / (2 * a)
    stars = {state: starred(state) if value != 0 else value for state, value in values.items()}
    draft.definitions |= {stars[x]: value.xreplace({form.unknown: root}) for x, value in values.items() if value != 0}
    signs = assumptions.copy()
    signs.declare([form.unknown], Sign.POSITIVE)
    for state in sorted(values, key=lambda each: each != form.unknown) if positive else ():
        if state == form.unknown or not signs.shows(values[state]):
            draft.suppose(sp.Gt(stars[state], 0, evaluate=False))
            assumptions.declare([stars[state]], Sign.POSITIVE)
        elif values[state] != 0:
            assumptions.declare([stars[state]], signs.of(values[state]) or Sign.NONNEGATIVE)


def coefficient_names(analysis: Analysis, count: int) -> list[sp.Symbol]:
    letter = analysis.notation.stem("polynomial of an equilibrium", "c", "b", "q", "zeta")
    return [label(f"{letter}_{power}") for power in range(count)]
