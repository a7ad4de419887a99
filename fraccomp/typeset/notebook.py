"""Results as small HTML tables, which notebooks show. It needs no SymPy, so generated modules can use it."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice
from numbers import Real

_MOST_ROWS = 40


def html_table(caption: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def cells(tag: str, row: Sequence[object]) -> str:
        texts = (f"{cell:.6g}" if isinstance(cell, Real) else str(cell) for cell in row)
        # A notebook would set the text between two dollar signs as mathematics.
        return "".join(f"<{tag}>{escape(text).replace('$', '<span>$</span>')}</{tag}>" for text in texts)

    shown = [*islice(rows, _MOST_ROWS + 1)]
    body = "".join(f"<tr>{cells('td', row if at < _MOST_ROWS else ['...'])}</tr>" for at, row in enumerate(shown))
    return f"<div>{cells('p', [caption])}<table><thead><tr>{cells('th', headings)}</tr></thead>{body}</table></div>"
