"""Which columns of a table hold its times."""

import re
from collections.abc import Callable, Collection
from itertools import pairwise
from typing import Any

from fraccomp.errors import FraccompError, abridged, warn
from fraccomp.tables import dates, numbers, weeks
from fraccomp.tables.cells import Table, plain
from fraccomp.tables.reading import Reading

REMEDY = "Name the column of times, with time (--time)."

_NAMES_OF_DATES, _NAMES_OF_PERIODS = {"date", "datetime", "timestamp"}, {"week", "month", "year"}
_NAMES_OF_TIME = {"t", "time", "day", "days"} | _NAMES_OF_DATES | _NAMES_OF_PERIODS
_NAMES_OF_DAYS = {"day", "tag", "jour", "dia", "día", "giorno", "dd"}
_NAMES_OF_AN_INDEX = {"", "unnamed: 0", "index", "id", "row", "no", "no.", "nr", "nr."}
_SAMPLE = 200  # rows


def time_columns(table: Table, observed: Collection[int], reading: Reading) -> list[int]:
    """One; or those of the year and the week; or of the year, the month and perhaps the day."""
    names = reading.time_names
    if len(names) == 1 and not table.has(names[0]) and all(map(table.has, str(names[0]).split(","))):
        names = names[0].split(",")
    if len(names) > 3:
        raise FraccompError("time takes one column, or those of the year and the week, or of the year, month and day.")
    if len(names) > 1:
        return _in_order(table, [*map(table.column, names)])
    chosen = {table.column(name) for name in reading.where or () if table.has(name)}
    time = table.column(names[0]) if names else _first(table, observed, chosen)
    return _with_other_parts(table, time, observed)


def columns_of_dates(table: Table) -> list[int]:
    def dated(at: int) -> bool:
        named = weeks.are_named(table.names[at])
        return _mostly(
            table, at, lambda cell: dates.readings(cell) or ((w := weeks.spelled(cell)) and (named or w.marked))
        )

    return [at for at in range(len(table.names)) if dated(at)]


def names_months(header: str) -> bool:
    return bool(re.search(r"month(?!ly)|monat|mois|(^|[^a-z])(mes|mese|ym|mon?|mm)$", plain(header)))


def part_of_date(cell: Any) -> int | None:
    """A whole number, or the number of a month's name."""
    return dates.month_number(cell) or numbers.whole(cell)


def _in_order(table: Table, columns: list[int]) -> list[int]:
    """Of the columns that the user named. What each holds is told by its values and its name."""
    largest = {at: max((part_of_date(cell) or 0 for cell in table.cells(at)), default=0) for at in columns}
    year, *rest = sorted(columns, key=lambda at: (largest[at] < 1800, not names_months(table.names[at])))
    name, are_days = table.names[rest[0]], [plain(table.names[at]) in _NAMES_OF_DAYS for at in rest]
    are_weeks = weeks.are_named(name) or (12 < largest[rest[0]] <= 53 and not are_days[0])
    if largest[year] < 1800 or not ((names_months(name) and all(are_days[1:])) or (are_weeks and len(rest) == 1)):
        raise FraccompError(
            f"{table.source}: the columns {abridged([table.names[at] for at in columns], 3)} make no date. time takes "
            "those of the year and the week, or of the year, the month and perhaps the day. Name them so."
        )
    return [year, *rest]


