"""Sparse symbolic matrices, worked so that their entries are never multiplied out."""

from collections.abc import Mapping, Sequence

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from fraccomp.symbolic.outcomes import NoClosedForm

_MOST_TERMS = 150
_MOST_STEPS = 20_000
_LARGEST_DETERMINANT = 30

Entries = Mapping[tuple[int, int], sp.Expr]


def irreducible_blocks(entries: Entries, indices: Sequence[int]) -> list[list[int]]:
    """Each block comes after those that its rows depend on."""
    inside = set(indices)
    edges = [(row, column) for row, column in sorted(entries) if row in inside and column in inside]
    return [sorted(block) for block in strongly_connected_components((list(indices), edges))]


def determinant(entries: Entries, rows: Sequence[int], columns: Sequence[int]) -> sp.Expr:
    """As a sum of products of entries, by Laplace's expansion."""
    terms: list[sp.Expr] = []
    pending: list[tuple[tuple[int, ...], tuple[sp.Expr, ...], int]] = [(tuple(columns), (), 1)]
    for _ in range(_MOST_STEPS if len(rows) <= _LARGEST_DETERMINANT else 0):
        if not pending:
            return sp.Add(*terms)
        left, factors, sign = pending.pop()
        if not left:
            terms.append(sp.Mul(sign, *factors))
            if len(terms) > _MOST_TERMS:
                break
        for at, column in enumerate(left):
            if (entry := entries.get((rows[len(factors)], column))) is not None:
                pending.append((left[:at] + left[at + 1 :], (*factors, entry), -sign if at % 2 else sign))
    raise NoClosedForm(f"a determinant of {len(rows)} rows has too many terms")
