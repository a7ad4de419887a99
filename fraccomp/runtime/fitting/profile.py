"""An interval from the profile likelihood: one value is moved in steps, and the others are fitted again at each."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator

from fraccomp.errors import FraccompError, warn
from fraccomp.runtime.fitting.search import Estimate
from fraccomp.runtime.fitting.uncertainty import Uncertainty
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.native.progress import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STRIDE = 0.35  # in the root of the rise, which is about in standard errors
_PAST = 1.15  # times the interval's reach, so that the plot shows the crossing
_MOST_STEPS, _MOST_REFINEMENTS = 80, 4
_ON_THRESHOLD = 0.01
_LONGEST_STEP = 0.17  # of the range, for a stride of 1
_CLOSE = 0.12  # of an interval's reach: a linearised end that is off by less is kept
_MOST_TO_CORRECT = 20  # unknowns
_BETTER = 0.2  # a fall of the deviance that is no rounding
_TOLERANCE = 1e-3  # of a descent: its last fall of the deviance, for a stride of 1


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """At each of `values`, `deviance` is the rise of -2 log likelihood. Within `interval` it is below `threshold`."""

    name: str
    estimate: float
    interval: tuple[float, float]
    level: float
    threshold: float
    values: Floats
    deviance: Floats

    def __repr__(self) -> str:
        low, high = self.interval
        return f"<Profile of {self.name}: {self.estimate:.6g}, {self.level * 100:g}% from {low:.6g} to {high:.6g}>"

    def plot(self) -> "Figure":
        from matplotlib import pyplot

        from fraccomp.runtime.fitting.plotting import draw_profiles

        return draw_profiles(pyplot.figure(), [self])


def profile(estimate: Estimate, uncertainty: Uncertainty, name: str, level: float) -> Profile:
    unknowns, best = estimate.misfit.predictor.unknowns, estimate.point.values
    at, reach = unknowns.names.index(name), uncertainty.quantile(level)
    is_order = any(label == name for _, label, _ in unknowns.model.operators)
    steps, ends = [_Step(best, 0.0)], []
    with Progress(2, f"Profiling {name}") as progress:
        for done, side in enumerate((-1, 1)):
            own = steps[:1]
            for step in _walk(estimate, uncertainty, at, side * _STRIDE, _PAST * reach):
                own.append(step)
                progress.reach(done + min(1, step.root / reach))
            steps += own[1:]
            crossing, last, bound = (
                _crossing(estimate, own, at, reach),
                own[-1].values[at],
                unknowns.bounds[name][side > 0],
            )
            if crossing is None and not np.isclose(last, bound, rtol=1e-9, atol=0):
                warn(
                    f"The profile of {name} could not be followed past {last:.6g}, so its interval is open there, and "
                    "given as the bound."
                )
            elif crossing is None and not (is_order and bound == 1):
                warn(f"The data do not rule out {name} = {bound:g}, so its interval ends at that bound.")
            ends.append(bound if crossing is None else float(crossing[at]))
    values, deviance = np.array(sorted((step.values[at], step.rise) for step in steps)).T
    if deviance.min() < -_BETTER:
        warn(
            f"The profile found a better fit, at {name} = {values[deviance.argmin()]:.6g}. Fit again, with that as the "
            "first guess or with more starts."
        )
    return Profile(name, float(best[at]), (ends[0], ends[1]), level, reach**2, values, deviance)


class BetterFit(Exception):
    """A profile has led out of a local optimum, to the values that are its argument."""


def corrected(estimate: Estimate, uncertainty: Uncertainty, level: float) -> Uncertainty:
    """With the profile's end in place of a linearised one that falls short of it, or takes another past a bound."""
    misfit, best = estimate.misfit, estimate.point.values
    unknowns, reach = misfit.predictor.unknowns, uncertainty.quantile(level)
    if (
        not (estimate.is_smooth and 0 < len(best) <= _MOST_TO_CORRECT)
        or np.isinf(uncertainty.errors[~uncertainty.idle]).any()
    ):
        return uncertainty
    ends, jacobian = uncertainty.ends.copy(), misfit.jacobian(best)
    with Progress(len(best), "Checking the intervals") as progress:
        for at, side in product(np.flatnonzero(~uncertainty.idle).tolist(), (-1, 1)):
            progress.reach(at)
            linearised = ends[at, int(side > 0)]
            expected = abs(linearised - best[at]) / uncertainty.errors[at]
            root = _root_at(estimate, uncertainty, jacobian, at, linearised)
            if (1 - _CLOSE / 2) * expected - 0.01 < root < 1.5 * expected + 0.01:
                continue
            steps = [_Step(best, 0.0), *_walk(estimate, uncertainty, at, side * 0.55 * reach, reach)]
            if (lowest := min(steps, key=lambda step: step.rise)).rise < -_BETTER:
                raise BetterFit(lowest.values)
            end = _crossing(estimate, steps, at, reach)
            if end is None and np.isclose(steps[-1].values[at], unknowns.bounds[unknowns.names[at]][side > 0], 1e-9, 0):
                end = steps[-1].values
            outwards = 0 if end is None else side * (end[at] - linearised)
            if end is not None and (abs(outwards) if np.isnan(root) else outwards) > _CLOSE * uncertainty.reach[at]:
                ends[at, int(side > 0)] = end[at]
    return uncertainty._replace(ends=ends)


