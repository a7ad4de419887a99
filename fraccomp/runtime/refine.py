"""Judging a step by halving it: once to check a step that was given, or until the solution settles."""

import numpy as np

from fraccomp.errors import SolverError
from fraccomp.runtime.grid import Grid
from fraccomp.runtime.guards import MORE_STEPS, yardsticks
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.march import Trajectory, march
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.scheme import Scheme

# Errors, as shares of each state's largest magnitude.
_GOAL = 1e-5
_DOUBTFUL = 1e-3
_FAR_OFF = 0.25

_FIRST_STEPS = 1_000
_MOST_STEPS = 4_096_000
_MOST_VALUES = 35_000_000
_MOST_DIRECT_STEPS = 64_000
_CHECKPOINTS = 500
# The error just after a switch in the equations falls too slowly to wait for, so the worst checkpoints are excused.
_EXCUSED = 5


def march_and_check(problem: Problem, scheme: Scheme, grid: Grid, times: Floats | None) -> Trajectory:
    """Errors that are small in each step, as in an undamped oscillation, can still ruin a long solve."""
    result = march(problem, scheme, grid, times)
    if result.doubts or result.end_in_doubt is None:
        return result
    try:
        checkpoints = Grid(grid.t_end, _CHECKPOINTS).times(0, _CHECKPOINTS)
        finer = march(problem, scheme._replace(history="fast"), Grid(grid.t_end, 2 * grid.steps), checkpoints).values
    except SolverError as error:
        return result._replace(doubts=(f"The result is doubtful, since a solve with half the step fails. {error}",))
    errors = np.abs(result.end_in_doubt - finer[:, -1]) / yardsticks(np.abs(finer).max(axis=1))
    if errors.max() <= _FAR_OFF:
        return result
    doubt = (
        f"The step h = {grid.h:.3g} is unstable or too coarse for so long a solve: halving it changes "
        f"{problem.model.states[errors.argmax()]} at t = {grid.t_end:g} by {errors.max():.0%} of its size. {MORE_STEPS}"
    )
    return result._replace(doubts=(doubt,))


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
