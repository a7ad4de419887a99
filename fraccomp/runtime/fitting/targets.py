"""What a column observes: a level at its time, or an increase or an integral over its period."""

import ast
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np

from fraccomp.errors import FraccompError, nearest
from fraccomp.runtime.fitting.sampling import Sampling
from fraccomp.runtime.model.definition import Definition
from fraccomp.runtime.native.arrays import Floats

_LONGEST = 2_000  # characters
_KINDS = ("level", "increase", "integral")


class Target(NamedTuple):
    """Each array has the multiple of every state and output."""

    text: str
    level: Floats
    increase: Floats
    integral: Floats
    is_declared_level: bool = False

    @property
    def has_period(self) -> bool:
        return bool(self.increase.any() or self.integral.any())

    @property
    def integrated(self) -> list[int]:
        return np.flatnonzero(self.integral).tolist()

    def differenced(self) -> "Target":
        """What the differences of a running total observe."""
        if self.has_period:
            return self
        return Target(f"increase({self.text})", np.zeros_like(self.level), self.level, self.integral)

    def values(self, sampling: Sampling, series: Floats, times: Floats, starts: Floats) -> Floats:
        """From [..., row, time]. Each period runs from its start to its time."""
        ends = sampling.times.searchsorted(times)
        found = _combined(self.level, series)[..., ends]
        if self.has_period:
            running = _combined(np.append(self.increase, self.integral[[*sampling.integrated]]), series)
            found = found + (running[..., ends] - running[..., sampling.times.searchsorted(starts)])
        return found


def _combined(multiples: Floats, series: Floats) -> Floats:
    used = np.flatnonzero(multiples)  # another output may be NaN
    return multiples[used] @ series[..., used, :]


def read_target(model: Definition, text: str) -> Target:
    """The text is parsed, never run. A value is a number, or a row of multiples for each kind."""
    names = (*model.states, *model.outputs)
    as_parsed, declared = {unicodedata.normalize("NFKC", name): name for name in names}, []

    def of_name(name: str) -> Floats:
        return np.outer([1.0, 0, 0], np.arange(len(names)) == names.index(name))

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Name(name) if name in as_parsed:
                return of_name(as_parsed[name])
            case ast.Name(name) if name in model.parameters:
                raise FraccompError(
                    f"'{name}' in observe is a parameter, and only numbers may multiply a state or an output there. "
                    f"Add an output that holds {name} to the spec, and observe that."
                )
            case ast.Name(name):
                raise FraccompError(f"'{name}' in observe is no state or output of {model.name}.{nearest(name, names)}")
            case ast.Call(ast.Name(kind), [argument], []) if kind in _KINDS:
                if (inner := value(argument)).ndim and not inner[1:].any():
                    declared.append(kind)
                    return np.roll(inner, _KINDS.index(kind), axis=0)
            case ast.Call(ast.Name(kind)) if kind not in (*_KINDS, *as_parsed):
                raise FraccompError(
                    f"observe knows increase(...), integral(...) and level(...), and not {kind}(...). For any other "
                    "function, add an output to the spec."
                )
            case ast.Constant(int() | float() as number):
                return np.float64(number)
            case ast.UnaryOp(ast.USub(), operand):
                return -value(operand)
            case ast.BinOp(first, operation, second):
                left, right = value(first), value(second)
                if isinstance(operation, ast.Add | ast.Sub) and left.ndim == right.ndim:
                    return left + right if isinstance(operation, ast.Add) else left - right
                if isinstance(operation, ast.Mult) and not (left.ndim and right.ndim):
                    return left * right
                if isinstance(operation, ast.Div) and not right.ndim and right:
                    return left / right
        raise ValueError

    # A name alone need not be one that Python can parse.
    call = None if text in names else re.fullmatch(rf"({'|'.join(_KINDS)})\((.*)\)", text)
    if (name := call[2] if call else text) in names:
        rows = np.roll(of_name(name), _KINDS.index(call[1]) if call else 0, axis=0)
        return Target(text, rows[0], rows[1], rows[2], bool(call and call[1] == "level"))
    try:
        rows = value(ast.parse(text.strip() if len(text) <= _LONGEST else "", mode="eval").body)
        if rows.ndim and np.isfinite(rows).all():
            return Target(text, rows[0], rows[1], rows[2], "level" in declared)
    except (SyntaxError, ValueError, OverflowError, RecursionError, MemoryError):
        pass
    raise FraccompError(
        f"'{text}' in observe is no state or output, nor a sum of their multiples such as 1000*({names[0]} + "
        f"{names[-1]}), nor increase(...) or integral(...) of one. A name in a sum has only letters, digits and _. "
        "For anything else, add an output to the spec."
    )
