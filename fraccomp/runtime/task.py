"""What a caller asks of a solve, checked."""

from typing import NamedTuple

from fraccomp.runtime.layout import Floats
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.scheme import Scheme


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
