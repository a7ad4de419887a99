"""Where a claim is made: all of space, or the non-negative states with bounds on some of their sums."""

from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from fraccomp.spec.system import TIME


class Cap(NamedTuple):
    """The sum of `states` is at most `limit`, or equals it if `exact`."""

    states: tuple[sp.Symbol, ...]
    limit: sp.Expr
    exact: bool = False

    def relation(self) -> sp.Rel:
        return (sp.Eq if self.exact else sp.Le)(sp.Add(*self.states), self.limit, evaluate=False)


class Region(NamedTuple):
    """Time is never negative. Any other symbol outside `nonnegative` takes either sign."""

    nonnegative: frozenset[sp.Symbol]
    caps: tuple[Cap, ...] = ()

    def range_of(self, symbol: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
        if symbol not in self.nonnegative and symbol != TIME:
            return -sp.oo, sp.oo
        return sp.S.Zero, min((cap.limit for cap in self.caps if symbol in cap.states), default=sp.oo)

    def holds(self, point: Mapping[sp.Symbol, sp.Rational]) -> bool:
        gaps = [(cap.limit - sum(point[state] for state in cap.states), cap.exact) for cap in self.caps]
        signs = all(self.range_of(symbol)[0] <= value for symbol, value in point.items())
        return signs and all(gap == 0 if exact else gap >= 0 for gap, exact in gaps)

    def around(self, symbols: set[sp.Symbol]) -> "Region":
        """Without the caps that have nothing to do with these symbols."""
        caps: list[Cap] = []
        while more := [cap for cap in self.caps if cap not in caps and not symbols.isdisjoint(cap.states)]:
            caps += more
            symbols = symbols.union(*(cap.states for cap in more))
        return self._replace(caps=tuple(caps))
