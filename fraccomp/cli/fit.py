"""fraccomp fit."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fraccomp.cli import data_flags, options
from fraccomp.errors import FraccompError


def _pairs(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} Repeatable.")


def fit(
    spec: options.Spec,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A CSV, TSV or xlsx file.")],
    observe: Annotated[
        list[str],
        _pairs(
            "--observe",
            "COLUMN=NAME",
            'A state, an output, a sum such as "6e7*(D+R)", or for counts in each period "integral(6e7*incidence)" or '
            '"increase(...)".',
        ),
    ],
    estimate: Annotated[
        list[str], _pairs("--estimate", "NAME=LOW:HIGH", "A parameter, an order, a control or an initial value.")
    ],
    cumulative: Annotated[list[str] | None, _pairs("--cumulative", "COLUMN", "It holds running totals.")] = None,
    noise: Annotated[
        list[str] | None, _pairs("--noise", "[COLUMN=]NAME", "normal, lognormal, poisson or negative-binomial.")
    ] = None,
    weights: Annotated[
        list[str] | None, _pairs("--weight", "COLUMN=W", "Of its squared residuals: a number, or another column.")
    ] = None,
    sigma: Annotated[
        list[str] | None, _pairs("--sigma", "COLUMN=SD", "Its standard deviation: a number, or another column.")
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="The same as --noise lognormal.")] = False,
    starts: Annotated[int, typer.Option(metavar="N", help="Searches from different points.")] = 8,
    seed: options.Seed = 0,
    level: Annotated[float, typer.Option(metavar="P", help="Of the intervals and bands.")] = 0.95,
    profile: Annotated[bool, typer.Option("--profile", help="Add intervals from the profile likelihood.")] = False,
    sample: Annotated[int | None, typer.Option(metavar="N", help="Add the posterior, with N effective draws.")] = None,
    priors: Annotated[
        list[str] | None, _pairs("--prior", "NAME=KIND:A:B", "normal:MEAN:SD or lognormal:MEDIAN:SD, for --sample.")
    ] = None,
    keep: Annotated[
        list[str] | None, _pairs("--keep", "WHAT", "Add the interval of peak:I, peak_time:I, final:I or cost.")
    ] = None,
    compare: Annotated[bool, typer.Option("--compare", help="Fit with the other operators too.")] = False,
    settings: options.Settings = None,
    t_end: Annotated[
        float | None, typer.Option("--t-end", metavar="T", help="Forecast to T, or leave out later data.")
    ] = None,
    steps: options.Steps = None,
    tol: options.Tolerance = None,
    where: data_flags.Where = None,
    pool: data_flags.Pool = None,
    count_per: data_flags.CountPer = None,
    time: data_flags.Time = None,
    origin: data_flags.Origin = None,
    time_unit: data_flags.TimeUnit = None,
    dayfirst: data_flags.DayFirst = None,
    weeks: data_flags.Weeks = None,
    year: data_flags.Year = None,
    decimal: data_flags.Decimal = None,
    missing: data_flags.Missing = None,
    sheet: data_flags.Sheet = None,
    out: options.OutOrTable = None,
    forecast: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Save the forecast as .csv, with a row for each time.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
    latex: options.Latex = False,
) -> None:
    """Estimate a spec's values from data, and forecast."""
    from fraccomp.cli import documents, inference

    options.check_suffix(out, "-o", (".csv", *documents.SUFFIXES))
    options.check_suffix(forecast, "--forecast", (".csv",))
    options.check_suffix(plot, "--plot", options.FIGURE_SUFFIXES)
    for flag, path in {"-o": out, "--forecast": forecast}.items():
        if path is not None and path.exists() and data.exists() and path.samefile(data):
            raise FraccompError(f"{flag} {path} would overwrite the data. Choose another path.")
    if forecast is not None and t_end is None:
        raise FraccompError("--forecast needs the time to forecast to. Give --t-end.")
    shown = documents.printed_format(as_json, latex)
    derivation, module, params, initial = documents.load(spec, settings)
    wishes = inference.read_wishes(derivation._system, module, profile, sample, priors, keep, compare, seed)
    observed = options.read_pairs(observe, "--observe", "COLUMN=NAME")
    found = module.fit(
        data,
        observe=observed,
        estimate={
            name: options.read_numbers(text, ":", f"--estimate {name}=", "LOW:HIGH, such as 0.1:0.5")
            for name, text in options.read_pairs(estimate, "--estimate", "NAME=LOW:HIGH").items()
        },
        cumulative=[part for text in cumulative or () for part in ([text] if text in observed else text.split(","))],
        noise=_by_column(noise or [], observed),
        weights=_numbers_or_columns(weights, "--weight"),
        sigma=_numbers_or_columns(sigma, "--sigma"),
        **{"log": log, "starts": starts, "seed": seed, "level": level},
        **{"params": params, "initial": initial, "t_end": t_end, "steps": steps, "tol": tol},
        **{"where": data_flags.read_where(where), "missing": data_flags.read_missing(missing), "pool": pool},
        **{"time": time, "origin": origin, "time_unit": time_unit, "dayfirst": dayfirst, "weeks": weeks, "year": year},
        **{"decimal": decimal, "sheet": sheet, "count_per": count_per},
    )
    study = inference.Study(found, derivation._system, wishes, forecast is not None)
    study.emit(shown, out, forecast, plot, check_step=steps is not None)
    if study.failure is not None:
        raise study.failure
    if not study.converged:
        raise typer.Exit(1)


def _by_column(flags: list[str], columns: dict[str, str]) -> dict[str, str]:
    for_all = [text for text in flags if "=" not in text]
    if len(set(for_all)) > 1:
        raise FraccompError("--noise is given twice for all columns. Write --noise COLUMN=NAME for each.")
    own = options.read_pairs((text for text in flags if "=" in text), "--noise", "NAME or COLUMN=NAME")
    return {column: name for name in for_all for column in columns} | own


def _numbers_or_columns(flags: list[str] | None, flag: str) -> dict[str, Any] | None:
    found: dict[str, Any] = options.read_pairs(flags or [], flag, "COLUMN=NUMBER or COLUMN=COLUMN")
    for column, text in found.items():
        try:
            found[column] = options.number(text)
        except (ValueError, ArithmeticError):
            continue
    return found or None
