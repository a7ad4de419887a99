"""One pass over a grid. The kernel is called a stretch at a time, so that Ctrl-C and the progress bar get a turn."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fraccomp.errors import FraccompError, SolverError
from fraccomp.runtime import memory
from fraccomp.runtime.failures import NeedsEqualSteps
from fraccomp.runtime.grid import Grid, Sampler
from fraccomp.runtime.guards import Guards, may_be_far_off
from fraccomp.runtime.jump import after_jump
from fraccomp.runtime.layout import BLOCK, Floats
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.progress import Progress
from fraccomp.runtime.scheme import Scheme
from fraccomp.runtime.workspace import history_tables, new_newton, new_run, new_tracks

MAX_DIRECT_STEPS = 10**6
_DOMAIN_TOL = 1e-5
_VALUES_PER_STRETCH = 2**17
_DIRECT_TERMS_PER_STRETCH = 2 * 10**8

Visitor = Callable[[Floats, int, int], None]  # takes the states from one step to another, and those two steps


class Trajectory(NamedTuple):
    grid: Grid
    values: Floats
    doubts: tuple[str, ...]
    may_be_far_off: bool
    error_estimate: float | None = None


def march(
    problem: Problem,
    scheme: Scheme,
    grid: Grid,
    times: Floats | None,
    guesses: Floats | None = None,
    *,
    visit: Visitor | None = None,
    explain: Callable[[SolverError], SolverError] = lambda error: error,
) -> Trajectory:
    """The states at `times`, or on the whole grid if that is None. An implicit method starts after any jump.

    PECE, with the fast sum, writes what its correctors start from into any `guesses`: [step, corrector, state].
    With `times`, `visit` is shown the steps that are not kept. `explain` may reword a failure or an instability.
    """
    while True:
        outcome = _pass(problem, scheme, grid, times, guesses, visit, explain)
        if isinstance(outcome, Trajectory):
            return outcome
        if not floors_raised(problem, grid.t_end):
            raise explain(outcome)


def floors_raised(problem: Problem, t_end: float) -> bool:
    """Raise to 0 the floors of those bases of powers that do not really go below it. Return whether any rose."""
    slots = [slot for slot, _ in problem.model.floors]
    if not slots or (problem.parameters[slots] == 0).any():
        return False
    from fraccomp.runtime.adaptive.solve import solve

    try:
        solve(problem, t_end, _DOMAIN_TOL, np.array([t_end]))
    except (SolverError, NeedsEqualSteps):
        return False
    return bool((problem.parameters[slots] == 0).any())


def _pass(
    problem: Problem,
    scheme: Scheme,
    grid: Grid,
    times: Floats | None,
    guesses: Floats | None,
    visit: Visitor | None,
    explain: Callable[[SolverError], SolverError],
) -> Trajectory | SolverError:
    _check_size(problem, scheme, grid, times)
    state_count = len(problem.initial)
    stretch = _stretch_length(state_count, scheme, grid)
    out = np.empty((state_count, 1 + (grid.steps if times is None else min(stretch, grid.steps))))
    doubts: tuple[str, ...] = ()
    out[:, 0] = problem.initial
    if scheme.method.implicit:
        first_controls = problem.controls.on_steps(grid, 0, 0)[0]
        out[:, 0], doubts = after_jump(problem, 0.0, 0.0, first_controls, problem.initial, 0.0)
    sampler = None if times is None else Sampler(grid, times, state_count)

    runs, tracks = new_run(problem, scheme, grid), new_tracks(problem, grid)
    tracks["values"][:, -1] = out[:, 0]
    rules, *more = history_tables(problem, scheme, grid)
    if scheme.method.implicit:
        more.insert(0, new_newton(state_count))
    stepper = problem.model.steppers[scheme.method.name, scheme.history]
    if guesses is not None:
        stepper, more = problem.model.steppers[scheme.method.name, "recording"], [guesses]
    guards = Guards(problem, scheme, grid, runs[0], tracks)
    with Progress(grid.steps) as progress:
        for first in range(0, grid.steps, stretch):
            last = min(first + stretch, grid.steps)
            runs["first"], runs["last"], runs["out_first"] = first, last, 0 if sampler is None else first
            controls = problem.controls.on_steps(grid, first, last)
            failed_after = stepper(runs, tracks, rules, problem.parameters, controls, out, *more)
            if failed_after >= 0:
                return guards.failure(failed_after)
            if visit is not None:
                visit(out[:, : 1 + last - first], first, last)
            if sampler is not None:
                sampler.take(out, first, last)
                out[:, 0] = out[:, last - first]
            progress.reach(last)
    values = out if sampler is None else sampler.values
    highest_order = max(form.order for form in problem.forms)
    return Trajectory(
        grid, values, doubts + guards.review(explain), bool(may_be_far_off(tracks, highest_order, grid.steps))
    )


def _check_size(problem: Problem, scheme: Scheme, grid: Grid, times: Floats | None) -> None:
    model = problem.model
    if scheme.history == "direct" and grid.steps > MAX_DIRECT_STEPS:
        raise FraccompError(
            f"The direct history sum takes quadratic time, and is limited to {MAX_DIRECT_STEPS:,} steps. "
            'Use history="fast".'
        )
    rows = 1 + len(model.states) + len(model.outputs) + len(model.controls) * problem.controls.vary
    # Sampling sorts the times and makes temporaries of the result's size.
    floats = rows * (grid.steps + 1) if times is None else (3 * rows + 6) * len(times)
    if scheme.history == "direct":
        floats += (len(model.states) + 6 * len(problem.forms) + 24) * grid.steps
    remedy = "Keep fewer times: give t_eval (--points at the command line). Memory then does not grow with the steps."
    memory.require(8 * floats, remedy)


def _stretch_length(state_count: int, scheme: Scheme, grid: Grid) -> int:
    length = _VALUES_PER_STRETCH // state_count
    if scheme.history == "direct":
        length = min(length, _DIRECT_TERMS_PER_STRETCH // (state_count * grid.steps))
    return max(1, length // BLOCK) * BLOCK
