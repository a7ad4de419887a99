"""From a solver's states to a Solution, with its outputs, its controls and the warnings that those raise."""

from typing import Any

import numpy as np

from fraccomp.errors import warn
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.march import Trajectory, floors_raised
from fraccomp.runtime.origin import EqualSteps, Origin, before_jump
from fraccomp.runtime.problem import Problem, warn_of_negatives
from fraccomp.runtime.scheme import Scheme
from fraccomp.runtime.solution import Solution

_OVERSHOOT = 1e-3  # how far below 0 a step may carry a state, as a share of its peak


def solution_of(problem: Problem, scheme: Scheme, trajectory: Trajectory, times: Floats | None) -> Solution:
    grid, values, estimate = trajectory.grid, trajectory.values, trajectory.error_estimate
    origin = EqualSteps(problem, scheme, grid, values if times is None else None, bool(trajectory.doubts))
    if times is not None:
        return solution_at(origin, times, values, estimate)
    return solution_at(origin, grid.all_times(), values, estimate, problem.controls.on_steps(grid, 0, grid.steps))


def solution_at(
    origin: Origin, times: Floats, states: Floats, error_estimate: float | None, controls: Floats | None = None
) -> Solution:
    problem, model = origin.problem, origin.problem.model
    if controls is None:
        controls = problem.controls.at_times(origin.t_end, times)
    if not origin.ringing_until:
        before_jump(problem, times, states)
    series = dict(zip(model.states, states, strict=True))
    declared = (name for name in model.nonnegative if name in series)
    warn_of_negatives(model, [name for name in declared if dips_below_zero(series[name])])
    if model.outputs:
        outputs = problem.outputs(times, states, controls)
        if not np.isfinite(outputs).all():
            if isinstance(origin, EqualSteps) and floors_raised(problem, origin.t_end):
                outputs = problem.outputs(times, states, controls)
            _warn_of_undefined(model.outputs, outputs, times)
        series.update(zip(model.outputs, outputs, strict=True))
    if model.controls:
        series.update(zip(model.controls, _by_control(controls, len(times)), strict=True))
    return Solution(
        t=times,
        y=states,
        steps=origin.steps,
        method=origin.method,
        error_estimate=error_estimate,
        _model_name=model.name,
        _outputs=model.outputs,
        _parameters=dict(zip(model.parameters, problem.parameters.tolist(), strict=False)),
        _columns=(*model.states, *model.outputs, *problem.controls.given),
        _series=series,
        _origin=origin,
        _fingerprint=problem.controls.fingerprint(origin.t_end),
    )


def _by_control(table: Floats, count: int) -> Floats:
    """[control, time], from a row for each time or from one for all. NumPy's broadcast_to takes as long as 60 steps."""
    rows = table.T if len(table) == count else np.ndarray((table.shape[1], count), float, table.copy(), strides=(8, 0))
    rows.flags.writeable = False
    return rows


def dips_below_zero(values: Floats) -> Any:
    """Along the last axis."""
    return values.min(axis=-1) < -_OVERSHOOT * abs(values.max(axis=-1))


def _warn_of_undefined(names: tuple[str, ...], outputs: Floats, times: Floats) -> None:
    for name, finite in zip(names, np.isfinite(outputs), strict=True):
        if not finite.all():
            time = times[finite.argmin()]
            warn(f"The output '{name}' is NaN or infinite at t = {time:.6g}. Guard its expression with Piecewise.")
