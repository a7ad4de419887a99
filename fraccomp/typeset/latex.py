"""A document as LaTeX for pdflatex. The body needs only standard packages, so any part can be pasted elsewhere."""

from collections.abc import Iterable

import sympy as sp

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
    number_text,
)
from fraccomp.typeset.formulas import Setter
from fraccomp.typeset.names import escaped, filled
from fraccomp.typeset.prose import Prose

_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[T1]{fontenc}
\IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\usepackage{amsmath,amsthm,graphicx,longtable}
\newtheorem{theorem}{Theorem}\newtheorem{proposition}{Proposition}\newtheorem{lemma}{Lemma}
\IfFileExists{float.sty}{\usepackage{float}\floatplacement{figure}{H}}{}
\usepackage[margin=2cm]{geometry}
\setlength{\parindent}{0pt}\setlength{\parskip}{0.6ex}\allowdisplaybreaks\sloppy
\renewcommand{\arraystretch}{1.3}\setcounter{LTchunksize}{1100}
\begin{document}"""
_PAGE = 47  # em
_PAGE_INCHES = 7.5  # of a figure that takes the whole width
_LONG_CELL = 40
_MOST_ROWS_OF_A_BOX = 40
_MOST_ROWS_KEPT_TOGETHER = 12


def as_latex(document: Document, figures: str = ".") -> str:
    """`figures` is the folder that holds each picture, as its name with .pdf."""
    prose = Prose(document.names)
    parts = [_PREAMBLE, rf"{{\Large\bfseries {escaped(document.title)}\par}}"]
    for title, blocks in document.sections:
        parts.append("\n" + rf"\section*{{{_text(title, prose)}}}")
        parts += _blocks(blocks, prose, figures)
    return "\n".join([*filter(None, parts), r"\end{document}", ""])


def as_alignment(blocks: Iterable[Formula | Matrix], names: Names, *, shrink: bool = True) -> str:
    """Without `shrink`, which scales down a line that is wider than the page, it needs amsmath alone."""
    setter = Setter(names.states)
    lines = [line for block in blocks for line in setter.lines(block)]
    room = _PAGE - 2 - max((mathml.width(line.left) for line in lines if line.left and shrink), default=0)

    def fitted(tex: str) -> str:
        if shrink and len(tex) > room and mathml.width(tex) > room:
            return rf"\resizebox{{{max(0.2, room / _PAGE):.2f}\linewidth}}{{!}}{{$\displaystyle {{}}{tex}$}}"
        return tex

    rows = " \\\\\n".join(f"{line.left} &" + r"\quad " * line.goes_on + fitted(line.right) for line in lines)
    return rows and filled("\\begin{align*}\n" + rows + "\n\\end{align*}", escaped)


def _blocks(blocks: Iterable[Block], prose: Prose, figures: str) -> list[str]:
    return [as_alignment(x, prose.names) if type(x) is list else _block(x, prose, figures) for x in grouped(blocks)]


def _block(block: Block, prose: Prose, figures: str) -> str:
    if isinstance(block, Proposition):
        kind, title = block.kind.lower(), _text(block.title, prose)
        statement, proof = ("\n".join(_blocks(x, prose, figures)).strip() for x in (block.statement, block.proof))
        stated = f"\n\\begin{{{kind}}}[{{{title}}}]\n{statement}\n\\end{{{kind}}}"
        return stated + f"\n\\begin{{proof}}\n{proof}\n\\end{{proof}}" * bool(proof)
    if isinstance(block, Table):
        return _table(block, prose)
    if isinstance(block, Picture):
        share = min(1, block.inches / _PAGE_INCHES)
        size = rf"width={share:.2f}\linewidth,height=0.85\textheight,keepaspectratio"
        graphic = rf"\includegraphics[{size}]{{{figures}/{block.name}.pdf}}"
        caption = rf"\caption{{{_text(block.caption, prose)}}}\label{{fig:{block.name}}}"
        return "\n".join([r"\begin{figure}", r"\centering", graphic, caption, r"\end{figure}"])
    if isinstance(block, Code):
        lines = (_code_line(line) for line in block.text.splitlines())
        return "\n".join([r"\begin{flushleft}\ttfamily\footnotesize", "\\\\\n".join(lines), r"\end{flushleft}"])
    if isinstance(block, Note):
        return "\n" + rf"\textbf{{{block.kind}.}} {_text(block.text, prose)}" + "\n"
    assert isinstance(block, str)
    return "\n" * (not block[:1].islower()) + _text(block, prose)  # a sentence may go on after a formula


def _code_line(line: str) -> str:
    indent = len(line) - len(line.lstrip(" "))
    return r"\mbox{}" + "~" * indent + escaped(line[indent:]).replace("$-$", "-").replace("'", r"\textquotesingle{}")


def _text(text: str, prose: Prose) -> str:
    return "".join(
        f"${filled(piece, escaped)}$" if is_math else escaped(piece) for piece, is_math in prose.pieces(text)
    )


def _table(table: Table, prose: Prose) -> str:
    everything = [row for row in (table.headings, *table.rows) if row]
    widths = [max(_cell_width(cell, prose) for cell in column) + 1.2 for column in zip(*everything, strict=True)]
    wraps = (
        any(isinstance(row[-1], str) and len(row[-1]) > _LONG_CELL for row in table.rows)
        and sum(widths[:-1]) < 0.7 * _PAGE
    )
    columns = "l" * (len(widths) - 1) + (rf"p{{{0.96 - sum(widths[:-1]) / _PAGE:.2f}\linewidth}}" if wraps else "l")
    rows = [
        " & ".join(_cell(cell, prose) for cell in row) + r" \\" + "*" * (len(everything) <= _MOST_ROWS_KEPT_TOGETHER)
        for row in everything
    ]
    rows[0] += r" \hline" * bool(table.headings)
    if not wraps and sum(widths) > _PAGE and len(rows) <= _MOST_ROWS_OF_A_BOX:
        return "\n".join(
            ["", rf"\resizebox{{\linewidth}}{{!}}{{\begin{{tabular}}{{{columns}}}", *rows, r"\end{tabular}}", ""]
        )
    return "\n".join([rf"\begin{{longtable}}[l]{{{columns}}}", *rows, r"\end{longtable}"])


def _cell(cell: Cell, prose: Prose) -> str:
    return f"{{{_text(cell, prose)}}}" if isinstance(cell, str) else f"${filled(prose.setter.math(cell), escaped)}$"


def _cell_width(cell: Cell, prose: Prose) -> float:
    if isinstance(cell, sp.Basic):
        return mathml.width(prose.setter.math(cell))
    return 0.52 * len(cell) if isinstance(cell, str) else 0.56 * len(number_text(cell))
