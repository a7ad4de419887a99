"""Hypotheses in numbers: whether values meet them, and values that do."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import product

import sympy as sp

from fraccomp.symbolic.arithmetic import in_floats

_FACTORS = (0.9, 1.1, *(2.0 ** (side * n) for n in (1, 2, 4, 7, 12) for side in (-1, 1)))
_MOST_MOVES = 12
_MOST_MOVED_SINGLY = 30
_ROUNDING = 1e-12
_IN_PLACE_OF_ZERO = 0.1

Values = Mapping[sp.Symbol, float]


def holds(relation: sp.Rel, values: Values) -> bool:
    return not _shortfall(relation, values, _ROUNDING)


class Search:
    """For values that meet some relations, by scaling few of them."""

    def __init__(self, relations: Sequence[sp.Rel], movable: Iterable[sp.Symbol]) -> None:
        used = set().union(*(each.free_symbols for each in relations))
        tied = set().union(*(each.free_symbols for each in relations if isinstance(each, sp.Eq)))
        self._movable, self._relations = [each for each in movable if each in used - tied], []
        for each in relations:  # one at a time, where all must be below the same bound
            parts = each.lhs.args if isinstance(each.lhs, sp.Max) and each.rel_op == "<" else [each.lhs]
            self._relations += [sp.Rel(part, each.rhs, each.rel_op, evaluate=False) for part in parts]

    def near(self, start: Values, margin: float = _ROUNDING) -> dict[sp.Symbol, float] | None:
        """A strict inequality must hold by the share `margin` of its sides."""
        values, shortfall = dict(start), self._shortfalls(start, margin)
        for _ in range(_MOST_MOVES):
            best = shortfall, values
            for moved in self._moves(values, shortfall, margin) if shortfall[0] else ():
                if not (best := min(best, (self._shortfalls(moved, margin), moved), key=lambda pair: pair[0]))[0][0]:
                    break
            if best[1] is values:
                break
            shortfall, values = best
        return None if shortfall[0] else values

    def _moves(self, values: Values, shortfall: tuple[int, float], margin: float) -> Iterator[dict[sp.Symbol, float]]:
        """Among many values no one matters much, so there all move at once, each the way that helps."""
        if len(self._movable) <= _MOST_MOVED_SINGLY:
            return (_scaled(values, {symbol: factor}) for factor, symbol in product(_FACTORS, self._movable))
        raised = {x: self._shortfalls(_scaled(values, {x: 1.1}), margin) for x in self._movable}
        sides = {x: 1 if found < shortfall else -1 for x, found in raised.items() if found != shortfall}
        return (_scaled(values, {x: factor**side for x, side in sides.items()}) for factor in _FACTORS if factor > 1)

    def _shortfalls(self, values: Values, margin: float) -> tuple[int, float]:
        """How many are left from the first that fails, and by how much that does. A later one may need it to hold."""
        for at, relation in enumerate(self._relations):
            if gap := _shortfall(relation, values, margin):
                return len(self._relations) - at, gap
        return 0, 0.0


def _scaled(values: Values, factors: Values) -> dict[sp.Symbol, float]:
    return {**values} | {x: float(f"{(values[x] or _IN_PLACE_OF_ZERO) * factor:.3g}") for x, factor in factors.items()}


def _shortfall(relation: sp.Rel, values: Values, margin: float) -> float:
    """0 if it holds, and else a share of its sides."""
    left, right, sense = in_floats(relation.lhs, values), in_floats(relation.rhs, values), relation.rel_op
    excess = (left - right) / (abs(left) + abs(right) or 1) * (-1 if ">" in sense else 1)
    if math.isnan(excess):
        return 2.0
    if sense in "<>":
        return max(0.0, excess + margin)
    return max(0.0, (abs(excess) if sense == "==" else excess) - _ROUNDING)
