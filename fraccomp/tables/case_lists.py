"""A list with a row for each case, counted by date."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from fraccomp.errors import FraccompError, abridged, warn
from fraccomp.tables import numbers
from fraccomp.tables.calendars import with_whole_dates
from fraccomp.tables.cells import Table
from fraccomp.tables.grids import Row
from fraccomp.tables.reading import Reading
from fraccomp.tables.table import MAX_ROWS
from fraccomp.tables.time_columns import REMEDY, columns_of_dates, time_columns
from fraccomp.tables.times import SECONDS, Calendar, read_times, read_unit

_SAMPLE = 1_000  # rows


def counted(
    table: Table, rows: Iterator[Row], name: str, reading: Reading
) -> tuple[NDArray[np.float64], NDArray[np.float64], Calendar | None, str]:
    """The ends of the periods, the cases in each, the calendar, and the column of times."""
    sample = table._replace(rows=[*islice(rows, _SAMPLE)])
    columns = _columns(sample, name, reading)
    header = [table.names[at] for at in columns]
    tally: Counter[tuple] = Counter()
    first_rows: dict[tuple, int] = {}
    for number, cells in chain(sample.rows, rows):
        tally[key := tuple(cells[at] for at in columns)] += 1
        first_rows.setdefault(key, number)
        if len(tally) > MAX_ROWS:
            raise FraccompError(
                f"{table.source} has over {MAX_ROWS:,} different times, which is the limit. Round them."
            )
    known = {key: count for key, count in tally.items() if not any(map(numbers.is_gap, key))}
    if not known:
        raise FraccompError(f"{table.source} has no case with a time in '{header[0]}'. {REMEDY}")
    if undated := tally.total() - sum(known.values()):
        warn(f"{undated:,} of {tally.total():,} cases have no '{header[0]}', and are left out.")
    distinct = table._replace(names=header, rows=[(first_rows[key], [*key]) for key in known])
    distinct, reading = with_whole_dates(distinct, [*range(len(columns))], reading)
    times, calendar = read_times(distinct, 0, reading)
    period, counts = _period(reading.count_per, calendar), np.array([*known.values()], float)
    if calendar is not None:
        times, calendar = _by_whole_days(times, calendar, period, reading.origin is None)
    places = np.ceil(np.round(times / period, 9))
    if early := int(counts[places < 1].sum()):
        warn(f"{early:,} cases are at t = 0 or before, and are left out. An earlier origin (--origin) keeps them.")
    whole = int(np.round(times.max() / period, 9))
    if not 0 < whole <= MAX_ROWS:
        raise FraccompError(
            f"The cases fill {max(0, whole):,} periods, and 1 to {MAX_ROWS:,} are needed. Check count_per and origin."
        )
    if late := int(counts[places > whole].sum()):
        warn(f"The list ends within a period, whose {late:,} cases are left out.")
    kept = (places >= 1) & (places <= whole)
    totals = np.bincount(places[kept].astype(np.intp) - 1, counts[kept], whole).astype(float)
    return period * np.arange(1.0, whole + 1), totals, calendar, ", ".join(header)


def _columns(sample: Table, name: str, reading: Reading) -> list[int]:
    dated = columns_of_dates(sample)
    is_alone = len(sample.names) == 1 or (sample.source == "The Series" and not dated)
    if sample.has(name) and not (is_alone or sample.column(name) in dated or name in reading.time_names):
        raise FraccompError(
            f"count_per counts each row as one case, and would ignore the column '{name}'. Observe the count by "
            "another name or, to add up that column, give pool='sum' (--pool) in its place."
        )
    if reading.time is None and sample.has(name):
        return [sample.column(name)]
    if reading.time is None and len(dated) > 1:
        listed = abridged([f"'{sample.names[at]}'" for at in dated], 6)
        raise FraccompError(f"{sample.source} has dates in the columns {listed}. {REMEDY}")
    return dated if reading.time is None and dated else time_columns(sample, (), reading)


def _period(given: object, calendar: Calendar | None) -> float:
    """In the model's time."""
    if (number := numbers.readings(given).get(".")) is not None and number > 0:
        return number
    if number is not None or calendar is None:
        raise FraccompError(
            f"count_per must be a positive length of time or, for dates, 'day' or 'week', not {given!r}."
        )
    return SECONDS[read_unit(given, "count_per")] / SECONDS[calendar.unit]


def _by_whole_days(
    times: NDArray[np.float64], calendar: Calendar, period: float, free_origin: bool
) -> tuple[NDArray[np.float64], Calendar]:
    """A case counts for its date, as in a table of daily counts. With no origin, none is before the start."""
    if period * SECONDS[calendar.unit] < SECONDS["days"]:
        moments, lead = [*map(calendar.date, times.tolist())], timedelta(seconds=period * SECONDS[calendar.unit])
    else:
        moments = [_midnight(calendar.date(time)) for time in times.tolist()]
        days = sorted(set(moments))
        calendar = calendar._replace(origin=_midnight(calendar.origin))
        lead = timedelta(7 if len(days) > 2 and all((day - days[0]).days % 7 == 0 for day in days) else 1)
        if lead.days * SECONDS["days"] > period * SECONDS[calendar.unit] * (1 + 1e-9):
            raise FraccompError("The cases are dated by the week. Count them so, with count_per='week' (--count-per).")
    if free_origin:
        calendar = calendar._replace(origin=min(moments) - lead)
    return calendar.times(moments), calendar


def _midnight(moment: datetime) -> datetime:
    return datetime(moment.year, moment.month, moment.day)
