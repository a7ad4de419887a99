"""The cost on one grid, as a function of the controls there, and its exact gradient."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fraccomp.errors import SolverError
from fraccomp.runtime import memory
from fraccomp.runtime.definition import Costs
from fraccomp.runtime.grid import Grid
from fraccomp.runtime.layout import RULE, TRACK, Floats, Records, new_records
from fraccomp.runtime.march import Trajectory, floors_raised, march
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.rules import fast_rules, origin_weights
from fraccomp.runtime.scheme import Scheme
from fraccomp.runtime.workspace import new_newton, new_tracks

Marcher = Callable[..., Trajectory]


@dataclass(frozen=True)
class Evaluation:
    """`controls`, `costates` and `gradient` have a row for each time, though constant controls may have just one."""

    problem: Problem
    trajectory: Trajectory
    controls: Floats
    cost: float
    size: float  # of the cost's parts, whatever their signs
    costates: Floats
    gradient: Floats


class Objective:
    def __init__(self, problem: Problem, scheme: Scheme, grid: Grid, costs: Costs) -> None:
        self.problem, self.scheme, self.grid, self.costs = problem, scheme, grid, costs
        states, controls = len(problem.initial), len(problem.model.controls)
        self._passes = scheme.correctors if scheme.method.corrects else 0
        memory.require(8 * grid.steps * (states * (2 + self._passes) + 3 * controls + 4), "Take fewer steps.")
        self.times = grid.times(0, grid.steps)

    @cached_property
    def weights(self) -> Floats:
        """Of the trapezoid rule."""
        weights = np.full(len(self.times), self.grid.h)
        weights[[0, -1]] /= 2
        return weights

    @cached_property
    def free(self) -> np.ndarray:
        """The controls that are neither held nor pinned by their bounds."""
        controls = self.problem.controls
        held = np.array([name in controls.given for name in self.problem.model.controls], bool)
        return np.flatnonzero(~held & (controls.bounds[0] < controls.bounds[1]))

    def hamiltonian(self, states: Floats, controls: Floats, costates: Floats) -> tuple[Floats, Floats]:
        """At each time: its value, and its slopes by the controls."""
        values, slopes = np.empty(len(controls)), np.empty_like(controls)
        self.costs.tabulate_hamiltonian(self.times, states, self.problem.parameters, controls, costates, values, slopes)
        return values, slopes

    def with_controls(self, table: Floats) -> Problem:
        return replace(self.problem, controls=self.problem.controls.tabulated(table))

    def value(self, problem: Problem, marcher: Marcher = march) -> Evaluation:
        """Without the costates and the gradient."""
        return self._priced(problem, marcher(problem, self.scheme, self.grid, None))[0]

    def value_and_gradient(self, problem: Problem, marcher: Marcher = march) -> Evaluation:
        count, states = len(self.times), len(problem.initial)
        guesses = np.empty((count, self._passes, states))
        scheme = self.scheme._replace(history="fast")  # the direct sum gives the same numbers
        found, final = self._priced(
            problem, marcher(problem, scheme, self.grid, None, guesses if self._passes else None)
        )
        costates, gradient = np.empty((count, states)), np.empty((count, len(problem.model.controls)))
        tracks, rules, origin = self._tables
        inputs = (problem.parameters, found.controls, found.trajectory.values, guesses, final)
        step_back, more = self.costs.step_back, []
        if scheme.method.implicit and self.costs.step_back_implicitly is not None:
            step_back, more = self.costs.step_back_implicitly, [new_newton(states)]
        step_back(self.times, _copied(tracks), _copied(rules), origin, *inputs, costates, gradient, *more)
        if not np.isfinite(gradient.sum()):
            step, column = np.argwhere(~np.isfinite(gradient))[-1]
            name, time = problem.model.controls[column], self.grid.time(step)
            raise SolverError(
                f"The cost has no finite derivative by '{name}' at t = {time:.6g}. Look for a root or a logarithm of "
                "0, and keep the states and the controls' bounds away from it.",
                name,
                time,
            )
        return replace(found, costates=costates, gradient=gradient)

    def _priced(self, problem: Problem, trajectory: Trajectory) -> tuple[Evaluation, Floats]:
        """With the slopes of the terminal cost."""
        controls = problem.controls.on_steps(self.grid, 0, self.grid.steps)
        running = np.empty(len(self.times))
        self.costs.tabulate_cost(self.times, trajectory.values, problem.parameters, controls, running)
        terminal = terminal_cost(self.costs, problem, self.times[-1], trajectory.values[:, -1])
        with np.errstate(all="ignore"):
            running[[0, -1]] /= 2
            cost = float(self.grid.h * running.sum() + terminal[0])
        if not np.isfinite(cost):
            if floors_raised(problem, self.grid.t_end):
                return self._priced(problem, trajectory)
            raise undefined_cost(self.grid.time(int(np.isfinite(np.append(running[:-1], np.nan)).argmin())))
        size = float(self.grid.h * np.abs(running, out=running).sum() + abs(terminal[0]))
        return Evaluation(problem, trajectory, controls, cost, size, np.zeros(0), np.zeros(0)), terminal[1:]

    @cached_property
    def _tables(self) -> tuple[Records, Records, Floats]:
        """Tracks and rules for each row of the method, and each operator's weights for the rate at t = 0."""
        problem, grid, rows = self.problem, self.grid, self.scheme.method.row_by_row
        tracks = new_tracks(problem, grid)
        tracks["initial"] = tracks["drift"] = 0
        # Only the explicit rule takes the local term from the past.
        forms = (problem.forms, [form._replace(local=0.0) for form in problem.forms])
        rules = [fast_rules(row, each, grid.h, grid.steps, len(tracks)) for row, each in zip(rows, forms, strict=False)]
        origin = origin_weights(_copied(rules[-1]), grid.steps)
        return _stacked([tracks] * len(rows), TRACK), _stacked(rules, RULE), origin


def terminal_cost(costs: Costs, problem: Problem, t_end: float, values: Floats) -> Floats:
    """Followed by its slopes."""
    out = np.zeros(1 + len(values))
    try:
        with np.errstate(all="ignore"):
            costs.terminal_cost(np.float64(t_end), values, problem.parameters, None, out)
    except (ArithmeticError, ValueError):
        out[:] = np.nan
    return out


def undefined_cost(time: float) -> SolverError:
    return SolverError(
        f"The cost is NaN or infinite at t = {time:.6g}. Look for a division by 0, or a root or logarithm of a number "
        "that is not positive, and guard it with Max.",
        "cost",
        time,
    )


def _stacked(rows: list[Records], record: np.dtype) -> Records:
    return np.stack([row.view(np.uint8) for row in rows]).view(record)


def _copied(records: Records) -> Records:
    copy = new_records(records.size, records.dtype).reshape(records.shape)
    copy.view(np.uint8)[:] = records.view(np.uint8)
    return copy
