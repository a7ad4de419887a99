"""Which solver a task goes to."""

from collections.abc import Callable
from typing import TypeVar

from fraccomp.errors import SolverError, warn
from fraccomp.runtime.completion import solution_at, solution_of
from fraccomp.runtime.convergence import GOAL, march_in_place_of_adaptive, march_to_convergence
from fraccomp.runtime.failures import NeedsEqualSteps
from fraccomp.runtime.grid import Grid
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.march import Trajectory
from fraccomp.runtime.methods import TRAPEZOID
from fraccomp.runtime.origin import Adaptive, EqualSteps, Origin, even_times
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.refine import march_and_check
from fraccomp.runtime.review import checked
from fraccomp.runtime.scheme import Scheme
from fraccomp.runtime.solution import Solution
from fraccomp.runtime.task import Task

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
