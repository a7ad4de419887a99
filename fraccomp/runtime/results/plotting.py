"""Figures of series against time."""

import math
import re
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from fraccomp.errors import FraccompError
from fraccomp.runtime.native.arrays import Floats

MOST_PANELS = 24
_MOST_POINTS = 20_000


class Ticks(ScalarFormatter):
    """Only the power of ten is set as mathematics, which is slow to parse."""

    def __init__(self) -> None:
        super().__init__(useOffset=False, useMathText=False)
        self.set_powerlimits((-3, 5))

    def get_offset(self) -> str:
        return re.sub(r"1e(.*)", lambda power: rf"$\times\mathdefault{{10^{{{power[1]}}}}}$", super().get_offset())


def new_panels(figure: Figure, title: str, count: int, width: float = 3.3, height: float = 2.3) -> list[Axes]:
    """The size of each is in inches."""
    if not count:
        raise FraccompError("There is nothing to plot. Name at least one state or output.")
    columns = _columns(count)
    rows = math.ceil(count / columns)
    figure.set_size_inches((6.4, max(4.2, height)) if count == 1 else (width * columns, height * rows + 0.6))
    figure.set_layout_engine("constrained")
    figure.suptitle(title, parse_math=False)
    return [styled(figure.add_subplot(rows, columns, index + 1)) for index in range(count)]


def styled(panel: Axes) -> Axes:
    panel.grid(alpha=0.3)
    panel.set_axisbelow(True)
    panel.margins(x=0)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter(Ticks())
    return panel


def _columns(panels: int) -> int:
    return panels if panels <= 3 else 2 if panels == 4 else 3 if panels <= 9 else 4


def draw(figure: Figure, title: str, times: Floats, series: Mapping[str, Floats]) -> Figure:
    return draw_curves(figure, title, {name: (times, values) for name, values in series.items()})


def draw_curves(figure: Figure, title: str, series: Mapping[str, tuple[Floats, Floats]]) -> Figure:
    """A panel for each series, since their sizes often differ by powers of ten. Too many for that share one."""
    panels = len(series) if len(series) <= MOST_PANELS else 1
    axes = new_panels(figure, title, panels)
    for panel in axes[-_columns(panels) :]:
        panel.set_xlabel("t")

    for index, (name, (times, values)) in enumerate(series.items()):
        panel = axes[index % panels]
        panel.plot(*drawn(times, values), marker="o" if len(times) == 1 else "")
        panel.set_title(name if panels == len(series) else f"{len(series)} series", parse_math=False)
    return figure


def draw_optimum(
    figure: Figure,
    title: str,
    times: Floats,
    series: Mapping[str, Floats],
    other_times: Floats,
    without: Mapping[str, Floats],
) -> Figure:
    """The first series, as many as fit, each beside its course `without` control."""
    shown = dict(list(series.items())[:MOST_PANELS])
    draw(figure, title, times, shown)
    lines = []
    for panel, name in zip(figure.axes, shown, strict=True):
        if name in without:
            lines = [*panel.lines, *panel.plot(*thinned(other_times, without[name]), "--", color="C3")]
    if lines:
        figure.legend(lines, ["with control", "without"], loc="outside lower center", ncols=2, frameon=False)
    return figure


def draw_series(
    figure: Figure,
    title: str,
    times: Floats,
    solution: Mapping[str, Floats],
    series: Mapping[str, Floats],
    ends: Mapping[str, float],
    error: float,
) -> Figure:
    """The first states, as many as fit. The axes suit the solution, since a series may run off to any size."""
    shown = dict(list(solution.items())[:MOST_PANELS])
    draw(figure, title, times, shown)
    for panel, name in zip(figure.axes, shown, strict=True):
        panel.margins(y=0.15)
        panel.set(xlim=(0, times[-1]), ylim=panel.get_ylim())
        panel.plot(times, series[name], "--", color="C3")
        handles = [*panel.lines, panel.axvspan(0, ends[name], color="C2", alpha=0.12, linewidth=0)]
    labels = ["numerical solution", "series", f"within {100 * error:g}%"]
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    return figure


def draw_exponents(figure: Figure, method: str, against: str, places: Floats, exponents: Floats) -> Figure:
    figure.set_size_inches(6.8, 4.2)
    figure.set_layout_engine("constrained")
    panel = figure.add_subplot()
    panel.axhline(0, color="black", linewidth=0.6)
    in_order = np.argsort(places)
    for index, values in enumerate(exponents):
        style = ("o" if against == "order" else "") + ("-", "--", ":")[index // 10 % 3]
        panel.plot(places[in_order], values[in_order], style, label=rf"$\lambda_{{{index + 1}}}$", markersize=4)
    panel.set(xlabel=against, ylabel="Lyapunov exponent", title=f"Method: {method}")
    panel.grid(alpha=0.3)
    if len(exponents) <= 16:
        figure.legend(loc="outside right center", frameon=False)
    return figure


def draw_indices(figure: Figure, title: str, indices: Mapping[str, float]) -> Figure:
    """A bar for each of the largest indices."""
    largest = sorted((name for name in indices if abs(indices[name]) > 0), key=lambda name: -abs(indices[name]))
    shown = largest[:MOST_PANELS]
    values = [indices[name] for name in shown]
    figure.set_size_inches(6.4, 1.3 + 0.27 * len(shown))
    figure.set_layout_engine("constrained")
    panel = figure.add_subplot()
    bars = panel.barh(range(len(shown)), values, color=["C3" if value > 0 else "C0" for value in values])
    panel.bar_label(bars, fmt=lambda value: f"{value:.3g}".replace("-", "\u2212"), padding=3, fontsize="small")
    panel.set_yticks(range(len(shown)), shown, parse_math=False)
    panel.set_title(title, parse_math=False)
    panel.set(xlabel="Normalised sensitivity index of $R_0$", ylim=(len(shown) - 0.4, -0.6))
    panel.use_sticky_edges = False
    panel.margins(x=0.16)
    panel.axvline(0, color="black", linewidth=0.6)
    return figure


def drawn(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """In the order of time, and no more of them than show."""
    in_order = slice(None) if (np.diff(times) >= 0).all() else np.argsort(times, kind="stable")
    return thinned(times[in_order], values[in_order])


def thinned(times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest point of each short stretch, so that no spike is lost."""
    width = 2 * len(times) // _MOST_POINTS
    if width <= 2:
        return times, values
    whole = len(times) // width * width
    stretches, starts = values[:whole].reshape(-1, width), np.arange(0, whole, width)
    extremes = [starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1)]
    kept = np.unique(np.concatenate([[0], *extremes, np.arange(whole - 1, len(times))]))
    return times[kept], values[kept]
