"""Finding a table in a file or in memory, by the names of the columns that are wanted."""

import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any

from fraccomp.errors import FraccompError, abridged
from fraccomp.tables import wide
from fraccomp.tables.cells import Table, plain, trimmed
from fraccomp.tables.grids import SPACES, Grid, Row, grids
from fraccomp.tables.selection import chosen_rows

MAX_ROWS, MAX_CELLS_KEPT = 200_000, 25_000_000
SUMMARY_ROW = re.compile("total|sum|mean|average|source|note", re.IGNORECASE)

_HEADER_WITHIN = 200  # rows

Opened = tuple[Table, Iterator[Row]]  # the table has no rows yet


def read_table(data: Any, wanted: Collection[str]) -> Table:
    return filled(*open_table(data, wanted))


def open_table(data: Any, wanted: Collection[str], sheet: str | None = None, where: Any = None) -> Opened:
    """The header is the row that holds most of the names. A Series takes the first of them."""
    if isinstance(data, str | os.PathLike):
        names = {plain(name) for name in (*wanted, *(where if isinstance(where, Mapping) else ()))}
        return _from_file(Path(data).expanduser(), names, sheet, where)
    import pandas as pd

    if isinstance(data, pd.Series):
        name = data.name if plain(data.name) in map(plain, wanted) else next(iter(wanted))
        frame = data.to_frame(name)
        return _from_frame("The Series", frame if any(frame.index.names) else frame.rename_axis(_axes(frame)), where)
    if hasattr(data, "columns") and hasattr(data, "index"):
        return _from_frame("The DataFrame", data, where)
    if not isinstance(data, Mapping):
        raise FraccompError(
            f"The data must be a path, a DataFrame, a Series or a dict of columns, not a {type(data).__name__}."
        )
    try:
        frame = pd.DataFrame(dict(data))
    except (TypeError, ValueError):
        raise FraccompError("The data must have a row of values for each name, all of one length.") from None
    return _from_frame("The data", frame, where)


