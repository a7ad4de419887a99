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
    is_least: bool = True  # False if the Hamiltonian is known to be lower elsewhere
