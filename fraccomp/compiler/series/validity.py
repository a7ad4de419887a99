"""How far a series stays near the numerical solution."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fraccomp.errors import SolverError
from fraccomp.runtime.native.arrays import Floats

_PER_DECADE = 400
_DECADES = 9
_EVEN = 4_000

Curve = Callable[[Floats], Floats]  # [state, time]


class Validity(NamedTuple):
    together: float
    by_state: Floats
    searched: float  # up to this time


def validity(series: Curve, solution: Curve, t_end: float, error: float) -> Validity:
    """The longest (0, T] on which a state's error is at most that share of its largest magnitude there.

    Not the first time at which it is more: a state that starts from 0 has no size to be measured against at first.
    """
    shares = np.union1d(np.logspace(-_DECADES, 0, _DECADES * _PER_DECADE + 1), np.linspace(0, 1, _EVEN + 1)[1:])
    try:
        exact = solution(t_end * shares)
    except SolverError as failure:  # the series of a solution that blows up is still of use before it does
        if failure.time <= 0:
            raise
        t_end = 0.999 * failure.time
        exact = solution(t_end * shares)
    times = t_end * shares
    with np.errstate(all="ignore"):
        worst = np.maximum.accumulate(np.abs(series(times) - exact), axis=1)
    holds = worst <= error * np.maximum.accumulate(np.abs(exact), axis=1)
    return Validity(float((times * holds.all(axis=0)).max()), (times * holds).max(axis=1), t_end)
