"""The reasons to doubt a fit or its intervals."""

from collections.abc import Iterator

import numpy as np
from scipy import stats
from scipy.sparse.csgraph import connected_components

from fraccomp.runtime.fitting.misfit import below_knee
from fraccomp.runtime.fitting.observations import Channel
from fraccomp.runtime.fitting.search import Estimate
from fraccomp.runtime.fitting.uncertainty import Uncertainty
from fraccomp.runtime.native.arrays import Floats

_ENTANGLED = 0.95  # a correlation
_AT_A_BOUND = 1e-6  # of the range
_NO_NOISE = 1e-4  # of the data's size: smaller residuals may be the error of whatever made the data
_BY_CHANCE = 1e-5


def diagnose(estimate: Estimate, spread: Uncertainty) -> Iterator[str]:
    misfit, point = estimate.misfit, estimate.point
    if not point.converged:
        yield "The search did not converge. Narrow the bounds, or estimate fewer values."
    if not estimate.unbiased:
        yield (
            "The solver's error is not small beside the noise, and may bias the estimate. Leave out any steps and "
            "tol, and write any threshold that a state keeps to smoothly, as with tanh."
        )
    yield from _undetermined(estimate, spread)
    for name, bound in bounds_reached(estimate, spread).items():
        yield f"{name} ends on its bound {bound:g}, so the intervals are only rough. Widen the bounds, or fix it."
    yield from _rivals(estimate, spread)
    for channel, predicted, part in zip(
        misfit.observed.channels, misfit.predictions(point.values), misfit.parts, strict=True
    ):
        if np.linalg.norm(point.residuals[part]) > _NO_NOISE * np.linalg.norm(misfit.sizes[part]):
            yield from _of_residuals(channel, misfit.observed.times[channel.places], predicted, point.residuals[part])


def _undetermined(estimate: Estimate, spread: Uncertainty) -> Iterator[str]:
    unknowns, values = estimate.misfit.predictor.unknowns, estimate.point.values
    names, span = np.array(unknowns.names), unknowns.high - unknowns.low
    if spread.idle.any():
        yield (
            f"At this estimate the data say nothing of {_listed(names[spread.idle])}. Observe what depends on it, or "
            "fix it."
        )
    vague = ~spread.idle & (
        (spread.reach > span / 2) | ((spread.reach > np.abs(values) / 2) & (spread.reach > span / 100))
    )
    if not vague.any():
        return
    count, labels = connected_components(np.abs(spread.correlation) > _ENTANGLED)
    alone = vague & (np.bincount(labels, vague)[labels] == 1)
    groups = [(labels == label) & vague for label in range(count)]
    # Several may be free together though no two are alike.
    groups.append(alone & np.isinf(spread.errors))
    for group in groups:
        if group.sum() > 1:
            alone = alone & ~group
            yield (
                f"The data cannot tell {_listed(names[group])} apart: a change in one is made up for by the rest, so "
                "they are not identifiable. Fix one, or observe more."
            )
    if (alone := alone & (spread.reach > span / 2)).any():
        yield f"The data barely determine {_listed(names[alone])}: the interval is as wide as the bounds."


def bounds_reached(estimate: Estimate, spread: Uncertainty) -> dict[str, float]:
    unknowns, values, reached = estimate.misfit.predictor.unknowns, estimate.point.values, {}
    highest = {label: order for _, label, order in unknowns.model.operators}
    for name, value, share, error in zip(unknowns.names, values, unknowns.shares(values), spread.errors, strict=True):
        bound = unknowns.bounds[name][int(share > 0.5)]
        near = min(share, 1 - share) < _AT_A_BOUND or abs(value - bound) < 1e-3 * min(error, abs(bound))
        if near and np.isfinite(error) and not (name in highest and bound in (1, highest[name])):
            reached[name] = bound
    return reached


def handicap(estimate: Estimate, spread: Uncertainty) -> str | None:
    """What may have kept a fit from its least AIC."""
    if reached := bounds_reached(estimate, spread):
        return f"ends on a bound of {_listed(np.array([*reached]))}"
    return None if estimate.point.converged else "did not converge"


def _rivals(estimate: Estimate, spread: Uncertainty) -> Iterator[str]:
    best, unknowns = estimate.rivals[0], estimate.misfit.predictor.unknowns
    noise = best.squares / (len(best.residuals) - len(best.values))
    for rival in estimate.rivals[1:]:
        far = np.abs(rival.values - best.values) > 3 * spread.reach + 1e-2 * unknowns.stretch(best.values)
        if rival.squares < best.squares + noise and far.any():
            where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(unknowns.names, rival.values, strict=True))
            yield f"The data cannot tell this estimate from {where}, which fits as well. Narrow the bounds to choose."
            return


def _of_residuals(channel: Channel, times: Floats, predicted: Floats, residuals: Floats) -> Iterator[str]:
    name, count = f"'{channel.column}'", len(residuals)
    peak, data_peak = np.abs(predicted).max(), np.abs(channel.values).max()
    if (
        not data_peak / 5 < peak < 5 * data_peak
        and data_peak > 0
        and abs(residuals.mean()) > 3 * residuals.std() / count**0.5
    ):
        yield (
            f"The fit misses {name}: the data reach {data_peak:.3g}, and {channel.target} reaches {peak:.3g}. If "
            f"their units differ, observe a multiple, such as 1000*({channel.target})."
        )
    elif (lost := below_knee(channel, predicted)).any():
        yield (
            f"At t = {times[lost][0]:g}, {channel.target} is 0 or less where {name} is not, which a log scale cannot "
            "weigh. Estimate its initial value, or leave out that row."
        )
    elif (likeness := residuals[1:] @ residuals[:-1] / (residuals @ residuals)) > max(
        0.5, stats.norm.isf(_BY_CHANCE) / count**0.5
    ):
        yield (
            f"The residuals of {name} follow each other (correlation {likeness:.2f}), so the intervals are too narrow "
            "and the AIC too sure. The model misses something, or the data are running totals."
        )
    elif not channel.log and count >= 12 and np.ptp(predicted) > 0:
        thirds = np.array_split(residuals[np.argsort(np.abs(predicted))] ** 2, 3)
        ratio = thirds[2].mean() / (thirds[0].mean() + 1e-300)
        if ratio > max(9, stats.f.isf(_BY_CHANCE, len(thirds[2]), len(thirds[0]) / 2)):
            yield (
                f"The scatter of {name} grows with its values, so the intervals are unreliable. Use a log scale, or "
                "weights."
            )


def _listed(names: np.ndarray) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
