"""Which solver a task goes to."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from fraccomp.errors import SolverError, collecting_warnings, warn
from fraccomp.runtime.completion import solution_at, solution_of
from fraccomp.runtime.convergence import GOAL, march_in_place_of_adaptive, march_to_convergence
from fraccomp.runtime.failures import NeedsEqualSteps
from fraccomp.runtime.grid import EVEN_INTERVALS, Grid
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.march import Trajectory
from fraccomp.runtime.methods import TRAPEZOID
from fraccomp.runtime.origin import Adaptive, EqualSteps, Origin, even_times
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.reference import Errors
from fraccomp.runtime.refine import march_and_check
from fraccomp.runtime.scheme import Scheme
from fraccomp.runtime.solution import Solution
from fraccomp.runtime.task import Task

FAR_OFF = 1e-2  # an error, as a share of a state's size, that is worth a warning though the caller chose the step

_Result = TypeVar("_Result")


def solve(task: Task) -> Solution:
    problem, scheme, t_end, _, times = task[:5]
    if task.tol is not None:
        return solve_to_tolerance(problem, t_end, task.tol, times)
    if task.plain:
        return _solve_plainly(task)
    if (steps := task.grid_steps) is None:
        trajectory = march_to_convergence(problem, scheme, t_end, times)
    else:
        trajectory = march_and_check(problem, scheme, Grid(t_end, steps), times)
    solution = solution_of(problem, scheme, _reported(trajectory), times)
    if task.steps is None and steps is not None and not trajectory.doubts:
        checked(solution, quickly=True)  # the array's grid need not have been meant as the step
    return solution


def solve_to_tolerance(problem: Problem, t_end: float, tol: float, times: Floats | None) -> Solution:
    return solution_at(*_adaptive(problem, t_end, tol, times, patient=True))


def with_stiffness_met(task: Task, use: Callable[[Scheme], _Result]) -> _Result:
    """With the task's scheme or, if the caller named none and that one fails, with the trapezoid rule."""
    try:
        return use(task.scheme)
    except SolverError as error:
        if not (task.plain and task.problem.model.is_adaptive):
            raise
        try:
            return use(task.scheme._replace(method=TRAPEZOID))
        except SolverError:
            raise error from None


def checked(solution: Solution, *, quickly: bool = False) -> Solution:
    """With the error of a given step as its estimate, and a warning if that is large."""
    if solution.error_estimate is not None:
        return solution
    origin, whole = solution._origin, solution
    try:
        if isinstance(origin, EqualSteps) and origin.values is None and not quickly:
            # A summary tells of more than the kept times.
            steps = np.linspace(0, origin.steps, EVEN_INTERVALS + 1).round()
            whole = _at_times(solution, np.union1d(solution.t, steps * origin.t_end / origin.steps))
        errors = whole._errors(quickly=quickly)
    except SolverError as error:
        warn(f"The result is doubtful, since a finer solve fails. {error}")
        return solution
    if doubt := far_off(whole, errors):
        warn(doubt)
    return replace(solution, error_estimate=float(errors.shares.max()))


def far_off(solution: Solution, errors: Errors) -> str | None:
    """A warning for equal steps with a large error, unless the guards have given one."""
    origin, times = solution._origin, solution.t
    if not isinstance(origin, EqualSteps) or origin.is_doubted:
        return None
    shares = errors.shares * (times > min(origin.ringing_until, origin.t_end / 10))
    if not shares[worst := shares.argmax()] > FAR_OFF:
        return None
    return (
        f"The step h = {origin.grid.h:.3g} is too coarse, and the result is far off: the state "
        f"'{origin.problem.model.states[errors.states[worst]]}' at t = {times[worst]:.6g} differs from a finer solve "
        f"by {shares[worst]:.0%} of its size. Take more steps, or give no step and no method to have them chosen."
    )


def thinned(solution: Solution, intervals: int = EVEN_INTERVALS) -> Solution:
    """At even times: with so many intervals, or as many more as it takes to draw every peak."""
    assert solution._origin is not None
    return _at_times(solution, even_times(solution._origin, intervals))


def _at_times(solution: Solution, times: Floats) -> Solution:
    assert solution._origin is not None
    with collecting_warnings():  # they would repeat those of the solution itself
        return solution_at(solution._origin, times, solution._origin.states(times), solution.error_estimate)


def _solve_plainly(task: Task) -> Solution:
    problem, _, t_end, _, times = task[:5]
    origin: Origin
    try:
        if not problem.model.is_adaptive:
            raise NeedsEqualSteps
        origin, _, states, error_estimate = _adaptive(problem, t_end, GOAL, times, patient=False)
    except NeedsEqualSteps:
        scheme, trajectory = with_stiffness_met(
            task, lambda scheme: (scheme, march_in_place_of_adaptive(problem, scheme, t_end, times))
        )
        states, error_estimate = _reported(trajectory).values, trajectory.error_estimate
        origin = EqualSteps(
            problem, scheme, trajectory.grid, states if times is None else None, bool(trajectory.doubts)
        )
    if times is None:
        times = even_times(origin, problem.controls.intervals)
        states = origin.states(times)
    solution = solution_at(origin, times, states, error_estimate)
    if problem.controls.called:
        _ = solution.extremes  # now, while the functions are as they were. Beside the solve, it costs little
    return solution


def _adaptive(
    problem: Problem, t_end: float, tol: float, times: Floats | None, *, patient: bool
) -> tuple[Adaptive, Floats, Floats, float | None]:
    from fraccomp.runtime.adaptive.solve import solve

    times, (path, states, error_estimate, doubts) = solve(problem, t_end, tol, times, patient=patient)
    for doubt in doubts:
        warn(doubt)
    return Adaptive(problem, path, tol), times, states, error_estimate


def _reported(trajectory: Trajectory) -> Trajectory:
    for doubt in trajectory.doubts:
        warn(doubt)
    return trajectory
