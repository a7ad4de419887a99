"""The bodies of the functions that hold a model's own mathematics."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby, islice

import sympy as sp

from fraccomp.codegen.names import identifiers
from fraccomp.codegen.printer import Printer
from fraccomp.codegen.subexpressions import hoist_constants, share_subexpressions
from fraccomp.spec.system import System

_NAMES_PER_LINE = 6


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

    def assigning(self, targets: Mapping[str, sp.Expr], remarks: Sequence[str] | None = None) -> str:
        """Code that stores each expression in its target, from the arrays _y, _p and _u."""
        expressions = hoist_constants(list(targets.values()), self._parameters, self._constants)
        for index, symbol in enumerate(self._constants.values(), start=len(self._parameters)):
            self._sources[symbol] = f"_p[{index}]"
        definitions, reduced = share_subexpressions(expressions)
        shared = [self.printer.assignment(symbol.name, value) for symbol, value in definitions]
        stores = [self.printer.assignment(target, value) for target, value in zip(targets, reduced, strict=True)]
        if remarks:
            stores = [f"{store}  # {remark}" for store, remark in zip(stores, remarks, strict=True)]
        return _paragraphs(self._unpacking([*reduced, *(value for _, value in definitions)]), shared, stores)

    def constants(self) -> str:
        """Code that stores in _p the constants of all the bodies written so far."""
        stores = [
            f"{self.printer.assignment(self._sources[symbol], value)}  # {symbol.name}"
            for value, symbol in self._constants.items()
        ]
        return _paragraphs(self._unpacking(self._constants), stores)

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
