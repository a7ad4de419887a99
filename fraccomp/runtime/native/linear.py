"""Linear systems for kernels. Zeros cost little, so a chain of many states is solved quickly.

Arrays of vectors hold four complex systems, which share their zeros and take the pivots of the first.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fraccomp.runtime.native import complexes, simd
from fraccomp.runtime.native.jit import inner_kernel

# A row of `places` holds its pivot, where its entries left of the diagonal end, where all end, and then their columns.
_PIVOT, _LOWER_END, _END, _COLUMNS = range(4)


def new_places(*shape: int) -> NDArray[np.uint16]:
    """What `factor` needs beside a matrix, or a stack of matrices, of this shape."""
    return np.zeros((*shape[:-1], shape[-1] + _COLUMNS), np.uint16)


@inner_kernel
def factor(matrix: Any, places: Any) -> float:
    """Replace the matrix by its LU factors, with partial pivoting. Return the sign of a real one's determinant."""
    size, sign = len(matrix), 1.0
    for k in range(size):
        best, largest = k, 0.0
        for i in range(k, size):
            magnitude = complexes.size(matrix[i, k])
            if magnitude > largest:
                best, largest = i, magnitude
        row, own = matrix[k], places[k]
        if best != k:
            sign = -sign
            for j in range(size):
                row[j], matrix[best, j] = matrix[best, j], row[j]
        end = _COLUMNS
        for j in range(size):
            if j == k:
                own[_LOWER_END] = end
            elif complexes.size(row[j]) != 0:
                own[end] = j
                end += 1
        own[_PIVOT], own[_END] = best, end
        sign *= np.sign(simd.lane_of(row[k], 0))
        row[k] = inverse = complexes.reciprocal(row[k] * (1 / largest)) * (1 / largest)
        for i in range(k + 1, size):
            if complexes.size(matrix[i, k]) != 0:
                multiple = matrix[i, k] = complexes.times(inverse, matrix[i, k])
                for at in range(own[_LOWER_END], end):
                    matrix[i, own[at]] -= complexes.times(multiple, row[own[at]])
    return sign


@inner_kernel
def solve(factors: Any, places: Any, x: Any) -> None:
    """Replace the right side x by the solution."""
    for k in range(len(factors)):
        own = places[k]
        total, x[own[_PIVOT]] = x[own[_PIVOT]], x[k]
        for at in range(_COLUMNS, own[_LOWER_END]):
            total -= complexes.times(factors[k, own[at]], x[own[at]])
        x[k] = total
    for k in range(len(factors) - 1, -1, -1):
        own, total = places[k], x[k]
        for at in range(own[_LOWER_END], own[_END]):
            total -= complexes.times(factors[k, own[at]], x[own[at]])
        x[k] = complexes.times(factors[k, k], total)
