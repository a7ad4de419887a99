"""A finer solve, against which the error of another is measured."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fraccomp.runtime.failures import NeedsEqualSteps
from fraccomp.runtime.grid import MAX_STEPS, Grid
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.march import march
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.scheme import Scheme
from fraccomp.runtime.stability import noise_levels

_TOLERANCES = (1e-8, 1e-12)
_TIGHTEST = 1e-13
_MOST_TIMES_COMPARED = 100_000  # between the passes of an adaptive solve
_MOST_STATES = 100  # past which the adaptive solver takes far longer than four times the steps
_FINER = 4
_VALUES_AT_ONCE = 2**22
_SIZE_CHECKPOINTS = 1_000


class Errors(NamedTuple):
    """At each time: the largest error as a share of its state's largest magnitude, and that state."""

    shares: Floats
    states: np.ndarray
    against: str


def errors_on_grid(
    problem: Problem, scheme: Scheme, grid: Grid, times: Floats, values: Floats, *, quickly: bool = False
) -> Errors:
    """Of a solve with equal steps. `quickly`, the adaptive solver is kept for what such steps can miss."""
    small = len(values) <= _MOST_STATES and not quickly
    if problem.model.is_adaptive and (small or problem.may_hide_from(grid)):
        try:
            for tol in _TOLERANCES:
                errors = _against_tolerance(problem, grid.t_end, tol, times, values)
                if quickly or errors.shares.max() > tol:
                    break
            return errors
        except NeedsEqualSteps:
            pass
    finer = Grid(grid.t_end, min(_FINER * grid.steps, MAX_STEPS - 1))
    spread = Grid(grid.t_end, _SIZE_CHECKPOINTS).all_times()
    reference = march(problem, scheme._replace(history="fast"), finer, np.concatenate([times, spread])).values
    scales = np.abs(reference).max(axis=1) + noise_levels(problem, finer, reference, reference[:, -1])
    return _compared(times, values, lambda part: reference[:, : len(times)][:, part], scales, "four times the steps")


def errors_to_tolerance(problem: Problem, t_end: float, tol: float, times: Floats, values: Floats) -> Errors:
    """Of an adaptive solve."""
    return _against_tolerance(problem, t_end, max(_TIGHTEST, min(_TOLERANCES[0], tol / 100)), times, values)


def _against_tolerance(problem: Problem, t_end: float, tol: float, times: Floats, values: Floats) -> Errors:
    from fraccomp.runtime.adaptive.solve import solve

    path = solve(problem, t_end, tol, times if len(times) <= _MOST_TIMES_COMPARED else None)[1].path
    return _compared(times, values, lambda part: path.at(times[part]), path.scales, f"tol {tol:g}")


def _compared(times: Floats, values: Floats, reference: Callable[[slice], Floats], scales: Floats, how: str) -> Errors:
    shares, states = np.empty(len(times)), np.empty(len(times), np.intp)
    batch = max(1, _VALUES_AT_ONCE // len(values))
    for first in range(0, len(times), batch):
        part = slice(first, first + batch)
        own = np.abs(values[:, part] - reference(part)) / scales[:, None]
        shares[part], states[part] = own.max(axis=0), own.argmax(axis=0)
    shares[times == 0] = 0  # one may be before a jump there, and the other after it
    return Errors(shares, states, how)
