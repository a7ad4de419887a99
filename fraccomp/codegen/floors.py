"""The bases of fractional powers, which rounding can take just below 0, where the power is NaN.

Each is raised to a floor that _p holds. That is -inf, until a solve has found that the base does not really go below 0.
"""

from collections.abc import Iterable, Iterator, Mapping, Set

import sympy as sp

from fraccomp.codegen.overflow import Larger, Quotient
from fraccomp.symbolic.rounding import Magnitude

_NEVER_NEGATIVE = (
    sp.exp,
    sp.Abs,
    sp.cosh,
    sp.Max,
    sp.Heaviside,
    Magnitude,
    Larger,
)  # a Max is the modeller's own floor


def bases_of_powers(expressions: Iterable[sp.Expr], states: Set[sp.Symbol]) -> list[sp.Expr]:
    powers = {power for expression in expressions for power in expression.atoms(sp.Pow) if _is_fractional(power)}
    bases = {factor for power in powers for factor in _factors(power.base) if factor.free_symbols & states}
    return list(sp.ordered(base for base in bases if not isinstance(base, _NEVER_NEGATIVE)))


def with_floors(expression: sp.Expr, floors: Mapping[sp.Expr, sp.Symbol]) -> sp.Expr:
    def visit(node: sp.Basic, in_base: bool = False) -> sp.Basic:
        if in_base and _is_product(node):
            arguments = tuple(visit(each, True) for each in node.args)
        else:
            arguments = tuple(visit(each, at == 0 and _is_fractional(node)) for at, each in enumerate(node.args))
        rebuilt = node if arguments == node.args else node.func(*arguments)
        return Larger(rebuilt, floors[node]) if in_base and node in floors else rebuilt

    return visit(expression) if floors else expression


def _is_fractional(node: sp.Basic) -> bool:
    return bool(node.is_Pow and not (node.exp.is_Number and node.exp % 1 == 0) and not node.exp.is_integer)


def _is_product(node: sp.Basic) -> bool:
    return bool(node.is_Mul or isinstance(node, Quotient) or (node.is_Pow and node.exp.is_odd))


def _factors(base: sp.Expr) -> Iterator[sp.Expr]:
    if _is_product(base):
        yield from (factor for argument in base.args for factor in _factors(argument))
    elif not base.is_Pow:
        yield base
