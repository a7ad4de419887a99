"""Numbers that SymPy has moved out of a float's range: it writes exp(2.0*(t - 365)) as 9.2e-318*exp(2.0*t)."""

import sys

import sympy as sp

_EXTREME = 1e100  # derivatives square and cube a constant
_REMEDY = (
    "SymPy may have multiplied out a steep switch. Write its numbers as parameters, as in 1/(1 + exp(k*(t - c))) or "
    "x**n/(K**n + x**n)."
)


def with_constants_in_exponents(expression: sp.Expr) -> sp.Expr:
    """Each extreme factor of an exponential goes back into its exponent: as a whole number, which stays there."""

    def is_extreme(node: sp.Basic) -> bool:
        return bool(node.is_Number and node.is_finite and node and not 1 / _EXTREME < abs(node) < _EXTREME)

    def restored(product: sp.Expr) -> sp.Expr:
        constant, *factors = product.args
        shift, exponent = sp.log(abs(sp.Float(constant, 30))).round(), sp.S.Zero
        for factor in [each for each in factors if isinstance(each, sp.exp)]:
            exponent += factor.args[0]
            factors.remove(factor)
        left = float(constant / sp.exp(sp.Float(shift, 30)))
        return sp.Mul(round(left) if abs(abs(left) - 1) < 1e-15 else left, sp.exp(exponent + int(shift)), *factors)

    if not expression.has(sp.exp):
        return expression
    return expression.replace(
        lambda node: node.is_Mul and is_extreme(node.args[0]) and any(each.func is sp.exp for each in node.args),
        restored,
    )


def constant_fault(node: sp.Basic) -> tuple[sp.Expr, str] | None:
    """A number that no float can stand for, and what to say of it. One that is too small matters beside a power."""
    if node is sp.zoo or (node.is_Number and not node.is_finite):
        return node, "which is no finite float. Look for a division by zero."
    if node.is_Number and abs(node) > sys.float_info.max:
        return node, f"which is no finite float. {_REMEDY}"
    if (node.is_Mul or node.is_Add) and node.args[0].is_Number and abs(node.args[0]) < sys.float_info.min:
        return (node.args[0], f"which is too small for a float. {_REMEDY}") if node.has(sp.Pow) else None
    return None
