"""fraccomp fit."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fraccomp.cli import options
from fraccomp.errors import FraccompError

RESULT_FORMAT = 1


def _pairs(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} Repeatable.")


def fit(
    spec: options.Spec,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A CSV, TSV or xlsx file.")],
    observe: Annotated[
        list[str], _pairs("--observe", "COLUMN=NAME", 'A state, an output, or a sum such as "6e7*(D+R)".')
    ],
    estimate: Annotated[
        list[str], _pairs("--estimate", "NAME=LOW:HIGH", "A parameter, an order, a control or an initial value.")
    ],
    weights: Annotated[
        list[str] | None, _pairs("--weight", "COLUMN=W", "Of its squared residuals: a number, or another column.")
    ] = None,
    sigma: Annotated[
        list[str] | None, _pairs("--sigma", "COLUMN=SD", "Its standard deviation: a number, or another column.")
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Compare on a log scale.")] = False,
    starts: Annotated[int, typer.Option(metavar="N", help="Searches from different points.")] = 8,
    seed: options.Seed = 0,
    level: Annotated[float, typer.Option(metavar="P", help="Of the intervals.")] = 0.95,
    settings: options.Settings = None,
    t_end: Annotated[
        float | None, typer.Option("--t-end", metavar="T", help="The last time. Default: that of the data.")
    ] = None,
    steps: options.Steps = None,
    tol: options.Tolerance = None,
    time: Annotated[str | None, typer.Option(metavar="COLUMN", help="The times. Default: the first column.")] = None,
    origin: Annotated[
        str | None, typer.Option(metavar="TIME", help="What is t = 0. Default: the first date, or the number 0.")
    ] = None,
    time_unit: Annotated[str, typer.Option(metavar="UNIT", help="For dates: what t counts.")] = "days",
    dayfirst: Annotated[
        bool | None, typer.Option("--day-first/--month-first", help="For dates such as 01/02/2020.")
    ] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="For numbers such as 1,234: . or ,")] = None,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="Of a workbook.")] = None,
    out: options.OutOrTable = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    latex: options.Latex = False,
) -> None:
    """Estimate a spec's values from data."""
    from fraccomp.cli import documents, results
    from fraccomp.report.fit import fit_data, fit_document
    from fraccomp.runtime.solving.review import checked

    options.check_suffix(out, "-o", (".csv", *documents.SUFFIXES))
    options.check_suffix(plot, "--plot", options.FIGURE_SUFFIXES)
    if out is not None and out.exists() and data.exists() and out.samefile(data):
        raise FraccompError(f"-o {out} would overwrite the data. Choose another path.")
    shown = documents.printed_format(as_json, latex)
    module, params, initial = documents.load_module(spec, settings)
    bounds = {
        name: options.read_numbers(text, ":", f"--estimate {name}=", "LOW:HIGH, such as 0.1:0.5")
        for name, text in options.read_pairs(estimate, "--estimate", "NAME=LOW:HIGH").items()
    }
    reading = {
        "time": time,
        "origin": origin,
        "time_unit": time_unit,
        "dayfirst": dayfirst,
        "decimal": decimal,
        "sheet": sheet,
    }
    solving = {"params": params, "initial": initial, "t_end": t_end, "steps": steps, "tol": tol}
    weighing = {"weights": _numbers_or_columns(weights, "--weight"), "sigma": _numbers_or_columns(sigma, "--sigma")}
    observed = options.read_pairs(observe, "--observe", "COLUMN=NAME")
    found = module.fit(
        data,
        observe=observed,
        estimate=bounds,
        log=log,
        starts=starts,
        seed=seed,
        level=level,
        **weighing,
        **solving,
        **reading,
    )

    if documents.wants_csv(out):
        results.save_tables([found._table()], out)
    facts = {"format": RESULT_FORMAT, "model": module.NAME, **fit_data(found)}
    error = None if steps is None else checked(found.solution).error_estimate
    documents.emit(fit_document(found, error), facts, shown, out)
    if plot is not None:
        results.save_drawing(found._draw, plot)
    if not found.converged:
        raise typer.Exit(1)


def _numbers_or_columns(flags: list[str] | None, flag: str) -> dict[str, Any] | None:
    found: dict[str, Any] = options.read_pairs(flags or [], flag, "COLUMN=NUMBER or COLUMN=COLUMN")
    for column, text in found.items():
        try:
            found[column] = options.number(text)
        except (ValueError, ArithmeticError):
            continue
    return found or None
