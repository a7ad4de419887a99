"""Choosing the step: halve it until the solution stops changing."""

import numpy as np

from fraccomp.errors import SolverError
from fraccomp.runtime.grid import Grid
from fraccomp.runtime.guards import yardsticks
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.march import Trajectory, march
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.scheme import Scheme

# Errors, as shares of each state's largest magnitude.
_GOAL = 1e-5
_DOUBTFUL = 1e-3

_FIRST_STEPS = 1_000
_MOST_STEPS = 4_096_000
_MOST_VALUES = 35_000_000
_MOST_DIRECT_STEPS = 64_000
_CHECKPOINTS = 500
# The error just after a switch in the equations falls too slowly to wait for, so the worst checkpoints are excused.
_EXCUSED = 5


def march_to_convergence(problem: Problem, scheme: Scheme, t_end: float, times: Floats | None) -> Trajectory:
    most_steps = min(_MOST_STEPS, _MOST_VALUES // len(problem.initial))
    if scheme.history == "direct":
        most_steps = min(most_steps, _MOST_DIRECT_STEPS)
    # The end and the caller's own times come after the checkpoints, and are never excused.
    compared = np.concatenate(
        [Grid(t_end, _CHECKPOINTS).times(1, _CHECKPOINTS), [t_end], () if times is None else times]
    )
    trials = scheme._replace(history="fast")
    grid, coarser = Grid(t_end, _FIRST_STEPS), None
    while True:
        last_chance = 2 * grid.steps > most_steps
        try:
            trial = march(problem, trials, grid, compared)
        except SolverError:
            if last_chance:
                raise
            coarser = None
        else:
            error = np.inf if coarser is None else _difference(trial.values, coarser)
            if error <= _GOAL or last_chance:
                break
            coarser = trial.values
        grid = Grid(t_end, 2 * grid.steps)

    result = march(problem, scheme, grid, times)
    doubts = result.doubts
    if error > _DOUBTFUL:
        change = "half as many fail" if coarser is None else f"it differs by {error:.1%} from that with half as many"
        doubts += (
            f"The solution has not settled at {grid.steps:,} steps, the most that are chosen unasked: {change}. "
            "Give more steps, or a shorter t_end. A chaotic solution never settles.",
        )
    return result._replace(doubts=doubts, error_estimate=None if coarser is None else error)


def _difference(fine: Floats, coarse: Floats) -> float:
    by_time = (np.abs(fine - coarse) / yardsticks(np.abs(fine).max(axis=1))[:, None]).max(axis=0)
    return float(max(np.sort(by_time[:_CHECKPOINTS])[-1 - _EXCUSED], by_time[_CHECKPOINTS:].max()))
