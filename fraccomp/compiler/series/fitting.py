"""OHAM's constants, by least squares on the residual of the equations."""

from typing import Any

import numpy as np
from scipy.optimize import least_squares

from fraccomp.compiler.series.sums import PowerSum
from fraccomp.errors import FraccompError, warn
from fraccomp.runtime.analysis.field import Field
from fraccomp.runtime.native.arrays import Floats
from fraccomp.symbolic.series.homotopy import Terms, oham_weights
from fraccomp.symbolic.series.powers import NumericAlgebra

# Gauss's rule on panels that shrink towards t = 0, where the residual is like a power of t.
_PANEL_ENDS = np.concatenate([[0], 4.0 ** np.arange(-20, -1), np.linspace(0.25, 1, 4)])
_NODES_PER_PANEL = 12


def fit_constants(field: Field, terms: Terms, algebra: NumericAlgebra, end: float, shared: bool) -> list[Floats]:
    """For each state. Unless they are shared, each set is put into all the series and fitted to its own residual."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES_PER_PANEL)
    widths = end * np.diff(_PANEL_ENDS)[:, None] / 2
    times, roots = (end * _PANEL_ENDS[:-1, None] + widths * (nodes + 1)).ravel(), np.sqrt(widths * weights).ravel()
    values, rates = (
        np.array([[PowerSum(term, algebra)(times) for term in row] for row in table.values()]).T.copy()
        for table in terms
    )  # [time, term, state]

    def fitted(states: Any, subject: str) -> Floats:
        def residuals(constants: Floats) -> Floats:
            shares = np.sum(oham_weights(constants.tolist()), axis=0, dtype=float)
            misses = (shares @ rates - field.rates(shares @ values, times))[:, states]
            return (roots[:, None] * misses).ravel()

        start = -np.eye(values.shape[1] - 1)[0]  # which gives the perturbation series
        with np.errstate(all="ignore"):
            size = np.linalg.norm(residuals(start))
            if not np.isfinite(size):
                raise FraccompError(
                    f"The residual of {subject} is NaN or infinite before t = {end:g}, where the series has left the "
                    "model's domain. Fit over a shorter time, with fit_end."
                )
            # A residual that is all rounding has nothing to fit.
            if size <= 1e-14 * np.linalg.norm(roots[:, None] * np.abs(rates).sum(axis=1)[:, states]):
                return start
            tight = {"xtol": 1e-14, "ftol": 1e-15, "gtol": 1e-15, "max_nfev": 500}
            found = least_squares(lambda constants: residuals(constants) / size, start, "3-point", **tight)
        if not found.success:
            warn(f"OHAM's constants for {subject} have not settled. Take fewer terms, or a shorter fit_end.")
        return found.x

    names = field.model.states
    if shared:
        return [fitted(slice(None), "the equations")] * len(names)
    return [fitted([at], f"the state '{name}'") for at, name in enumerate(names)]
