"""The weighted residuals, and their least squares."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from fraccomp.errors import FraccompError
from fraccomp.runtime.fitting.observations import Channel, Observations
from fraccomp.runtime.fitting.predictor import Predictor
from fraccomp.runtime.guards.failures import NeedsEqualSteps
from fraccomp.runtime.native.arrays import Floats

_MOST_EVALUATIONS = 300
_KNEE = 1e-6  # of a column's least value: below it, its logarithm is continued as a slow fall
_LEAST_NOISE = 1e-7  # of a column's size
_SPARE_VALUES = 3


class Point(NamedTuple):
    values: Floats
    residuals: Floats
    converged: bool

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)


@dataclass(frozen=True)
class Misfit:
    observed: Observations
    predictor: Predictor
    noise: Floats  # by channel, what its residuals are divided by

    @classmethod
    def first(cls, observed: Observations, predictor: Predictor) -> "Misfit":
        """Unless the user weighs them, the columns start out equal, whatever their units."""
        sizes = [1.0 if observed.weighted else _size(channel) for channel in observed.channels]
        return cls(observed, predictor, np.array(sizes))

    @cached_property
    def parts(self) -> list[slice]:
        ends = np.cumsum([0, *(len(channel.values) for channel in self.observed.channels)]).tolist()
        return [*map(slice, ends[:-1], ends[1:])]

    @cached_property
    def root_weights(self) -> Floats:
        return np.concatenate(
            [c.root_weights / noise for c, noise in zip(self.observed.channels, self.noise, strict=True)]
        )

    @cached_property
    def sizes(self) -> Floats:
        """Of the data, in the residuals' units."""
        return self.root_weights * np.concatenate([np.full(len(c.values), _size(c)) for c in self.observed.channels])

    def own_noise(self, unknown_count: int) -> bool:
        """Whether each column gets a noise level of its own. One with few values could be fitted to nothing."""
        counts = [len(channel.values) for channel in self.observed.channels]
        return not self.observed.weighted and len(counts) > 1 and min(counts) >= unknown_count + _SPARE_VALUES

    def predictions(self, values: Floats) -> list[Floats]:
        series = self.predictor.series(values)
        return [_observed(channel, series) for channel in self.observed.channels]

    def residuals(self, values: Floats) -> Floats:
        """The data less the model."""
        pairs = zip(self.observed.channels, self.predictions(values), strict=True)
        return self.root_weights * np.concatenate([_scaled(c, c.values)[0] - _scaled(c, own)[0] for c, own in pairs])

    def jacobian(self, values: Floats) -> Floats:
        derivatives = self.predictor.derivatives(values)
        pairs = zip(self.observed.channels, self.predictions(values), strict=True)
        return -(self.root_weights * np.hstack([_scaled(c, own)[1] * _observed(c, derivatives) for c, own in pairs])).T

    def checked(self, values: Floats) -> Floats:
        """The residuals, if they are finite."""
        with np.errstate(all="ignore"):
            residuals = self.residuals(values)
            if not np.isfinite(residuals @ residuals):
                raise FraccompError("An observed output is NaN or infinite at a time of the data.")
        return residuals

    def descend(self, start: Floats, tolerance: float) -> Point:
        unknowns, first = self.predictor.unknowns, self.checked(start)
        if not len(start):
            return Point(start, first, True)

        def residuals(shares: Floats) -> Floats:
            try:
                return self.checked(unknowns.values(shares - 1))
            except NeedsEqualSteps:
                raise
            except FraccompError:  # SciPy then takes a shorter step
                return np.full(len(first), np.nan)

        def jacobian(shares: Floats) -> Floats:
            values = unknowns.values(shares - 1)
            return self.jacobian(values) * unknowns.stretch(values)

        # From 1 to 2, since SciPy sizes its first step by the start's distance from 0.
        limits = {"ftol": tolerance, "xtol": 1e-12, "gtol": None, "max_nfev": _MOST_EVALUATIONS}
        try:
            with np.errstate(all="ignore"):
                found = least_squares(residuals, 1 + unknowns.shares(start), jacobian, (1, 2), x_scale="jac", **limits)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise FraccompError(f"The residuals have no finite derivatives here ({error})") from None
        return Point(unknowns.values(found.x - 1), found.fun, found.status > 0)

    def reweighted(self, point: Point) -> "Misfit":
        """With each column's noise estimated from its residuals, less the freedom that the fit took from them."""
        leverage = np.zeros(len(point.residuals))
        if len(point.values):
            leverage = (np.linalg.qr(self.jacobian(point.values))[0] ** 2).sum(axis=1)
        ratios = [np.sqrt((point.residuals[part] ** 2).sum() / (1 - leverage[part]).sum()) for part in self.parts]
        least = [_LEAST_NOISE * _size(channel) for channel in self.observed.channels]
        return replace(self, noise=np.maximum(self.noise * ratios, least))


def below_knee(channel: Channel, predicted: Floats) -> np.ndarray:
    return (predicted < _KNEE * channel.values.min()) & channel.log


def _observed(channel: Channel, series: Floats) -> Floats:
    used = channel.terms != 0  # another output may be NaN
    return channel.terms[used] @ series[..., used, :][..., channel.places]


def _scaled(channel: Channel, values: Floats) -> tuple[Floats, Floats | float]:
    """On the column's scale, with the derivative."""
    if not channel.log:
        return values, 1.0
    knee = _KNEE * channel.values.min()
    distance = knee + np.abs(values - knee)
    return np.where(values >= knee, np.log(distance), 2 * np.log(knee) - np.log(distance)), 1 / distance


def _size(channel: Channel) -> float:
    return 1.0 if channel.log else float(np.sqrt(np.mean(channel.values**2))) or 1.0
