"""Gaussian elimination with no branch on any value, so that an entry may be a number, an array or a stand-in."""

from typing import Any

import numpy as np

Sparse = dict[tuple[int, int], Any]  # an entry that is left out is 0


def factored(matrix: Sparse, size: int) -> Sparse:
    """L and U, with no pivoting. With nothing positive off the diagonal, positive pivots make an M-matrix."""
    factors = {(k, k): np.float64(0) for k in range(size)} | matrix
    for k in range(size):
        columns = [j for j in range(k + 1, size) if (k, j) in factors]
        for i in (i for i in range(k + 1, size) if (i, k) in factors):
            factors[i, k] = factors[i, k] / factors[k, k]
            for j in columns:
                factors[i, j] = factors.get((i, j), 0.0) - factors[i, k] * factors[k, j]
    return factors


def solved(factors: Sparse, size: int, side: dict[int, Any]) -> dict[int, Any]:
    x = dict(side)
    for backwards, rows in enumerate((range(size), range(size)[::-1])):
        for i in rows:
            for j in (j for j in (range(i + 1, size) if backwards else range(i)) if j in x and (i, j) in factors):
                x[i] = x.get(i, 0.0) - factors[i, j] * x[j]
            if backwards and i in x:
                x[i] = x[i] / factors[i, i]
    return x
