"""The figure of a fit."""

import math
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from fraccomp.runtime.results.plotting import MOST_PANELS, styled, thinned

if TYPE_CHECKING:
    from fraccomp.runtime.fitting.result import Fit


def draw_fit(figure: Figure, fit: "Fit") -> Figure:
    shown = list(fit._columns.items())[: MOST_PANELS // 2]
    columns = 2 if len(shown) == 4 else min(3, len(shown))
    rows = math.ceil(len(shown) / columns)
    figure.set_size_inches(max(6.4, 3.9 * columns), 4 * rows + 0.8)
    figure.set_layout_engine("constrained")
    figure.suptitle(fit.solution._model_name, parse_math=False)
    places = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1.2] * rows)
    for at, (name, column) in enumerate(shown):
        row, place = divmod(at, columns)
        above = styled(figure.add_subplot(places[2 * row, place]))
        below = styled(figure.add_subplot(places[2 * row + 1, place], sharex=above))
        above.plot(column.times, column.data, "o", color="black", markersize=2.5, label="data", zorder=3)
        above.plot(*thinned(fit.solution.t, column.curve), color="C0", label="fit")
        if fit.order_one is not None:
            curve = thinned(fit.order_one.solution.t, fit.order_one._columns[name].curve)
            above.plot(*curve, "--", color="C3", linewidth=1.1, label="best fit at order 1")
        if column.log:
            above.set_yscale("log")
            above.set_ylim(bottom=max(above.get_ylim()[0], column.data.min() / 10))
            above.set_ylim(top=2 * max(column.data.max(), column.curve.max()))
        above.set_title(name if name == column.target else f"{name}\n{column.target}", parse_math=False, fontsize=10)
        above.tick_params(labelbottom=False)
        below.axhline(0, color="C0", linewidth=0.8)
        below.plot(column.times, column.residuals, "o", color="black", markersize=2)
        below.set(xlabel="t" if fit._origin is None else f"t from {fit._origin}", ylabel="residual / sd")
        for panel in (above, below):
            panel.margins(x=0.02)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    return figure
