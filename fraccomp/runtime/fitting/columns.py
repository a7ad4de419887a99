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


def _curve(channel: Channel, means: Floats, times: Floats, series: Floats) -> list[list[float]]:
    """The times and the values to draw. A count has a value only for a whole period."""
    if channel.target.has_period:
        return [channel.times.tolist(), means.tolist()]
    used = np.flatnonzero(channel.target.level)
    values = channel.target.level[used] @ series[used]
    kept = np.union1d(np.linspace(0, len(times) - 1, _CURVE_POINTS).astype(int), [values.argmin(), values.argmax()])
    return [times[kept].tolist(), values[kept].tolist()]
