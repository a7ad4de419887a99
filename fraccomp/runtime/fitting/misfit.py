"""The residuals, their least squares, and the spread of the noise."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from fraccomp.errors import FraccompError
from fraccomp.runtime.fitting.likelihoods import NEGATIVE_BINOMIAL, Likelihood, NegativeBinomial
from fraccomp.runtime.fitting.observations import Channel, Observations
from fraccomp.runtime.fitting.predictor import Predictor
from fraccomp.runtime.guards.failures import NeedsEqualSteps
from fraccomp.runtime.native.arrays import Floats

SINGULAR = 1e-5  # of the scaled Jacobian: about what differences can resolve

_MOST_EVALUATIONS = 300
_FIRST_NOISE, _LEAST_NOISE = 0.1, 1e-7  # of a column's size
_NO_NOISE = 1e-4  # of the data's size: smaller residuals may be the error of whatever made the data
_SPARE_VALUES = 3


class Point(NamedTuple):
    values: Floats
    residuals: Floats
    converged: bool

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)


class Penalty(NamedTuple):
    """One more residual, as a function of the values."""

    residual: Callable[[Floats], float]
    gradient: Callable[[Floats], Floats]


@dataclass(frozen=True)
class Misfit:
    observed: Observations
    predictor: Predictor
    spreads: Floats  # by channel
    groups: tuple[tuple[int, ...], ...]  # channels whose spreads are estimated, by one factor

    @classmethod
    def first(cls, observed: Observations, predictor: Predictor, unknown_count: int) -> "Misfit":
        """Unless the user weighs them, the columns start out equal, whatever their units."""
        channels = observed.channels

        def spread(channel: Channel) -> float:
            if isinstance(likelihood := channel.likelihood, NegativeBinomial):
                return likelihood.first_spread
            return 1.0 if observed.weighted else _FIRST_NOISE * likelihood.size(channel.values)

        measured = tuple(at for at, channel in enumerate(channels) if not channel.likelihood.of_counts)
        # A column with few values and a spread of its own could be fitted to nothing.
        own = not observed.weighted and all(
            len(channels[at].values) >= unknown_count + _SPARE_VALUES for at in measured
        )
        groups: list[tuple[int, ...]] = [(at,) for at in measured] if own else [measured] * bool(measured)
        groups += [(at,) for at, channel in enumerate(channels) if channel.likelihood == NEGATIVE_BINOMIAL]
        return cls(observed, predictor, np.array([*map(spread, channels)]), tuple(groups))

    @cached_property
    def parts(self) -> list[slice]:
        ends = np.cumsum([0, *(len(channel.values) for channel in self.observed.channels)]).tolist()
        return [*map(slice, ends[:-1], ends[1:])]

    @cached_property
    def sizes(self) -> Floats:
        """Of the data, in the residuals' units."""
        typical = [np.full(len(c.values), np.sqrt(np.mean(c.values**2)) or 1.0) for c in self.observed.channels]
        return np.concatenate(typical) * self._joined(lambda each: each.precisions, typical)

    @property
    def spreads_matter(self) -> bool:
        """Whether the estimate moves with them."""
        has_counts = any(channel.likelihood.of_counts for channel in self.observed.channels)
        return len(self.groups) > (0 if has_counts else 1)

    def is_noisy(self, residuals: Floats, part: slice = slice(None)) -> bool:
        return bool(np.linalg.norm(residuals[part]) > _NO_NOISE * np.linalg.norm(self.sizes[part]))

    def means(self, series: Floats) -> list[Floats]:
        return [channel.means(self.predictor.sampling, series) for channel in self.observed.channels]

    def predictions(self, values: Floats) -> list[Floats]:
        return self.means(self.predictor.series(values))

    def residuals_of(self, series: Floats) -> Floats:
        """The data less the model. The series may have leading axes."""
        return self._joined(lambda each: each.residuals, self.means(series))

    def log_likelihood(self, series: Floats, spreads: Floats | None = None) -> Any:
        """Both may have a leading axis."""
        return self._joined(lambda each: each.log_densities, self.means(series), spreads).sum(axis=-1)

    def precisions(self, values: Floats) -> Floats:
        return self._joined(lambda each: each.precisions, self.predictions(values))

    def jacobian(self, values: Floats) -> Floats:
        return -(self._joined(lambda each: each.slopes, self.predictions(values)) * self._derivatives(values)).T

    def expected_jacobian(self, values: Floats) -> Floats:
        """Its square is Fisher's information. It differs from the other only for counts."""
        return -(self.precisions(values) * self._derivatives(values)).T

    def checked(self, values: Floats) -> Floats:
        """The residuals, if they are finite."""
        with np.errstate(all="ignore"):
            residuals = self.residuals_of(self.predictor.series(values))
            if not np.isfinite(residuals @ residuals):
                raise FraccompError("An observed output is NaN or infinite at a time of the data.")
        return residuals

    def descend(self, start: Floats, tolerance: float, penalty: Penalty | None = None) -> Point:
        """The point's residuals leave out the penalty's."""
        unknowns, first = self.predictor.unknowns, self.checked(start)
        if not len(start):
            return Point(start, first, True)

        def residuals(shares: Floats) -> Floats:
            values = unknowns.values(shares - 1)
            try:
                return (
                    self.checked(values)
                    if penalty is None
                    else np.append(self.checked(values), penalty.residual(values))
                )
            except NeedsEqualSteps:
                raise
            except FraccompError:  # SciPy then takes a shorter step
                return np.full(len(first) + bool(penalty), np.nan)

        def jacobian(shares: Floats) -> Floats:
            values = unknowns.values(shares - 1)
            rows = (
                self.jacobian(values)
                if penalty is None
                else np.vstack([self.jacobian(values), penalty.gradient(values)])
            )
            return rows * unknowns.stretch(values)

        # From 1 to 2, since SciPy sizes its first step by the start's distance from 0.
        limits = {"ftol": tolerance, "xtol": 1e-12, "gtol": None, "max_nfev": _MOST_EVALUATIONS}
        try:
            with np.errstate(all="ignore"):
                found = least_squares(residuals, 1 + unknowns.shares(start), jacobian, (1, 2), x_scale="jac", **limits)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise FraccompError(f"The residuals have no finite derivatives here ({error})") from None
        return Point(unknowns.values(found.x - 1), found.fun[: len(first)], found.status > 0)

    def reweighted(self, values: Floats) -> "Misfit":
        """With the spreads from which the next estimate comes. Those of counts are the most likely."""
        measured = np.concatenate([np.full(len(c.values), not c.likelihood.of_counts) for c in self.observed.channels])
        return self._with_spreads(values, self._leverage(values) * measured if measured.any() else None)

    def unbiased(self, values: Floats) -> "Misfit":
        """With spreads that allow for the freedom that the fit took from the residuals."""
        return self._with_spreads(values, self._leverage(values) if self.groups else None)

    def greatest_log_likelihood(self, values: Floats) -> float:
        return float(self._with_spreads(values, None).log_likelihood(self.predictor.series(values)))

    def _with_spreads(self, values: Floats, leverage: Floats | None) -> "Misfit":
        residuals, means, spreads = self.checked(values), self.predictions(values), self.spreads.copy()
        leverage = np.zeros(len(residuals)) if leverage is None else leverage
        for group in self.groups:
            channel, own = self.observed.channels[group[0]], np.r_[tuple(self.parts[at] for at in group)]
            if isinstance(channel.likelihood, NegativeBinomial):
                spreads[group] = channel.likelihood.best_spread(channel.values, means[group[0]], leverage[own])
            else:
                variance = (residuals[own] ** 2).sum() / max((1 - leverage[own]).sum(), 1e-3)
                spreads[[*group]] *= np.sqrt(max(variance, np.mean((_LEAST_NOISE * self.sizes[own]) ** 2)))
        return replace(self, spreads=spreads)

    def _leverage(self, values: Floats) -> Floats:
        if not len(values):
            return np.zeros(self.observed.size)
        jacobian = self.expected_jacobian(values)
        left, singular, _ = np.linalg.svd(jacobian / (np.linalg.norm(jacobian, axis=0) + 1e-300), full_matrices=False)
        return (left[:, singular > SINGULAR] ** 2).sum(axis=1)

    def _derivatives(self, values: Floats) -> Floats:
        return np.hstack(self.means(self.predictor.derivatives(values)))

    def _joined(
        self, pick: Callable[[Likelihood], Callable[..., Floats]], means: list[Floats], spreads: Floats | None = None
    ) -> Floats:
        """One of the likelihoods' functions, for all the values."""

        def parts() -> Iterator[Floats]:
            for at, (channel, own) in enumerate(zip(self.observed.channels, means, strict=True)):
                spread = (self.spreads if spreads is None else spreads)[..., at, None] / channel.root_weights
                yield pick(channel.likelihood)(channel.values, own, spread)

        return np.concatenate([*parts()], axis=-1)
