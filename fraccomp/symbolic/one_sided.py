"""Limits as states fall to 0 from above, where putting in 0 would give 0/0 or the wrong side of a kink."""

from collections.abc import Iterable

import sympy as sp
from sympy.core.relational import Relational

from fraccomp.symbolic.arithmetic import node_count, substitution
from fraccomp.symbolic.jacobian import gradients

_MOST_DERIVATIVES = 6
_MOST_NODES = 20_000
_JUMPS = (sp.Heaviside, sp.sign, Relational)
_NOT_FINITE = (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds)
_SMALL = sp.Dummy("small")


class LimitAtZero:
    def __init__(self, vanishing: Iterable[sp.Symbol]) -> None:
        self._vanishing = tuple(vanishing)
        self._zeroed = substitution(dict.fromkeys(self._vanishing, sp.S.Zero))

    def __call__(self, expression: sp.Expr, along: sp.Symbol | None = None) -> sp.Expr:
        """Along the axis of one state, or else with all of them equal. NaN if no finite limit is found."""
        if not expression.has(*_JUMPS) and is_finite(value := self._zeroed(expression)):
            return value
        for moving in ([along], self._vanishing) if along is not None else (self._vanishing,):
            path = dict.fromkeys(self._vanishing, sp.S.Zero) | dict.fromkeys(moving, _SMALL)
            if is_finite(on_path := _replaced(expression, path)):
                return _limit(_just_above_zero(on_path))
        return sp.nan

    def at_zero(self, expression: sp.Expr) -> sp.Expr:
        """Its value there if it has one, whichever side of a jump that is on, and else its limit."""
        value = _replaced(expression, dict.fromkeys(self._vanishing, sp.S.Zero))
        return value if is_finite(value) else self(expression)


def is_finite(expression: sp.Expr) -> bool:
    return not expression.has(*_NOT_FINITE)


def _just_above_zero(node: sp.Basic) -> sp.Basic:
    """A jump that lies at 0 takes the side that the first derivative of its argument not to vanish points to."""
    if not node.args or not node.has(_SMALL):
        return node
    arguments = list(map(_just_above_zero, node.args))
    if isinstance(node, _JUMPS):
        relation = isinstance(node, Relational)
        argument = arguments[0] - arguments[1] if relation else arguments[0]
        for _ in range(_MOST_DERIVATIVES):
            if (leading := _limit(argument)) != 0:
                break
            argument = _derivative(argument)
        if is_finite(leading):
            arguments = [leading, sp.S.Zero] if relation else [leading, *arguments[1:]]
    return node.func(*arguments)


def _limit(expression: sp.Expr) -> sp.Expr:
    """By l'Hopital's rule. SymPy's limit has no bound on its work."""
    if is_finite(value := _replaced(expression, {_SMALL: sp.S.Zero})):
        return value
    if isinstance(expression, sp.Piecewise):
        return sp.Piecewise(*((_limit(value), condition) for value, condition in expression.args))
    if node_count(expression) > _MOST_NODES // 20:
        return sp.nan
    parts = expression.as_numer_denom()
    for _ in range(_MOST_DERIVATIVES):
        top, bottom = (_replaced(part, {_SMALL: sp.S.Zero}) for part in parts)
        if not is_finite(top) or not is_finite(bottom) or node_count(*parts) > _MOST_NODES:
            break
        if bottom != 0:
            return top / bottom
        if top != 0:
            break
        parts = [_just_above_zero(_derivative(part)) for part in parts]
    return sp.nan


def _derivative(expression: sp.Expr) -> sp.Expr:
    return gradients([expression], [_SMALL])[0].get(_SMALL, sp.S.Zero)


def _replaced(expression: sp.Expr, values: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    try:
        return expression.xreplace(values)
    except (TypeError, ValueError):  # SymPy refuses to compare with NaN
        return sp.nan