def _first(table: Table, observed: Collection[int], chosen: Collection[int]) -> int:
    """The first column. If that holds labels or values, the only one with dates."""
    used = [at for at, name in enumerate(table.names) if name or any(cells[at] is not None for _, cells in table.rows)]
    first, others = used[0], [at for at in used[1:] if at not in observed]
    name, parts = plain(table.names[first]), _parts(table, observed)
    dated = [at for at in columns_of_dates(table) if at in others]
    timelike = dated + [
        at for at in others if _first_word(table.names[at]) in _NAMES_OF_TIME | _NAMES_OF_DAYS or at in parts
    ]
    is_named = re.search("|".join(_NAMES_OF_TIME - {"t"}) + r"|^t\b", name) or first in parts or name in _NAMES_OF_DAYS
    is_constant = first in chosen or len({*map(str, table.cells(first))}) == 1 < len(table.rows)
    if first in observed and not (dated or parts):
        raise FraccompError(
            f"{table.source}: the first column, '{table.names[first]}', is observed and so holds no times. {REMEDY}"
        )
    counts_rows = all(re.fullmatch(r"\d+", str(cells[first] or 0)) for _, cells in table.rows)
    if name in _NAMES_OF_AN_INDEX and counts_rows and others and first not in chosen:
        likely = table.names[(timelike or others)[0]]
        raise FraccompError(
            f"{table.source}: the first column may only number the rows, with the times in '{likely}'. {REMEDY}"
        )
    if timelike and (first in observed or _holds_labels(table, first) or (is_constant and not is_named)):
        if len(dated) > 1:
            listed = abridged([f"'{table.names[at]}'" for at in dated], 6)
            raise FraccompError(f"{table.source} has dates in the columns {listed}. {REMEDY}")
        first = (dated or parts or timelike)[0]
        if dated or parts:
            return first
    elif _first_word(name) in _NAMES_OF_PERIODS or first in parts:
        timelike = [at for at in timelike if _first_word(table.names[at]) not in _NAMES_OF_DATES and at not in dated]
    elif is_named:
        return first
    rivals = [at for at in timelike if at != first and not {at, first} <= {*parts}]
    if rivals and not any(dates.readings(cell) or weeks.spelled(cell) for cell in table.cells(first)[:5]):
        place = "the first column, " * (first == used[0])
        warn(f"The times are taken from {place}'{table.names[first]}', not from '{table.names[rivals[0]]}'. {REMEDY}")
    return first


def _holds_labels(table: Table, at: int) -> bool:
    def is_time(cell: Any) -> Any:
        return (
            not isinstance(cell, str)
            or numbers.readings(cell)
            or dates.readings(cell)
            or weeks.spelled(cell)
            or dates.with_year(cell, 2000)
        )

    return not _mostly(table, at, is_time)


def _with_other_parts(table: Table, time: int, observed: Collection[int]) -> list[int]:
    """A column of years, weeks, months or days does for the time only if it tells the dates apart, in their order."""
    parts = _parts(table, observed)
    if time not in parts:
        return [time]
    keys = {tuple(part_of_date(cells[at]) for at in parts) for _, cells in table.rows}
    own = [key[parts.index(time)] or 0 for key in sorted(key for key in keys if None not in key)]
    return [time] if all(earlier < later for earlier, later in pairwise(own)) else parts


def _parts(table: Table, observed: Collection[int]) -> list[int]:
    def named(test: Callable[[str], Any], most: int) -> list[int]:
        fits = (at for at, name in enumerate(table.names) if at not in observed and test(name))
        return [at for at in fits if _mostly(table, at, lambda cell: 1 <= (part_of_date(cell) or 0) <= most)][:1]

    year = [at for at in range(len(table.names)) if at not in observed and _is_year(table, at)][:1]
    week, month = named(weeks.are_named, 53), named(names_months, 12)
    day = named(lambda name: plain(name) in _NAMES_OF_DAYS, 31)
    rest = month + day if month and day else week or month
    return year + rest if year and rest else []


def _is_year(table: Table, at: int) -> bool:
    named = re.search(r"year|jahr|ann[ée]e|(^|[^a-z])(anno|a[ñn]o|yr)$", plain(table.names[at]))
    return bool(named) and _mostly(table, at, lambda cell: 1800 <= (numbers.whole(cell) or 0) < 2200)


def _mostly(table: Table, at: int, test: Callable[[Any], Any]) -> bool:
    sample = [cells[at] for _, cells in table.rows[:_SAMPLE] if not numbers.is_gap(cells[at])]
    return 2 * sum(bool(test(cell)) for cell in sample) > len(sample)


def _first_word(name: str) -> str:
    return re.split(r"[ _(\[]", plain(name))[0]
