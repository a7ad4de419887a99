"""fraccomp series."""

from typing import Annotated

import typer

from fraccomp.cli import options

RESULT_FORMAT = 1


def series(
    spec: options.Spec,
    settings: options.Settings = None,
    method: Annotated[str, typer.Option(metavar="NAME", help="hpm or oham.")] = "hpm",
    terms: Annotated[int, typer.Option(metavar="N", help="How many follow the initial value.")] = 2,
    shared: Annotated[bool, typer.Option("--shared", help="Fit one set of OHAM's constants for all states.")] = False,
    fit_end: Annotated[
        float | None, typer.Option(metavar="T", help="Fit OHAM's constants from 0 to T. Default: 1.")
    ] = None,
    error: Annotated[float, typer.Option(metavar="X", help="The relative error up to which the series holds.")] = 0.01,
    formulas: Annotated[bool, typer.Option("--formulas", help="Add the series in the model's parameters.")] = False,
    t_end: options.EndTime = None,
    out: options.Out = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    latex: options.Latex = False,
) -> None:
    """Derive the HPM or OHAM series, and find how far it holds."""
    from fraccomp.cli import documents, results
    from fraccomp.compiler.series.result import Series
    from fraccomp.compiler.series.settings import read_settings
    from fraccomp.report.series import series_data, series_document

    options.check_suffix(out, "-o", documents.SUFFIXES)
    options.check_suffix(plot, "--plot", options.FIGURE_SUFFIXES)
    shown = documents.printed_format(as_json, latex)
    chosen = read_settings(method, terms, shared, fit_end, error, t_end)
    derivation, module, params, initial = documents.load(spec, settings)
    found = Series(derivation, module, params, initial, chosen)
    document = series_document(found, formulas)
    in_json = formulas and documents.wants_json(shown, out)
    data = {"format": RESULT_FORMAT, "model": module.NAME, **series_data(found, in_json)}
    documents.emit(document, data, shown, out)
    if plot is not None:
        results.save_drawing(found._draw, plot)
