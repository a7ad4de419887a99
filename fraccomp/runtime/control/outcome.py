"""What a solver of the control problem is asked for, and what it comes back with."""

from typing import NamedTuple

from fraccomp.runtime.control.objective import Evaluation


class Settings(NamedTuple):
    solver: str
    tolerance: float
    max_iterations: int
    relaxation: float | None


class Outcome(NamedTuple):
    at: Evaluation
    iterations: int
    residual: float
    flaw: str | None = None  # why a small residual does not make it an optimum
