"""SciPy's L-BFGS-B on the exact gradient.

Each control is scaled by the root of its quadrature weight times H's curvature. The Hessian is then the identity plus
a smoothing operator on every grid, so the number of iterations does not grow with the steps.
"""

import numpy as np
from scipy import optimize

from fraccomp.errors import SolverError
from fraccomp.runtime.control.hamiltonian import Hamiltonian
from fraccomp.runtime.control.objective import Evaluation, Objective
from fraccomp.runtime.control.outcome import Outcome, Settings
from fraccomp.runtime.native.arrays import Floats

_FIRST_ITERATIONS = 50  # the scaling is renewed after so many, and then each time that they have tripled
_ROUNDING = 1e-11  # of the cost's size


def quasi_newton(objective: Objective, start: Evaluation, settings: Settings) -> Outcome:
    at, iterations, stalls, by_slopes = start, 0, 0, False
    while True:
        hamiltonian = Hamiltonian(objective, at)
        residual = hamiltonian.residual(at.controls, at.gradient / objective.weights[:, None])
        if residual <= settings.tolerance or iterations >= settings.max_iterations or stalls >= 3:
            return Outcome(at, iterations, residual)
        descent = _Descent(objective, hamiltonian, at, by_slopes)
        most = min(max(_FIRST_ITERATIONS, 2 * iterations), settings.max_iterations - iterations)
        iterations += descent.run(settings.tolerance, most)
        by_slopes = abs(descent.at.cost - at.cost) <= _ROUNDING * at.size or (descent.stalled and residual < 1e-3)
        stalls = stalls + 1 if descent.stalled and descent.residual > residual / 2 else 0
        at = descent.at


class _Descent:
    """One run at one scaling. `by_slopes`, it measures the cost by its gradient, which rounding spoils far less."""

    def __init__(self, objective: Objective, hamiltonian: Hamiltonian, start: Evaluation, by_slopes: bool) -> None:
        self._objective, self._hamiltonian, self._start, self._by_slopes = objective, hamiltonian, start, by_slopes
        self._free = free = objective.free
        weights = objective.weights[:, None]
        scales = np.sqrt(weights * hamiltonian.curvatures[:, free])
        # SciPy's first step has length 1 unless every variable has bounds. That is made the length of Newton's.
        newton = hamiltonian.newton_step(start.controls, start.gradient / weights) - start.controls
        length = float(np.linalg.norm(newton[:, free] * scales)) or 1.0
        self._scales, self._unit = scales / length, length**2
        self._low, self._high = objective.problem.controls.bounds[:, free]
        self.at = self._trial = start
        self.residual, self.stalled = np.inf, True
        self._level = 0.0

    def run(self, tolerance: float, most: int) -> int:
        def accept(_: Floats) -> None:
            self.at, self._level = self._trial, self._value(self._trial)
            slopes = self.at.gradient / self._objective.weights[:, None]
            self.residual = self._hamiltonian.residual(self.at.controls, slopes)
            if self.residual <= tolerance / 2:
                self.stalled = False
                raise StopIteration

        origin = self._start.controls[:, self._free]
        bounds = optimize.Bounds(*(((limit - origin) * self._scales).ravel() for limit in (self._low, self._high)))
        options = {"maxiter": most, "maxfun": 20 * most, "ftol": 0, "gtol": 0, "maxcor": 20}
        result = optimize.minimize(
            self._evaluate,
            np.zeros(origin.size),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            callback=accept,
            options=options,
        )
        self.stalled = self.stalled and result.nit < most
        return max(1, result.nit)

    def _evaluate(self, x: Floats) -> tuple[float, Floats]:
        table = self._start.controls.copy()
        moved = table[:, self._free] + x.reshape(self._scales.shape) / self._scales
        table[:, self._free] = _on_bounds(moved, self._low, self._high)
        try:
            problem = self._objective.with_controls(table)
            self._trial = self._objective.value_and_gradient(problem) if x.any() else self._start
        except SolverError:
            # A wall of modest height, so that the line search steps back by a sensible share.
            self._trial = self.at
            fall = abs(np.vdot(self.at.gradient, table - self.at.controls)) / self._unit
            return self._level + 2 * fall, -5 * self._slope(self.at)
        return self._value(self._trial), self._slope(self._trial)

    def _value(self, at: Evaluation) -> float:
        start = self._start
        if self._by_slopes and abs(at.cost - start.cost) <= 1e3 * _ROUNDING * start.size:
            return float(np.vdot(at.gradient + start.gradient, at.controls - start.controls)) / 2 / self._unit
        return (at.cost - start.cost) / self._unit

    def _slope(self, at: Evaluation) -> Floats:
        return (at.gradient[:, self._free] / self._scales).ravel() / self._unit


def _on_bounds(values: Floats, low: Floats, high: Floats) -> Floats:
    """Undoing the scaling leaves a control that is at a bound a rounding error away from it."""
    slack = 1e-14 * np.abs(values).max(axis=0)
    return np.where(values <= low + slack, low, np.where(values >= high - slack, high, values))
