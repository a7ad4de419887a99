"""From a request for the optimum to a checked result: the start, the grids, and the verdict."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fraccomp.errors import FraccompError, SolverError, raise_faults, warn
from fraccomp.runtime import arguments, memory
from fraccomp.runtime.compiled import Task
from fraccomp.runtime.control.hamiltonian import Hamiltonian
from fraccomp.runtime.control.objective import Evaluation, Objective
from fraccomp.runtime.control.optimum import Optimum
from fraccomp.runtime.control.outcome import Outcome, Settings
from fraccomp.runtime.control.quasi_newton import quasi_newton
from fraccomp.runtime.control.sweep import sweep
from fraccomp.runtime.controls import Controls
from fraccomp.runtime.definition import Costs
from fraccomp.runtime.grid import Grid
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.refine import march_and_check

MAX_UNKNOWNS = 4_000_000
_SOLVERS = {"quasi-newton": quasi_newton, "sweep": sweep}
_BYTES_OF_AN_UNKNOWN = 800  # mostly SciPy's
_FIRST_STEPS, _ENOUGH_STEPS, _MOST_STEPS = 250, 16_000, 256_000
# Changes of the cost from one grid to the next, as shares of its size.
_SETTLED, _DOUBTFUL = 1e-6, 1e-3

Guess = Callable[[Floats], Floats]  # from times to a table


def read_settings(solver: Any, tolerance: Any, max_iterations: Any, relaxation: Any) -> Settings:
    arguments.choice(solver, "solver", _SOLVERS)
    if relaxation is not None and (solver != "sweep" or arguments.positive(relaxation, "relaxation") > 1):
        raise FraccompError(
            'relaxation must be in (0, 1], and goes with the solver "sweep". Leave it out to have it adapt.'
        )
    limits = arguments.positive(tolerance, "tolerance"), arguments.count(max_iterations, "max_iterations")
    return Settings(solver, *limits, relaxation and float(relaxation))


def optimise(task: Task, costs: Costs, settings: Settings, guess: Any) -> Optimum:
    start = _read_guess(task, guess)
    with np.errstate(all="ignore"):  # a cost with no lower bound overflows, and the residual then tells
        if task.steps is None:
            objective, outcome, change = _on_finer_grids(task, costs, settings, start)
        else:
            objective, change = _objective(task, costs, task.steps), None
            outcome = _on_one_grid(objective, settings, start)
    # The solver has only seen the guards of a plain pass.
    doubts = objective.value_and_gradient(outcome.at.problem, march_and_check).trajectory.doubts
    if change is not None and change > _DOUBTFUL:
        doubts += (f"The cost has not settled at {objective.grid.steps:,} steps: it still changes by {change:.1%}.",)
    optimum = Optimum(objective, outcome, settings, change)
    for doubt in doubts if optimum.converged else (*doubts, optimum.message):
        warn(doubt)
    return optimum


def _on_finer_grids(
    task: Task, costs: Costs, settings: Settings, guess: Guess
) -> tuple[Objective, Outcome, float | None]:
    """Each starts from the optimum of the one before, unless the guards doubt that."""
    most = min(_MOST_STEPS, MAX_UNKNOWNS // 4 // max(1, len(task.problem.model.controls)))
    steps, start, coarse, iterations = _FIRST_STEPS, guess, None, 0
    while True:
        objective, last_chance = _objective(task, costs, steps), 2 * steps > most
        steps *= 2
        try:
            outcome = _on_one_grid(objective, settings, start)
        except SolverError:
            if last_chance:
                raise
            start, coarse = guess, None
            continue
        at, iterations = outcome.at, iterations + outcome.iterations
        change = None if coarse is None else abs(at.cost - coarse) / (at.size or 1)
        failed = outcome.residual > settings.tolerance and steps > _ENOUGH_STEPS // 4
        goal = _SETTLED if steps <= _ENOUGH_STEPS else _DOUBTFUL
        if last_chance or (change is not None and (change <= goal or failed) and not at.trajectory.doubts):
            return objective, outcome._replace(iterations=iterations), change
        start, coarse = guess if at.trajectory.doubts else _interpolating(objective.times, at.controls), at.cost


def _on_one_grid(objective: Objective, settings: Settings, guess: Guess) -> Outcome:
    solve = _SOLVERS[settings.solver]
    outcome = solve(objective, _first_evaluation(objective, guess(objective.times)), settings)
    for _ in range(3):
        if outcome.residual > settings.tolerance:
            return outcome
        if (better := Hamiltonian(objective, outcome.at).lower_elsewhere()) is None:
            return outcome
        try:
            again = solve(objective, objective.value_and_gradient(objective.with_controls(better)), settings)
        except SolverError:
            break
        if again.at.cost >= outcome.at.cost - 1e-9 * outcome.at.size:
            break
        outcome = again._replace(iterations=outcome.iterations + again.iterations)
    # A local term makes the states jump with the controls, and then H need not be least.
    return outcome._replace(is_least=objective.problem.jumps)


def _first_evaluation(objective: Objective, guess: Floats) -> Evaluation:
    """Controls that are held keep their values. If the solve fails at the guess, try the middle of the bounds."""
    controls, grid = objective.problem.controls, objective.grid
    free = np.array([name not in controls.given for name in objective.problem.model.controls], bool)
    held = np.broadcast_to(controls.on_steps(grid, 0, grid.steps), guess.shape)
    low, high = controls.bounds

    def evaluated(table: Floats) -> Evaluation:
        table = np.ascontiguousarray(np.where(free, np.clip(table, low, high), held))
        return objective.value_and_gradient(objective.with_controls(table))

    try:
        return evaluated(guess)
    except SolverError as error:
        inward = np.isinf(high) * 1.0 - np.isinf(low)
        middle = np.where(np.isfinite(high - low), (low + high) / 2, controls.switched_off()[0] + inward)
        try:
            return evaluated(middle)
        except SolverError:
            raise error from None


def _objective(task: Task, costs: Costs, steps: int) -> Objective:
    unknowns = (steps + 1) * len(task.problem.model.controls)
    if unknowns > MAX_UNKNOWNS:
        raise FraccompError(
            f"That is {unknowns:,} values of controls; the limit is {MAX_UNKNOWNS:,}. Take fewer steps."
        )
    memory.require(_BYTES_OF_AN_UNKNOWN * unknowns, "Take fewer steps.")
    return Objective(task.problem, task.scheme, Grid(task.t_end, steps), costs)


def _read_guess(task: Task, guess: Any) -> Guess:
    """An array of any length is spread evenly over the time."""
    model, faults = task.problem.model, list[str]()
    given = arguments.by_name(guess, "guess", model, faults)
    raise_faults(faults)
    controls = Controls(model.controls, task.problem.controls.bounds.T.tolist(), given)
    return lambda times: np.broadcast_to(controls.at_times(task.t_end, times), (len(times), len(model.controls)))


def _interpolating(times: Floats, table: Floats) -> Guess:
    return lambda finer: np.array([np.interp(finer, times, column) for column in table.T]).T.reshape(len(finer), -1)
