"""A module's fit."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from fraccomp.errors import diverting_warnings, warn
from fraccomp.runtime.api.solving import Ranges, Solving, Values

if TYPE_CHECKING:
    from pandas import DataFrame

    from fraccomp.runtime.fitting.result import Fit


class Fitting(Solving):
    def fit(
        self,
        data: "str | os.PathLike[str] | DataFrame | Mapping[str, Any]",
        *,
        observe: Mapping[str, str],
        estimate: Ranges,
        params: Values = None,
        initial: Values = None,
        controls: Values = None,
        weights: Values = None,
        sigma: Values = None,
        log: bool | Iterable[str] = False,
        starts: int = 8,
        seed: int = 0,
        level: float = 0.95,
        t_end: float | None = None,
        steps: int | None = None,
        tol: float | None = None,
        time: str | None = None,
        origin: Any = None,
        time_unit: str = "days",
        dayfirst: bool | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> "Fit":
        """Estimate parameters, orders, constant controls and initial values by bounded least squares.

        data            a CSV, TSV or xlsx file, a DataFrame or a dict of columns.
        observe         column to a state, an output, or a sum of multiples of them such as "6e7*(D + R + T)".
        estimate        name to (low, high). A value in params or initial is then its first guess.
        weights, sigma  column to the weight of its squared residuals, or to its standard deviation: a number, or the
                        name of another column. With neither, each column's noise is estimated.
        log             True, or the columns to compare on a log scale.
        starts, seed    how many searches to make, and from which points.
        level           of the intervals.
        t_end           where the solution ends. Later data are left out. By default, the last time of the data.
        steps, tol      fix the solver's accuracy. By default it is raised until it does not bias the estimate.
        time            the column of times. By default, the first.
        origin          the date or number that is t = 0. By default, the first date, or the number 0.
        time_unit       for dates: what t counts.
        dayfirst, decimal, sheet   settle what a file leaves open: 01/02/2020, 1,234, or which sheet to read.
        """
        from fraccomp.runtime.fitting.fit import Request, fit
        from fraccomp.runtime.fitting.observations import read_observations
        from fraccomp.tables.series import Reading

        reading = Reading(time, origin, time_unit, dayfirst, decimal, sheet)
        warnings: list[str] = []
        try:
            with diverting_warnings(warnings.append):
                observed = read_observations(self.definition, data, observe, weights, sigma, log, t_end, reading)
        finally:
            for warning in warnings:
                warn(warning)
        request = Request(estimate, params, initial, controls, starts, seed, level, steps, tol)
        return fit(self.definition, observed._replace(warnings=tuple(warnings)), request)
