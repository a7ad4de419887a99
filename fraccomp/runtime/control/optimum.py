"""The result of optimal_control."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from fraccomp.errors import SolverError, collecting_warnings
from fraccomp.runtime.control.costs import cost
from fraccomp.runtime.control.objective import Objective
from fraccomp.runtime.control.outcome import Outcome, Settings
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.problem.arguments import ByName
from fraccomp.runtime.problem.task import Task
from fraccomp.runtime.results.solution import Solution
from fraccomp.runtime.solving.routing import solve
from fraccomp.runtime.solving.solutions import solution_of
from fraccomp.typeset.notebook import html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Optimum:
    """`controls`, `solution` and `adjoint` are on the times `t`. They are optimal only if `converged`.

    residual        of the optimality condition, as a share of each control's peak.
    error_estimate  the cost's relative change from a grid of half the steps. None if the steps were given.
    """

    def __init__(self, objective: Objective, outcome: Outcome, settings: Settings, change: float | None) -> None:
        at, model = outcome.at, objective.problem.model
        problem, steps = objective.problem, None if change is not None else objective.grid.steps
        without = replace(problem, controls=problem.controls.set_to({}))
        self._without = Task(without, objective.scheme, objective.grid.t_end, steps, None, plain=steps is None)
        self.cost, self.iterations, self.residual = at.cost, outcome.iterations, outcome.residual
        self.converged = bool(outcome.residual <= settings.tolerance and outcome.flaw is None)
        self.solver, self.steps, self.error_estimate = settings.solver, objective.grid.steps, change
        self.message = _message(outcome, settings)
        self.solution = solution_of(at.problem, objective.scheme, at.trajectory, None)
        self.t = self.solution.t
        self.controls = _by_name("control", model.controls, at.controls)
        self.adjoint = _by_name("state", model.states, at.costates)

    def __repr__(self) -> str:
        verdict = "Optimum" if self.converged else "Unconverged search, not an optimum,"
        return (
            f"<{verdict} of {self.solution._model_name}: cost {self.cost:.8g}; {self.solver}, {self.steps:,} steps, "
            f"{self.iterations} iterations, residual {self.residual:.1e}>"
        )

    def _repr_html_(self) -> str:
        return html_table(repr(self).strip("<>"), *self.solution._summary())

    def to_dataframe(self) -> "DataFrame":
        """The solution's columns, which include the controls, and then the costates."""
        import pandas as pd

        return pd.DataFrame({"t": self.t, **self._columns()})

    def plot(self) -> "Figure":
        """The controls, and the states with and without them."""
        from matplotlib import pyplot

        return self._draw(pyplot.figure())

    def _columns(self) -> dict[str, Floats]:
        columns = {name: self.solution[name] for name in self.solution}
        for state, values in self.adjoint.items():
            name = f"lambda_{state}"
            while name in columns:
                name += "_"
            columns[name] = values
        return columns

    @cached_property
    def _uncontrolled(self) -> tuple[float, Solution] | None:
        """The cost and the solution with all controls off, on the grid if it was given. None if they are in doubt."""
        try:
            with collecting_warnings() as warnings:
                found = cost(self._without), solve(self._without)
        except SolverError:
            return None
        return None if warnings else found

    def _draw(self, figure: "Figure") -> "Figure":
        from fraccomp.runtime.results.plotting import draw_optimum

        states = self._without.problem.model.states
        title = self.solution._model_name + " (not converged)" * (not self.converged)
        series = {**self.controls, **{name: self.solution[name] for name in states}}
        if self._uncontrolled is None:
            return draw_optimum(figure, title, self.t, series, self.t, {})
        without = self._uncontrolled[1]
        return draw_optimum(figure, title, self.t, series, without.t, {name: without[name] for name in states})


def _by_name(kind: str, names: tuple[str, ...], table: Floats) -> ByName[Floats]:
    return ByName(dict(zip(names, table.T.copy(), strict=True)), f"The model has no {kind}")


def _message(outcome: Outcome, settings: Settings) -> str:
    if outcome.flaw is not None:
        return f"The result is not an optimum. {outcome.flaw}"
    facts = f"the residual is {outcome.residual:.1e} after {outcome.iterations:,} iterations"
    if outcome.residual <= settings.tolerance:
        return f"Converged: {facts}."
    other = "quasi-newton" if settings.solver == "sweep" else "sweep"
    return (
        f"The result is not an optimum: {facts}, above the tolerance {settings.tolerance:g}. Allow more iterations or "
        f'steps, or try the solver "{other}". Check also that the cost is smooth, and has a lower bound.'
    )
