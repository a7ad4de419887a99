"""The bodies of the functions that hold a model's own mathematics."""

from collections.abc import Iterable, Sequence
from itertools import groupby, islice
from typing import NamedTuple

import sympy as sp

from fraccomp.codegen.names import identifiers
from fraccomp.codegen.printer import Printer
from fraccomp.codegen.subexpressions import hoist_constants, share_subexpressions
from fraccomp.spec.functions import rewrite_supported
from fraccomp.spec.system import System

_NAMES_PER_LINE = 6
_NODES_PER_PART = 600


class Store(NamedTuple):
    target: str
    value: sp.Expr
    remark: str


def size(stores: Iterable[Store]) -> int:
    """In symbols, numbers and operations."""
    return sum(1 for store in stores for _ in sp.preorder_traversal(store.value))


class Bodies:
    """Writes function bodies, and gathers the constants that they leave to be computed once per solve."""

    def __init__(self, system: System) -> None:
        self.names = identifiers(system)
        self.printer = Printer(self.names)
        self._parameters = frozenset(system.parameters)
        self._constants: dict[sp.Expr, sp.Symbol] = {}
        self._sources = {
            symbol: f"{array}[{index}]"
            for array, symbols in (("_y", system.states), ("_p", system.parameters), ("_u", system.controls))
            for index, symbol in enumerate(symbols)
        }

    @property
    def constant_count(self) -> int:
        return len(self._constants)

    def assigning(self, stores: Sequence[Store], *, hoist: bool = True) -> str:
        """Code that carries out the stores, from the arrays _y, _p and _u. Without `hoist`, it adds no constants."""
        shared, stores = self._shared(stores, "_shared{}", hoist)
        return _paragraphs(
            self._unpacking(store.value for store in (*shared, *stores)), *map(self._lines, (shared, stores))
        )

    def assigning_in_parts(self, stores: Sequence[Store]) -> tuple[list[str], int]:
        """The same as several short bodies, and the size of the array _shared that they pass values in.

        Numba's compile time grows faster than a function's length.
        """
        shared, stores = self._shared(stores, "_shared[{}]", hoist=True)
        parts: list[list[Store]] = []
        room = 0
        for store in (*shared, *stores):
            if room <= 0:
                parts.append([])
                room = _NODES_PER_PART
            parts[-1].append(store)
            room -= size([store])
        bodies = [_paragraphs(self._unpacking(store.value for store in part), self._lines(part)) for part in parts]
        return bodies, len(shared)

    def constants(self) -> str:
        """Code that stores in _p the constants of all the bodies written so far."""
        stores = [Store(self._sources[symbol], value, symbol.name) for value, symbol in self._constants.items()]
        return _paragraphs(self._unpacking(self._constants), self._lines(stores))

    def returning(self, rows: Sequence[tuple[Sequence[sp.Expr | None], str]]) -> str:
        """Code that returns each row of expressions in the parameters as a tuple, or alone if it has one."""
        lines = ["return ("]
        for row, remark in rows:
            values = ", ".join("None" if value is None else self.printer.doprint(value) for value in row)
            lines.append(f"    {values},  # {remark}" if len(row) == 1 else f"    ({values}),  # {remark}")
        used = [value for row, _ in rows for value in row if value is not None]
        return "\n".join([*self._unpacking(used), *lines, ")"]) if rows else "return ()"

    def returning_one(self, value: sp.Expr | None) -> str:
        if value is None:
            return "return None"
        return "\n".join([*self._unpacking([value]), f"return {self.printer.doprint(value)}"])

    def _shared(self, stores: Sequence[Store], naming: str, hoist: bool) -> tuple[list[Store], list[Store]]:
        """Stores for the common subexpressions, and the given ones in terms of those and of the constants."""
        values = [rewrite_supported(store.value) for store in stores]
        if hoist:
            values = hoist_constants(values, self._parameters, self._constants)
        for index, symbol in enumerate(self._constants.values(), start=len(self._parameters)):
            self._sources[symbol] = f"_p[{index}]"
        definitions, values = share_subexpressions(values, naming)
        shared = [Store(symbol.name, value, "") for symbol, value in definitions]
        return shared, [store._replace(value=value) for store, value in zip(stores, values, strict=True)]

    def _lines(self, stores: Iterable[Store]) -> list[str]:
        return [
            self.printer.assignment(target, value) + (remark and f"  # {remark}") for target, value, remark in stores
        ]

    def _unpacking(self, expressions: Iterable[sp.Expr]) -> list[str]:
        used = set().union(*(expression.free_symbols for expression in expressions))
        pairs = [(self.printer.doprint(symbol), source) for symbol, source in self._sources.items() if symbol in used]
        lines = []
        for _, group in groupby(pairs, key=lambda pair: pair[1].partition("[")[0]):
            while line := list(islice(group, _NAMES_PER_LINE)):
                names, sources = zip(*line, strict=True)
                lines.append(f"{', '.join(names)} = {', '.join(sources)}")
        return lines


def _paragraphs(*groups: Sequence[str]) -> str:
    return "\n\n".join("\n".join(lines) for lines in groups if lines)
