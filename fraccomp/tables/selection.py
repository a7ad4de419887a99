"""Choosing rows by their labels, as they stream past."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from fraccomp.errors import FraccompError, abridged, nearest
from fraccomp.tables.cells import Table, as_text, plain
from fraccomp.tables.grids import CODE_PAGES, Row

_MOST_REMEMBERED = 50_000


class Labels:
    """Those that a cell may have. Texts match in any case, and numbers by their value: 03 is 3."""

    def __init__(self, wanted: Any, encoding: str) -> None:
        self.wanted = [*wanted] if isinstance(wanted, Iterable) and not isinstance(wanted, str) else [wanted]
        self._keys = {_key(each) for label in self.wanted for each in _spellings(label, encoding)}
        self.seen: dict[Any, bool] = {}

    def match(self, cell: Any) -> bool:
        try:
            return self.seen[cell]
        except KeyError:
            matches = _key(cell) in self._keys
            if len(self.seen) < _MOST_REMEMBERED:
                self.seen[cell] = matches
            return matches
        except TypeError:  # a DataFrame's cell may be a list
            return False

    def absent(self, encoding: str) -> list[Any]:
        found = {_key(cell) for cell, matches in self.seen.items() if matches}
        complete = len(self.seen) < _MOST_REMEMBERED
        return [each for each in self.wanted if complete and not found & {*map(_key, _spellings(each, encoding))}]

    def hint(self, label: Any) -> str:
        texts = {text for cell in self.seen if (text := str(cell or "").strip())}
        return nearest(label, sorted(texts, key=lambda text: (not text[0].isalpha(), text))[:5_000])


def chosen_rows(table: Table, rows: Iterator[Row], where: Any) -> Iterator[Row]:
    """`table` gives the names. Only the rows that match are ever held."""
    if where is None:
        yield from rows
        return
    if not isinstance(where, Mapping):
        raise FraccompError('where must be a dict from a column to its value, such as {"region": "North"}.')
    tests = [(table.column(name), Labels(wanted, table.encoding)) for name, wanted in where.items()]
    count = 0
    for row in rows:
        cells = row[1]
        for at, labels in tests:
            if not labels.match(cells[at] if at < len(cells) else None):
                break
        else:
            count += 1
            yield row
    earlier: list[str] = []
    for at, labels in tests:
        for label in labels.absent(table.encoding):
            among = f" among those with {' and '.join(earlier)}" * bool(earlier)
            raise FraccompError(
                f"{table.source} has no row with {table.names[at]} = '{label}'{among}.{labels.hint(label)}"
            )
        earlier.append(f"{table.names[at]} = {abridged(labels.wanted, 4)}")
    if not count:
        raise FraccompError(f"{table.source} has no row with {' and '.join(earlier) or 'data'}. Check where (--where).")


def _key(cell: Any) -> str | float:
    text = "" if cell is None else plain(as_text(cell)).removesuffix(" 00:00:00")
    with suppress(ValueError):
        if text[-1:].isdigit():
            return float(text)
    return text


def _spellings(label: Any, encoding: str) -> Iterator[Any]:
    """A code page is chosen by the header alone, so a label may have been decoded by the wrong one."""
    yield label
    if isinstance(label, str):
        with suppress(UnicodeError):  # an argument in an ASCII locale
            yield (label := label.encode(errors="surrogateescape").decode())
        for page in ("utf-8", *CODE_PAGES) if encoding in CODE_PAGES else ():
            with suppress(UnicodeError):
                yield label.encode(page).decode(encoding, "replace")
