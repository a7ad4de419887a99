"""The conditions under which the factors of a characteristic polynomial have only stable roots."""

from collections.abc import Mapping, Sequence

import sympy as sp

from fraccomp.spec.operators import Caputo
from fraccomp.symbolic.arithmetic import node_count
from fraccomp.symbolic.characteristic import Block, hurwitz_conditions
from fraccomp.symbolic.notation import Notation
from fraccomp.symbolic.polynomials import tidy
from fraccomp.symbolic.proof.signs import Sign
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.points import Equilibrium, require_positive
from fraccomp.symbolic.theorems.theorem import Undecided
from fraccomp.typeset.document import Formula, Polynomial, label
from fraccomp.typeset.sentences import joined, say

_LONGEST_IN_FULL = 400  # nodes of a coefficient whose stars are replaced by their closed forms
_LONGEST_CONDITION = 45  # nodes of one that is stated in the parameters

Factors = Mapping[Block, Sequence[sp.Expr]]  # the coefficients, in the starred states


def named_factor(notation: Notation, index: int, degree: int) -> tuple[list[sp.Symbol], sp.Expr]:
    """The names of a factor's coefficients, and the factor in terms of them."""
    letter = notation.stem(("characteristic", index), "a", "b", "d", "p", "q", "w")
    names = [label(f"{letter}_{n + 1}") for n in range(degree)]
    return names, Polynomial(notation.name("eigenvalue", "lambda", "s", "z", "xi"), 1, *names)


class HurwitzTest:
    def __init__(self, draft: Draft, point: Equilibrium) -> None:
        self._draft, self._assumptions, self._point = draft, draft.assumptions, point
        self._in_full: dict[sp.Expr, sp.Expr] = {}

    def instability(self, factors: Factors) -> str:
        """What names a root that is positive whatever the parameters, if one is."""
        for coefficients in factors.values():
            if (sign := self._sign(coefficients[-1])) == Sign.ZERO:
                raise Undecided("an eigenvalue is 0")
            if sign == Sign.NEGATIVE and coefficients[1:]:
                return "a factor that is negative at 0, and so a real root"
            if sign == Sign.NEGATIVE:
                return say("the root @", self._shown(-coefficients[0]))
        return ""

    def require(self, factors: Factors, opening: str) -> None:
        """Add the hypotheses and the steps. `opening` ends with "the characteristic polynomial has"."""
        draft = self._draft
        if roots := list(dict.fromkeys(each[0] for each in factors.values() if len(each) == 1)):
            for root in roots:
                self._require(root, self._shown(root))
            shown = [self._shown(-root) for root in roots]
            opening = say("@ the root@ @, which the hypotheses make negative.", opening, "s" * (len(roots) > 1), shown)
        longer = [(block, each) for block, each in factors.items() if each[1:]]
        for index, (block, coefficients) in enumerate(longer):
            names, factor = named_factor(draft.notation, index, len(coefficients))
            draft.definitions |= dict(zip(names, coefficients, strict=True))
            opening = say("@@ the factor @", opening, " It also has" * bool(roots or index), factor)
            formulas = [Formula(name, self._shown(value)) for name, value in zip(names, coefficients, strict=True)]
            closing = self._require_factor(block, names)
            if any(each.has(*names) for each in self._assumptions.hypotheses):
                draft.where += formulas
                opening = say("@. @", opening, closing)
            else:
                draft.steps += [say("@, where", opening), *formulas]
                opening = closing
        draft.steps.append(joined(opening, say("Now apply @.", draft.lemma("linearisation"))))

    def _require_factor(self, block: Block, names: list[sp.Symbol]) -> str:
        draft, shared = self._draft, self._assumptions.share_an_operator(block)
        operator, *others = {draft.scenario.system.operators[state] for state in block}
        if len(names) == 2 and not others and isinstance(operator, Caputo) and operator.order != 1:
            self._require(draft.definitions[names[1]], names[1])
            if self._sign(draft.definitions[names[0]]) == Sign.ZERO and self._assumptions.requires(1 - operator.order):
                return say(
                    r"Its roots are imaginary, so they have $\lvert \operatorname{arg} \rvert > @$.",
                    sp.pi * operator.order / 2,
                )
            if not (shared and self._sign(draft.definitions[names[0]]) == Sign.POSITIVE):
                angle = sp.pi * operator.order / 2
                draft.suppose(sector := sp.Gt(names[0], -2 * sp.sqrt(names[1]) * sp.cos(angle), evaluate=False))
                return say(
                    r"As @, its roots have $\lvert \operatorname{arg} \rvert > @$ if and only if @.",
                    names[1] > 0,
                    angle,
                    sector,
                )
        elif not shared:
            raise Undecided("the states have different operators, or an order above 1")
        conditions = hurwitz_conditions(names)
        for condition in (conditions[-1], *conditions[:-1]):
            self._require(condition.xreplace({name: draft.definitions[name] for name in names}), condition)
        positive = [sp.Gt(each, 0, evaluate=False) for each in conditions]
        return say(
            "The hypotheses give @. By the Routh-Hurwitz criterion, its roots have negative real parts.", positive
        )

    def _require(self, expression: sp.Expr, named: sp.Expr) -> None:
        """In the parameters if that is short, and else by the names of the coefficients."""
        if self._sign(expression) == Sign.POSITIVE:
            return
        full = self._full(expression)
        if not full.free_symbols <= self._draft.scenario.values.keys() or node_count(full) > _LONGEST_CONDITION:
            self._draft.suppose(sp.Gt(named, 0, evaluate=False))
        elif not require_positive(self._draft, full):
            raise Undecided("the conditions of Routh and Hurwitz never hold, which with memory leaves it open")

    def _sign(self, expression: sp.Expr) -> Sign | None:
        sign = self._assumptions.of(expression)
        return sign if sign is not None and abs(sign) != 1 else self._assumptions.of(self._full(expression))

    def _shown(self, expression: sp.Expr) -> sp.Expr:
        shortened = self._draft.analysis.shortened
        return min(
            shortened.by_r0(self._full(expression)),
            expression,
            key=lambda x: node_count(shortened(x)) * (1 + (x is expression)),
        )

    def _full(self, expression: sp.Expr) -> sp.Expr:
        """In the parameters, if the equilibrium has no root in it and that is not long."""
        if expression not in self._in_full:
            full = self._draft.spelt_out(expression) if self._point.is_explicit else expression
            short = self._point.is_explicit and node_count(full) <= _LONGEST_IN_FULL
            self._in_full[expression] = tidy(full, self._draft.scenario) if short else expression
        return self._in_full[expression]
