"""Markov chains for the posterior: emcee's walkers, in rounds that grow until the chains have mixed."""

import math
from typing import Any, NamedTuple

import emcee
import numpy as np
from arviz_stats.base import array_stats
from scipy import stats

from fraccomp.errors import FraccompError, nearest, raise_faults
from fraccomp.runtime.fitting.ensemble import Ensemble
from fraccomp.runtime.fitting.search import Estimate
from fraccomp.runtime.fitting.transport import Transport
from fraccomp.runtime.fitting.uncertainty import Uncertainty
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.native.progress import Progress
from fraccomp.runtime.problem import arguments

_FEWEST_WALKERS = 32
_WARM_UP, _FIRST_ROUND = 50, 100  # steps
_CANDIDATES = 8  # for each walker, at the start
_TAILS = 5  # the degrees of freedom of the proposal
_SOLVER_ERROR = 0.1  # of all the residuals together, in standard deviations
_DISPERSIONS = np.log([1e-10, 1e4])


class Chains(NamedTuple):
    """Each is [draw, ...], and the diagnostics are by unknown."""

    values: Floats
    spreads: Floats
    r_hat: Floats
    effective_size: Floats
    have_mixed: bool


class Density:
    """Of the posterior. A point has the unknowns' shares, and the log of each group's spread over its estimate."""

    def __init__(self, estimate: Estimate, priors: Any) -> None:
        self.misfit, self.unknowns = estimate.misfit, estimate.misfit.predictor.unknowns
        self.count, self.priors = len(self.unknowns.names), self._read(priors)
        self.ensemble = Ensemble(self.misfit.predictor, estimate.point.values)

    def values(self, points: Floats) -> Floats:
        return self.unknowns.values(points[:, : self.count])

    def spreads(self, points: Floats) -> Floats:
        spreads = np.tile(self.misfit.spreads, (len(points), 1))
        for at, group in enumerate(self.misfit.groups, self.count):
            spreads[:, [*group]] *= np.exp(points[:, at, None])
        return spreads

    def refine(self, points: Floats) -> bool:
        def agree(rough: Floats, exact: Floats) -> bool:
            residuals = self.misfit.residuals_of(exact)
            errors = np.linalg.norm(self.misfit.residuals_of(rough) - residuals, axis=1)
            squares = (residuals**2).sum(axis=1)  # a probe that fits far worse need only be known to
            return bool((errors <= _SOLVER_ERROR * np.sqrt(np.maximum(1, (squares - squares[0]) / 25))).all())

        return self.ensemble.refine(self.values(points), agree)

    @np.errstate(all="ignore")
    def __call__(self, points: Floats) -> Floats:
        values, spreads, shares = self.values(points), self.spreads(points), points[:, : self.count]
        logs = np.where(
            ((shares >= 0) & (shares <= 1)).all(axis=1), np.log(self.unknowns.stretch(values)).sum(axis=1), -np.inf
        )
        for name, prior in self.priors.items():
            logs += prior.logpdf(values[:, self.unknowns.names.index(name)])
        for at, *_ in self.misfit.groups:
            if self.misfit.observed.channels[at].likelihood.of_counts:  # its root is half-Cauchy
                own = np.log(spreads[:, at])
                logs += np.where(own.clip(*_DISPERSIONS) == own, own / 2 - np.log1p(spreads[:, at]), -np.inf)
        if (possible := np.isfinite(logs)).any():
            logs[possible] += self.misfit.log_likelihood(self.ensemble.series(values[possible]), spreads[possible])
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _read(self, priors: Any) -> dict[str, Any]:
        faults: list[str] = []
        found = arguments.by_name(priors, "priors", self.unknowns.model, faults)
        for name, prior in found.items():
            if name not in self.unknowns.names:
                faults.append(f"'{name}' in priors is not estimated.{nearest(name, self.unknowns.names)}")
            elif not hasattr(prior, "logpdf") or isinstance(prior, stats.rv_continuous):
                faults.append(f"The prior of {name} must be a distribution, such as scipy.stats.norm(0.3, 0.05).")
        raise_faults(faults)
        return found


class Goal(NamedTuple):
    effective_size: int
    r_hat: float
    longest_round: int  # in steps; a quarter of that if the walkers are solved one by one