class _Step(NamedTuple):
    values: Floats
    rise: float

    @property
    def root(self) -> float:
        return max(0.0, self.rise) ** 0.5


def _root_at(estimate: Estimate, uncertainty: Uncertainty, jacobian: Floats, at: int, value: float) -> float:
    """The profile's, from one solve, in which the others are fitted as if the model were linear. NaN past a bound."""
    misfit, best = estimate.misfit, estimate.point.values
    unknowns, others = misfit.predictor.unknowns, np.delete(jacobian, at, axis=1)
    trace = uncertainty.trace(at) * unknowns.stretch(best)
    values = best + trace * (value - best[at]) / trace[at]
    if (np.delete((values < unknowns.low) | (values > unknowns.high), at)).any():
        return np.nan
    try:
        residuals = misfit.checked(values.clip(unknowns.low, unknowns.high))
    except FraccompError:
        return np.nan
    others /= np.linalg.norm(others, axis=0) + 1e-300
    residuals -= others @ np.linalg.lstsq(others, residuals, rcond=1e-8)[0]
    return _Step(values, float(residuals @ residuals) - estimate.point.squares).root


def _walk(estimate: Estimate, uncertainty: Uncertainty, at: int, stride: float, far: float) -> Iterator[_Step]:
    """In steps that each add about `stride` to the root, up to `far` or to a bound."""
    unknowns, root, longest = estimate.misfit.predictor.unknowns, 0.0, _LONGEST_STEP * abs(stride)
    shares, direction = unknowns.shares(estimate.point.values), uncertainty.trace(at)
    step = stride * float(np.linalg.norm(uncertainty.axes[:, at]))
    least = 1e-4 * min(abs(step), longest)
    for _ in range(_MOST_STEPS):
        if root > far or abs(step) < least or shares[at] == (step > 0):
            return
        step = float(np.clip(np.clip(step, -longest, longest), -shares[at], 1 - shares[at]))
        guess = (shares + step * direction).clip(0, 1)
        guess[at] = np.round(shares[at] + step, 15)
        if (found := fit_holding(estimate, at, unknowns.values(guess), stride)) is None:
            step /= 4
            continue
        if (gain := found.root - root) > 2 * abs(stride) and abs(step) > 4 * least:
            step /= 3
            continue
        reached = unknowns.shares(found.values)
        reached[at] = guess[at]
        shares, direction, root = reached, (reached - shares) / step, found.root
        step *= np.clip(abs(stride) / max(gain, 1e-9), 0.5, 2)
        yield found


def fit_holding(estimate: Estimate, at: int, values: Floats, stride: float) -> _Step | None:
    """The best fit with one value held. The spreads stay as estimated: Student's quantile allows for their error."""
    predictor, squares = estimate.misfit.predictor, estimate.point.squares
    others = predictor.unknowns.holding(predictor.unknowns.names[at], values[at])
    misfit = replace(estimate.misfit, predictor=predictor.of(others))
    try:
        point = misfit.descend(np.delete(values, at), _TOLERANCE * stride**2 / (1 + squares))
    except FraccompError:
        return None
    return _Step(np.insert(point.values, at, values[at]), point.squares - squares)


def _crossing(estimate: Estimate, steps: list[_Step], at: int, reach: float) -> Floats | None:
    """All the values, where the profile last passes the interval's threshold."""
    for _ in range(_MOST_REFINEMENTS):
        values, roots = np.array([step.values for step in steps]), np.array([step.root for step in steps])
        distances, kept = np.unique(np.abs(values[:, at] - values[0, at]), return_index=True)
        if roots[kept].max() < reach:
            return None
        distance = PchipInterpolator(distances, roots[kept]).solve(reach, extrapolate=False).max()
        crossing = PchipInterpolator(distances, values[kept])(distance)
        if (found := fit_holding(estimate, at, crossing, _STRIDE)) is None or abs(found.root - reach) < _ON_THRESHOLD:
            break
        steps = [*steps, found]
    return crossing
