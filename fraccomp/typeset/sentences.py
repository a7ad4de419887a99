"""Sentences whose mathematics is marked, and so need not be guessed."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import sympy as sp

from fraccomp.typeset.document import Cell, number_text
from fraccomp.typeset.text import formula_text

_IN_A_TERMINAL = [
    (r"\\(?:mathbf|mathrm|mathcal|text|operatorname)\{([^{}]*)\}", r"\1"),
    (r"\\, ", ""),
    (r"\\lvert | \\rvert", "|"),
    (r"\\le\b", "<="),
    (r"\\ge\b", ">="),
    (r"\\to\b", "->"),
    (r"\\cdot\b", "."),
    (r"\\infty\b", "oo"),
    (r"\\nabla\b", "grad"),
    (r"\\int_0\^t", "integral from 0 to t of"),
    (r"\\varepsilon", "epsilon"),
    (r"\^\{?\*\}?", "*"),
    (r"\^\{([^{}]{2,})\}", r"^(\1)"),
    (r"[\\{}]", ""),
]


class Math(NamedTuple):
    """LaTeX of fraccomp's own, with an @ for each of the expressions."""

    template: str
    expressions: tuple[Cell, ...]

    def tex(self, setter: Callable[[Cell], str]) -> str:
        return _filled(self.template, map(setter, self.expressions))

    def __str__(self) -> str:
        plain = self.template
        for pattern, replacement in _IN_A_TERMINAL:
            plain = re.sub(pattern, replacement, plain)
        texts = (formula_text(x) if isinstance(x, sp.Basic) else number_text(complex(x)) for x in self.expressions)
        return _filled(plain, texts)


class Sentence(str):
    """As a string, it is what a terminal shows."""

    parts: tuple[str | Math, ...] = ()

    def replaced(self, old: str, new: str) -> "Sentence":
        """In its words."""
        return _made_of([part.replace(old, new) if isinstance(part, str) else part for part in self.parts])


def say(template: str, *arguments: Any) -> Sentence:
    """Mathematics stands between dollar signs. Each @ takes an expression, a number, some text, or a list of them."""
    pending, parts = iter(arguments), list[str | Math]()
    for index, piece in enumerate(template.split("$")):
        if index % 2:
            parts.append(Math(piece, tuple(next(pending) for _ in range(piece.count("@")))))
        else:
            first, *rest = piece.split("@")
            parts += [first, *(part for text in rest for part in (*_parts_of(next(pending)), text))]
    return _made_of(parts)


def joined(*sentences: str) -> Sentence:
    """As one paragraph."""
    kept = [each for each in sentences if each]
    return say(" ".join("@" * len(kept)), *kept)


def _made_of(parts: list[str | Math]) -> Sentence:
    sentence = Sentence("".join(map(str, parts)))
    sentence.parts = tuple(part for part in parts if part != "")
    return sentence


def _parts_of(argument: Any) -> Iterator[str | Math]:
    if isinstance(argument, Sentence):
        yield from argument.parts
    elif isinstance(argument, str):
        yield argument
    elif isinstance(argument, list):
        for index, each in enumerate(argument):
            yield from [" and " if index == len(argument) - 1 else ", "] * bool(index)
            yield from _parts_of(each)
    else:
        yield Math("@", (argument,))


def _filled(template: str, texts: Iterator[str]) -> str:
    return re.sub("@", lambda _: next(texts), template)
