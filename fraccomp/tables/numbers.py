"""Numbers with a decimal point or comma, and any marks between their thousands."""

import math
import re
from collections.abc import Collection
from numbers import Number
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fraccomp.errors import FraccompError
from fraccomp.tables.cells import Table, as_text

_GAPS = {
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "<na>",
    "nan",
    "nat",
    "null",
    "none",
    "nil",
    "missing",
    "nd",
    "n.d.",
    "k.a.",
    r"\n",
}
_SENTINELS = (-99, -999, -9_999, -99_999)
_MINUS = str.maketrans(dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"))


def _pattern(decimal: str, other: str) -> re.Pattern[str]:
    mark = f"[{other} '\u2019_]"
    grouped = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+|[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"  # the second as in India
    return re.compile(
        rf"([-+]?) ?(?:({grouped})|(\d*))(?:[{decimal}](\d*))?(?(2)|(?:[ed]([-+]?\d+))?) ?(%?)", re.IGNORECASE
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_gap(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.casefold() in _GAPS or not cell.translate(_MINUS).strip("-.?:\u2026")
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def readings(cell: Any) -> dict[str, float]:
    """Its value under each decimal mark that makes it a number."""
    if not isinstance(cell, str):
        real = isinstance(cell, Number) and not isinstance(cell, bool | complex | np.timedelta64)
        return dict.fromkeys(_PATTERNS, float(cell)) if real and math.isfinite(cell) else {}
    if re.search("[\xb2\xb3\xb9\u2070-\u209f]", cell):  # a power or a footnote's mark would turn into a digit
        return {}
    text = as_text(cell).translate(_MINUS)
    found = {}
    for decimal, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            sign, grouped, units, fraction, exponent, percent = match.groups(default="")
            digits = re.sub(r"\D", "", grouped) or units
            if (digits or fraction) and len(exponent) < 9:
                found[decimal] = float(f"{sign}{digits}.{fraction}e{int(exponent or 0) - 2 * len(percent)}")
    return {decimal: value for decimal, value in found.items() if math.isfinite(value)}


def whole(cell: Any) -> int | None:
    """Its value, if it is a whole number written plainly."""
    match = re.fullmatch(r"(\d{1,18})(?:\.0*)?", str(cell))
    return int(match[1]) if match else None


def read_numbers(
    table: Table, column: int, decimal: str | None, missing: Collection[Any] | None = None
) -> NDArray[np.float64]:
    """NaN for a gap. `missing` has the numbers and texts that the user says stand for one."""
    if decimal not in (None, *_PATTERNS):
        raise FraccompError(f"decimal must be '.' or ',', not {decimal!r}.")
    texts = {str(code) for code in missing or ()}
    filled = [
        (at, row, readings(cell))
        for at, row in enumerate(table.rows)
        if not is_gap(cell := row[1][column]) and str(cell) not in texts
    ]
    for _, row, found in filled:
        if not found or (decimal and decimal not in found):
            how = f" with the decimal mark '{decimal}'" if found else ""
            raise table.fault(row, column, f"'{row[1][column]}' is not a number{how}. Correct it, or leave it empty.")
    unclear = [(row, found) for _, row, found in filled if len(set(found.values())) > 1]
    if unclear and decimal is None:
        decimal = _decimal_mark(table, [found for _, _, found in filled], unclear[0][0][1][column])
        if decimal is None:
            row, found = unclear[0]
            raise table.fault(
                row,
                column,
                f"'{row[1][column]}' may be {found['.']:g} or {found[',']:g}, and the file does not tell which. "
                "Give the decimal mark: decimal='.' or ',' (--decimal).",
            )
    values = np.full(len(table.rows), np.nan)
    for at, _, found in filled:
        values[at] = found[decimal] if decimal in found else next(iter(found.values()))
    values[np.isin(values, [found["."] for found in map(readings, missing or ()) if "." in found])] = np.nan
    return values


def refuse_codes(table: Table, column: int, values: NDArray[np.float64]) -> None:
    negative = values[values < 0]
    if len(negative) and np.isin(negative, _SENTINELS).all() and len(negative) < np.isfinite(values).sum():
        code = f"{negative[0]:g}"
        raise table.fault(
            table.rows[int((values < 0).argmax())],
            column,
            f"{code} looks like a code for a gap. If it is, give missing=[{code}] (--missing {code}). If it is a "
            "value, such as a correction, give missing=[] (--missing none).",
        )


def _decimal_mark(table: Table, own: list[dict[str, float]], example: str) -> str | None:
    """From the column's other cells, else from the other columns', else from what is usual with this separator."""
    if shown := _marks_shown(own):
        return shown.pop() if len(shown) == 1 else None
    for cells in zip(*(cells for _, cells in table.rows), strict=True):
        others = [readings(cell) for cell in cells if not is_gap(cell)]
        shown |= _marks_shown(others) if all(others) else set()
    if shown:
        return shown.pop() if len(shown) == 1 else None
    # 980 beside 1.234 is how thousands look, as 2 beside 1.234 is not.
    counts = any(len(set(found.values())) == 1 and 10 <= abs(found["."]) < 1_000 for found in own)
    return "." if "." in example and table.separator not in (";", None) and not counts else None


def _marks_shown(cells: list[dict[str, float]]) -> set[str]:
    return {mark for found in cells if len(found) == 1 for mark in found}