def filled(table: Table, rows: Iterator[Row]) -> Table:
    most = min(MAX_ROWS, MAX_CELLS_KEPT // max(1, len(table.names)))
    if len(kept := list(islice(rows, most + 1))) > most:
        raise FraccompError(
            f"{table.source} has over {most:,} rows, which is the limit. Choose some with where (--where), or count "
            "a list of cases with count_per (--count-per)."
        )
    return table._replace(rows=kept)


def _axes(frame: Any) -> list[str]:
    """A Series' index holds its times, even if it only counts."""
    return [f"time {level}" if level else "time" for level in range(frame.index.nlevels)]


def _from_frame(source: str, frame: Any, where: Any) -> Opened:
    import pandas as pd

    def cell(value: Any) -> Any:
        if value is pd.NA or value is pd.NaT or (isinstance(value, float) and value != value):
            return None
        return value.start_time if isinstance(value, pd.Period) else trimmed(value)

    index = frame.index
    # An index that only counts the rows is no column. One that has a name, or holds times, is the first.
    if (any(index.names) or index.dtype.kind not in "iu") and not set(index.names) & set(frame.columns):
        frame = frame.reset_index()
    table = Table(
        source, ["" if name is None else str(name).strip() for name in map(cell, frame.columns)], [], ",", "row"
    )
    cells = ([*map(cell, row)] for row in frame.itertuples(index=False, name=None))
    return table, chosen_rows(table, zip(index, cells, strict=False), where)


def _from_file(path: Path, wanted: set[str], sheet: str | None, where: Any) -> Opened:
    best, most, sheets = None, (-1, 0), []
    for grid in grids(path, sheet):
        start: list[Row] = []
        with suppress(FraccompError):  # another separator may do better; if not, reading the whole will say so
            start.extend((number, [*map(trimmed, cells)]) for number, cells in islice(grid.rows(), _HEADER_WITHIN))
        score, header = _header(start, wanted, grid.separator)
        if (of_times := wide.header_of_times(start)) is not None and (of_times <= header or not score[0]):
            score, header = (len(wanted), len(start[of_times][1])), of_times  # the names are those of rows
        sheets += [grid.sheet] * (grid.sheet is not None and score[0] == len(wanted))
        if score > most:
            best, most = (grid, start[header:]), score
        if grid.sheet is None and score[0] == len(wanted) and score[1]:
            break
    if len(sheets) > 1:
        raise FraccompError(
            f"{path} has these columns in the sheets {abridged(sheets, 8)}. Name one, with sheet (--sheet)."
        )
    if best is None:
        raise FraccompError(f"{path} has no visible sheet. Name one, with sheet (--sheet).")
    return _below_header(path, *best, where)


def _header(rows: list[Row], wanted: set[str], separator: str | None) -> tuple[tuple[int, int], int]:
    """How well the best row suits: by the names that it holds, then by its other cells. And its place."""
    best, place, data_follows = (0, 0), 0, False
    for at, (_, cells) in enumerate(rows):
        names = [plain(cell) for cell in cells if cell is not None]
        found, words = len(wanted.intersection(names)), sum(not name[:1].isdigit() for name in names)
        # With no name found, the row only serves to list the names that there are. Any title has many words.
        score = found, len(names) - 1 if found else words * (separator != SPACES)
        is_data = sum(name[:1].isdigit() for name in names) > 1
        if score > best or (score == best and found and not (data_follows or is_data)):
            best, place, data_follows = score, at, False
        elif sum(any(map(str.isdigit, name)) for name in names) > 1:
            data_follows = True
    return best, place


def _below_header(path: Path, grid: Grid, start: list[Row], where: Any) -> Opened:
    """`start` has the first rows, from the header on."""
    source = str(path) if grid.sheet is None else f"{path}, sheet '{grid.sheet}'"
    start = [row for row in start if _has_content(row[1])]
    rows = (row for row in grid.rows() if start and row[0] > start[0][0] and _has_content(row[1]))
    if (first := next(rows, None)) is None:
        raise FraccompError(
            f"{source} holds no table. It needs a row of names, and rows of numbers below that. Times along the header "
            "must be numbers, dates or weeks such as 2021-W01."
        )
    header = start[0][1]
    names = ["" if cell is None else str(cell) for cell in header[grid.separator == SPACES and header[0] == "#" :]]
    table = Table(source, names, [], grid.separator, "line" if grid.sheet is None else "row", grid.encoding)
    # Among rows that start with a number, one that starts with a word is a note.
    labelled = sum(str(cells[0] or "")[:1].isalpha() for _, cells in start[1:]) > max(2, 0.8 * len(start[1:]))
    return table, _even(table, chosen_rows(table, chain([first], rows), where), header, labelled)


def _even(table: Table, rows: Iterator[Row], header: list[Any], labelled: bool) -> Iterator[Row]:
    """Trimmed, with a cell for each name, and without comments and repeated headers."""
    width = len(table.names)
    for number, cells in rows:
        cells = [*map(trimmed, cells)]
        if cells == header or _is_comment(cells[0]) or not _has_content(cells):
            continue
        uneven = _has_content(cells[width:]) or (table.separator == SPACES and len(cells) < width)
        if (
            uneven
            and table.separator
            and sum(any(map(str.isdigit, cell or "")) for cell in cells) > 1
            and not (SUMMARY_ROW.match(cells[0] or "") if labelled else str(cells[0])[:1].isalpha())
        ):
            raise FraccompError(
                f"{table.source}, line {number} has {len(cells)} cells, and the header has {width}. Give each "
                "column a name and each gap a cell, and put quotes around any number that holds the separator."
            )
        yield number, [*cells, *[None] * (width - len(cells))][:width]


def _has_content(cells: list[Any]) -> bool:
    return any(cells) or 0 in cells


def _is_comment(cell: Any) -> bool:
    return isinstance(cell, str) and cell.startswith("#") and not cell.endswith(("N/A", "!", "?", "##"))
