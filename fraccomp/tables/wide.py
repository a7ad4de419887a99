"""Tables with their times along the header, and a row for each series."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from typing import Any

from fraccomp.errors import FraccompError, abridged
from fraccomp.tables import dates, numbers, weeks
from fraccomp.tables.cells import Table
from fraccomp.tables.grids import Row
from fraccomp.tables.selection import Labels

_FEWEST_TIMES = 3
_MOST_VALUES = 200_000


def columns_of_times(header: Sequence[Any]) -> list[int]:
    """None, unless the header is mostly times, which follow a column of labels or are dates."""
    filled = [at for at, cell in enumerate(header) if cell not in (None, "")]
    if len(filled) < _FEWEST_TIMES:
        return []
    dated = [at for at in filled if _is_date(header[at])]
    if len(dated) < _FEWEST_TIMES:
        dated = [at for at in filled if numbers.readings(header[at])]
        values = [min(numbers.readings(header[at]).values()) for at in dated]
        if 0 in dated or not all(earlier < later for earlier, later in pairwise(values)):
            return []
    enough = len(dated) >= max(_FEWEST_TIMES, (len(filled) - 4) / 2)
    return dated if enough and len({str(header[at]) for at in dated}) == len(dated) else []


def header_of_times(rows: Sequence[Row]) -> int | None:
    """The place of the first row that is as full as the table, if it holds times and numbers stand below them."""
    counts = [sum(cell is not None for cell in cells) for _, cells in rows]
    for at in [at for at, count in enumerate(counts) if 2 * count > max(counts)][:1]:
        times = columns_of_times(rows[at][1])
        below = [cells[column] for _, cells in rows[at + 1 : at + 3] for column in times[:20] if column < len(cells)]
        values = [cell for cell in below if not numbers.is_gap(cell)]
        if values and 2 * sum(bool(numbers.readings(cell)) for cell in values) > len(values):
            return at
    return None


def turned(table: Table, rows: Iterator[Row], wanted: Collection[str], is_chosen: bool) -> Table:
    """With a row for each time, and a column for each wanted name, which is a label of a row.

    If the rows `is_chosen` by where, or there is only one, a single name needs to be no label.
    """
    times = columns_of_times(table.names)
    labels = sorted({*range(len(table.names))} - {*times})
    tests, most = {name: Labels(name, table.encoding) for name in wanted}, _MOST_VALUES // len(times)
    found: dict[str, list[Row]] = {name: [] for name in wanted}
    others: list[Row] = []
    for row in rows:
        names = [name for name, test in tests.items() if any(test.match(row[1][at]) for at in labels)]
        for own in [found[name] for name in names] or [others]:
            own += [row][: len(own) <= most]
    for name, own in found.items():
        if not own and len(found) == 1 and (is_chosen or len(others) == 1):
            own += others
        if not own:
            raise FraccompError(
                f"{table.source} has its times along the header, so observe names a row, and none is labelled "
                f"'{name}'.{tests[name].hint(name)}"
            )
        if len(own) > most:
            raise FraccompError(
                f"{table.source} has over {most:,} rows for '{name}'. Choose some with where (--where)."
            )
    if len({len(own) for own in found.values()}) > 1:
        counts = abridged([f"'{name}' has {len(own)}" for name, own in found.items()], 6)
        raise FraccompError(
            f"{table.source}: the names have unequal numbers of rows ({counts}). Choose with where (--where)."
        )
    long = [
        (
            f"{', '.join(str(number) for number, _ in series)} at {table.names[at]}",
            [table.names[at], *(cells[at] for _, cells in series), *(series[0][1][label] for label in labels)],
        )
        for series in zip(*found.values(), strict=True)
        for at in times
    ]
    names = ["header", *wanted, *(table.names[at] if table.names[at] not in wanted else "" for at in labels)]
    return table._replace(names=names, rows=long)


def _is_date(cell: Any) -> bool:
    """Also a week, and a day without its year."""
    return bool(dates.readings(cell) or weeks.spelled(cell) or dates.with_year(cell, 2000))
