"""Modes that decay so slowly that, over a stretch of steps, eight others can stand in for any number of them.

Over such a stretch exp(-s x) is a polynomial in s, and so follows from its values at eight rates.
"""

import math
from typing import Any

import numpy as np

from fraccomp.runtime.memory.exponentials import GAUSS_REACH, SPACING, sum_of_exponentials
from fraccomp.runtime.memory.records import BLOCK, STRETCH
from fraccomp.runtime.native.arrays import Floats

SLOW = 5.1e-3  # the highest rate for which that holds to 5e-14. It leaves at most 24 faster ones

_ANGLES = np.pi * (np.arange(BLOCK) + 0.5) / BLOCK  # of Chebyshev's points
_RATES = SLOW * (1 + np.cos(_ANGLES)) / 2
_TO_VALUES = np.cos(np.outer(np.arange(BLOCK), _ANGLES)) * np.append(1, [2] * (BLOCK - 1))[:, None] / BLOCK
_ENDS, _DECAYS = np.array([_RATES, np.ones(BLOCK)]), np.expm1(-BLOCK * _RATES)


class SlowModes:
    """Of an order below 1. The rates of the stand-ins and of the fast modes are the same for every such order."""

    def __init__(self, order: float, shortest: float, longest: float) -> None:
        # The rates rise by a constant factor from GAUSS_REACH / longest on, and one is to lie just below SLOW.
        rises = max(0, math.ceil(math.log(longest * SLOW / GAUSS_REACH) / SPACING)) + 1e-6
        modes = np.array(sum_of_exponentials(order, shortest, GAUSS_REACH / SLOW * math.exp(SPACING * rises)))
        count = np.count_nonzero(modes[0] <= SLOW)
        (self._rates, self._shares), self._fast = modes[:, :count], modes[:, count:]
        angles = np.arccos(2 * self._rates / SLOW - 1)
        self._lagrange = np.cos(np.outer(angles, np.arange(BLOCK))) @ _TO_VALUES  # [slow mode, stand-in]

    def with_stand_ins(self) -> Floats:
        """Rates and shares: of the stand-ins, of the fast modes in whole groups, and of those that take the feed."""
        return np.hstack([_ENDS, self._fast, np.zeros((2, -self._fast.shape[1] % BLOCK)), _ENDS])

    def fill(self, weights: Any) -> None:
        """Complete the WEIGHTS of those."""
        count = weights["slow_count"] = len(self._rates)
        weights["mode_count"] = BLOCK + self._fast.shape[1]
        weights["stand_in_shares"], weights["stand_in_decays"] = self._shares @ self._lagrange, _DECAYS
        weights["slow_decays"][:count] = np.expm1(-BLOCK * STRETCH * self._rates)
        weights["to_slow"].reshape(BLOCK, -1)[:, :count] = self._shares * self._lagrange.T
        weights["from_slow"][: count * BLOCK] = self._lagrange.ravel()
