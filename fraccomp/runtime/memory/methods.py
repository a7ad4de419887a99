"""The stepping methods, each described by its weights.

With K(x) = x^(a-1)/Gamma(a) and time counted in steps, every weight is made of two integrals over 0 < u < 1:
box(k) of K(k + u), and ramp(k) of (1 - u) K(k + u). Both are 0 for k < 0.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.native.jit import inner_kernel, kernel

_SHIFTS = 3  # a piece's shift is below this


class Piece(NamedTuple):
    """Adds box * box(lag - shift) + ramp * ramp(lag - shift) to the weight at each lag."""

    shift: int
    box: float
    ramp: float


@dataclass(frozen=True, eq=False)
class Method:
    name: str
    rows: tuple[tuple[Piece, ...], ...]  # the explicit rule, then the corrector if there is one
    origin_shift: int  # in the last row at step n, the rate at t = 0 weighs ramp(n - origin_shift) less than usual
    smooth_order: Callable[[float, int], float]
    implicit: bool = False  # if so, its one row is a corrector's, and is solved for the value

    def __reduce__(self) -> str:
        return self.name.upper().replace("-", "_")  # its name in this module

    def convergence_order(self, kernel_order: float, correctors: int = 1, local: float = 0.0) -> float:
        """The declared order, for smooth rates. A local term that is taken from the step before is first order."""
        return 1 if local and not self.implicit else self.smooth_order(kernel_order, correctors)

    @property
    def corrects(self) -> bool:
        return len(self.rows) == 2

    @cached_property
    def pieces(self) -> Floats:
        """[shift, box or ramp, row]. The last row is the correction at the origin."""
        matrix = np.zeros((_SHIFTS, 2, len(self.rows) + 1))
        for row, pieces in enumerate((*self.rows, [Piece(self.origin_shift, 0, -1)])):
            for piece in pieces:
                matrix[piece.shift, :, row] += piece.box, piece.ramp
        return matrix

    @cached_property
    def longest_shift(self) -> int:
        return max(piece.shift for pieces in self.rows for piece in pieces)

    @cached_property
    def row_by_row(self) -> tuple["Method", ...]:
        """Each row as a method of its own. The adjoint sums a different sequence with each."""
        return tuple(replace(self, rows=(row,)) for row in self.rows)


PECE = Method(
    "pece",
    rows=((Piece(1, 1, 0),), (Piece(1, 1, -1), Piece(0, 0, 1))),
    origin_shift=0,
    smooth_order=lambda order, correctors: min(2, 1 + correctors * order),
)
TOUFIK_ATANGANA = Method(
    "toufik-atangana",
    rows=((Piece(1, 1, 1), Piece(2, 0, -1)),),
    origin_shift=1,
    smooth_order=lambda order, correctors: 2,
)
TRAPEZOID = Method(
    "trapezoid", rows=PECE.rows[1:], origin_shift=0, smooth_order=lambda order, correctors: 2, implicit=True
)
METHODS = {method.name: method for method in (PECE, TOUFIK_ATANGANA, TRAPEZOID)}


def _gauss_legendre(count: int) -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


# The closed forms are differences of large powers, and lose most of their digits at long lags. Quadrature loses none.
_NODES, _WEIGHTS = _gauss_legendre(12)
_BOX_AND_RAMP = np.stack([_WEIGHTS, _WEIGHTS * (1 - _NODES)], axis=1)


def lag_weights(method: Method, order: float, count: int, scale: float = 1.0, local: float = 0.0) -> Floats:
    """At lags 0 to count - 1: the weights of each row, then the correction at the origin. Lag 0 is left at 0.

    `scale` turns a step of 1 into the true one. An explicit rule takes the local term from the step before.
    """
    weights = np.zeros((len(method.rows) + 1, count))
    add_lag_weights(method.pieces, float(order), scale, 0.0 if method.implicit else local, weights)
    return weights


@kernel
def add_lag_weights(pieces: Any, order: float, scale: float, local: float, weights: Any) -> None:
    factor = scale / math.gamma(order)
    for lag in range(weights.shape[1]):
        box, ramp = (0.0, 0.0) if lag else (1 / order, 1 / (order * (order + 1)))
        for node in range(len(_NODES) if lag else 0):
            value = (lag + _NODES[node]) ** (order - 1)
            box, ramp = box + _BOX_AND_RAMP[node, 0] * value, ramp + _BOX_AND_RAMP[node, 1] * value
        for shift in range(0 if lag else 1, min(_SHIFTS, weights.shape[1] - lag)):
            for row in range(len(weights)):
                weights[row, lag + shift] += (pieces[shift, 0, row] * box + pieces[shift, 1, row] * ramp) * factor
    weights[0, 1] += local


def box_and_ramp(rates: Floats) -> Floats:
    """The two integrals at lag 0, for each kernel exp(-rate x)."""
    return (np.exp(rates[..., None] * -_NODES) @ _BOX_AND_RAMP).T


@inner_kernel
def exponential_weights(pieces: Any, rate: float, weights: Any) -> None:
    """For the kernel exp(-rate x), each row's weight at a long lag is exp(-rate lag) times this."""
    box = ramp = 0.0
    for node in range(len(_NODES)):
        value = math.exp(-rate * _NODES[node])
        box, ramp = box + _BOX_AND_RAMP[node, 0] * value, ramp + _BOX_AND_RAMP[node, 1] * value
    rise = math.exp(rate)
    for row in range(pieces.shape[2] - 1):
        weights[row] = 0.0
        for shift in range(_SHIFTS - 1, -1, -1):
            weights[row] = weights[row] * rise + pieces[shift, 0, row] * box + pieces[shift, 1, row] * ramp
