"""How data scatter about the model's means. Each likelihood gives residuals whose squares sum to its deviance."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, special

from fraccomp.runtime.native.arrays import Floats

_KNEE = 1e-6  # of a column's least value: below it, its logarithm is continued as a slow fall
_LEAST_MEAN = 1e-3  # of a count: about here it levels off, so that a model that falls below 0 has a likelihood
_DISPERSIONS = 1e-8, 1e3
_NO_DISPERSION = 1e-30


@dataclass(frozen=True)
class Normal:
    """The spread is the standard deviation. Means may have leading axes, and spreads be one for each value."""

    name: ClassVar[str] = "normal"
    of_counts: ClassVar[bool] = False
    by_log: ClassVar[bool] = False  # whether means are positive, and vary about linearly on a log scale

    def size(self, data: Floats) -> float:
        """Of the data, on the scale of the spread."""
        return float(np.sqrt(np.mean(data**2))) or 1.0

    def residuals(self, data: Floats, means: Floats, spread: Any) -> Floats:
        return (data - means) / spread

    def precisions(self, data: Floats, means: Floats, spread: Any) -> Floats:
        """The root of the information on each mean."""
        return np.ones_like(means) / spread

    def slopes(self, data: Floats, means: Floats, spread: Any) -> Floats:
        """How fast the residuals fall as the means rise."""
        return self.precisions(data, means, spread)

    def log_densities(self, data: Floats, means: Floats, spread: Any) -> Floats:
        return -(self.residuals(data, means, spread) ** 2 + np.log(2 * np.pi * spread**2)) / 2

    def stabilised(self, means: Floats, spread: Any) -> Floats:
        """On the scale where the noise has a standard deviation of 1."""
        return means / spread

    def draw(self, means: Floats, spread: Any, random: np.random.Generator) -> Floats:
        return random.normal(means, spread)


class Lognormal(Normal):
    """The model gives the median, and the spread is that of the logarithm."""

    name, by_log = "lognormal", True

    def size(self, data: Floats) -> float:
        return 1.0

    def residuals(self, data: Floats, means: Floats, spread: Any) -> Floats:
        knee = _KNEE * data.min()
        logs = np.log(knee + np.abs(means - knee))
        return (np.log(data) - np.where(means >= knee, logs, 2 * np.log(knee) - logs)) / spread

    def precisions(self, data: Floats, means: Floats, spread: Any) -> Floats:
        knee = _KNEE * data.min()
        return 1 / ((knee + np.abs(means - knee)) * spread)

    def log_densities(self, data: Floats, means: Floats, spread: Any) -> Floats:
        return super().log_densities(data, means, spread) - np.log(data)

    def stabilised(self, means: Floats, spread: Any) -> Floats:
        return np.log(np.maximum(means, 1e-300)) / spread

    def draw(self, means: Floats, spread: Any, random: np.random.Generator) -> Floats:
        return np.maximum(means, 0) * random.lognormal(np.zeros_like(means), spread)

    def cannot_weigh(self, data: Floats, means: Floats) -> np.ndarray:
        return means < _KNEE * data.min()


class NegativeBinomial(Normal):
    """The spread is the dispersion: the variance is mean + dispersion * mean^2."""

    name, of_counts, by_log = "negative-binomial", True, True
    first_spread: ClassVar[float] = 0.1

    def residuals(self, data: Floats, means: Floats, spread: Any) -> Floats:
        means, size = _positive(means), 1 / spread
        excess = data - means
        halves = special.xlog1py(data, excess / means) - (data + size) * np.log1p(excess / (means + size))
        # Close to the mean those two terms cancel, and Pearson's residual is the same.
        pearson = excess / np.sqrt(means + spread * means**2)
        return np.where(np.abs(excess) < 1e-6 * means, pearson, np.sign(excess) * np.sqrt(2 * np.abs(halves)))

    def precisions(self, data: Floats, means: Floats, spread: Any) -> Floats:
        positive = _positive(means)
        return positive / np.hypot(means, 2 * _LEAST_MEAN) / np.sqrt(positive + spread * positive**2)

    def slopes(self, data: Floats, means: Floats, spread: Any) -> Floats:
        residuals = self.residuals(data, means, spread)
        ratios = np.divide(self.pearson(data, means, spread), residuals, np.ones_like(means), where=residuals != 0)
        return ratios * self.precisions(data, means, spread)

    def pearson(self, data: Floats, means: Floats, spread: Any) -> Floats:
        means = _positive(means)
        return (data - means) / np.sqrt(means + spread * means**2)

    def log_densities(self, data: Floats, means: Floats, spread: Any) -> Floats:
        means, size = _positive(means), 1 / spread
        choices = -special.betaln(size, data + 1) - np.log(data + size)
        return choices - size * np.log1p(means / size) - data * np.log1p(size / means)

    def stabilised(self, means: Floats, spread: Any) -> Floats:
        return 2 * np.arcsinh(np.sqrt(spread * _positive(means))) / np.sqrt(spread)

    def draw(self, means: Floats, spread: Any, random: np.random.Generator) -> Floats:
        return _poisson(random.gamma(1 / spread, spread * np.maximum(means, 0)), random)

    def best_spread(self, data: Floats, means: Floats, leverage: Floats) -> float:
        """The most likely. With leverage it is Cox and Reid's, which allows for the freedom that the fit took."""

        def cost(log_spread: float) -> float:
            spread = np.exp(log_spread)
            return -(self.log_densities(data, means, spread) + leverage * np.log1p(spread * _positive(means)) / 2).sum()

        trials = np.log(np.geomspace(*_DISPERSIONS, 14))  # it is flat towards 0, where a search could lose its way
        best = int(np.argmin([*map(cost, trials)]))
        bracket = trials[max(0, best - 1)], trials[min(len(trials) - 1, best + 1)]
        return float(np.exp(optimize.minimize_scalar(cost, bounds=bracket).x))


class Poisson(NegativeBinomial):
    name, first_spread = "poisson", _NO_DISPERSION

    def log_densities(self, data: Floats, means: Floats, spread: Any) -> Floats:
        means = _positive(means)
        return data * np.log(means) - means - special.gammaln(data + 1)

    def draw(self, means: Floats, spread: Any, random: np.random.Generator) -> Floats:
        return _poisson(np.maximum(means, 0), random)


Likelihood = Normal
NORMAL, LOGNORMAL, POISSON, NEGATIVE_BINOMIAL = Normal(), Lognormal(), Poisson(), NegativeBinomial()
LIKELIHOODS = {each.name: each for each in (NORMAL, LOGNORMAL, POISSON, NEGATIVE_BINOMIAL)}


def _positive(means: Floats) -> Floats:
    larger = (np.abs(means) + np.hypot(means, 2 * _LEAST_MEAN)) / 2
    return np.where(means > 0, larger, _LEAST_MEAN**2 / larger)


def _poisson(means: Floats, random: np.random.Generator) -> Floats:
    most = 1e15  # NumPy draws no larger ones, and their noise is below rounding
    return np.where(means < most, random.poisson(np.minimum(means, most)), means)
