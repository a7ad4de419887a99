"""The posterior of a fit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fraccomp.errors import FraccompError, warn
from fraccomp.runtime.fitting import derived
from fraccomp.runtime.fitting.forecast import Forecast, Forecaster
from fraccomp.runtime.fitting.sampler import Chains, Goal, run_chains
from fraccomp.runtime.fitting.search import Estimate
from fraccomp.runtime.fitting.uncertainty import Uncertainty
from fraccomp.runtime.problem import arguments
from fraccomp.typeset.notebook import html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

MAX_DRAWS = 100_000

# With fewer effective draws, R-hat means little. A band needs less than a published posterior does.
_THOROUGH, _ROUGH = Goal(400, 1.01, 8_000), Goal(400, 1.05, 2_000)
_MOST_SOLVES = 4_000


class Posterior:
    """`params` has the medians. They, `intervals`, `r_hat` and `effective_size` are by name."""

    def __init__(self, estimate: Estimate, chains: Chains, draws: int, level: float, seed: int) -> None:
        names, ends = estimate.misfit.predictor.unknowns.names, [(1 - level) / 2, (1 + level) / 2]
        self.params = dict(zip(names, np.median(chains.values, axis=0).tolist(), strict=True))
        self.intervals = dict(zip(names, map(tuple, np.quantile(chains.values, ends, axis=0).T.tolist()), strict=True))
        self.r_hat = dict(zip(names, chains.r_hat.tolist(), strict=True))
        self.effective_size = dict(zip(names, chains.effective_size.tolist(), strict=True))
        self.level, self.converged = level, chains.have_mixed
        order = np.random.default_rng(seed).permutation(len(chains.values))[: max(draws, 5 * _MOST_SOLVES)]
        self._estimate, self._draws, self._values, self._spreads = (
            estimate,
            draws,
            chains.values[order],
            chains.spreads[order],
        )

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.params.items())
        return (
            f"<Posterior: {values}; {min(self.effective_size.values()):,.0f} effective draws, "
            f"R-hat {max(self.r_hat.values()):.3f}>"
        )

    def _repr_html_(self) -> str:
        rows = (
            (name, value, *self.intervals[name], self.r_hat[name], round(self.effective_size[name]))
            for name, value in self.params.items()
        )
        return html_table(
            "Posterior", ("", "median", f"{self.level * 100:g}% from", "to", "R-hat", "effective draws"), rows
        )

    def to_dataframe(self) -> "DataFrame":
        """A row for each draw that was asked for, and a column for each estimated name."""
        import pandas as pd

        return pd.DataFrame(self._values[: self._draws], columns=[*self.params])

    def derived(self, keep: Any = "r0", *, t_end: float | None = None) -> dict[str, derived.Interval]:
        """As the fit's, from the draws: the median, and the ends of the interval."""
        found = derived.quantities(self._estimate, keep, t_end, self._values[:_MOST_SOLVES], None)
        places = [0.5, (1 - self.level) / 2, (1 + self.level) / 2]
        return {
            label: derived.Interval(*(np.nanquantile(own, places).tolist() if np.isfinite(own).any() else [np.nan] * 3))
            for label, own in found.items()
        }

    def forecast(self, t_end: float, level: float = 0.95) -> "DataFrame":
        """As the fit's, from the draws. Its middle is their median."""
        import pandas as pd

        return pd.DataFrame(self._forecast(t_end, level).table(self._estimate.misfit.observed))

    def plot(self) -> "Figure":
        """Each name's histogram, and the draws for each pair."""
        from matplotlib import pyplot

        return self._draw(pyplot.figure())

    def _forecast(self, t_end: float, level: float, about_estimate: bool = False) -> Forecast:
        forecaster = Forecaster(self._estimate, t_end)
        return forecaster.from_posterior(
            self._values, self._spreads, arguments.level(level), about_estimate=about_estimate
        )

    def _draw(self, figure: "Figure") -> "Figure":
        from fraccomp.runtime.fitting.plotting import draw_posterior

        return draw_posterior(figure, dict(zip(self.params, self._values.T, strict=True)), self.intervals)


def sample(
    estimate: Estimate,
    uncertainty: Uncertainty,
    draws: Any,
    priors: Any,
    level: float,
    seed: Any,
    *,
    roughly: bool = False,
) -> Posterior:
    if (count := arguments.count(draws, "draws")) > MAX_DRAWS:
        raise FraccompError(f"draws is {count:,}; the limit is {MAX_DRAWS:,}.")
    if not len(estimate.point.values):
        raise FraccompError("This fit estimates nothing, and so has no posterior.")
    seed, goal = arguments.seed(seed), _ROUGH if roughly else _THOROUGH
    chains = run_chains(
        estimate, uncertainty, priors, goal._replace(effective_size=max(count, goal.effective_size)), seed
    )
    posterior = Posterior(estimate, chains, count, level, seed)
    if not chains.have_mixed:
        worst = max(posterior.r_hat, key=posterior.r_hat.__getitem__)
        warn(
            f"The chains have not mixed: {worst} has an R-hat of {posterior.r_hat[worst]:.3f}, and "
            f"{posterior.effective_size[worst]:,.0f} effective draws. What comes from them is unreliable. Fix what "
            "the data cannot determine, or narrow it by its bounds or a prior."
        )
    return posterior
