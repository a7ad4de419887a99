"""The ways in which a file might be a grid of cells: one for each sheet, or for each encoding and separator."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from fraccomp.errors import FraccompError, nearest

MAX_BYTES = 4_000_000_000
MAX_BYTES_HELD = 50_000_000  # of a workbook or a pipe, which cannot be read piece by piece
MAX_CELLS = 10_000_000
SPACES = " "
UNCOMPUTED = "a formula that was saved without its value"

_CHUNK = 2**22  # bytes that are decoded at once, and characters of a line
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# They agree on digits, so the choice only decides whether names are found.
CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "iso8859-2", "iso8859-15"),
    *("gb18030", "cp932", "cp949", "cp950", "euc-jp", "koi8-r", "cp850", "cp866", "mac-roman", "latin-1"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
}

Row = tuple[Any, list[Any]]  # with its number in the file, or its label


class Grid(NamedTuple):
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    sheet: str | None = None
    encoding: str = "utf-8"


def grids(path: Path, sheet: str | None) -> Iterator[Grid]:
    try:
        yield from _grids(path, sheet)
    except OSError as error:
        raise FraccompError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def _grids(path: Path, sheet: str | None) -> Iterator[Grid]:
    opened: Callable[[], BinaryIO]
    with path.open("rb") as file:
        start = file.read(_CHUNK)
        is_workbook = start.startswith(b"PK\x03\x04")
        if path.is_file() and not is_workbook:
            opened, size, limit = (lambda: path.open("rb")), path.stat().st_size, MAX_BYTES
        else:
            content = start + file.read(MAX_BYTES_HELD)
            opened, size, limit = partial(io.BytesIO, content), len(content), MAX_BYTES_HELD
    if size > limit:
        remedy = "Keep only the rows that you need" if limit == MAX_BYTES else "Save it as a .csv file"
        raise FraccompError(f"{path} is over the limit of {limit // 10**6:,} MB. {remedy}.")
    for mark, kind in _OTHER_FORMATS.items():
        if start.startswith(mark):
            raise FraccompError(f"{path} is {kind}. Save it as plain .xlsx or .csv.")
    if is_workbook:
        yield from _sheets(path, content, sheet)
        return
    if sheet is not None:
        raise FraccompError(f"{path} is a text file, and has no sheets. Leave out the sheet.")
    for encoding in _encodings(start, opened):
        declared = re.match(r'\ufeff*"?sep=(.)"?\s', start[:80].decode(encoding, "replace"), re.IGNORECASE)
        for separator in declared[1] if declared else ",;\t|" + SPACES:
            yield Grid(partial(_split, path, opened, encoding, separator), separator, encoding=encoding)


def _encodings(start: bytes, opened: Callable[[], BinaryIO]) -> Iterator[str]:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            yield encoding
            return
    first = start[:400]
    if 4 * first.count(0) > len(first):
        width = 32 if 5 * first.count(0) > 3 * len(first) else 16
        yield f"utf-{width}-{'le' if first[0::4].count(0) < first[3::4].count(0) else 'be'}"
        return
    with opened() as file:
        chunks = iter(lambda: file.read(_CHUNK) + file.readline(_CHUNK), b"")
        other = next((chunk for chunk in chunks if not _decodes(chunk, "utf-8")), None)
    if other is not None:
        yield from (encoding for encoding in CODE_PAGES if _decodes(other, encoding))
    yield "utf-8"


def _decodes(chunk: bytes, encoding: str) -> bool:
    with suppress(UnicodeDecodeError):
        return bool(chunk.decode(encoding))
    return False


def _lines(opened: Callable[[], BinaryIO], encoding: str) -> Iterator[str]:
    with io.TextIOWrapper(opened(), encoding, "replace") as file:
        while line := file.readline(_CHUNK):
            if len(line) == _CHUNK:
                raise csv.Error(f"the line has over {_CHUNK:,} characters")
            yield line.replace("\ufeff", "").rstrip("\x1a\0")


def _split(path: Path, opened: Callable[[], BinaryIO], encoding: str, separator: str) -> Iterator[Row]:
    lines = _lines(opened, encoding)
    if separator == SPACES:
        lines = (line.expandtabs(1).strip() for line in lines)
    reader, first = csv.reader(lines, delimiter=separator, skipinitialspace=True), 1
    try:
        for cells in reader:
            if reader.line_num > first + 1 and _swallows_rows(cells, separator):
                raise csv.Error("a quote is not closed")
            yield first, cells
            first = reader.line_num + 1
    except csv.Error as error:
        raise FraccompError(f"{path}, line {first}: {error}. Check its quotes.") from None


def _swallows_rows(cells: list[str], separator: str) -> bool:
    return any(len(re.findall(rf"\n\d[^\n]*{re.escape(separator)}", cell)) > 1 for cell in cells)


def _sheets(path: Path, content: bytes, wanted: str | None) -> Iterator[Grid]:
    import openpyxl

    def broken(error: Exception) -> FraccompError:
        return FraccompError(f"{path} is no readable .xlsx workbook ({error}). Save it again as .xlsx or .csv.")

    def rows(name: str) -> Iterator[Row]:
        cells = 0
        try:
            for sheet in (each[name] for each in books):
                sheet.reset_dimensions()  # some programs write them wrongly
            both = zip(*(each[name].iter_rows(values_only=True) for each in books), strict=True)
            for number, (values, formulas) in enumerate(both, 1):
                if (cells := cells + len(values)) > MAX_CELLS:
                    raise FraccompError(f"{path} has over {MAX_CELLS:,} cells. Keep only the columns that you need.")
                # A formula that gives an empty text looks the same, and is a gap.
                lost = (
                    value is None and formula is not None and '""' not in str(formula)
                    for value, formula in zip(values, formulas, strict=True)
                )
                yield number, [UNCOMPUTED if is_lost else value for value, is_lost in zip(values, lost, strict=True)]
        except FraccompError:
            raise
        except Exception as error:
            raise broken(error) from None

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it passes over
            books = [
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
            ]
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise broken(error) from None
    names = [sheet.title for sheet in books[0].worksheets]
    if wanted is not None and wanted not in names:
        raise FraccompError(f"{path} has no sheet '{wanted}'.{nearest(wanted, names)}")
    visible = [name for name in names if books[0][name].sheet_state == "visible"]
    for name in visible if wanted is None else [wanted]:
        yield Grid(partial(rows, name), sheet=name)
