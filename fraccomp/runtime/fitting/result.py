"""The result of a fit."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fraccomp.runtime.fitting.diagnostics import handicap
from fraccomp.runtime.fitting.search import Estimate
from fraccomp.runtime.fitting.uncertainty import Uncertainty
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.results.solution import Solution
from fraccomp.typeset.notebook import html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Column(NamedTuple):
    target: str
    log: bool
    times: Floats
    data: Floats
    fitted: Floats
    residuals: Floats  # in standard deviations
    curve: Floats  # at the times of the solution


class Fit:
    """`params`, `intervals` and `standard_errors` are by name, for initial values too. `correlation` is in that order.

    `order_one` is the fit with every order at 1, if that differs. A lower `aic` is better.
    """

    def __init__(
        self,
        estimate: Estimate,
        spread: Uncertainty,
        level: float,
        solution: Solution,
        aic: float,
        order_one: "Fit | str | None",
        warnings: tuple[str, ...],
    ) -> None:
        misfit, (values, residuals, converged) = estimate.misfit, estimate.point
        unknowns, observed, best = misfit.predictor.unknowns, misfit.observed, estimate.rivals[0].squares
        ends = np.clip([values - spread.reach, values + spread.reach], unknowns.low, unknowns.high).tolist()
        self.params = dict(zip(unknowns.names, values.tolist(), strict=True))
        self.intervals = dict(zip(unknowns.names, zip(*ends, strict=True), strict=True))
        self.standard_errors = dict(zip(unknowns.names, spread.errors.tolist(), strict=True))
        self.correlation, self.level, self.solution = spread.correlation, level, solution
        self.aic, self.converged, self.warnings = aic, bool(converged), warnings
        self.order_one = order_one if isinstance(order_one, Fit) else None
        self._no_comparison = order_one if isinstance(order_one, str) else None
        self._origin, self._time_column, self._bounds = observed.origin, observed.time_column, unknowns.bounds
        self._handicap = handicap(estimate, spread)
        noise = np.sqrt(estimate.point.squares / (len(residuals) - len(values))) or 1.0
        agreeing = sum(rival.squares <= best * (1 + 1 / len(residuals)) + 1e-12 for rival in estimate.rivals)
        self._starts = agreeing, len(estimate.rivals)

        series = np.array([solution[name] for name in (*unknowns.model.states, *unknowns.model.outputs)])
        self._columns = {
            c.column: Column(
                c.target,
                c.log,
                observed.times[c.places],
                c.values,
                fitted,
                residuals[part] / noise,
                c.terms[c.terms != 0] @ series[c.terms != 0],
            )
            for c, fitted, part in zip(observed.channels, misfit.predictions(values), misfit.parts, strict=True)
        }

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.params.items())
        status = ", not converged" * (not self.converged)
        return f"<Fit of {self.solution._model_name}: {values}; AIC {self.aic:.1f}{status}>"

    def _repr_html_(self) -> str:
        rows = ((name, value, *self.intervals[name], self.standard_errors[name]) for name, value in self.params.items())
        return html_table(
            repr(self).strip("<>"), ("", "estimate", f"{self.level * 100:g}% from", "to", "standard error"), rows
        )

    def to_dataframe(self) -> "DataFrame":
        """A row for each value of the data, with the model's, and the residual in standard deviations."""
        import pandas as pd

        return pd.DataFrame(self._table())

    def plot(self) -> "Figure":
        """For each column, the data with the fit, above the residuals."""
        from matplotlib import pyplot

        return self._draw(pyplot.figure())

    def _draw(self, figure: "Figure") -> "Figure":
        from fraccomp.runtime.fitting.plotting import draw_fit

        return draw_fit(figure, self)

    def _table(self) -> dict[str, np.ndarray]:
        columns = self._columns.values()
        table = {"column": np.repeat(np.array(list(self._columns), object), [len(own.times) for own in columns])}
        fields = {"t": "times", "data": "data", "fitted": "fitted", "residual": "residuals"}
        return table | {
            name: np.concatenate([getattr(own, field) for own in columns]) for name, field in fields.items()
        }