def run_chains(estimate: Estimate, uncertainty: Uncertainty, priors: Any, goal: Goal, seed: int) -> Chains:
    """Each round is warm-up for the next, and straightens its coordinates. Only the last is kept."""
    density, random = Density(estimate, priors), np.random.default_rng(seed)
    centre = density.unknowns.shares(estimate.point.values)
    density.refine(uncertainty.probes(centre))
    points, steps = _first_points(density, centre, uncertainty, random), _WARM_UP
    chain = points[None]
    while True:
        chain, logs = _round(density, points, chain[len(chain) // 4 :], steps, random)
        by_walker = np.moveaxis(chain[:, :, : density.count], (0, 2), (2, 0))
        with np.errstate(all="ignore"):
            mixing = np.array([array_stats.rhat(own) for own in by_walker], float)
            sizes = np.array([array_stats.ess(own, method="bulk") for own in by_walker], float)
        shortfall = np.nan_to_num(
            max(goal.effective_size / sizes.min(), (mixing.max() - 1) / (goal.r_hat - 1)), nan=np.inf
        )
        points, is_settled = _without_strays(chain, logs, random)
        is_settled &= not density.refine(points[:8]) and steps > _WARM_UP
        longest = max(goal.longest_round // (1 if density.ensemble.steps else 4), goal.effective_size)
        if (is_settled and shortfall <= 1) or steps >= longest:
            flat = chain.reshape(-1, chain.shape[2])
            return Chains(density.values(flat), density.spreads(flat), mixing, sizes, bool(shortfall <= 1))
        steps = min(longest, max(_FIRST_ROUND, math.ceil(steps * np.clip(1.2 * shortfall, 1.5, 2.5))))


def _first_points(density: Density, centre: Floats, uncertainty: Uncertainty, random: np.random.Generator) -> Floats:
    """From about the estimate, or from anywhere within the bounds if a prior rules that out."""
    groups = len(density.misfit.groups)
    walkers = max(_FEWEST_WALKERS, 16 * math.ceil((density.count + groups) / 4))
    count = _CANDIDATES * walkers
    noise = random.normal(0, (2 * max(1, groups) / density.misfit.observed.size) ** 0.5, (count, groups))
    near = centre + random.normal(size=(count, density.count)) @ uncertainty.axes
    near = np.abs(1 - np.abs(1 - np.abs(near)))  # mirrored at the bounds
    anywhere = np.where(np.isin(density.unknowns.names, [*density.priors]), random.random(near.shape), near)
    for at, name in enumerate(density.unknowns.names):
        if hasattr(density.priors.get(name), "ppf"):
            values = density.unknowns.values(anywhere)
            values[:, at] = density.priors[name].ppf(anywhere[:, at])
            anywhere[:, at] = np.where(np.isfinite(values[:, at]), density.unknowns.shares(values)[:, at], -1)
    candidates = np.hstack([near, noise])
    if density.priors:
        candidates = np.vstack([candidates, np.hstack([anywhere, noise])])
    logs = density(candidates)
    best = np.argsort(-logs)[: min(2 * walkers, np.isfinite(logs).sum())]
    if len(best) < walkers:
        raise FraccompError(
            "The walkers found too few values that the priors allow and the model can be solved at. Check that each "
            "prior overlaps its bounds."
        )
    return candidates[random.permutation(best)[:walkers]]


def _round(
    density: Density, points: Floats, earlier: Floats, steps: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The chain as [step, walker, coordinate], and its log densities."""
    transport = Transport(earlier.reshape(-1, points.shape[1]), density.count)

    def log_density(straightened: Floats) -> Floats:
        return density(transport.points(straightened))

    moves = [(emcee.moves.DEMove(), 0.4), (emcee.moves.MHMove(_independent), 0.6)]
    sampler = emcee.EnsembleSampler(*points.shape, log_density, moves=moves, vectorize=True)
    sampler.log_prob_fn = log_density  # emcee's wrapper would print a traceback at Ctrl-C
    state = np.random.RandomState(random.integers(2**32)).get_state()
    start = emcee.State(transport.straightened(points), random_state=state)
    with Progress(steps, f"Sampling: a round of {steps:,} steps") as progress, np.errstate(all="ignore"):
        for done, _ in enumerate(sampler.sample(start, iterations=steps, skip_initial_state_check=True), 1):
            progress.reach(done)
    return transport.points(sampler.get_chain(flat=True)).reshape(steps, *points.shape), sampler.get_log_prob()


def _independent(points: Floats, random: Any) -> tuple[Floats, Floats]:
    """Proposals from Student's distribution. Where the straightened posterior is close to it, one step crosses it."""

    def log_density(own: Floats) -> Floats:
        return -(_TAILS + own.shape[1]) / 2 * np.log1p((own**2).sum(axis=1) / _TAILS)

    proposed = random.normal(size=points.shape) / np.sqrt(random.chisquare(_TAILS, (len(points), 1)) / _TAILS)
    return proposed, log_density(points) - log_density(proposed)


def _without_strays(chain: Floats, logs: Floats, random: np.random.Generator) -> tuple[Floats, bool]:
    """The last points, and whether none was replaced. A walker that is left far down the slope would take ages."""
    late = logs[len(logs) // 2 :].mean(axis=0)
    strays = late < np.median(late) - 10 - chain.shape[2]
    points, count = chain[-1].copy(), strays.sum()
    points[strays] = chain[
        random.integers(len(chain) // 2, len(chain), count), random.choice(np.flatnonzero(~strays), count)
    ]
    return points, not count
