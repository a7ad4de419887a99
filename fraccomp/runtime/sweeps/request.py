"""What a sweep is asked for: the values to run at, and the quantities to keep."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fraccomp.errors import FraccompError, nearest, raise_faults
from fraccomp.runtime.model.definition import Definition
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.problem import arguments

MAX_RUNS = 10**7
COURSE, FINAL, PEAK, PEAK_TIME, COST, R0 = "course", "final", "peak", "peak_time", "cost", "r0"
SUMMARIES = (FINAL, PEAK, PEAK_TIME)


class Quantity(NamedTuple):
    kind: str
    series: str | None = None  # the state or output that it is of

    @property
    def label(self) -> str:
        return self.kind if self.series is None else self.series if self.kind == COURSE else ":".join(self)  # type: ignore[arg-type]


class Design(NamedTuple):
    """The runs are the grid of the axes. An axis of `vary` holds one name, and that of `samples` holds them all."""

    axes: tuple[Mapping[str, Floats], ...]
    sampled: bool  # whether the last axis is that of `samples`

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(next(iter(axis.values()))) for axis in self.axes)

    @property
    def names(self) -> list[str]:
        return [name for axis in self.axes for name in axis]

    def values(self, runs: np.ndarray) -> dict[str, Floats]:
        places = np.unravel_index(runs, self.shape)
        return {name: values[at] for axis, at in zip(self.axes, places, strict=True) for name, values in axis.items()}


def read_design(model: Definition, vary: Any, samples: Any, fixed: Iterable[str]) -> Design:
    faults: list[str] = []
    grid, rows = (
        {
            name: arguments.vector(list(values) if hasattr(values, "__next__") else values, f"The values of {name}")
            for name, values in arguments.by_name(given, argument, model, faults).items()
        }
        for given, argument in ((vary, "vary"), (samples, "samples"))
    )
    faults += [f"'{name}' is in both vary and samples. Keep one." for name in grid if name in rows]
    faults += [f"'{name}' is both varied and set to one value. Keep one." for name in fixed if name in grid | rows]
    if len({len(values) for values in rows.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(values):,}" for name, values in rows.items())
        faults.append(f"samples needs as many values for each name, but {lengths}. For their grid, use vary.")
    raise_faults(faults)
    if not grid and not rows:
        raise FraccompError('There is nothing to sweep. Give vary={"name": values}, or samples in the same form.')
    design = Design((*({name: values} for name, values in grid.items()), *[rows] * bool(rows)), bool(rows))
    check_run_count(math.prod(design.shape))
    return design


def check_run_count(count: int) -> None:
    if count > MAX_RUNS:
        raise FraccompError(f"That is {count:,} runs; the limit is {MAX_RUNS:,}. Take fewer values, or sample them.")


def read_quantities(model: Definition, keep: Any) -> tuple[Quantity, ...]:
    """The model's own names come first, so a state called cost is that state."""
    series = (*model.states, *model.outputs)
    if keep is None:
        keep = series
    elif isinstance(keep, str) or not isinstance(keep, Iterable):
        keep = [keep]
    found, faults = [], []
    for label in (part for text in map(arguments.name_of, keep) for part in _listed(text, series)):
        kind, colon, name = label.partition(":")
        if label in series:
            found.append(Quantity(COURSE, label))
        elif label.lower() in (COST, R0):
            found.append(Quantity(label.lower()))
        elif kind in SUMMARIES and (not colon or name in series):
            found += [Quantity(kind, each) for each in ([name] if colon else series)]
        elif kind in SUMMARIES:
            faults.append(f"'{name}' in {label} is no state or output of {model.name}.{nearest(name, series)}")
        else:
            forms = f"a state or an output, or final:{series[0]}, peak:{series[0]}, peak_time:{series[0]}, cost or r0"
            faults.append(f"'{label}' cannot be kept. Name {forms}.")
    raise_faults(faults)
    if not found:
        raise FraccompError("keep is empty. Name what to keep, or leave it out for every state and output.")
    return tuple(dict.fromkeys(found))


def _listed(text: str, names: Collection[str]) -> list[str]:
    """Split at commas, unless it is a name that holds one."""
    kind, _, name = text.partition(":")
    if "," not in text or text in names or (name in names and "," not in kind):
        return [text]
    return [part.strip() for part in text.split(",")]
