"""Dates, in whatever order their day, month and year are written."""

import re
import warnings
from collections.abc import Sequence
from datetime import date, datetime
from typing import Any

from dateutil import parser

from fraccomp.errors import FraccompError
from fraccomp.tables.cells import Table, as_text

YEAR_FIRST, DAY_FIRST, MONTH_FIRST = "ymd", "dmy", "mdy"

_MARK = "[-/. \u5e74\u6708\ub144\uc6d4] ?"  # with the year and month of Chinese, Japanese and Korean
_NUMERIC = re.compile(rf"(\d{{1,4}})({_MARK})(\d\d?){_MARK}(\d{{1,4}})[.\u65e5\uc77c]?(?:[T ,]+(.+))?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:\.0)?")
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\.?")
_NAMES = parser.parserinfo()
_MONTH = re.compile(r"(\d{4})[-/](\d\d?)|(\d\d?)[-/](\d{4})")


def readings(cell: Any) -> dict[str, datetime]:
    """The moment that it stands for, under each order of day, month and year that makes it a date."""
    if isinstance(cell, date):
        return _in_any_order(cell if isinstance(cell, datetime) else datetime(cell.year, cell.month, cell.day))
    text = as_text(cell)
    try:
        if match := _COMPACT.fullmatch(text):
            return _in_any_order(datetime(int(match[1]), int(match[2]), int(match[3])))
        if match := _MONTH.fullmatch(text):
            return _in_any_order(datetime(int(match[1] or match[4]), int(match[2] or match[3]), 1))
        if match := _NUMERIC.fullmatch(text):
            return _numeric(match[1], match[3], match[4], match[5])
        return _in_any_order(_in_words(text)) if re.search("[A-Za-z]{3}", text) and len(text) < 60 else {}
    except (ValueError, OverflowError, parser.UnknownTimezoneWarning):
        return {}


def month_number(cell: Any) -> int | None:
    return _NAMES.month(cell.rstrip(".")) if isinstance(cell, str) else None


def with_year(cell: Any, year: int) -> str | None:
    """The whole date, if the cell is a day and a month alone: 24.02, 24/2 or Feb 24."""
    text = f"{cell:.2f}" if isinstance(cell, float) and round(cell, 2) == cell else as_text(cell)
    if match := _DAY_AND_MONTH.fullmatch(text):
        text = match[2].join([match[1], match[3], str(year)])
    elif re.fullmatch(r"\d\d?[-. ]*[A-Za-z]{3,9}\.?|[A-Za-z]{3,9}[-. ]*\d\d?", text):
        text = f"{text.replace('-', ' ')} {year}"
    else:
        return None
    return text if readings(text) else None


def moments(table: Table, time: int, dayfirst: bool | None) -> list[datetime]:
    cells = table.cells(time)
    found = [readings(cell) for cell in cells]
    for row, each in zip(table.rows, found, strict=True):
        if not each:
            raise table.fault(row, time, f"'{row[1][time]}' is no date, as other times are. Write them all one way.")
    written = [row for row, each in zip(table.rows, found, strict=True) if len(each) < 3]
    if written and not all(isinstance(cell, str) for cell in cells):
        raise table.fault(
            written[0],
            time,
            f"'{written[0][1][time]}' is text among real dates, so the spreadsheet may have swapped the day and the "
            "month of those. Enter the dates again, as 2020-02-24.",
        )
    chosen = [DAY_FIRST if dayfirst else MONTH_FIRST]
    orders = _likely_orders(cells, found) if dayfirst is None else chosen
    for row, each in zip(table.rows, found, strict=True):
        if not each.keys() >= set(orders or found[0]):
            raise table.fault(
                row, time, f"'{row[1][time]}' has its day and month the other way round. Write them all one way."
            )
        if len(options := list(dict.fromkeys(f"{each[order]:%d %B %Y}" for order in orders))) > 1:
            raise table.fault(
                row,
                time,
                f"'{row[1][time]}' may be {' or '.join(options)}, and the file does not tell which. Give dayfirst=True "
                "or False (--day-first, --month-first), or write the dates as 2020-02-24.",
            )
    own = [each[orders[0]] for each in found]
    if len({moment.tzinfo is None for moment in own}) > 1:
        raise FraccompError(f"{table.source}: only some of the dates have a time zone. Write them all one way.")
    return own


def _likely_orders(cells: Sequence[Any], found: Sequence[dict[str, datetime]]) -> list[str]:
    """Those that suit all the cells, less those that custom rules out."""
    orders = [order for order in (DAY_FIRST, MONTH_FIRST, YEAR_FIRST) if all(order in each for each in found)]

    def years(order: str) -> int:
        return len({each[order].year for each in found})

    # A short year comes last, unless that spreads the dates over more years than the other way does.
    if len(orders) > 1 and YEAR_FIRST in orders and years(orders[0]) <= years(YEAR_FIRST):
        orders.remove(YEAR_FIRST)
    dotted = all(
        re.match(r"\d+\. ?\d+\.", cell) for cell, each in zip(cells, found, strict=True) if len(set(each.values())) > 1
    )
    if dotted and DAY_FIRST in orders and MONTH_FIRST in orders:
        orders.remove(MONTH_FIRST)
    return orders


def _in_any_order(moment: datetime) -> dict[str, datetime]:
    return dict.fromkeys((YEAR_FIRST, DAY_FIRST, MONTH_FIRST), moment)


def _numeric(first: str, second: str, third: str, clock: str | None) -> dict[str, datetime]:
    found = {}
    for order in (YEAR_FIRST, DAY_FIRST, MONTH_FIRST):
        parts = dict(zip(order, (first, second, third), strict=True))
        if len(parts["y"]) in (2, 4) and len(parts["d"]) <= 2 and len(parts["m"]) <= 2:
            try:
                found[order] = datetime.strptime(
                    "{y} {m} {d}".format(**parts), "%Y %m %d" if len(parts["y"]) == 4 else "%y %m %d"
                )
            except ValueError:
                continue
    if clock is not None:
        found = {order: _parsed(f"{day:%Y-%m-%d} {clock}", day) for order, day in found.items()}
    return _in_any_order(found[YEAR_FIRST]) if len(first) == 4 and found else found


def _in_words(text: str) -> datetime:
    """It must name its year and its month. Two defaults show whether it does."""
    one, other = (_parsed(text, default) for default in (datetime(2000, 1, 1), datetime(2004, 3, 1)))
    if one != other:
        raise ValueError(text)
    return one


def _parsed(text: str, default: datetime) -> datetime:
    with warnings.catch_warnings(action="error", category=parser.UnknownTimezoneWarning):
        return parser.parse(text, default=default, dayfirst=not re.match(r"\d{4}", text))
