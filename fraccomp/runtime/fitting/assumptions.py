"""Where the data break what the likelihood assumes, so that intervals, tests and bands mislead."""

import re
from collections.abc import Iterator

import numpy as np
from scipy import stats

from fraccomp.runtime.fitting.likelihoods import LOGNORMAL, NORMAL, POISSON
from fraccomp.runtime.fitting.observations import Channel, are_whole
from fraccomp.runtime.fitting.search import Estimate
from fraccomp.runtime.model.definition import Definition
from fraccomp.runtime.native.arrays import Floats

_BY_CHANCE, _SELDOM = 1e-5, 1e-3
_FEWEST_TOTALS = 4
_EXACT = 0.01  # whole numbers that the model meets so closely were not counted, nor even rounded
_RATE = re.compile("incid|^new|daily|weekly", re.IGNORECASE)


def broken_assumptions(estimate: Estimate) -> Iterator[str]:
    misfit, (values, residuals, _) = estimate.misfit, estimate.point
    kept_share = 1 - len(values) / len(residuals)
    for channel, means, part in zip(misfit.observed.channels, misfit.predictions(values), misfit.parts, strict=True):
        is_noisy = misfit.is_noisy(residuals, part)
        if is_noisy or (are_whole(channel.values) and np.abs(channel.values - means).max() > _EXACT):
            yield from _of_the_kind(misfit.predictor.unknowns.model, channel)
        if is_noisy and (fault := _of_the_means(channel, means, residuals[part])):
            yield fault
        elif is_noisy:
            yield from _of_the_scatter(channel, means, residuals[part], kept_share * len(means))


def falling_mean(channel: Channel, times: Floats, means: Floats) -> str | None:
    """For counts, which a model that falls cannot give."""
    below = means < -max(0.5 * channel.likelihood.of_counts, 1e-4 * means.max())
    if not (channel.likelihood.by_log and channel.target.has_period and below.any()):
        return None
    return (
        f"At t = {times[below][0]:g}, {channel.target.text} is {means[below][0]:.3g}, which no count of "
        f"'{channel.column}' can be. With memory, a state need not rise steadily even if its right side is never "
        "negative. Observe integral(...) of the rate at which cases arise."
    )


def _of_the_kind(model: Definition, channel: Channel) -> Iterator[str]:
    name, target = channel.column, channel.target
    if channel.totals is not None or target.is_declared_level:
        return
    if _look_like_totals(channel):
        otherwise = "" if target.has_period else f" If each was measured afresh, observe level({target.text})."
        yield (
            f"The values of '{name}' look like running totals. Each of those carries the errors of all before it, "
            "which makes intervals far too narrow, and memory seem needed when it is not. If they are, give "
            f"cumulative=['{name}'] (--cumulative).{otherwise}"
        )
    read = [(*model.states, *model.outputs)[row] for row in np.flatnonzero(target.level)]
    if read and all(each in model.outputs and _RATE.search(each) for each in read) and are_whole(channel.values):
        yield (
            f"'{name}' holds counts, and {target.text} seems a rate at one instant. If each count is for a period, "
            f"observe integral(...) of the rate, with no factor for the period. If not, observe level({target.text})."
        )


def _look_like_totals(channel: Channel) -> bool:
    """They fall only by a few corrections. Counts for each period may rise too, but they do not level off."""
    rises, values = np.diff(channel.values), channel.values
    if len(values) < _FEWEST_TOTALS or values[-1] <= max(0, values[0]) or not np.diff(channel.times).all():
        return False
    is_corrected = are_whole(values) and (rises < 0).sum() <= len(values) // 10 and -rises.min() < 0.1 * values[-1]
    return (rises.min() >= 0 or is_corrected) and not (channel.target.has_period and rises[-1] > rises.max() / 4)


def _of_the_means(channel: Channel, means: Floats, residuals: Floats) -> str | None:
    name, target = f"'{channel.column}'", channel.target.text
    peak, data_peak = np.abs(means).max(), np.abs(channel.values).max()
    is_off = not data_peak / 5 < peak < 5 * data_peak and data_peak > 0
    if is_off and (
        abs(residuals.mean()) > 3 * residuals.std() / len(means) ** 0.5
        or (channel.likelihood.of_counts and peak < 1 < data_peak / 10)
    ):
        return (
            f"The fit misses {name}: the data reach {data_peak:.3g}, and {target} reaches {peak:.3g}. If their units "
            f"differ, observe a multiple, such as 1000*({target})."
        )
    if fall := falling_mean(channel, channel.times, means):
        return fall
    if channel.likelihood == LOGNORMAL and (lost := LOGNORMAL.cannot_weigh(channel.values, means)).any():
        return (
            f"At t = {channel.times[lost][0]:g}, {target} is 0 or less where {name} is not, which a log scale cannot "
            "weigh. Estimate its initial value, or leave out that row."
        )
    return None


def _of_the_scatter(channel: Channel, means: Floats, residuals: Floats, freedom: float) -> Iterator[str]:
    name, count = f"'{channel.column}'", len(residuals)
    # The residuals of counts near 0 are nearly all alike, and say nothing.
    telling = residuals[(means > 1) | (channel.values > 0)] if channel.likelihood.of_counts else residuals
    likeness = telling[1:] @ telling[:-1] / (telling @ telling + 1e-300)
    if likeness > max(0.3, stats.norm.isf(_SELDOM) / max(1, len(telling)) ** 0.5):
        yield (
            f"The residuals of {name} follow each other (correlation {likeness:.2f}), so intervals and bands are too "
            "narrow, and the AIC and the test of order 1 too sure. The model misses something"
            + ("." if channel.totals is not None or channel.target.has_period else ", or the data are running totals.")
        )
    elif channel.likelihood == NORMAL and count >= 12 and np.ptp(means) > 0:
        thirds = np.array_split(residuals[np.argsort(np.abs(means))] ** 2, 3)
        ratio = thirds[2].mean() / (thirds[0].mean() + 1e-300)
        chance = _SELDOM if are_whole(channel.values) else _BY_CHANCE  # counts are likely to scatter so
        if ratio > max(9, stats.f.isf(chance, len(thirds[2]), len(thirds[0]) / 2)):
            yield (
                f"The scatter of {name} grows with its values, so the intervals are unreliable. Give "
                "noise='negative-binomial' for counts, or else 'lognormal' (--noise)."
            )
    if channel.likelihood == POISSON and residuals @ residuals > max(1.5 * freedom, stats.chi2.isf(_SELDOM, freedom)):
        yield (
            f"The variance of {name} is {residuals @ residuals / freedom:.3g} times that of Poisson counts, so the "
            "intervals are too narrow. Give noise='negative-binomial' (--noise)."
        )
