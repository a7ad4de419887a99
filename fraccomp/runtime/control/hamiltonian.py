"""The Hamiltonian at each time, as a function of the free controls: its scales, its least value and the residual."""

from functools import cached_property

import numpy as np

from fraccomp.runtime.control.objective import Evaluation, Objective
from fraccomp.runtime.layout import Floats

_SAMPLES = 9
_PASSES = 5


class Hamiltonian:
    """With the states and costates of one evaluation. A table has a row for each time, a column for each control."""

    def __init__(self, objective: Objective, at: Evaluation) -> None:
        self._objective, self._at = objective, at
        controls = objective.problem.controls
        self._low, self._high = controls.bounds
        self.free = np.flatnonzero([name not in controls.given for name in objective.problem.model.controls])
        self._shares = objective.weights / objective.grid.t_end
        ranges = self._high - self._low
        self._reach = np.where(np.isfinite(ranges), ranges, np.maximum(np.abs(at.controls).max(axis=0), 1)) + 1e-300

    @cached_property
    def slopes(self) -> Floats:
        return self._tabulated(self._at.controls)[1]

    @cached_property
    def curvatures(self) -> Floats:
        """H's own or, for a control that it is linear in, one by which a typical slope moves it across its bounds."""
        controls, curvatures = self._at.controls, np.ones_like(self._at.controls)
        for c in self.free:
            moved, step = (
                controls.copy(),
                1e-4 * np.minimum(self._reach[c], np.abs(controls[:, c]) + self._reach[c] / 100),
            )
            moved[:, c] += (step := np.where(controls[:, c] + step > self._high[c], -step, step))
            own = np.abs(
                np.nan_to_num((self._tabulated(moved)[1][:, c] - self.slopes[:, c]) / step, posinf=0, neginf=0)
            )
            typical = self._mean(np.abs(self.slopes[:, c])) / self._reach[c]
            if self._mean(own) > 1e-6 * typical:
                curvatures[:, c] = np.maximum(own, max(1e-3 * self._mean(own), 1e-3 * typical))
            else:
                curvatures[:, c] = (
                    max(typical, 1e-3 * self._at.size / self._objective.grid.t_end / self._reach[c] ** 2) or 1
                )
        return curvatures

    def residual(self, controls: Floats, slopes: Floats) -> float:
        """How far a Newton step on H would move a control within its bounds: its root mean square, over its peak."""
        target = self.newton_step(controls, slopes)[:, self.free]
        moves = np.sqrt(self._shares @ (target - controls[:, self.free]) ** 2)
        peaks = np.maximum(np.abs(target), np.abs(controls[:, self.free])).max(axis=0)
        return float(
            np.nan_to_num(moves / np.maximum(peaks, self._negligible), nan=np.inf, posinf=np.inf).max(initial=0)
        )

    def newton_step(self, controls: Floats, slopes: Floats) -> Floats:
        return np.clip(controls - slopes / self.curvatures, self._low, self._high)

    def by_the_laws(self) -> Floats:
        """A control with no law in closed form, or one that assumes a held control to be free, takes Newton steps."""
        objective, at = self._objective, self._at
        target, laws = at.controls.copy(), np.full_like(at.controls, np.nan)
        objective.costs.tabulate_laws(
            objective.times, at.trajectory.values, at.problem.parameters, target, at.costates, laws
        )
        held = np.setdiff1d(np.arange(target.shape[1]), self.free)
        for c in self.free.tolist():
            if c in objective.costs.with_laws and np.isfinite(laws[:, c]).all() and not self._depends_on(c, held, laws):
                target[:, c] = laws[:, c]
                continue
            for _ in range(_PASSES):
                target[:, c] = self.newton_step(target, np.nan_to_num(self._tabulated(target)[1]))[:, c]
        return target

    def lower_elsewhere(self) -> Floats | None:
        """Controls at which H is clearly lower, if it is not convex. A slope of 0 may be a maximum or a saddle."""
        best, gain = self._at.controls.copy(), 0.0
        for c in self.free:
            low, high = np.clip(np.array([-2, 2]) * self._reach[c] + best[:, c].mean(), self._low[c], self._high[c])
            samples, trial, now = np.linspace(low, high, _SAMPLES), best.copy(), self._tabulated(best)[0]
            values = np.empty((_SAMPLES, len(now)))
            for row, trial[:, c] in enumerate(samples):
                values[row] = self._tabulated(trial)[0]
            values[~np.isfinite(values)] = np.nan
            bent = (np.diff(values, 2, axis=0) < -1e-9 * np.abs(np.nan_to_num(values)).max(axis=0)).any(axis=0)
            savings = np.where(bent, np.nan_to_num(now - values), 0)
            better = savings.max(axis=0) > 0
            best[better, c] = samples[savings.argmax(axis=0)[better]]
            gain += self._objective.weights @ np.maximum(savings.max(axis=0), 0)
        return best if gain > 1e-4 * self._at.size else None

    @cached_property
    def _negligible(self) -> Floats:
        """A thousandth of the value that would use up a control's range, or the whole cost."""
        costly = np.sqrt(self._at.size / (self._objective.weights @ self.curvatures))
        return 1e-3 * np.minimum(self._reach, costly)[self.free] + 1e-300

    def _depends_on(self, control: int, held: np.ndarray, laws: Floats) -> bool:
        moved = self._at.controls.copy()
        moved[:, held] = np.where(np.isfinite(laws[:, held]), laws[:, held], moved[:, held])
        return bool(len(held)) and not np.array_equal(self._tabulated(moved)[1][:, control], self.slopes[:, control])

    def _mean(self, values: Floats) -> float:
        return float(self._shares @ values)

    def _tabulated(self, controls: Floats) -> tuple[Floats, Floats]:
        objective, at = self._objective, self._at
        values, slopes = np.empty(len(controls)), np.empty_like(controls)
        inputs = (objective.times, at.trajectory.values, at.problem.parameters, controls, at.costates)
        objective.costs.tabulate_hamiltonian(*inputs, values, slopes)
        return values, slopes
