"""A formula typed on the command line, in the model's own names. It is parsed, never executed."""

import ast
import operator
import re
from collections.abc import Callable

import sympy as sp

from fraccomp.errors import FraccompError
from fraccomp.spec.functions import FUNCTIONS
from fraccomp.spec.system import TIME, System
from fraccomp.symbolic.inputs import expression_in

_CALLS = {function.__name__: function for function in FUNCTIONS} | {"sqrt": sp.sqrt, "ln": sp.log, "abs": sp.Abs}
_OPERATIONS: dict[type, Callable[..., sp.Expr]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LONGEST = 5_000
_HIGHEST_POWER = 1_000


def parse(text: str, system: System, flag: str) -> sp.Expr:
    # Names such as lambda or beta_{1} are no Python, so each is swapped for one that is.
    symbols = sorted((TIME, *system.states, *system.parameters, *system.controls), key=lambda each: -len(each.name))
    stand_ins = {symbol.name: f"_{index}" for index, symbol in enumerate(symbols)}
    pattern = rf"(?<![\w.])({'|'.join(map(re.escape, stand_ins))})(?![\w(])"
    known = {stand_ins[symbol.name]: symbol for symbol in symbols}

    def read(node: ast.expr) -> sp.Expr:
        match node:
            case ast.Constant(value=int() | float() as number):
                return sp.sympify(number)
            case ast.Name(id=name):
                return known.get(name, sp.Symbol(name))
            case ast.UnaryOp(op=sign, operand=operand):
                return _OPERATIONS[type(sign)](read(operand))
            case ast.BinOp(left=left, op=operation, right=right):
                second = read(right)
                if isinstance(operation, ast.Pow) and second.is_Number and abs(second) > _HIGHEST_POWER:
                    raise ValueError
                return _OPERATIONS[type(operation)](read(left), second)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return _CALLS[name](*map(read, arguments))
        raise ValueError

    try:
        source = re.sub(pattern, lambda match: stand_ins[match[0]], text).replace("^", "**").strip()
        expression = read(ast.parse(source if len(text) <= _LONGEST else "", mode="eval").body)
    except (KeyError, RecursionError, SyntaxError, TypeError, ValueError):
        raise FraccompError(
            f"{flag} cannot be read. Write at most {_LONGEST:,} characters of the model's names, numbers, + - * / ** "
            'and functions such as log, as in "S - 1 - log(S) + I".'
        ) from None
    return expression_in(expression, system, flag, system.states)
