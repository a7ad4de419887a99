"""Linear feasibility in exact fractions. A solver in floats would turn a near miss into a proof."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from flint import fmpq

_MOST_WORK = 1_500_000  # updates of an entry
_BITS_OF_AN_UPDATE = 500  # a longer fraction counts as several
_TARGET = -1
_ZERO = fmpq(0)  # to compare with an int takes far longer

Vector = Mapping[Any, fmpq]


def nonnegative_combination(columns: Sequence[Vector], target: Vector) -> list[fmpq] | None:
    """Weights of at least 0 with which the columns add up to the target. None if there are none within the bound."""
    by_key: dict[Hashable, dict[int, fmpq]] = {}
    for index, vector in (*enumerate(columns), (_TARGET, target)):
        for key, value in vector.items():
            if value:
                by_key.setdefault(key, {})[index] = fmpq(value)
    rows = [{k: -v for k, v in row.items()} if row.get(_TARGET, 0) < 0 else row for row in by_key.values()]
    basis = [-2 - at for at in range(len(rows))]  # artificial variables, which never come back once they leave
    shortfall: dict[int, fmpq] = {}
    for row in rows:
        _subtract(shortfall, row, fmpq(-1))

    work = 0
    while shortfall.get(_TARGET):
        # Bland's rule, which cannot cycle.
        entering = next((index for index in sorted(shortfall) if index != _TARGET and shortfall[index] > _ZERO), None)
        if entering is None or work > _MOST_WORK:
            return None
        candidates = (at for at, row in enumerate(rows) if entering in row and row[entering] > _ZERO)
        leaving = min(candidates, key=lambda at: (rows[at].get(_TARGET, 0) / rows[at][entering], basis[at]))
        pivot = {index: value / rows[leaving][entering] for index, value in rows[leaving].items()}
        rows[leaving], basis[leaving] = pivot, entering
        cost = sum(1 + value.height_bits() // _BITS_OF_AN_UPDATE for value in pivot.values())
        for row in (*rows, shortfall):
            if row is not pivot and entering in row:
                _subtract(row, pivot, row[entering])
                work += cost
        work += len(rows) + len(shortfall)
    weights = {index: row.get(_TARGET, fmpq(0)) for index, row in zip(basis, rows, strict=True)}
    return [weights.get(index, fmpq(0)) for index in range(len(columns))]


def _subtract(row: dict[int, fmpq], other: dict[int, fmpq], times: fmpq) -> None:
    for index, value in other.items():
        if changed := row.get(index, _ZERO) - times * value:
            row[index] = changed
        else:
            del row[index]
