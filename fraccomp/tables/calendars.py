"""Whole dates for times that are written otherwise: weeks, 202103, 24.02, or a year beside a week."""

import re
from datetime import datetime
from itertools import pairwise
from typing import Any

from fraccomp.errors import FraccompError, warn
from fraccomp.tables import dates, numbers, weeks
from fraccomp.tables.cells import Table, plain
from fraccomp.tables.reading import Reading
from fraccomp.tables.time_columns import names_months, part_of_date
from fraccomp.tables.weeks import Week

_LEAP_YEAR = 2000
_ASK_FOR_YEAR = "Give the year of the first row, with year (--year), or write the year in each"


def with_whole_dates(table: Table, columns: list[int], reading: Reading) -> tuple[Table, Reading]:
    """In the first of the columns. Cells that hold no time are left as they are."""
    time, header = columns[0], " ".join(table.names[at] for at in columns)
    cells, unit = table.cells(time), reading.time_unit
    if reading.year is not None and not 1800 <= (numbers.whole(reading.year) or 0) < 2200:
        raise FraccompError(f"year must be one such as 2020, not {reading.year!r}.")
    if len(columns) > 1:
        cells = _joined(table, columns)
        if reading.time_names == [table.names[columns[1]]] and unit is None:
            warn(
                f"'{reading.time}' starts again with each '{table.names[time]}', so both are read as a date, "
                f"and t counts days. For another unit, give time_unit (--time-unit)."
            )
    elif weeks.are_named(header) or reading.weeks is not None:
        cells = [*map(_undotted, _with_years(table, time, reading.year, "week", 53))]
        reading = reading._replace(origin=_undotted(reading.origin) if cells != table.cells(time) else reading.origin)
    elif names_months(header):
        cells = _with_years(table, time, reading.year, "month", 12)
    _refuse_seasons(table, time, cells)
    if found := _weeks(table, cells, header, reading):
        origin = weeks.spelled(reading.origin)
        calendar = weeks.calendar_of([*filter(None, [*found, origin])], header, reading.weeks)
        for at, week in enumerate(found):
            cells[at] = cells[at] if week is None else week.start(calendar)
            if week is not None and cells[at] is None:
                raise table.fault(
                    table.rows[at],
                    time,
                    f"{week.year} has no week {week.number} by the calendar weeks='{calendar}'. Correct it, "
                    "or choose with weeks (--weeks).",
                )
        if unit is None and numbers.whole(reading.origin) and origin:
            unit = "weeks"  # such times have always been counted as the numbers that they are
        reading = reading._replace(origin=origin.start(calendar) if origin else reading.origin, time_unit=unit)
    elif _are_months(cells, header, reading):
        cells = [_month(cell) for cell in cells]
        reading = reading._replace(
            origin=_month(reading.origin), time_unit=unit or ("months" if numbers.whole(reading.origin) else None)
        )
    elif _lack_years(cells, header, reading):
        cells = _dates_with_years(table, time, reading)
    return table.with_cells(time, cells), reading


def _joined(table: Table, columns: list[int]) -> list[Any]:
    are_weeks = len(columns) == 2 and not names_months(table.names[columns[1]])
    joined = []
    for row in table.rows:
        parts = [part_of_date(row[1][at]) for at in columns]
        if parts[0] is not None and None in parts:
            raise table.fault(row, columns[parts.index(None)], "this part of the date is no whole number. Correct it.")
        joined.append(row[1][columns[0]] if None in parts else ("-W" if are_weeks else "-").join(map(str, parts)))
    return joined


def _with_years(table: Table, time: int, year: Any, period: str, most: int) -> list[Any]:
    """Numbers of weeks or months serve as they are, unless they start again at New Year."""
    cells = table.cells(time)
    found = {at: number for at, cell in enumerate(cells) if (number := part_of_date(cell)) is not None}
    if not found or max(own := [*found.values()]) > most:
        return cells
    if year is not None:
        years = _years(int(year), [number / most for number in own])
        for (at, number), its_year in zip(found.items(), years, strict=True):
            cells[at] = f"{its_year}-{'W' * (period == 'week')}{number}"
        return cells
    if sum(later - earlier for earlier, later in pairwise(own) if 2 * abs(later - earlier) < most) < 0:
        own.reverse()  # the newest row is first
    falls = [(earlier, later) for earlier, later in pairwise(own) if later < earlier]
    if falls and len(falls) <= 1 + len(own) // most and all(earlier - later > 0.75 * most for earlier, later in falls):
        example = "2021-W40" if period == "week" else "2021-10"
        message = f"{table.source}: the {period}s start again at New Year. {_ASK_FOR_YEAR}, as {example}."
        if falls[0][1] < own[0]:
            raise FraccompError(message)
        if falls[0][0] >= most - 1 and own[-1] != falls[0][0]:  # runs that are alike are more likely several series
            warn(f"{message} Until then, the years are taken for replicates.")
    return cells


