"""Long sums of the same terms under different weights, such as the rows of a contact matrix, as loops over tables.

Written out, they would take long to compile, and would not use the processor's vectors.
"""

from collections.abc import Sequence, Set
from typing import NamedTuple

import sympy as sp

from fraccomp.codegen.subexpressions import generated_symbol

_SHORTEST = 8
_LEAST_DENSITY = 0.25


class Row(NamedTuple):
    """A sum of the terms from `first` on, one to each weight."""

    first: int
    weights: list[sp.Expr]


class Tables(NamedTuple):
    expressions: list[sp.Expr]  # in which the sum of row k has the k-th name
    terms: list[sp.Expr]
    rows: list[Row]


def tabulate_sums(expressions: Sequence[sp.Expr], parameters: Set[sp.Symbol], naming: str) -> Tables:
    place_of: dict[sp.Expr, int] = {}
    rows: list[Row] = []
    known: dict[sp.Basic, sp.Basic] = {}

    def visit(node: sp.Basic) -> sp.Basic:
        # A branch that is not taken may hold NaN, which a weight of 0 would not silence.
        if node.is_Atom or isinstance(node, sp.Piecewise):
            return node
        if node not in known:
            arguments = tuple(map(visit, node.args))
            if node.is_Add and len(arguments) >= _SHORTEST and arguments == node.args:
                known[node] = tabulated(node)
            else:
                known[node] = node if arguments == node.args else node.func(*arguments)
        return known[node]

    def tabulated(total: sp.Add) -> sp.Expr:
        by_term: dict[sp.Expr, sp.Expr] = {}
        others = []
        for product in total.args:
            constant = [each for each in sp.Mul.make_args(product) if each.free_symbols <= parameters]
            term = sp.Mul(*(each for each in sp.Mul.make_args(product) if each not in constant))
            if constant and term != 1 and term not in by_term:
                by_term[term] = sp.Mul(*constant)
            else:
                others.append(product)
        new = [term for term in by_term if term not in place_of]
        places = [place_of[term] for term in by_term if term in place_of]
        places += range(len(place_of), len(place_of) + len(new))
        if len(places) < _SHORTEST or len(places) < _LEAST_DENSITY * (max(places) - min(places)):
            return total
        place_of.update(zip(new, places[len(places) - len(new) :], strict=True))
        weight_at = {place_of[term]: weight for term, weight in by_term.items()}
        rows.append(Row(min(places), [weight_at.get(at, sp.S.Zero) for at in range(min(places), max(places) + 1)]))
        return sp.Add(generated_symbol(naming.format(len(rows) - 1)), *others)

    return Tables([visit(expression) for expression in expressions], list(place_of), rows)
