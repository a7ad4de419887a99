"""How well the data determine an estimate, from the model linearised there."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from fraccomp.runtime.fitting.misfit import SINGULAR
from fraccomp.runtime.fitting.search import Estimate
from fraccomp.runtime.native.arrays import Floats

_IN_A_DIRECTION = 1e-3
_NO_EFFECT = 1e-8  # on the data's size, across the whole of an unknown's bounds


class Uncertainty(NamedTuple):
    errors: Floats  # infinite for an unknown that the data leave free
    reach: Floats  # from an estimate to the ends of its linearised interval
    correlation: Floats
    idle: np.ndarray  # without effect on the residuals
    freedom: float  # infinite if no spread is estimated
    ends: Floats  # [unknown, low or high]
    axes: Floats  # [axis, unknown]: a standard deviation along each, in shares, and at most their whole range

    def quantile(self, level: float) -> float:
        """How many standard errors an interval reaches."""
        return float(stats.t.ppf((1 + level) / 2, self.freedom))

    def trace(self, at: int) -> Floats:
        """How the shares move that fit best as this one moves by 1."""
        covariances = self.axes.T @ self.axes[:, at]
        return covariances / covariances[at]

    def probes(self, centre: Floats) -> Floats:
        """Shares two standard deviations away, both ways along each axis, or as far as the bounds allow."""
        moves = 2 * np.concatenate([self.axes, -self.axes])
        with np.errstate(all="ignore"):
            room = np.where(moves == 0, 1, (np.greater(moves, 0) - centre) / moves)
        return centre + moves * room.min(axis=1, initial=1)[:, None]


def linearise(estimate: Estimate, level: float) -> Uncertainty:
    misfit, (values, residuals, _) = estimate.misfit, estimate.point
    if not len(values):
        freedom, empty = len(residuals) if misfit.groups else np.inf, np.zeros((0, 0))
        return Uncertainty(values, values, empty, np.zeros(0, bool), freedom, np.zeros((0, 2)), empty)
    jacobian = misfit.expected_jacobian(values)
    norms = np.linalg.norm(jacobian, axis=0)
    unknowns = misfit.predictor.unknowns
    stretch = unknowns.stretch(values)
    idle = norms * stretch <= _NO_EFFECT * np.linalg.norm(misfit.sizes)
    norms[idle] = np.inf
    left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    known = singular > SINGULAR
    free = (np.abs(right[~known]) > _IN_A_DIRECTION).any(axis=0)
    freedom = float(len(residuals) - known.sum()) if misfit.groups else np.inf

    inverse = right[known].T / singular[known] / norms[:, None]
    errors = np.where(free, np.inf, np.linalg.norm(inverse, axis=1))
    bias = np.abs(inverse @ left[:, known].T @ estimate.solver_error)
    directions = right.T / np.maximum(singular, SINGULAR**2)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    reach = stats.t.ppf((1 + level) / 2, freedom) * errors + bias
    _, precisions, axes = np.linalg.svd(jacobian * stretch, full_matrices=False)
    axes /= np.maximum(precisions, 1)[:, None]
    ends = np.clip([values - reach, values + reach], unknowns.low, unknowns.high).T
    return Uncertainty(errors, reach, directions @ directions.T, idle, freedom, ends, axes)
