"""The peaks and troughs of a solution's series, and the even times that draw them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.problem.grid import EVEN_INTERVALS, Grid

Curves = Callable[[Floats], Floats]  # from times to [series, time]

_VALUES_AT_ONCE = 2**22
_RIVALS = 6  # for the greatest value of a series, that are searched closely
_ZOOMS, _POINTS_OF_A_ZOOM = 7, 21
_INSTANT = 1e-13  # of t_end: a peak this early is the jump at t = 0
_FEWEST_PEAKS_TRIED, _PEAKS_TIMES_SERIES = 500, 20_000
_MOST_INTERVALS, _MOST_VALUES = 1_024_000, 10**7
# How far straight lines may cut a peak, as a share of its series' size: less closely, the more intervals that takes.
_CLOSE, _FAIR, _ROUGH = 1e-4, 1e-3, 1e-2
_FAIR_FROM, _ROUGH_FROM = 16_000, 128_000
_FEWEST_PREFERRED = 10


class Extremes(NamedTuple):
    """A series' least and greatest value, and the time at which it takes each."""

    min: float
    max: float
    t_min: float
    t_max: float


class _Turns(NamedTuple):
    """Where sampled series turn. A height is the value at a peak, and its negative at a trough."""

    rows: np.ndarray
    signs: Floats
    places: np.ndarray  # of the sample
    vertices: Floats  # the time at which the parabola through the sample and its neighbours turns
    heights: Floats  # of that parabola

    def only(self, chosen: np.ndarray) -> "_Turns":
        return _Turns(*(field[chosen] for field in self))


@np.errstate(all="ignore")
def extremes_of_samples(times: Floats, values: Floats) -> Floats:
    """[series, field of Extremes]. NaN is passed over."""
    known = values if np.isfinite(values.sum()) else None
    least = (np.where(np.isnan(values), np.inf, values) if known is None else known).argmin(axis=1)
    greatest = (np.where(np.isnan(values), -np.inf, values) if known is None else known).argmax(axis=1)
    rows = np.arange(len(values))
    return np.column_stack([values[rows, least], values[rows, greatest], times[least], times[greatest]])


def merged(earlier: Floats, later: Floats) -> Floats:
    """The extremes of two stretches of time."""
    beaten = (later[:, :2] * [-1, 1] > earlier[:, :2] * [-1, 1]) | np.isnan(earlier[:, :2])
    return np.where(np.tile(beaten, 2), later, earlier)


@np.errstate(all="ignore")
def extremes_of_curves(curves: Curves, times: Floats) -> Floats:
    """The same between the times too, which run from 0 to the end and follow each series closely."""
    values = curves(times)
    found, turns = extremes_of_samples(times, values), _turns(times, values)
    kinds = 2 * turns.rows + (turns.signs > 0)
    order = np.lexsort((-turns.heights, kinds))
    turns = turns.only(order[np.arange(len(order)) - kinds[order].searchsorted(kinds[order]) < _RIVALS])
    best, sizes = found[turns.rows, (turns.signs > 0) * 1] * turns.signs, _sizes(values)
    turns = turns.only(turns.heights >= best - _ROUGH * sizes[turns.rows])
    for row, sign, time, height in zip(
        turns.rows, turns.signs, *_zoomed(curves, times, turns, len(values)), strict=True
    ):
        if height > sign * found[row, int(sign > 0)]:
            found[row, int(sign > 0) :: 2] = sign * height, time
    # An end of the solve wins over what beats it by rounding alone, as on a plateau.
    for end in (-1, 0):
        value = values[:, end, None]
        tied = np.abs(found[:, :2] - value) <= 1e-13 * np.where(value == 0, sizes[:, None], np.abs(value))
        found[:, :2], found[:, 2:] = np.where(tied, value, found[:, :2]), np.where(tied, times[end], found[:, 2:])
    found[:, 2:] *= found[:, 2:] > _INSTANT**2 * times[-1]
    return found


