"""How well the data determine an estimate, from the model linearised there."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from fraccomp.runtime.fitting.search import Estimate
from fraccomp.runtime.native.arrays import Floats

_SINGULAR = 1e-5  # of the scaled Jacobian: about what differences can resolve
_IN_A_DIRECTION = 1e-3
_NO_EFFECT = 1e-8  # on the data's size, across the whole of an unknown's bounds


class Uncertainty(NamedTuple):
    errors: Floats  # infinite for an unknown that the data leave free
    reach: Floats  # from an estimate to the ends of its interval
    correlation: Floats
    idle: np.ndarray  # without effect on the residuals


def uncertainty(estimate: Estimate, level: float) -> Uncertainty:
    misfit, (values, residuals, _) = estimate.misfit, estimate.point
    if not len(values):
        return Uncertainty(values, values, np.zeros((0, 0)), np.zeros(0, bool))
    jacobian = misfit.jacobian(values)
    norms = np.linalg.norm(jacobian, axis=0)
    idle = norms * misfit.predictor.unknowns.stretch(values) <= _NO_EFFECT * np.linalg.norm(misfit.sizes)
    norms[idle] = np.inf
    left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    known = singular > _SINGULAR
    free = (np.abs(right[~known]) > _IN_A_DIRECTION).any(axis=0)
    freedom = len(residuals) - known.sum()

    inverse = right[known].T / singular[known] / norms[:, None]
    errors = np.where(free, np.inf, np.sqrt((inverse**2).sum(axis=1) * estimate.point.squares / freedom))
    bias = np.abs(inverse @ left[:, known].T @ estimate.solver_error)
    directions = right.T / np.maximum(singular, _SINGULAR**2)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return Uncertainty(errors, stats.t.ppf((1 + level) / 2, freedom) * errors + bias, directions @ directions.T, idle)


def information_criterion(estimate: Estimate, own_noise: bool) -> float:
    """Akaike's, for normal errors on each column's scale. Each noise level counts as a parameter."""
    misfit, point = estimate.misfit, estimate.point
    groups = [point.residuals[part] for part in (misfit.parts if own_noise else [slice(None)])]
    deviance = sum(len(group) * (1 + np.log(2 * np.pi * np.mean(group**2) + 1e-300)) for group in groups)
    deviance += 2 * sum(np.log(channel.values).sum() for channel in misfit.observed.channels if channel.log)
    return float(deviance - 2 * np.log(misfit.root_weights).sum() + 2 * (len(point.values) + len(groups)))
