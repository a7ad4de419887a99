"""A solution made ready to show: with the error of a given step, and at times that draw it."""

from dataclasses import replace

import numpy as np

from fraccomp.errors import SolverError, collecting_warnings, warn
from fraccomp.runtime.completion import solution_at
from fraccomp.runtime.grid import EVEN_INTERVALS
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.origin import EqualSteps, even_times
from fraccomp.runtime.reference import Errors
from fraccomp.runtime.solution import Solution

FAR_OFF = 1e-2  # an error, as a share of a state's size, that is worth a warning though the caller chose the step


def checked(solution: Solution, *, quickly: bool = False) -> Solution:
    """With the error of a given step as its estimate, and a warning if that is large."""
    if solution.error_estimate is not None:
        return solution
    origin, whole = solution._origin, solution
    try:
        if isinstance(origin, EqualSteps) and origin.values is None and not quickly:
            # A summary tells of more than the kept times.
            steps = np.linspace(0, origin.steps, EVEN_INTERVALS + 1).round()
            whole = _at_times(solution, np.union1d(solution.t, steps * origin.t_end / origin.steps))
        errors = whole._errors(quickly=quickly)
    except SolverError as error:
        warn(f"The result is doubtful, since a finer solve fails. {error}")
        return solution
    if doubt := far_off(whole, errors):
        warn(doubt)
    return replace(solution, error_estimate=float(errors.shares.max()))


def far_off(solution: Solution, errors: Errors) -> str | None:
    """A warning for equal steps with a large error, unless the guards have given one."""
    origin, times = solution._origin, solution.t
    if not isinstance(origin, EqualSteps) or origin.is_doubted:
        return None
    shares = errors.shares * (times > min(origin.ringing_until, origin.t_end / 10))
    if not shares[worst := shares.argmax()] > FAR_OFF:
        return None
    return (
        f"The step h = {origin.grid.h:.3g} is too coarse, and the result is far off: the state "
        f"'{origin.problem.model.states[errors.states[worst]]}' at t = {times[worst]:.6g} differs from a finer solve "
        f"by {shares[worst]:.0%} of its size. Take more steps, or give no step and no method to have them chosen."
    )


def thinned(solution: Solution, intervals: int = EVEN_INTERVALS) -> Solution:
    """At even times: with so many intervals, or as many more as it takes to draw every peak."""
    assert solution._origin is not None
    return _at_times(solution, even_times(solution._origin, intervals))


def _at_times(solution: Solution, times: Floats) -> Solution:
    assert solution._origin is not None
    with collecting_warnings():  # they would repeat those of the solution itself
        return solution_at(solution._origin, times, solution._origin.states(times), solution.error_estimate)
