"""The constants of the Radau IIA method.

Over a step h, a mode u' = -s u + w g has the stage values (1 + x A)^-1 (u + h w A g), with x = h s. That inverse is a
weighted mean of fixed matrices: the p-th has the share q[p] x^p / Q(x), where Q is the determinant of 1 + x A.
"""

from decimal import Decimal, localcontext
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre, polynomial
from numpy.typing import NDArray

from fraccomp.runtime.native.arrays import Floats

STAGES = 9
SYSTEMS = (STAGES + 1) // 2  # Newton's method solves one for each eigenvalue of A, or pair of them

Complexes = NDArray[np.complex128]


class Tableau(NamedTuple):
    nodes: Floats
    matrix: Floats  # A
    determinant: Floats  # q
    free: Floats  # [p, stage]: the fixed matrices times a column of ones
    driven: Floats  # [p, stage, stage]: the same times A
    eigenvalues: Complexes  # of A, the real one first
    driven_eigenvalues: Complexes  # [system, p]
    to_systems: Complexes  # [system, stage]
    from_systems: Complexes  # [stage, system]; take the real part
    to_start: Floats  # extrapolates stage values to the start of their step


@cache
def radau() -> Tableau:
    nodes = np.append((legendre.legroots([0] * (STAGES - 1) + [-1, 1])[:-1] + 1) / 2, 1.0)
    with localcontext(prec=50):  # the recurrence loses too many digits in floats
        exact = np.array([Decimal(node) for node in nodes])
        bases = [
            polynomial.polyfromroots(np.delete(exact, j)) / np.prod(exact[j] - np.delete(exact, j))
            for j in range(STAGES)
        ]
        powers = np.arange(1, STAGES + 1).astype(object)
        matrix = (exact[:, None] ** powers / powers) @ np.array(bases).T
        # Faddeev and LeVerrier's recurrence.
        identity = np.eye(STAGES, dtype=int).astype(object)
        determinant, adjugate, means = [Decimal(1)], identity, []
        for power in range(1, STAGES + 1):
            means.append(adjugate / determinant[-1])
            determinant.append(np.trace(matrix @ adjugate) / power)
            adjugate = determinant[-1] * identity - matrix @ adjugate
        free, driven = np.array(means).sum(axis=2).astype(float), (np.array(means) @ matrix).astype(float)
    values, vectors = np.linalg.eig(matrix.astype(float))
    kept = np.argsort(values.imag)[SYSTEMS - 1 :]
    to_systems, from_systems = np.linalg.inv(vectors)[kept], vectors[:, kept]
    fields = (
        nodes,
        matrix.astype(float),
        np.array(determinant, float),
        free,
        driven,
        values[kept],
        np.einsum("mi,pij,jm->mp", to_systems, driven, from_systems),
        to_systems,
        from_systems * ([1] + [2] * (SYSTEMS - 1)),
        np.array([basis[0] for basis in bases], float),
    )
    return Tableau(*map(np.ascontiguousarray, fields))
