"""The shortest way to print a formula, with names for the exit rates and the reproduction numbers."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property

import sympy as sp

from fraccomp.symbolic.arithmetic import node_count, substitution
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.polynomials import Ring, tidy
from fraccomp.symbolic.scenario import Scenario

_MOST_NODES = 1_500
_MOST_TERMS_GATHERED = 12
_MOST_REPLACED = 4  # parameters that a reproduction number may stand in for


class Shortening:
    def __init__(
        self, scenario: Scenario, sums: Mapping[sp.Symbol, sp.Expr], numbers: Mapping[sp.Expr, sp.Expr]
    ) -> None:
        """`numbers` maps each reproduction number, or the power of it that has no root, to its formula."""
        self._scenario, self._sums, self._numbers = scenario, sums, numbers
        forms: dict[sp.Expr, sp.Expr] = {}
        for name, total in sums.items():
            forms |= {total: name, -total: -name} | ({sp.expand(total): name} if node_count(total) < 30 else {})
        self._named = substitution(forms)

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        """With the sums named, and no other change."""
        if not self._sums:
            return expression
        if isinstance(expression, sp.Max):  # evaluating it again is slow
            return sp.Max(*map(self._named, expression.args), evaluate=False)
        return self._named(expression)

    def by_r0(self, expression: sp.Expr) -> sp.Expr:
        """Or, if that is shorter, with a reproduction number in place of one of its factors: d R0 for a long ratio."""
        options = [expression]
        for parameter, value in self._stand_ins if node_count(expression) <= _MOST_NODES else ():
            if expression.has(parameter):
                wholes = ({*self._sums.values(), *self.shares}, self.shares)[: 1 + bool(self._sums)]
                options += [tidy(expression.xreplace({parameter: value}), self._scenario, each) for each in wholes]
        best = min(options, key=lambda each: node_count(self(each)))
        return min(best, best.replace(lambda x: x.is_Add, _gains_less_losses), key=lambda each: node_count(self(each)))

    @cached_property
    def shares(self) -> set[sp.Expr]:
        """Such as 1 - u."""
        sums = (total for rate in self._scenario.rates.values() for total in rate.atoms(sp.Add))
        return {
            x.primitive()[1] for x in sums if x.as_coeff_Add()[0] > 0 and x.free_symbols <= self._scenario.values.keys()
        }

    @cached_property
    def _stand_ins(self) -> list[tuple[sp.Symbol, sp.Expr]]:
        found = []
        for name, formula in self._numbers.items():
            with suppress(NoClosedForm):
                found += [(x, name * x / formula) for x in self._factors_of(formula)][:_MOST_REPLACED]
        return found

    def _factors_of(self, formula: sp.Expr) -> Iterator[sp.Symbol]:
        ring = Ring([formula])
        top, bottom = ring.ratio(formula)
        for at, atom in enumerate(ring.atoms):
            if top.degrees()[at] == 1 and not bottom.degrees()[at] and top.subs({at: 0}).is_zero():
                yield atom


def _gains_less_losses(total: sp.Expr) -> sp.Expr:
    """With the common factor of each taken out: K a e - m (K a h + 1)."""
    losses, gains = sp.sift(total.args, lambda term: term.could_extract_minus_sign(), binary=True)
    if not (gains and losses) or total.atoms(sp.Float) or len(total.args) > _MOST_TERMS_GATHERED:
        return total
    return sp.factor_terms(sp.Add(*gains)) - sp.factor_terms(sp.Add(*(-term for term in losses)))
