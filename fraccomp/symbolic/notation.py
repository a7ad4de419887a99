"""Names for what formulas abbreviate. None is a name of the model's."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, count

import sympy as sp

from fraccomp.symbolic.arithmetic import substitution
from fraccomp.typeset.document import label


class Notation:
    def __init__(self, symbols: Iterable[sp.Symbol]) -> None:
        self._taken = {_as_read(symbol.name) for symbol in symbols} | {"t"}
        self._chosen: dict[object, sp.Symbol] = {}
        self.definitions: dict[sp.Symbol, sp.Expr] = {}

    def name(self, purpose: object, *choices: str, varies: bool = False) -> sp.Symbol:
        """The first of the choices that is free, or else the first with a number. A purpose keeps its name."""
        if purpose not in self._chosen:
            stem = choices[0].partition("_")[0]
            options = chain(choices, (f"{stem}_{n}" for n in count(1)))
            name = next(each for each in options if _as_read(each) not in self._taken)
            self._taken.add(_as_read(name))
            self._chosen[purpose] = label(name, varies=varies)
        return self._chosen[purpose]

    def stem(self, purpose: object, *choices: str) -> str:
        """A letter to number: the model has no such name, with or without a subscript of digits."""
        if purpose not in self._chosen:
            options: Iterator[str] = chain(choices, (choices[0] * n for n in count(2)))
            stem = next(x for x in options if not any(re.fullmatch(rf"{x}\d*", name) for name in self._taken))
            self._taken |= {f"{stem}{n}" for n in range(100)}
            self._chosen[purpose] = label(stem)
        return self._chosen[purpose].name

    def abbreviation(self, expression: sp.Expr, *choices: str, varies: bool = False) -> sp.Symbol:
        symbol = self.name(expression, *choices, varies=varies)
        self.definitions[symbol] = expression
        return symbol

    def spelt_out(self, expression: sp.Expr, more: Mapping[sp.Symbol, sp.Expr] | None = None) -> sp.Expr:
        """A definition may use others."""
        replace = substitution({**self.definitions, **(more or {})})
        while (replaced := replace(expression)) != expression:
            expression = replaced
        return expression


def _as_read(name: str) -> str:
    """a1, a_1 and a_{1} look alike on a page."""
    return re.sub(r"[\\_{}]", "", name)
