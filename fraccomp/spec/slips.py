"""Slips in a spec file that Python accepts, though they change the model. Each draws a warning with its line."""

import ast
from collections.abc import Callable, Iterator
from numbers import Integral, Real
from typing import Any

import sympy as sp

WATCHER = "__fraccomp_slips__"
_LARGEST_WATCHED = 1_000_000  # characters. A longer spec is written by a program, and slow to walk


class Watcher:
    """The spec calls it as it runs, since only then are its keys and operands known. It changes no value."""

    def __init__(self, report: Callable[[int, str], None]) -> None:
        self._report = report
        self._lines_of_keys: dict[int, dict[Any, int]] = {}  # by the dict's place in the file
        self._left_operands: list[Any] = []

    def key(self, key: Any, line: int, place: int, position: int) -> Any:
        seen = self._lines_of_keys[place] = self._lines_of_keys[place] if position else {}
        if key in seen:
            self._report(line, f"'{key}' is in this dict twice, so its entry on line {seen[key]} is lost. Keep one.")
        seen[key] = line
        return key

    def before_caret(self, left: Any, line: int) -> Any:
        self._left_operands.append(left)
        return left

    def after_caret(self, right: Any, line: int) -> Any:
        left = self._left_operands.pop()
        # Nobody raises to the power 1, while i ^ 1 is a way to pair indices.
        if all(isinstance(each, Integral) and not isinstance(each, bool) for each in (left, right)) and right != 1:
            self._report(
                line,
                f"In Python, ^ is no power but a bitwise operation: {left}^{right} gives {left ^ right} here. Write "
                "powers with **, as in 10**6, or write 1e6.",
            )
        return right

    def divisor(self, bottom: Any, line: int, top: int) -> Any:
        if isinstance(bottom, Real) and 0 < top < float(bottom):
            self._report(line, f"{top}//{bottom} is 0, since // rounds down. Write {top}/{bottom}.")
        return bottom

    def compared(self, operand: Any, line: int, only_time: bool) -> Any:
        names = {symbol.name for symbol in operand.free_symbols} if isinstance(operand, sp.Basic) else set()
        if "t" in names if only_time else names:
            self._report(
                line, "== and != compare formulas at once, and not values in a solve. Use sp.Eq in an sp.Piecewise."
            )
        return operand


def watched(source: str, filename: str, report: Callable[[int, str], None]) -> ast.Module | str:
    """What to compile in place of the source. Slips that show without running it are reported now."""
    if len(source) > _LARGEST_WATCHED:
        return source
    tree = ast.parse(source, filename)
    for place, node in enumerate(list(ast.walk(tree))):  # not by recursion, which a long sum would exhaust
        for slip in _plain_slips(node):
            report(node.lineno, slip)  # type: ignore[attr-defined]
        _watch(node, place)
    return tree


def _watch(node: ast.AST, place: int) -> None:
    """Change it in place, so that it calls the watcher."""
    match node:
        case ast.Dict(keys=keys):
            for position, (at, key) in enumerate([(at, key) for at, key in enumerate(keys) if key is not None]):
                keys[at] = _call("key", key, key, place, position)
        case ast.BinOp(op=ast.BitXor()):
            node.left = _call("before_caret", node, node.left)
            node.right = _call("after_caret", node, node.right)
        case ast.BinOp(left=ast.Constant(value=int(top)), op=ast.FloorDiv()):
            node.right = _call("divisor", node, node.right, top)
        case ast.IfExp(test=ast.Compare(ops=[ast.Eq() | ast.NotEq()], comparators=[ast.Constant()]) as test):
            test.left = _call("compared", test, test.left, True)
        case ast.Call(args=branches) if _is_call_of(node, "Piecewise"):
            for branch in branches:
                match branch:
                    case ast.Tuple(elts=[_, ast.Compare(ops=[ast.Eq() | ast.NotEq()]) as test]):
                        test.left = _call("compared", test, test.left, False)


def _call(method: str, at: ast.expr, operand: ast.expr, *numbers: int) -> ast.expr:
    watcher = ast.Name(WATCHER, ast.Load())
    function, constants = ast.Attribute(watcher, method, ast.Load()), [*map(ast.Constant, (at.lineno, *numbers))]
    call = ast.Call(function, [operand, *constants], [])
    for node in (watcher, function, call, *constants):
        ast.copy_location(node, at)
    return call


def _is_call_of(node: ast.AST, name: str) -> bool:
    return isinstance(node, ast.Call) and name in (getattr(node.func, "id", ""), getattr(node.func, "attr", ""))


def _plain_slips(node: ast.AST) -> Iterator[str]:
    match node:
        case ast.Expr(value=ast.UnaryOp() | ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div())):
            yield "This line's value is thrown away. To continue a formula on a new line, put it in brackets."
        case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Call(args=[ast.Constant(value=str(text))])):
            if _is_call_of(node.value, "symbols"):
                variables, names = [getattr(each, "id", None) for each in targets], text.replace(",", " ").split()
                pairs = zip(variables, names, strict=True) if len(variables) == len(names) else ()
                for variable, name in [(v, n) for v, n in pairs if v != n and v in names and n in variables][:1]:
                    yield (
                        f"The variable {variable} gets the symbol named '{name}', so results would be labelled "
                        "wrongly. Put the names in the same order on both sides."
                    )
