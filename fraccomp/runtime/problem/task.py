"""What a caller asks of a solve: as it was given, and checked."""

from typing import Any, NamedTuple

from fraccomp.errors import FraccompError
from fraccomp.runtime.model.definition import Definition
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.problem import arguments
from fraccomp.runtime.problem.grid import check_times, count_steps
from fraccomp.runtime.problem.problem import Problem, pose, resolve_inputs, spec_end
from fraccomp.runtime.problem.scheme import Scheme, choose_scheme, read_tol

_TIME_RANGE = (1e-100, 1e100)


class Options(NamedTuple):
    """The arguments of solve, unchecked."""

    t_end: Any = None
    steps: Any = None
    h: Any = None
    params: Any = None
    initial: Any = None
    controls: Any = None
    method: Any = None
    history: Any = "fast"
    tol: Any = None
    t_eval: Any = None
    correctors: Any = 1


class Task(NamedTuple):
    problem: Problem
    scheme: Scheme
    t_end: float
    steps: int | None
    times: Floats | None
    tol: float | None = None  # if given, the scheme and the steps are not used
    plain: bool = False  # whether the caller left the method, the step and the tolerance to us

    @property
    def grid_steps(self) -> int | None:
        """For equal steps: as many as the caller gave, or else as an array of controls has intervals."""
        return self.steps or self.problem.controls.intervals


def read_task(model: Definition, options: Options) -> Task:
    scheme = choose_scheme(model, options.method, options.correctors, options.history)
    tol = read_tol(model, options.tol, scheme, steps=options.steps, h=options.h, method=options.method)
    problem = pose(model, options.params, options.initial, options.controls)
    times = None if options.t_eval is None else arguments.vector(options.t_eval, "t_eval")
    end = _checked_end(model, problem.parameters, options.t_end, times)
    steps = count_steps(end, options.steps, options.h)
    problem.controls.check_indices(end, steps)
    plain = steps is tol is options.method is None and (scheme.correctors, scheme.history) == (1, "fast")
    return Task(problem, scheme, end, steps, times, tol, plain)


def end_time(model: Definition, t_end: Any, params: Any, default: float | None = None) -> float:
    """Where a solve with these arguments ends. The `default` is for uses that can do with any if the spec has none."""
    parameters = resolve_inputs(model, params, None, [])[0]
    return _checked_end(model, parameters, default if t_end is spec_end(model, parameters) is None else t_end, None)


def _checked_end(model: Definition, parameters: Floats, t_end: Any, times: Floats | None) -> float:
    if t_end is None:
        t_end = spec_end(model, parameters)
    if t_end is None and times is None:
        raise FraccompError("The spec has no t_end. Add one to it, or give one here (--t-end at the command line).")
    end = arguments.positive(times.max() if t_end is None and times is not None else t_end, "t_end")
    if not _TIME_RANGE[0] <= end <= _TIME_RANGE[1]:
        raise FraccompError(f"t_end is {end:g}, but must be from {_TIME_RANGE[0]} to {_TIME_RANGE[1]}. Rescale time.")
    if times is not None:
        check_times(times, end)
    return end
