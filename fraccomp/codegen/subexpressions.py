"""Work that a model function need not repeat: within one call, and from one call to the next."""

from collections.abc import Sequence, Set

import sympy as sp
from sympy.simplify.cse_main import opt_cse, tree_cse

# Finding sums and products that share only some of their arguments takes quadratic time.
_MOST_EXPRESSIONS_TO_REGROUP = 200
_MOST_SYMBOLS_TO_REGROUP = 2_000


def generated_symbol(name: str) -> sp.Symbol:
    # The first makes it differ from any of the modeller's by that name; the second keeps re() and im() out.
    return sp.Symbol(name, generated=True, real=True)


def share_subexpressions(
    expressions: Sequence[sp.Expr], naming: str, first: int = 0
) -> tuple[list[tuple[sp.Symbol, sp.Expr]], list[sp.Expr]]:
    """Definitions of the subexpressions that occur more than once, and the expressions in terms of them.

    `naming` is the format of their names, given a number from `first` on.
    """
    # A Piecewise goes in as one opaque call, so that nothing is lifted out of a branch that may not be taken.
    piecewises = sp.ordered({node for expression in expressions for node in expression.atoms(sp.Piecewise)})
    masks = {node: sp.Function("_piecewise", real=True)(index) for index, node in enumerate(piecewises)}
    masked = [expression.xreplace(masks) for expression in expressions] if masks else list(expressions)

    small = len(masked) <= _MOST_EXPRESSIONS_TO_REGROUP
    small = small and sum(len(expression.free_symbols) for expression in masked) <= _MOST_SYMBOLS_TO_REGROUP
    candidates, reduced = tree_cse(
        masked,
        sp.numbered_symbols("_candidate", cls=sp.Dummy, real=True),
        opt_cse(masked) if small else None,
        order="none",
    )

    definitions: list[tuple[sp.Symbol, sp.Expr]] = []
    final: dict[sp.Expr, sp.Expr] = {mask: node for node, mask in masks.items()}
    for candidate, value in candidates:
        value = value.xreplace(final)
        if _reads_better_in_place(value):
            final[candidate] = value
        else:
            final[candidate] = generated_symbol(naming.format(first + len(definitions)))
            definitions.append((final[candidate], value))
    return definitions, [expression.xreplace(final) for expression in reduced]


def _reads_better_in_place(value: sp.Expr) -> bool:
    """True for one addition or multiplication, give or take a sign. LLVM shares those by itself."""
    if not (value.is_Add or value.is_Mul):
        return False
    operands = [argument for argument in value.args if argument is not sp.S.NegativeOne]
    return len(operands) <= 2 and all(operand.is_Atom or (-operand).is_Atom for operand in operands)


def hoist_constants(
    expressions: Sequence[sp.Expr], parameters: Set[sp.Symbol], constants: dict[sp.Expr, sp.Symbol]
) -> list[sp.Expr]:
    """Replace calls and powers of parameters alone, such as mu**alpha, by symbols that are added to `constants`."""

    def hoisted(node: sp.Basic) -> sp.Basic:
        if node.is_Atom or isinstance(node, sp.Piecewise):
            return node
        costly = node.is_Function or (node.is_Pow and not node.exp.is_Integer)
        if costly and node.free_symbols <= parameters:
            return constants.setdefault(node, generated_symbol(f"_constant{len(constants)}"))
        arguments = tuple(map(hoisted, node.args))
        return node if arguments == node.args else node.func(*arguments)

    return [hoisted(expression) for expression in expressions]
