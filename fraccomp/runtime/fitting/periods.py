"""Counts for each period and running totals: the span of time that each value covers."""

from typing import NamedTuple

import numpy as np

from fraccomp.errors import FraccompError, warn
from fraccomp.runtime.native.arrays import Floats
from fraccomp.tables.series import Series

_ALIKE = 0.15  # periods that differ by this share, as months do


class Spans(NamedTuple):
    """A value for each row, NaN if it has none, and the time from which that runs."""

    values: Floats
    starts: Floats


def row_starts(times: Floats, earlier: float | None) -> Floats:
    """The time of the row before, or else 0. NaN for a period that is empty, or starts before the model does."""
    distinct = np.unique(times)
    first = 0.0 if earlier is None and distinct[0] > 0 else np.nan
    return np.append(first, distinct[:-1])[distinct.searchsorted(times)]


def usual_period(times: Floats) -> float:
    """Between distinct times. That of months is their mean."""
    steps = np.diff(times) if len(times) > 1 else times
    middle = np.quantile(steps, 0.5, method="lower")
    alike = steps[np.abs(steps - middle) <= _ALIKE * middle]
    return float(f"{middle if np.isclose(alike, middle).mean() > 0.75 else alike.mean():.12g}")


def of_counts(series: Series, column: str) -> Spans:
    times, values, starts = series.times, series.columns[column], row_starts(series.times, series.earlier)
    if series.earlier is None and np.nan_to_num(values[np.isnan(starts)]).any():
        warn(
            f"The first row of '{column}' is at t = 0, so its period lies before the model starts, and it is left "
            "out. To keep it, give an origin that is one period earlier (--origin)."
        )
    values = np.where(np.isnan(starts), np.nan, values)
    known = np.isfinite(values)
    _warn_of_missing_rows(column, times[known], (times - starts)[known], values[known])
    return Spans(values, starts)


def of_totals(series: Series, column: str, counts_from_start: bool, may_fall: bool) -> Spans:
    """The differences. A gap joins two periods."""
    known = np.flatnonzero(np.isfinite(series.columns[column]))
    times, totals = series.times[known], series.columns[column][known]
    if (repeats := np.diff(times) == 0).any():
        raise FraccompError(
            f"The running total '{column}' has several values at t = {times[1:][repeats][0]:g}. Choose one series "
            "with where (--where), or add them up with pool='sum' (--pool)."
        )
    rises = np.diff(totals, prepend=0 if counts_from_start and series.earlier is None and times[:1].any() else np.nan)
    if not may_fall and (falls := rises < 0).any():
        if 3 * falls.sum() > len(falls):
            raise FraccompError(
                f"'{column}' falls in {falls.sum():,} of its {len(falls):,} rows, and so is no running total of "
                "counts. Leave it out of cumulative (--cumulative), or give noise='normal' (--noise)."
            )
        warn(
            f"The running total '{column}' falls at {places(times[falls])}. Either of the two totals may be the "
            "wrong one, so that period and those on both sides of it are left out."
        )
        rises[np.convolve(falls, [1, 1, 1])[1:-1] > 0] = np.nan
    spans = Spans(np.full(len(series.times), np.nan), np.zeros(len(series.times)))
    spans.values[known], spans.starts[known] = rises, np.append(0, times)[:-1]
    return spans


def places(times: Floats) -> str:
    return f"t = {times[0]:g}" + (f" and {len(times) - 1:,} more" if len(times) > 1 else "")


def _warn_of_missing_rows(column: str, times: Floats, lengths: Floats, values: Floats) -> None:
    """A long period with no more in it than its neighbours is likely an ordinary one, after absent rows."""
    if len(times) < 4:
        return
    usual = np.median(lengths)
    if (ordinary := np.abs(lengths - usual) <= _ALIKE * usual).mean() < 0.6:
        return
    nearby = np.expm1(np.interp(times, times[ordinary], np.log1p(np.abs(values[ordinary]))))
    if (suspect := (lengths > 1.7 * usual) & (values < 1.4 * nearby)).any():
        warn(
            f"The value of '{column}' at {places(times[suspect])} is taken to cover the {lengths[suspect][0]:g} since "
            f"the row before, or the start, but looks like one for the usual {usual:g}. If so, add a row with an "
            "empty cell where its period starts."
        )
