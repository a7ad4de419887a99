"""Global sensitivity: Sobol's indices and partial rank correlations of a sweep's summaries."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import stats

from fraccomp.errors import FraccompError, abridged, raise_faults, warn
from fraccomp.runtime.model.definition import Definition
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.problem import arguments
from fraccomp.runtime.sweeps.request import COURSE, FINAL, R0, check_run_count, read_quantities
from fraccomp.runtime.sweeps.result import Sweep
from fraccomp.typeset.notebook import html_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_FEWEST_SAMPLES = 16
_RESAMPLES = 100
_ROUNDING = 1e-12


class Study(NamedTuple):
    ranges: dict[str, tuple[float, float]]
    size: int
    seed: int
    run: Callable[[Floats], Sweep]


class Sensitivity:
    """res["r0"] is a DataFrame with a row for each input. `runs` is the sweep behind it.

    Sobol's has the columns first and total, each with the half-width of its 95% interval. PRCC has prcc and p_value.
    """

    def __init__(self, method: str, runs: Sweep, columns: dict[str, dict[str, Floats]]) -> None:
        import pandas as pd

        self.method, self.runs = method, runs
        inputs = pd.Index(list(runs.values), name="input")
        self._tables = {label: pd.DataFrame(table, inputs) for label, table in columns.items()}

    def __getitem__(self, label: Any) -> "DataFrame":
        return self._tables[self.runs._label(label)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __repr__(self) -> str:
        return f"<Sensitivity ({self.method}) of {abridged(list(self), 12)}, from {self.runs._description}>"

    def _repr_html_(self) -> str:
        table = self.to_dataframe()
        return html_table(repr(self).strip("<>"), list(table), table.to_numpy().tolist())

    def to_dataframe(self) -> "DataFrame":
        """A row for each summary and input."""
        import pandas as pd

        return pd.concat(self._tables, names=["summary"]).reset_index()

    def plot(self) -> "Figure":
        """A chart of bars for each summary."""
        from matplotlib import pyplot

        from fraccomp.runtime.sweeps.plotting import draw_sensitivity

        return draw_sensitivity(pyplot.figure(), self)


def read_study(
    model: Definition, sweep: Callable[..., Sweep], ranges: Any, n: Any, keep: Any, seed: Any, options: Any
) -> Study:
    bounds = _read_ranges(model, ranges)
    if keep is None:
        keep = FINAL if model.epidemic.no_r0 or model.equations.uses_time else R0
    quantities = read_quantities(model, keep)
    for label in (each.label for each in quantities if each.kind == COURSE):
        raise FraccompError(
            f"Sensitivity is of one number, and '{label}' is a trajectory. Keep final:{label} or peak:{label}."
        )
    if (count := arguments.count(n, "n")) < (least := max(_FEWEST_SAMPLES, len(bounds) + 3)):
        raise FraccompError(f"{count} samples tell nothing. Take at least {least}, and better a thousand.")
    check_run_count(count)

    def run(rows: Floats) -> Sweep:
        return sweep(
            samples=dict(zip(bounds, rows.T, strict=True)), keep=[each.label for each in quantities], **options
        )

    return Study(bounds, count, arguments.seed(seed), run)


def latin_hypercube(model: Definition, ranges: Any, count: Any, seed: Any) -> dict[str, Floats]:
    bounds = _read_ranges(model, ranges)
    check_run_count(count := arguments.count(count, "The number of samples"))
    return dict(zip(bounds, _hypercube(bounds, count, arguments.seed(seed)).T, strict=True))


def _hypercube(ranges: dict[str, tuple[float, float]], count: int, seed: int) -> Floats:
    low, high = np.array(list(ranges.values())).T
    return low + (high - low) * stats.qmc.LatinHypercube(len(ranges), rng=seed).random(count)


def _read_ranges(model: Definition, ranges: Any) -> dict[str, tuple[float, float]]:
    faults: list[str] = []
    bounds = arguments.bounds(ranges, "ranges", model, faults)
    raise_faults(faults)
    if not bounds:
        raise FraccompError('ranges is empty. Give each input as {"name": (low, high)}.')
    return bounds


def sobol(study: Study) -> Sensitivity:
    size, (low, high) = len(study.ranges), np.array(list(study.ranges.values())).T
    count = 1 << (study.size - 1).bit_length()  # Sobol's points are balanced only in powers of 2
    check_run_count(count * (size + 2))
    one, other = np.hsplit(stats.qmc.Sobol(2 * size, seed=study.seed).random(count).reshape(count, 2, size), 2)
    # Saltelli's design: a point, that point with each input in turn taken from another, and that other.
    swapped = np.vstack([np.zeros(size, bool), np.eye(size, dtype=bool), np.ones(size, bool)])
    runs = study.run(low + (high - low) * np.where(swapped, other, one).reshape(-1, size))
    tables = {}
    for label in runs:
        groups, found = runs[label].reshape(count, size + 2), np.full((2, 2, size), np.nan)
        if (usable := _usable(label, groups, _FEWEST_SAMPLES)) is not None:
            random, rows = np.random.default_rng(study.seed), groups[usable]
            resampled = [_sobol_indices(random.choice(rows, len(rows)), count) for _ in range(_RESAMPLES)]
            found[:, 0] = _sobol_indices(rows, count)
            found[:, 1] = stats.norm.ppf(0.975) * np.std(resampled, axis=0, ddof=1)
        tables[label] = dict(zip(("first", "first_error", "total", "total_error"), found.reshape(4, size), strict=True))
    return Sensitivity("sobol", runs, tables)


def _sobol_indices(groups: Floats, count: int) -> Floats:
    """The first-order and the total ones. SciPy wants `count` groups; those added at the mean change no index."""
    values = np.zeros((groups.shape[1], 1, count))
    values[:, 0, : len(groups)] = ((groups - groups[:, [0, -1]].mean()) / (np.ptp(groups) or 1)).T
    with np.errstate(all="ignore"):
        found = stats.sobol_indices(func={"f_A": values[0], "f_B": values[-1], "f_AB": values[1:-1]}, n=count)
    return np.reshape([found.first_order, found.total_order], (2, -1))


def prcc(study: Study) -> Sensitivity:
    rows, size = _hypercube(study.ranges, study.size, study.seed), len(study.ranges)
    runs = study.run(rows)
    tables = {}
    for label in runs:
        values, freedom = np.full(size, np.nan), 1
        if (usable := _usable(label, runs[label][:, None], size + 3)) is not None:
            ranks = stats.rankdata(np.column_stack([rows, runs[label]])[usable], axis=0)
            values, freedom = _partial_correlations(ranks - ranks.mean(axis=0)), len(ranks) - size - 1
        with np.errstate(divide="ignore"):
            tables[label] = {
                "prcc": values,
                "p_value": 2 * stats.t.sf(np.abs(values) * np.sqrt(freedom / (1 - values**2)), freedom),
            }
    return Sensitivity("prcc", runs, tables)


def _partial_correlations(centred: Floats) -> Floats:
    """Of the last column with each other one. They follow from one regression, and hold where that is exact."""
    inputs, output = centred[:, :-1], centred[:, -1]
    inverse = np.linalg.inv(inputs.T @ inputs)
    slopes = inverse @ inputs.T @ output
    effects, rest = slopes / np.sqrt(inverse.diagonal()), np.linalg.norm(output - inputs @ slopes)
    return (
        effects
        / np.hypot(effects, max(rest, _ROUNDING * np.linalg.norm(output)))
        * (np.abs(effects) > _ROUNDING * np.linalg.norm(output))
    )


def _usable(label: str, groups: Floats, fewest: int) -> np.ndarray | None:
    """The groups of runs in which none failed, or None if they tell nothing."""
    usable: Any = np.isfinite(groups).all(axis=1)
    if usable.sum() < fewest:
        warn(f"Too few runs give {label} for its indices, which are NaN. Narrow the ranges.")
        return None
    if not usable.all():
        warn(
            f"The indices of {label} leave out {1 - usable.mean():.1%} of the samples, which failed, and so are "
            "biased. Narrow the ranges."
        )
    if np.ptp(groups[usable]) <= _ROUNDING * np.abs(groups[usable]).max():
        warn(f"{label} does not change within these ranges, so its indices are NaN.")
        return None
    return usable
