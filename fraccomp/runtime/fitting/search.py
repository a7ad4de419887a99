"""From several starts to one estimate, which neither the weights nor the solver's error would move."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from fraccomp.errors import FraccompError, SolverError
from fraccomp.runtime.fitting.misfit import Misfit, Point
from fraccomp.runtime.guards.failures import NeedsEqualSteps
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.solving.review import FAR_OFF

_TRIALS_PER_START = 8
_ROUGHLY, _CLOSELY = 1e-6, 1e-11  # the relative fall of the squares at which a descent ends
_MOST_REWEIGHTINGS = 20
# A finer solve may change all the residuals together by this share of one's noise, or of the data if they have none.
_OF_THE_NOISE, _OF_THE_DATA = 0.05, 1e-6
_BEYOND_HALVING = 4  # times what halving the step may change: more is no ordinary error of the grid


class Estimate(NamedTuple):
    misfit: Misfit
    point: Point
    solver_error: Floats  # in the residuals
    unbiased: bool
    rivals: list[Point]  # where the searches ended, the best first

    @property
    def is_smooth(self) -> bool:
        """Whether the noise so outweighs the solver's error that small rises of the deviance can be told."""
        is_settled = self.point.converged and self.unbiased and not self.misfit.predictor.chatters
        return is_settled and self.misfit.is_noisy(self.point.residuals)


def search(misfit: Misfit, guesses: Sequence[Floats], starts: int, seed: int, step: Callable[[], None]) -> list[Point]:
    """From the guesses, and from the best points of a Latin hypercube."""
    unknowns, errors = misfit.predictor.unknowns, []

    def attempt(function: Callable[[Floats], Point], values: Floats) -> list[Point]:
        try:
            return [function(values)]
        except NeedsEqualSteps:
            raise  # or the search would shun all values at which a state keeps to a threshold
        except FraccompError as error:
            errors.append(error)
            return []

    def tried(values: Floats) -> Point:
        return Point(values, misfit.checked(values), False)

    chosen = [point for guess in guesses for point in attempt(tried, guess)]
    if unknowns.names and (wanted := max(starts - 1, not chosen)):
        shares = qmc.LatinHypercube(len(unknowns.names), rng=seed).random(_TRIALS_PER_START * wanted)
        trials = [point for row in shares for point in attempt(tried, unknowns.values(row))]
        chosen += sorted(trials, key=lambda point: point.squares)[:wanted]
    ends = []
    for point in chosen:
        ends += attempt(lambda values: misfit.descend(values, _ROUGHLY), point.values)
        step()
    if not ends:
        error, start = errors[0], "No start within the bounds could be fitted from. Narrow them. The first failure: "
        raise (
            SolverError(f"{start}{error}", error.state, error.time)
            if isinstance(error, SolverError)
            else FraccompError(f"{start}{error}")
        )
    return sorted(ends, key=lambda point: point.squares)


def settle(misfit: Misfit, ends: list[Point], values: Floats, refine: bool) -> Estimate:
    """From these values. The estimate's residuals are in standard deviations."""
    while True:
        point = misfit.descend(values, _CLOSELY)
        for _ in range(_MOST_REWEIGHTINGS * misfit.spreads_matter):
            last, misfit = misfit, misfit.reweighted(point.values)
            point = misfit.descend(point.values, _CLOSELY)
            if np.ptp(np.log(misfit.precisions(point.values) / last.precisions(point.values))) < 1e-3:
                break
        misfit = misfit.unbiased(point.values)
        point = point._replace(residuals=misfit.checked(point.values))
        values, finer = point.values, misfit.predictor.finer()
        change = np.zeros(len(point.residuals))
        if finer is not None:
            change = replace(misfit, predictor=finer).checked(values) - point.residuals
        excess = _excess(misfit, change)
        estimate = Estimate(misfit, point, 2 * change, bool(excess <= 1), ends)
        if not refine or (excess <= 1 and not misfit.predictor.is_rough):
            return estimate
        misfit = replace(misfit, predictor=misfit.predictor.finer(4 if excess < 16 else 16))  # type: ignore[arg-type]
        try:
            misfit.checked(values)
        except NeedsEqualSteps:
            if estimate.misfit.predictor.steps is None:
                raise
            return estimate


def misses_a_pulse(estimate: Estimate) -> bool:
    """Whether the adaptive solver sees what the estimate's grid does not, though half the step changed little."""
    misfit, point = estimate.misfit, estimate.point
    if misfit.predictor.steps is None or not misfit.predictor.unknowns.model.switches.may_pulse:
        return False
    other = replace(misfit, predictor=misfit.predictor.adaptive())
    try:
        change = other.checked(point.values) - point.residuals
    except FraccompError:
        return False
    # A search that is blind to a pulse can end where the pulse is slight beside the data, so both are compared.
    pairs = zip(misfit.predictions(point.values), other.predictions(point.values), strict=True)
    far_off = any(np.abs(own - true).max() > FAR_OFF * np.abs(true).max() for own, true in pairs)
    return far_off or _excess(misfit, change) > _BEYOND_HALVING


def _excess(misfit: Misfit, change: Floats) -> float:
    """A change of the residuals, as a multiple of what is allowed."""
    return float(np.linalg.norm(change) / max(_OF_THE_NOISE, _OF_THE_DATA * np.linalg.norm(misfit.sizes)))
