"""The flags that commands share."""

from collections.abc import Collection, Iterable
from fractions import Fraction
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

import typer

from fraccomp.errors import FraccompError, nearest, raise_faults

Spec = Annotated[Path, typer.Argument(metavar="SPEC", help="A Python file that defines `model`.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Set a parameter, an order, a constant control or a state's initial value. Repeatable.",
    ),
]
EndTime = Annotated[float | None, typer.Option("--t-end", metavar="T", help="The last time. Default: the spec's.")]
Steps = Annotated[
    float | None, typer.Option("--steps", metavar="N", help="Equal steps. Default: doubled until the solution settles.")
]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="PATH", help="Draw a figure: .png, .pdf or .svg.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON in place of the table.")]


def read_settings(settings: Iterable[str], module: ModuleType) -> tuple[dict[str, Any], dict[str, Any]]:
    """The `params` and the `initial` that the --set flags stand for."""
    params: dict[str, Any] = {}
    initial: dict[str, Any] = {}
    faults = []
    names = (*module.PARAMETERS, *module.CONTROLS, *module.STATES)
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.rpartition("="))
        if not equals:
            faults.append(f"--set {setting} has no value. Write --set NAME=VALUE.")
        elif name == "t_end" and name not in names:
            faults.append("t_end is not a parameter. Use --t-end.")
        elif name not in names:
            faults.append(f"'{name}' is not a parameter, control or state of {module.NAME}.{nearest(name, names)}")
        else:
            try:
                (initial if name in module.STATES else params)[name] = _value(text)
            except (ValueError, ArithmeticError):
                forms = "0.5, 1e-3 or 1/14" + ', or "(y0, dy0)" for an order above 1' * (name in module.STATES)
                faults.append(f"--set {setting}: '{text}' is not a number. Write one such as {forms}.")
    raise_faults(faults)
    return params, initial


def _value(text: str) -> float | tuple[float, ...]:
    # A pair needs its brackets, or a decimal comma would pass for one.
    if text.startswith("(") and text.endswith(")") and text.count(",") == 1:
        return tuple(_number(part) for part in text[1:-1].split(","))
    return _number(text)


def _number(text: str) -> float:
    return float(Fraction(text)) if "/" in text else float(text)


def check_suffix(path: Path | None, flag: str, suffixes: Collection[str]) -> None:
    """Refuse a path before the work is done, not after."""
    if path is not None and path.suffix.lower() not in suffixes:
        raise FraccompError(f"{flag} {path}: the name must end in one of {', '.join(suffixes)}, which sets the format.")
