"""Rows that share a time: replicates, or several series in one column."""

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from fraccomp.errors import abridged, warn
from fraccomp.tables import numbers
from fraccomp.tables.cells import Table, plain

REPLICATES, SUM = "replicates", "sum"
REMEDY = "Choose one with where (--where), or say how to join them: pool='sum' or 'replicates' (--pool)."

_REPLICATE = re.compile(r"rep(licate|eat|etition)?s?([^a-z].*)?")
_TOTAL = re.compile(
    r"(grand )?totale?s?|all( \w+)?|overall|both( sexes)?|world|global|national|(ins)?gesamt|tous|todos"
)
_MOST_LABELS = 6

Floats = NDArray[np.float64]


def warn_of_series(table: Table, times: Floats, used: Collection[int]) -> bool:
    """Repeated times are replicates, unless columns of labels tell the rows apart. Return whether they do."""
    labels = [at for at in _label_columns(table, times, used) if not _REPLICATE.fullmatch(plain(table.names[at]))]
    if labels:
        kinds = (f"'{table.names[at] or at + 1}' ({_listed(table.cells(at))})" for at in labels)
        warn(f"Times repeat, once for each {' and '.join(kinds)}, so several series are taken for one. {REMEDY}")
    return bool(labels)


def warn_of_totals(table: Table, used: Collection[int]) -> None:
    for at in sorted({*range(len(table.names))} - {*used}):
        labels = {*map(str, table.cells(at))}
        if len(labels) > 1 and (total := min((each for each in labels if _TOTAL.fullmatch(plain(each))), default=None)):
            warn(
                f"The rows with {table.names[at]} = '{total}' seem to be totals of others, so the sum counts those "
                "twice. Choose the rows with where (--where)."
            )


def summed(source: str, times: Floats, columns: dict[str, Floats]) -> tuple[Floats, dict[str, Floats]]:
    """One row for each time. A gap in any series is a gap in the sum."""
    distinct, place, counts = np.unique(times, return_inverse=True, return_counts=True)
    if (short := counts < counts.max()).any():
        warn(
            f"{source}: {short.sum():,} of the times, from t = {distinct[short][0]:g}, have fewer than "
            f"{counts.max():,} rows to sum. A series that has no row counts as 0."
        )
    sums = {name: np.bincount(place, values).astype(float) for name, values in columns.items()}
    for name, values in columns.items():
        largest, known = np.full(len(distinct), -np.inf), np.isfinite(sums[name])
        np.fmax.at(largest, place, values)
        if counts.max() > 2 and largest[known].any() and np.allclose(2 * largest[known], sums[name][known], rtol=0.01):
            warn(
                f"One series of '{name}' is the total of the others, so the sum counts all twice. "
                "Choose it with where (--where)."
            )
    return distinct, sums


def _label_columns(table: Table, times: Floats, used: Collection[int]) -> list[int]:
    """Few that together tell most such rows apart, and make about as many series as there are rows at a time."""
    rows, counts = np.unique(times, return_inverse=True, return_counts=True)[1:]
    if len(counts) == len(times):
        return []
    candidates = {}
    for at in set(range(len(table.names))) - set(used):
        kinds, codes = np.unique([*map(str, table.cells(at))], return_inverse=True)
        is_text = not any(map(numbers.readings, kinds[:50].tolist()))
        if len(kinds) > 1 and (is_text or len(kinds) <= max(len(times) // 2, counts.max())):
            candidates[at] = codes, is_text
    chosen, series, told_apart = [], np.zeros(len(times), np.intp), len(counts)
    for _ in range(_MOST_LABELS):
        options = []
        for at, (codes, is_text) in sorted(candidates.items()):
            own = _combined(series, codes)
            gain = _combined(rows, own).max() + 1
            if gain > told_apart and own.max() < (
                max(len(times) / 2, 2 * counts.max()) if is_text else 2 * counts.max()
            ):
                options.append(((is_text, gain, -own.max(), -at), own))
        if not options:
            break
        (_, told_apart, _, at), series = max(options, key=lambda option: option[0])
        chosen.append(-at)
    return sorted(chosen) if told_apart - len(counts) >= 0.4 * (len(times) - len(counts)) else []


def _combined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def _listed(cells: list[object]) -> str:
    return abridged([*dict.fromkeys("empty" if cell is None else str(cell) for cell in cells)], 4)
