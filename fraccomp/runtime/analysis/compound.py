"""Where the entries of a matrix go in its k-th additive compound, for the symbolic and the numeric one alike."""

import math
from itertools import combinations
from numbers import Integral
from typing import NamedTuple

from fraccomp.errors import FraccompError

MAX_ROWS = 500


class Placement(NamedTuple):
    """The compound's entry at `target` gains `sign` times the matrix's entry at `source`."""

    target: tuple[int, int]
    source: tuple[int, int]
    sign: int


def placements(size: int, k: object) -> tuple[int, list[Placement]]:
    """The number of the compound's rows, which stand for the k-subsets in lexicographic order, and its entries."""
    if not isinstance(k, Integral) or not 1 <= int(k) <= size:
        raise FraccompError(f"k must be a whole number from 1 to {size}, the number of states, not {k!r}.")
    if (rows := math.comb(size, int(k))) > MAX_ROWS:
        raise FraccompError(f"That compound has {rows:,} rows; the limit is {MAX_ROWS}. Lower k, or name fewer states.")
    index = {subset: row for row, subset in enumerate(combinations(range(size), int(k)))}
    found = []
    for subset, row in index.items():
        for place, leaving in enumerate(subset):
            rest = subset[:place] + subset[place + 1 :]
            for entering in range(size):
                if entering not in rest:
                    other = tuple(sorted((*rest, entering)))
                    sign = (-1) ** (place + other.index(entering))
                    found.append(Placement((row, index[other]), (leaving, entering), sign))
    return rows, found
