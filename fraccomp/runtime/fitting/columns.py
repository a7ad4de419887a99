"""Each column of a fit as plain data."""

from typing import Any

import numpy as np

from fraccomp.runtime.fitting.likelihoods import LOGNORMAL, POISSON
from fraccomp.runtime.fitting.observations import Channel
from fraccomp.runtime.fitting.search import Estimate
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.results.solution import Solution

_CURVE_POINTS = 1_000


def describe_columns(estimate: Estimate, solution: Solution) -> dict[str, dict[str, Any]]:
    misfit, point = estimate.misfit, estimate.point
    model = misfit.predictor.unknowns.model
    series = np.array([solution[name] for name in (*model.states, *model.outputs)])
    each = zip(
        misfit.observed.channels, misfit.predictions(point.values), misfit.parts, misfit.spreads.tolist(), strict=True
    )
    return {
        channel.column: {
            "model": channel.target.text,
            "log": channel.likelihood == LOGNORMAL,
            "noise": channel.likelihood.name,
            "spread": None if channel.likelihood == POISSON else spread,
            "cumulative": channel.totals is not None,
            "t": channel.times.tolist(),
            "data": channel.values.tolist(),
            "fitted": means.tolist(),
            "residual": point.residuals[part].tolist(),
            "curve": _curve(channel, means, solution.t, series),
        }
        for channel, means, part, spread in each
    }


def long_table(columns: dict[str, Any]) -> dict[str, np.ndarray]:
    """A row for each value of the data. A forecast adds its later rows, and the band of all."""
    parts = []
    for name, column in columns.items():
        part = {key: np.array(column[key]) for key in ("t", "data", "fitted", "residual")}
        if (band := column.get("band")) is not None:
            later = np.array(band["t"]) > part["t"][-1]
            rows = {key: np.array(band[key])[later] if key in band else np.full(later.sum(), np.nan) for key in part}
            part = {key: np.append(part[key], rows[key]) for key in part}
            for end in ("low", "high"):
                by_time = dict(zip(band["t"], band[end], strict=True))
                part[end] = np.array([by_time.get(time, np.nan) for time in part["t"].tolist()])
        if any(each.get("cumulative") for each in columns.values()):
            part["differenced"] = np.full(len(part["t"]), bool(column.get("cumulative")))
        parts.append({"column": np.full(len(part["t"]), name, object), **part})
    return {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}


def _curve(channel: Channel, means: Floats, times: Floats, series: Floats) -> list[list[float]]:
    """The times and the values to draw. A count has a value only for a whole period."""
    if channel.target.has_period:
        return [channel.times.tolist(), means.tolist()]
    used = np.flatnonzero(channel.target.level)
    values = channel.target.level[used] @ series[used]
    kept = np.union1d(np.linspace(0, len(times) - 1, _CURVE_POINTS).astype(int), [values.argmin(), values.argmax()])
    return [times[kept].tolist(), values[kept].tolist()]
