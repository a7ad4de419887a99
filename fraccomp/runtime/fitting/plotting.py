"""The figures of a fit, of its profiles and of its posterior."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.results.plotting import MOST_PANELS, new_panels, styled

if TYPE_CHECKING:
    from fraccomp.runtime.fitting.profile import Profile

_MOST_IN_PAIRS = 8
_MOST_DOTS = 3_000


def draw_fit(figure: Figure, record: Mapping[str, Any]) -> Figure:
    shown = list(record["columns"].items())[: MOST_PANELS // 2]
    columns = 2 if len(shown) == 4 else min(3, len(shown))
    rows = math.ceil(len(shown) / columns)
    figure.set_size_inches(max(6.4, 3.9 * columns), 4 * rows + 0.8)
    figure.set_layout_engine("constrained")
    figure.suptitle(record["model"], parse_math=False)
    places = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1.2] * rows)
    time = f"{record.get('time_unit') or 't'} from {record['origin']}" if record.get("origin") else "t"
    for at, (name, column) in enumerate(shown):
        row, place = divmod(at, columns)
        above = styled(figure.add_subplot(places[2 * row, place]))
        below = styled(figure.add_subplot(places[2 * row + 1, place], sharex=above))
        _draw_column(above, column, record["level"])
        title = f"the rise of {name}" if column.get("cumulative") else name
        above.set_title(
            title if name == column["model"] else f"{title}\n{column['model']}", parse_math=False, fontsize=10
        )
        above.tick_params(labelbottom=False)
        below.axhline(0, color="C0", linewidth=0.8)
        below.plot(column["t"], column["residual"], "o", color="black", markersize=2)
        below.set_xlabel(time, parse_math=False)
        below.set_ylabel("residual / sd")
        for panel in (above, below):
            panel.margins(x=0.02)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        frameon=False,
        columnspacing=1.2,
        handletextpad=0.5,
    )
    return figure


def _draw_column(panel: Axes, column: Mapping[str, Any], level: float) -> None:
    panel.plot(column["t"], column["data"], "o", color="black", markersize=2.5, label="data", zorder=3)
    times, values = np.array(column["curve"])
    top = max(*column["data"], values.max())
    if band := column.get("band"):
        later = np.array(band["t"]) > times[-1]
        times, values = np.append(times, np.array(band["t"])[later]), np.append(values, np.array(band["fitted"])[later])
        top = max(top, *band["high"])
    panel.plot(times, values, color="C0", label="fit")
    if band:
        panel.fill_between(
            band["t"],
            band["low"],
            band["high"],
            color="C0",
            alpha=0.2,
            linewidth=0,
            label=f"{level * 100:g}% of new data",
        )
    if ordinary := column.get("curve_at_order_one"):
        panel.plot(*ordinary, "--", color="C3", linewidth=1.1, label="best fit at order 1")
    if column["log"]:
        panel.set_yscale("log")
        panel.set_ylim(max(panel.get_ylim()[0], min(column["data"]) / (100 if band else 10)), 2 * top)


def draw_profiles(figure: Figure, profiles: Sequence["Profile"]) -> Figure:
    shown = profiles[:MOST_PANELS]
    panels = new_panels(figure, f"Profile likelihood, with the {shown[0].level * 100:g}% interval", len(shown))
    for panel, profile in zip(panels, shown, strict=True):
        panel.axvspan(*profile.interval, color="C0", alpha=0.15, linewidth=0)
        panel.axhline(profile.threshold, color="C3", linestyle="--", linewidth=1)
        panel.plot(profile.values, profile.deviance, "o-", color="C0", markersize=2.5)
        panel.set_xlabel(profile.name, parse_math=False)
        panel.set_ylabel("rise of -2 log likelihood")
        panel.xaxis.set_major_locator(MaxNLocator(4))
        panel.margins(x=0.03)
    return figure


def draw_posterior(figure: Figure, draws: Mapping[str, Floats], intervals: Mapping[str, tuple[float, float]]) -> Figure:
    """Too many names for their pairs get only their histograms."""
    names = [*draws][:MOST_PANELS]
    if len(names) == 1 or len(names) > _MOST_IN_PAIRS:
        for panel, name in zip(new_panels(figure, "Posterior", len(names)), names, strict=True):
            _draw_histogram(panel, draws[name], intervals[name])
            panel.set_xlabel(name, parse_math=False)
        return figure
    figure.set_size_inches(side := max(6, 1.7 * len(names)), side)
    figure.set_layout_engine("constrained")
    figure.suptitle("Posterior")
    places = figure.add_gridspec(len(names), len(names))
    for row, name in enumerate(names):
        for column, other in enumerate(names[: row + 1]):
            panel = styled(figure.add_subplot(places[row, column]))
            if row == column:
                _draw_histogram(panel, draws[name], intervals[name])
            else:
                panel.plot(
                    draws[other][:_MOST_DOTS], draws[name][:_MOST_DOTS], ".", markersize=1.5, alpha=0.3, rasterized=True
                )
                panel.set_ylim(_range(draws[name]))
                panel.yaxis.set_major_locator(MaxNLocator(4))
            panel.set_xlim(_range(draws[other]))
            panel.xaxis.set_major_locator(MaxNLocator(3))
            panel.tick_params(labelbottom=row == len(names) - 1, labelleft=column == 0, labelsize=8)
            panel.set_xlabel(other if row == len(names) - 1 else "", parse_math=False)
            panel.set_ylabel(name if row and not column else "", parse_math=False)
    return figure


def _draw_histogram(panel: Axes, values: Floats, interval: tuple[float, float]) -> None:
    panel.hist(values, bins=40, range=_range(values), color="C0", alpha=0.7)
    for end in interval:
        panel.axvline(end, color="C3", linestyle="--", linewidth=1)
    panel.set_yticks([])


def _range(values: Floats) -> tuple[float, float]:
    low, high = np.quantile(values, [0.0005, 0.9995]).tolist()
    return (low, high) if low < high else (low - 1e-9 * (abs(low) or 1), high + 1e-9 * (abs(low) or 1))