def _undotted(cell: Any) -> Any:
    """A week written as 2020.05."""
    text = f"{cell:.2f}" if isinstance(cell, float) and round(cell, 2) == cell else str(cell)
    return text.replace(".", "-W") if re.fullmatch(r"(19|20)\d\d\.(?!00)[0-5]\d", text) else cell


def _refuse_seasons(table: Table, time: int, cells: list[Any]) -> None:
    found = {week for cell in cells if (week := weeks.spelled(cell)) and not numbers.whole(cell)}
    if len(found) > 2 and all(week.number == (week.year + 1) % 100 and not week.marked for week in found):
        row = next(row for row, cell in zip(table.rows, cells, strict=True) if weeks.spelled(cell))
        raise table.fault(row, time, f"'{row[1][time]}' is a season, and no date. Write the year in which it starts.")


def _years(first: int, shares: list[float]) -> list[int]:
    """For times given as shares of a year, each in the year that puts it nearest to the one before."""
    years = [first]
    for earlier, later in pairwise(shares):
        years.append(years[-1] + round(earlier - later))
    return years


def _weeks(table: Table, cells: list[Any], header: str, reading: Reading) -> list[Week | None] | None:
    """A week for each cell that is one, if the column holds weeks."""
    found = [*map(weeks.spelled, cells)]
    own = [*filter(None, found)]
    if not own or (names_months(header) and not any(week.marked for week in own)):
        return None
    if reading.weeks is not None or weeks.are_named(header) or any(week.marked for week in own):
        return found
    if _no_other_numbers(cells) and weeks.follow_each_other(own) and max(week.number for week in own) > 12:
        return found
    if reading.time_unit in ("week", "weeks") and len({week.year for week in own}) == 1 and dates.readings(cells[-1]):
        warn(
            f"{table.source}: times such as '{cells[-1]}' are read as months. If they are weeks, give "
            "weeks='iso' (--weeks iso)."
        )
    return None


def _no_other_numbers(cells: list[Any]) -> bool:
    return all(weeks.spelled(cell) or not numbers.readings(cell) for cell in cells)


def _are_months(cells: list[Any], header: str, reading: Reading) -> bool:
    """Written as 202103."""
    own = [week for cell in cells if numbers.whole(cell) and (week := weeks.spelled(cell))]
    if not own or not _no_other_numbers(cells) or not all(1 <= each.number <= 12 for each in own):
        return False
    pairs = {each[:2] for each in own}
    return names_months(header) or any((year + 1, 1) in pairs for year, number in pairs if number == 12)


def _month(cell: Any) -> Any:
    return f"{month.year}-{month.number}" if numbers.whole(cell) and (month := weeks.spelled(cell)) else cell


def _lack_years(cells: list[Any], header: str, reading: Reading) -> bool:
    timed = [cell for cell in cells if re.search(r"\d", str(cell)) and not re.search(r"[A-Za-z]{4,}.* .* ", str(cell))]
    whole = [dates.with_year(cell, _LEAP_YEAR) for cell in timed]
    if not timed or not all(whole):
        return False
    if reading.year is not None or not all(map(numbers.readings, timed)):
        return True
    if reading.decimal is not None or len(timed) < 2:
        return False
    # 24.02 is a decimal too. It is a date where the file shows it: by 01.03, by the order of its rows or by its header.
    values = [numbers.readings(cell)["."] for cell in timed]
    days = [dates.readings(text).get(dates.DAY_FIRST) for text in whole]
    if not all(days) or not all(re.fullmatch(r"\d+\.\d\d\.\d+", str(text)) for text in whole):
        return False
    steps = [(later - earlier).days % 366 for earlier, later in pairwise(days)]  # type: ignore[operator]
    in_order = all(step <= 62 for step in steps) or all(step == 0 or step >= 304 for step in steps)
    sorted_as_numbers = values in (sorted(values), sorted(values, reverse=True))
    padded = any(re.match(r"0\d", str(cell)) for cell in timed)
    return bool(re.search("dat|fecha", plain(header))) or (in_order and (padded or not sorted_as_numbers))


def _dates_with_years(table: Table, time: int, reading: Reading) -> list[Any]:
    cells = table.cells(time)
    texts = {at: text for at, cell in enumerate(cells) if (text := dates.with_year(cell, _LEAP_YEAR))}
    if reading.year is None:
        first = next(iter(texts))
        number = " If it is a number, say so with decimal='.' (--decimal)." * bool(numbers.readings(cells[first]))
        raise table.fault(
            table.rows[first],
            time,
            f"'{cells[first]}' is no whole date: it has no year. {_ASK_FOR_YEAR}, as 2020-02-24.{number}",
        )
    dated = table._replace(rows=[table.rows[at] for at in texts]).with_cells(time, [*texts.values()])
    days = dates.moments(dated, time, reading.dayfirst)
    years = _years(int(reading.year), [(day - datetime(_LEAP_YEAR, 1, 1)).days / 366 for day in days])
    for at, day, year in zip(texts, days, years, strict=True):
        try:
            cells[at] = day.replace(year=year)
        except ValueError:
            raise table.fault(table.rows[at], time, f"{year} has no 29 February. Check year (--year).") from None
    return cells
