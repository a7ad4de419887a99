"""A function of the model along many runs."""

from typing import Any

import numpy as np

from fraccomp.runtime.definition import Kernel
from fraccomp.runtime.jit import shared_kernel
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.pointers import SETS_A_ROW, for_any_model
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.sweeps.runs import Runs

_TIMES_TO_REPAY_A_CALL = 200  # from Python, to the kernel that a single solve has for its outputs


def tabulate(
    function: Kernel, rows: int, base: Problem, runs: Runs, times: Floats, states: Floats, controls: Floats
) -> Floats:
    """A function of the model along each run, [run, row, time], given the base problem's controls at those times."""
    inputs = (np.array(values, order="C") for values in (runs.parameters, runs.controls))
    work, out = np.empty(states.shape[1] + runs.controls.shape[1] + rows), np.empty((len(states), rows, len(times)))
    arguments = times, np.ascontiguousarray(states), *inputs, base.controls.only_varying(controls), work, out
    for_any_model(_along_runs, {function: SETS_A_ROW}, arguments)(*arguments)
    return out


def tabulate_outputs(base: Problem, runs: Runs, times: Floats, states: Floats, controls: Floats) -> Floats:
    """The same for the outputs."""
    model = base.model
    assert model.output_values is not None and model.tabulate_outputs is not None
    if len(times) < _TIMES_TO_REPAY_A_CALL:
        return tabulate(model.output_values, len(model.outputs), base, runs, times, states, controls)
    varying = base.controls.only_varying(controls)
    out, parameters = np.empty((len(states), len(model.outputs), len(times))), np.array(runs.parameters, order="C")
    for own, values, p, u in zip(out, np.ascontiguousarray(states), parameters, runs.controls[:, None], strict=True):
        model.tabulate_outputs(times, values, p, u + varying if len(varying) else u.copy(), own)
    return out


@shared_kernel
def _along_runs(function: Any, times: Any, states: Any, p: Any, u: Any, varying: Any, work: Any, out: Any) -> None:
    """Set out[run, :, time] to a function of (t, y, p, u). `varying` has rows to add to u, by time, or none."""
    size, controls = states.shape[1], u.shape[1]
    y, own_u, result = work[:size], work[size : size + controls], work[size + controls :]
    for run in range(len(out)):
        for n in range(times.size):
            for i in range(size):
                y[i] = states[run, i, n]
            for c in range(controls):
                own_u[c] = u[run, c] + varying[n, c] if len(varying) else u[run, c]
            function(times[n], y, p[run], own_u, result)
            for row in range(out.shape[1]):
                out[run, row, n] = result[row]
