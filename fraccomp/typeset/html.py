"""A document as one HTML page that needs no network, and its blocks as a fragment for a notebook."""

import base64
import re
from collections.abc import Iterable
from html import escape

from fraccomp.storage.files import template_folder
from fraccomp.typeset import mathml
from fraccomp.typeset.document import (
    Block,
    Cell,
    Code,
    Document,
    Formula,
    Matrix,
    Names,
    Note,
    Picture,
    Proposition,
    Table,
    grouped,
    printable,
)
from fraccomp.typeset.prose import Prose

_PIXELS_PER_INCH = 96
_FEWEST_SECTIONS_LISTED = 6


def as_html(document: Document) -> str:
    prose, title = Prose(document.names), escape(printable(document.title))
    headings = [_text(section.title, prose) for section in document.sections]
    links = "".join(f'<li><a href="#part-{at}">{heading}</a></li>' for at, heading in enumerate(headings, 1))
    body = [f"<h1>{title}</h1>", f"<nav><ol>{links}</ol></nav>" * (len(headings) >= _FEWEST_SECTIONS_LISTED)]
    for at, (heading, section) in enumerate(zip(headings, document.sections, strict=True), 1):
        body.append(f'<section id="part-{at}">\n<h2>{heading}</h2>\n{_blocks(section.blocks, prose)}\n</section>')
    content = "\n".join(body)
    font = f"@font-face {{ font-family: 'Report Math'; src: url(data:font/woff;base64,{_font()}); }}"
    style = (template_folder() / "page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{title}</title>\n<style>\n{style}{font}\n</style>\n</head>\n<body>\n{content}\n</body>\n</html>\n"
    )


def as_fragment(blocks: Iterable[Block], names: Names) -> str:
    return f"<div>{_blocks(blocks, Prose(names))}</div>"


def _blocks(blocks: Iterable[Block], prose: Prose) -> str:
    return "\n".join(
        _alignment(block, prose) if type(block) is list else _block(block, prose) for block in grouped(blocks)
    )


def _block(block: Block, prose: Prose) -> str:
    if isinstance(block, Proposition):  # the style sheet numbers it
        head = f'<p class="head"><strong>{block.kind}</strong> ({_text(block.title, prose)}).</p>'
        proof = f'<div class="proof">{_blocks(block.proof, prose)}</div>' * bool(block.proof)
        return f'<div class="{block.kind.lower()}">{head}\n{_blocks(block.statement, prose)}</div>\n{proof}'
    if isinstance(block, Table):
        rows = [f"<tr>{''.join(f'<td>{_cell(cell, prose)}</td>' for cell in row)}</tr>" for row in block.rows]
        head = f"<thead><tr>{''.join(f'<th>{_text(cell, prose)}</th>' for cell in block.headings)}</tr></thead>"
        return "\n".join([f'<div class="table"><table>{head * bool(block.headings)}', *rows, "</table></div>"])
    if isinstance(block, Picture):
        source = f"data:image/svg+xml;base64,{base64.b64encode(block.content).decode()}"
        image = f'<img alt="{escape(block.caption)}" width="{block.inches * _PIXELS_PER_INCH:.0f}" src="{source}">'
        return f"<figure>{image}<figcaption>{_text(block.caption, prose)}</figcaption></figure>"
    if isinstance(block, Code):
        return "<pre>{}</pre>".format("\n".join(escape(printable(line)) for line in block.text.splitlines()))
    if isinstance(block, Note):
        return f'<p class="note"><strong>{block.kind}.</strong> {_text(block.text, prose)}</p>'
    assert isinstance(block, str)
    return f"<p>{_text(block, prose)}</p>"


def _alignment(blocks: list[Formula | Matrix], prose: Prose) -> str:
    """A line that is wider than the page shrinks, by the estimate of its width: there is no script to measure it."""
    lines = [line for block in blocks for line in prose.setter.lines(block)]
    indent = 1 + max(mathml.width(line.left) if line.left else 0 for line in lines)
    cells = []
    for left, right, goes_on in lines:
        right = r"\quad " * goes_on + "{}" * bool(left) + right
        size = f"font-size:min(1em,(100cqw - {indent:.1f}em)/{mathml.width(right) + goes_on:.1f})"
        cells.append(
            f'<div style="text-align:right">{left and mathml.as_mathml(left, display=True)}</div>'
            f'<div style="{size}">{mathml.as_mathml(right, display=True)}</div>'
        )
    grid = "display:grid;grid-template-columns:auto auto;justify-content:start;align-items:baseline;row-gap:.55em"
    return "\n".join(
        [f'<div class="formulas" style="container-type:inline-size"><div style="{grid}">', *cells, "</div></div>"]
    )


def _text(text: str, prose: Prose) -> str:
    markup = "".join(
        mathml.as_mathml(piece) if is_math else escape(printable(piece)) for piece, is_math in prose.pieces(text)
    )
    # A line would break between a formula and its comma.
    return re.sub(r"<math>(?:(?!</math>).)*</math>[,.:;)]+", r'<span style="white-space:nowrap">\g<0></span>', markup)


def _cell(cell: Cell, prose: Prose) -> str:
    return _text(cell, prose) if isinstance(cell, str) else mathml.as_mathml(prose.setter.math(cell), display=True)


def _font() -> str:
    """A part of STIX Two Math. Without such a font, brackets and roots do not stretch."""
    return base64.b64encode((template_folder() / "math.woff").read_bytes()).decode()
