"""A table of cells, and the forms in which its texts are compared."""

import unicodedata
from typing import Any, NamedTuple

from fraccomp.errors import FraccompError, nearest
from fraccomp.tables.grids import Row

_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\u200c\u200d\u200e\u200f\u2060\ufeff\xad"))


class Table(NamedTuple):
    """Each row has a cell for each name: trimmed text, a number, a date or None."""

    source: str
    names: list[str]
    rows: list[Row]
    separator: str | None  # None for a workbook
    unit: str  # what its rows are called
    encoding: str = "utf-8"

    def has(self, name: Any) -> bool:
        return plain(name) in map(plain, self.names)

    def column(self, name: Any) -> int:
        """The one with this name or, failing that, with it in another case or spacing."""
        exact = [at for at, own in enumerate(self.names) if own == str(name)]
        found = exact or [at for at, own in enumerate(self.names) if plain(own) == plain(name)]
        if not found:
            known = [own for own in self.names if own]
            raise FraccompError(f"{self.source} has no column '{name}'.{nearest(name, known)}")
        if len(found) > 1:
            raise FraccompError(f"{self.source} has {len(found)} columns named '{name}'. Rename all but one.")
        return found[0]

    def cells(self, column: int) -> list[Any]:
        return [cells[column] for _, cells in self.rows]

    def with_cells(self, column: int, new: list[Any]) -> "Table":
        pairs = zip(self.rows, new, strict=True)
        return self._replace(
            rows=[(number, [*own[:column], cell, *own[column + 1 :]]) for (number, own), cell in pairs]
        )

    def fault(self, row: Row, column: int, text: str) -> FraccompError:
        name = f"'{self.names[column]}'" if self.names[column] else column + 1
        return FraccompError(f"{self.source}, {self.unit} {row[0]}, column {name}: {text}")


def plain(name: Any) -> str:
    return (
        " ".join(unicodedata.normalize("NFKC", str(name)).translate(_INVISIBLE).casefold().split())
        .lstrip("#' ")
        .rstrip("'")
    )


def as_text(cell: Any) -> str:
    """Without the marks by which spreadsheets keep a cell from being converted."""
    return unicodedata.normalize("NFKC", str(cell)).removeprefix('="').strip("\"'")


def trimmed(cell: Any) -> Any:
    return (cell.translate(_INVISIBLE).strip() or None) if isinstance(cell, str) else cell
