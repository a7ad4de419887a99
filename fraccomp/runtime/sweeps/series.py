"""From the states of many runs, as [run, state, time], to their series and the quantities that are kept."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.native.functions import Function
from fraccomp.runtime.problem.runs import Runs
from fraccomp.runtime.problem.task import Task
from fraccomp.runtime.solving.solutions import dips_below_zero
from fraccomp.runtime.sweeps.request import COURSE, FINAL, PEAK, PEAK_TIME, Quantity


def series_of(
    task: Task, wanted: Collection[Any], runs: Runs, times: Floats, states: Floats, passed: np.ndarray
) -> dict[str, Floats]:
    """Each is [run, time]. The outputs are among them if one is wanted. It clears `passed` where a solve would warn."""
    model = task.problem.model
    series = dict(zip(model.states, states.swapaxes(0, 1), strict=True))
    for name in series.keys() & model.nonnegative:
        passed &= ~dips_below_zero(series[name])
    if any(name in wanted for name in model.outputs):
        assert model.equations.outputs is not None
        controls = task.problem.controls.at_times(task.t_end, times.ravel())
        outputs = along(task, model.equations.outputs, len(model.outputs), runs, times, states, controls)
        passed &= np.isfinite(outputs).all(axis=(1, 2))
        series.update(zip(model.outputs, outputs.swapaxes(0, 1), strict=True))
    return series


def picked(
    quantities: Collection[Quantity], kinds: set[str], times: Floats, series: Callable[[Any], Floats]
) -> dict[str, Any]:
    """Those of these kinds, by label. It serves for a single run too."""
    reductions: dict[str, Callable[[Floats], Any]] = {
        COURSE: lambda values: values,
        FINAL: lambda values: values[..., -1].copy(),
        PEAK: lambda values: values.max(axis=-1),
        PEAK_TIME: lambda values: np.where(np.isnan(values.max(axis=-1)), np.nan, times[values.argmax(axis=-1)]),
    }
    return {each.label: reductions[each.kind](series(each.series)) for each in quantities if each.kind in kinds}


def along(
    task: Task, function: Function, rows: int, runs: Runs, times: Floats, states: Floats, controls: Floats
) -> Floats:
    varying = task.problem.controls.only_varying(controls)
    return function.along_runs(times, states, runs.parameters, runs.controls, varying, rows)
