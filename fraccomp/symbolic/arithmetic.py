"""Putting numbers into expressions: quickly in floats, or exactly in the fractions that the modeller meant."""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache, lru_cache

import sympy as sp

_SHORT = 1_000
_HIGHEST_EXACT_POWER = 64


def node_count(*expressions: sp.Basic) -> int:
    """In symbols, numbers and operations, as they would be printed."""
    known: dict[sp.Basic, int] = {}

    def count(node: sp.Basic) -> int:
        if node not in known:
            known[node] = 1 + sum(map(count, node.args))
        return known[node]

    return sum(map(count, expressions))


@lru_cache(maxsize=2**14)
def fraction_meant(value: float) -> sp.Rational:
    """3/10 for 0.1 + 0.2, 1/14 for 1/14, and otherwise the first 15 digits."""
    for candidate in (Fraction(f"{value:.12g}"), Fraction(value).limit_denominator(10 * _SHORT)):
        if math.isclose(candidate, value, rel_tol=5e-16):
            return sp.Rational(candidate)
    return sp.Rational(f"{value:.15g}")


def readable(expression: sp.Expr) -> sp.Expr:
    """With long fractions as decimals."""
    long = (number for number in expression.atoms(sp.Rational) if max(abs(number.p), number.q) > _SHORT)
    return expression.xreplace({each: sp.Float(each, 15) for each in long if each.q > 1 or abs(each.p) > 10**15})


def substitution(replacements: Mapping[sp.Basic, sp.Basic]) -> Callable[[sp.Expr], sp.Expr]:
    """SymPy's xreplace, but visiting each subexpression once however many expressions share it."""
    known = dict(replacements)

    def replaced(node: sp.Basic) -> sp.Basic:
        if node not in known:
            arguments = tuple(map(replaced, node.args))
            known[node] = node if arguments == node.args else node.func(*arguments)
        return known[node]

    return replaced


def exactly(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """In fractions. An irrational number is rounded, since SymPy may take without end to simplify a root."""
    known: dict[sp.Basic, sp.Basic] = {}

    def visit(node: sp.Basic) -> sp.Basic:
        if node.is_Atom:
            return values.get(node, node) if node.is_Symbol else _rounded(node)
        if node not in known and (parts := symbolic_power_parts(node)) and visit(node.base).is_nonzero:
            known[node] = sp.Mul(*(visit(base) ** n for base, n in parts))  # so that each is rounded in one way
        if node not in known:
            arguments = list(map(visit, node.args))
            if node.is_Function or (node.is_Pow and not _is_small_integer(arguments[1])):
                if all(argument.is_Number for argument in arguments):
                    arguments = [sp.Float(argument, 20) for argument in arguments]
                elif node.is_Pow and arguments[1].is_Rational and arguments[1].q > 2:
                    arguments[1] = sp.Float(arguments[1], 17)
            known[node] = _rounded(node.func(*arguments))
        return known[node]

    try:
        return visit(expression)
    except (ArithmeticError, TypeError, ValueError):
        return sp.nan


def symbolic_power_parts(node: sp.Basic) -> list[tuple[sp.Expr, int]]:
    """mu**(2*a - 1) as whole powers of mu**a and of mu. Empty for anything that is no such power."""
    if not node.is_Pow or node.exp.is_Number:
        return []
    whole, rest = node.exp.as_coeff_Add()
    times, unit = rest.as_coeff_Mul()
    if (whole, times) == (0, 1) or not (_is_small_integer(whole) and _is_small_integer(times)):
        return []
    return [(node.base**unit, int(times)), *[(node.base, int(whole))] * bool(whole)]


def _is_small_integer(number: sp.Basic) -> bool:
    return number.is_Integer and abs(number) <= _HIGHEST_EXACT_POWER


def _rounded(node: sp.Basic) -> sp.Basic:
    if node.is_Float or node.is_NumberSymbol:
        return fraction_meant(float(node)) if math.isfinite(node) else sp.nan
    return node


def in_floats(expression: sp.Expr, values: Mapping[sp.Symbol, float]) -> float:
    """NaN where the expression has no real value."""

    @cache
    def visit(node: sp.Expr) -> float:
        if node.is_Atom:
            return values[node] if node.is_Symbol else float(node)
        if node.is_Add:
            return math.fsum(map(visit, node.args))
        if node.is_Mul:
            return math.prod(map(visit, node.args))
        if node.is_Pow:
            return math.pow(visit(node.base), visit(node.exp))
        if isinstance(node, sp.Piecewise):
            return float(node.xreplace({symbol: sp.Float(values[symbol]) for symbol in node.free_symbols}))
        return float(node.func(*(sp.Float(visit(argument)) for argument in node.args)))

    try:
        return visit(expression)
    except (ArithmeticError, KeyError, TypeError, ValueError):
        return math.nan
