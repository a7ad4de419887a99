"""A fit as a document and as data."""

from typing import Any

import numpy as np

from fraccomp.runtime.fitting.result import Fit
from fraccomp.typeset.document import Block, Document, Names, Section, Table, Verbatim, label

_CLEAR = 2  # a smaller difference in AIC decides nothing


def fit_document(fit: Fit, error: float | None) -> Document:
    """`error` is that of the solution, if its step was given."""
    solution, (agreeing, starts) = fit.solution, fit._starts
    rows = [
        (label(name), _rounded(value), *map(_rounded, fit.intervals[name]), _rounded(fit.standard_errors[name], 3))
        for name, value in fit.params.items()
    ]
    headings = ("", "Estimate", f"{fit.level * 100:g}% from", "to", "Standard error")
    estimates: list[Block] = [
        f"{agreeing} of {starts} searches ended here. Solved by {solution.method}, in {solution.steps:,} steps"
        + ("." if error is None else f", with an estimated relative error of {error:.1e}."),
        Table(headings, rows),
    ]
    columns = [
        (Verbatim(name), own.target, f"{len(own.data):,}", "log" if own.log else "linear", _rounded(_scatter(own), 3))
        for name, own in fit._columns.items()
    ]
    origin = f" ({fit._origin})" if fit._origin else ""
    span = Verbatim(f"From t = 0{origin} to {solution.t[-1]:g}, by the times in the column '{fit._time_column}'.")
    sections = [
        Section("Estimates" if fit.converged else "Unconverged estimates", estimates),
        Section("Data", [span, Table(("Column", "Model", "Values", "Scale", "RMS residual"), columns)]),
    ]
    if comparison := _comparison(fit):
        sections.append(Section("Against order 1", comparison))
    return Document(f"Fit of {solution._model_name}", sections, Names([*solution], [*solution._parameters]))


def fit_data(fit: Fit) -> dict[str, Any]:
    columns = {
        name: {
            "model": own.target,
            "log": own.log,
            "t": own.times.tolist(),
            "data": own.data.tolist(),
            "fitted": own.fitted.tolist(),
        }
        for name, own in fit._columns.items()
    }
    ordinary = fit.order_one and _facts(fit.order_one)
    return {**_facts(fit), "level": fit.level, "origin": fit._origin, "order_one": ordinary, "columns": columns}


def _facts(fit: Fit) -> dict[str, Any]:
    return {
        "params": fit.params,
        "intervals": {name: list(ends) for name, ends in fit.intervals.items()},
        "standard_errors": fit.standard_errors,
        "correlation": fit.correlation.tolist(),
        "aic": fit.aic,
        "converged": fit.converged,
        "warnings": list(fit.warnings),
        "method": fit.solution.method,
        "steps": fit.solution.steps,
    }


def _comparison(fit: Fit) -> list[Block]:
    if (ordinary := fit.order_one) is None:
        return [fit._no_comparison] if fit._no_comparison else []
    gain = ordinary.aic - fit.aic
    verdict = "the fractional order" if gain > _CLEAR else "order 1" if gain < 0.1 - _CLEAR else "neither clearly"
    if gain > 0 and ordinary._handicap:
        verdict += ", perhaps only because the other fit was held back"
    values = ", ".join(f"{name} = {value:.6g}" for name, value in ordinary.params.items())
    return [
        f"The AIC is {fit.aic:.1f}, against {ordinary.aic:.1f} at order 1. Lower is better: the data favour {verdict}.",
        *[f"At order 1 the best fit has {values}."] * bool(values),
    ]


def _scatter(column: Any) -> float:
    with np.errstate(all="ignore"):
        return float(
            np.sqrt(np.mean((np.log(column.data / column.fitted) if column.log else column.data - column.fitted) ** 2))
        )


def _rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")
