"""A cost or its gradient for controls that the caller gives."""

from contextlib import suppress

import numpy as np

from fraccomp.errors import FraccompError, SolverError, warn
from fraccomp.runtime.control.jumps import crossed_jump
from fraccomp.runtime.control.objective import Evaluation, Objective, terminal_cost
from fraccomp.runtime.control.quadrature import Priced, cost_to_tolerance
from fraccomp.runtime.convergence import GOAL, march_in_place_of_adaptive, march_to_convergence
from fraccomp.runtime.definition import Costs
from fraccomp.runtime.failures import NeedsEqualSteps
from fraccomp.runtime.grid import Grid, interpolate
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.refine import CHECKPOINTS, excuse_worst, march_and_check
from fraccomp.runtime.review import FAR_OFF
from fraccomp.runtime.scheme import Scheme
from fraccomp.runtime.solving import with_stiffness_met
from fraccomp.runtime.stability import noise_levels
from fraccomp.runtime.task import Task

# Changes of the cost from one grid to the next, as shares of its size.
SETTLED, DOUBTFUL = 1e-6, 1e-3
_MOST_VALUES = 10_000_000


def cost(task: Task, costs: Costs) -> float:
    if task.tol is not None:
        return _reported(cost_to_tolerance(task.problem, task.t_end, task.tol, costs, patient=True)).cost
    if task.plain:
        return _plain_cost(task, costs)
    objective = _objective_for(task, costs)
    return _checked(task, objective, objective.value(task.problem, march_and_check)).cost


def cost_gradient(task: Task, costs: Costs) -> dict[str, Floats]:
    if task.tol is not None:
        raise FraccompError(
            "The gradient is by the controls' values on a uniform grid, and tol has none. Give steps in place of tol; "
            'method="trapezoid" copes with a stiff model.'
        )

    def evaluated(scheme: Scheme) -> tuple[Objective, Evaluation]:
        objective = _objective_for(task._replace(scheme=scheme), costs)
        return objective, objective.value_and_gradient(task.problem, march_and_check)

    objective, found = with_stiffness_met(task, evaluated)
    if jump := crossed_jump(objective, _checked(task, objective, found)):
        warn(jump)
    return dict(zip(task.problem.model.controls, found.gradient.T, strict=True))


def errors_of_grid(objective: Objective, at: Evaluation) -> tuple[float, float]:
    """Of the states and of the running cost, as shares of their sizes. The first leaves out the moments after jumps.

    The terminal cost is not compared, since with a local term it hangs on the controls' very last instant.
    """
    problem, grid, costs = at.problem, objective.grid, objective.costs
    steps = np.unique(np.linspace(1, grid.steps, CHECKPOINTS).astype(int))
    times, finer = objective.times[steps], None
    if problem.model.is_adaptive and problem.may_hide_from(grid):
        with suppress(NeedsEqualSteps):
            priced = cost_to_tolerance(problem, grid.t_end, GOAL, costs)
            finer = priced.cost, priced.path.at(np.append(times, grid.t_end))
    if finer is None:
        fine = Objective(problem, objective.scheme._replace(history="fast"), Grid(grid.t_end, 4 * grid.steps), costs)
        found = fine.value(problem)
        finer = found.cost, interpolate(found.trajectory.values, 4.0 * np.append(steps, grid.steps))
    other, values = finer
    sizes = np.abs(values).max(axis=1) + noise_levels(problem, grid, values, values[:, -1])
    shares = np.abs(at.trajectory.values[:, steps] - values[:, :-1]) / sizes[:, None]
    if problem.jumps:
        shares[:, steps < grid.steps / 10] *= objective.scheme.method.implicit
        excuse_worst(shares)
    ends = (terminal_cost(costs, problem, grid.t_end, each[:, -1])[0] for each in (at.trajectory.values, values))
    return float(shares.max()), abs(at.cost - other - np.subtract(*ends)) / (at.size or 1)


def _plain_cost(task: Task, costs: Costs) -> float:
    problem, t_end = task.problem, task.t_end
    try:
        if not problem.model.is_adaptive:
            raise NeedsEqualSteps
        priced = _reported(cost_to_tolerance(problem, t_end, GOAL, costs))
    except NeedsEqualSteps:
        return with_stiffness_met(task, lambda scheme: _settled(task, scheme, costs, strict=True)).value(problem).cost
    # Where an array's own grid is accurate enough, the cost is the very one that cost_gradient differentiates.
    if task.grid_steps is not None:
        with suppress(SolverError):
            on_grid = Objective(problem, task.scheme, Grid(t_end, task.grid_steps), costs).value(problem).cost
            if abs(on_grid - priced.cost) <= GOAL * priced.size:
                return on_grid
    return priced.cost


def _reported(priced: Priced) -> Priced:
    for doubt in priced.doubts:
        warn(doubt)
    return priced


def _checked(task: Task, objective: Objective, at: Evaluation) -> Evaluation:
    """An array's grid need not have been meant as the step, so it is compared with a finer solve."""
    for doubt in at.trajectory.doubts:
        warn(doubt)
    if task.steps is None and task.grid_steps is not None and not at.trajectory.doubts:
        try:
            error = max(errors_of_grid(objective, at))
        except SolverError as failure:
            warn(f"The result is doubtful, since a finer solve fails. {failure}")
            return at
        if error > FAR_OFF:
            warn(
                f"The step h = {objective.grid.h:.3g} of the array's grid is too coarse: the states or the cost on it "
                f"differ from a finer solve by {error:.0%} of their size. Give a longer array, or more steps."
            )
    return at


def _objective_for(task: Task, costs: Costs) -> Objective:
    if task.grid_steps is None:
        return _settled(task, task.scheme, costs, strict=False)
    return Objective(task.problem, task.scheme, Grid(task.t_end, task.grid_steps), costs)


def _settled(task: Task, scheme: Scheme, costs: Costs, *, strict: bool) -> Objective:
    """On the grid at which the solution has settled, halved further until the cost has too."""
    problem, t_end = task.problem, task.t_end
    chosen = (march_in_place_of_adaptive if strict else march_to_convergence)(problem, scheme, t_end, np.array([t_end]))
    for doubt in chosen.doubts:
        warn(doubt)

    def objective(count: int) -> Objective:
        return Objective(problem, scheme._replace(history="fast"), Grid(t_end, count), costs)

    steps = chosen.grid.steps
    most = steps if scheme.history == "direct" else _MOST_VALUES // len(problem.initial)
    coarse, fine = (objective(count).value(problem) for count in (steps // 2, steps))
    while True:
        change = abs(fine.cost - coarse.cost) / (fine.size or 1)
        if not strict and problem.may_hide_from(chosen.grid) and (change <= SETTLED or 2 * steps > most):
            missed = errors_of_grid(objective(steps), fine)[1]  # a pulse of the cost alone
            change = max(change, missed if missed > DOUBTFUL else 0)
        if change <= SETTLED or 2 * steps > most:
            break
        steps *= 2
        coarse, fine = fine, objective(steps).value(problem)
    if change > (GOAL if strict else DOUBTFUL):
        warn(
            f"The cost has not settled at {steps:,} steps: it may be off by {change:.0e} of its size. Give more steps."
        )
    return Objective(problem, scheme, Grid(t_end, steps), costs)