@np.errstate(all="ignore")
def intervals_that_draw(curves: Curves, times: Floats, preferred: int | None = None) -> int:
    """How many even intervals it takes, for series that `times` follow closely. It is a multiple of `preferred`.

    That number itself is kept unless it draws a peak badly. A peak that is too narrow for any number is left out.
    """
    t_end, values, first = float(times[-1]), curves(times), preferred or EVEN_INTERVALS
    most = max(first, min(_MOST_INTERVALS, _MOST_VALUES // len(values)))
    counts = first * 2 ** np.arange(1 + int(np.log2(most / first)))
    turns, sizes = _turns(times, values), _sizes(values)
    turns = turns.only(turns.vertices > _INSTANT * t_end)

    def cuts(turns: _Turns, heights: Floats, counts: np.ndarray) -> Floats:
        """[turn, count]."""
        before = np.floor(turns.vertices[:, None] / t_end * counts)
        around = np.minimum(np.stack([before, before + 1], axis=2) * t_end / counts[:, None], t_end)
        drawn = _heights(curves, turns, around.reshape(len(heights), -1), len(values)).reshape(around.shape)
        return (heights[:, None] - drawn.max(axis=2)) / sizes[turns.rows, None]

    needed = np.zeros(0, np.intp)
    if len(turns.rows):
        turns = _sharpest(turns, times, values, sizes, Grid(t_end, first).all_times())
    if len(turns.rows):
        sampled = turns.signs * values[turns.rows, turns.places]
        heights = np.fmax(sampled, _heights(curves, turns, turns.vertices[:, None], len(values))[:, 0])
        turns = turns._replace(vertices=np.where(heights > sampled, turns.vertices, times[turns.places]))
        shares = cuts(turns, heights, counts)
        drawn = shares <= np.where(counts < _FAIR_FROM, _CLOSE, np.where(counts < _ROUGH_FROM, _FAIR, _ROUGH))
        needed, first_cuts = counts[drawn.argmax(axis=1)], shares[drawn.any(axis=1), 0]
        if preferred and first_cuts.max(initial=0) <= _ROUGH:
            needed = needed[:0]
    if first >= _FEWEST_PREFERRED and needed.max(initial=first) == first:
        return first
    return int(max(needed.max(initial=0), counts[counts < 2 * EVEN_INTERVALS].max(initial=first)))


def _sizes(values: Floats) -> Floats:
    sizes = np.abs(values).max(axis=1)
    return sizes if np.isfinite(sizes).all() else np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=1)


def _turns(times: Floats, values: Floats) -> _Turns:
    rises = values[:, 1:] - values[:, :-1]
    up, down = rises > 0, rises < 0
    rows, at = np.nonzero((up[:, :-1] > up[:, 1:]) | (down[:, :-1] > down[:, 1:]))
    signs, before, after = np.sign(rises[rows, at]), times[at + 1] - times[at], times[at + 2] - times[at + 1]
    rise, fall = signs * rises[rows, at], -signs * rises[rows, at + 1]
    bend = (rise / before + fall / after) / (before + after)
    shift = (rise / before - bend * before) / (2 * bend)
    # Beside a jump, the parabola means nothing.
    heights = signs * values[rows, at + 1] + np.minimum(bend * shift**2, np.maximum(rise, fall) / 2)
    turns = _Turns(rows, signs, at + 1, times[at + 1] + shift, heights)
    return turns.only(np.isfinite(heights))


def _sharpest(turns: _Turns, times: Floats, values: Floats, sizes: Floats, even: Floats) -> _Turns:
    """Those that the even times may draw badly, judged by the samples on the far sides of them."""
    after = even.searchsorted(turns.vertices).clip(1, len(even) - 1)
    sides = (
        times.searchsorted(even[after - 1], "right") - 1,
        np.minimum(times.searchsorted(even[after]), len(times) - 1),
    )
    cuts = (turns.heights - np.maximum(*(turns.signs * values[turns.rows, at] for at in sides))) / sizes[turns.rows]
    worst = np.argsort(-cuts)[: np.count_nonzero(cuts > _CLOSE)]
    most = max(_FEWEST_PEAKS_TRIED, _PEAKS_TIMES_SERIES // len(values))
    return turns.only(worst[:: 1 + len(worst) // most])  # of all kinds, since finer times may suit the worst by chance


def _zoomed(curves: Curves, times: Floats, turns: _Turns, series: int) -> tuple[Floats, Floats]:
    """The time and the height of each, by ever finer grids between the samples beside it."""
    each, shares = np.arange(len(turns.rows)), np.linspace(0, 1, _POINTS_OF_A_ZOOM)
    low, high = times[turns.places - 1], times[turns.places + 1]
    if not len(each):
        return low, low
    for _ in range(_ZOOMS):
        points = np.minimum(low[:, None] + shares * (high - low)[:, None], high[:, None])
        heights = np.nan_to_num(_heights(curves, turns, points, series), nan=-np.inf)
        best = heights.argmax(axis=1)
        low, high = (points[each, (best + side).clip(0, len(shares) - 1)] for side in (-1, 1))
    return points[each, best], heights[each, best]


def _heights(curves: Curves, turns: _Turns, times: Floats, series: int) -> Floats:
    """Of each turn's own series, at its row of times."""
    flat, rows = times.ravel(), np.repeat(turns.rows, times.shape[1])
    values, batch = np.empty(len(flat)), max(1, _VALUES_AT_ONCE // series)
    for first in range(0, len(flat), batch):
        part = slice(first, first + batch)
        values[part] = curves(flat[part])[rows[part], np.arange(len(rows[part]))]
    return turns.signs[:, None] * values.reshape(times.shape)
