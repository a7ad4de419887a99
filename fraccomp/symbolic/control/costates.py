"""The symbols of the adjoint variables."""

from collections import defaultdict

import sympy as sp

from fraccomp.errors import FraccompError
from fraccomp.spec.scope import name_of


def costate(state: object) -> sp.Symbol:
    """The adjoint variable of a state, or of its name: lambda_S for S. It differs from any symbol of a model."""
    if (name := name_of(state)) is None:
        raise FraccompError(f'costate takes a state or its name, such as costate("S"), not {state!r:.60}.')
    return sp.Symbol(f"lambda_{name}", costate=True)


def is_costate(node: sp.Basic) -> bool:
    return node.is_Symbol and "costate" in node.assumptions0


def collected(total: sp.Expr) -> sp.Expr:
    """With S*lambda_S - S*lambda_R as S*(lambda_S - lambda_R), as papers write it."""
    by_factor: dict[sp.Expr, list[sp.Expr]] = defaultdict(list)
    for term in sp.Add.make_args(total):
        own, others = sp.sift(sp.Mul.make_args(term), lambda each: each.is_Number or is_costate(each), binary=True)
        by_factor[sp.Mul(*others)].append(sp.Mul(*own))
    return sp.Add(
        *(sp.Mul(factor, *sp.Add(*parts).as_content_primitive(clear=False)) for factor, parts in by_factor.items())
    )
