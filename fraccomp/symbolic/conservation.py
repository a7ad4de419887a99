"""Weighted sums of states that the right sides leave unchanged."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from fractions import Fraction

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from fraccomp.symbolic.outcomes import NoClosedForm

MOST_TERMS_OF_A_PRODUCT = 2_000

Total = dict[sp.Symbol, sp.Rational]


def conserved_totals(rates: Mapping[sp.Symbol, sp.Expr], first: Collection[sp.Symbol] | None = None) -> list[Total]:
    """A reduced basis of the totals, as state to weight, in which the terms of the rates cancel.

    Each total starts with a state that no other holds, taken from `first` if it can be. By default those are the
    states that nothing depends on, as a person would put it.
    """
    if first is None:
        first = rates.keys() - set().union(*(rate.free_symbols for rate in rates.values()))
    states = sorted(rates, key=lambda state: state not in first)
    rows: dict[sp.Expr, dict[int, object]] = defaultdict(dict)
    for column, state in enumerate(states):
        for term, coefficient in multiplied_out(rates[state]).items():
            if not math.isfinite(coefficient):
                raise NoClosedForm(f"the rate of {state} has a coefficient that no float holds")
            # Read as the short fraction meant, so that 0.1 + 0.2 cancels 0.3.
            if weight := Fraction(f"{coefficient:.13g}"):
                rows[term][column] = sp.QQ(weight.numerator, weight.denominator)
    matrix = DomainMatrix(dict(enumerate(rows.values())), (len(rows), len(states)), sp.QQ)
    basis, _ = matrix.nullspace().rref()
    return [
        {states[column]: sp.QQ.to_sympy(weight) for column, weight in sorted(row.items())}
        for _, row in sorted(basis.to_dod().items())
    ]


def sum_of(total: Total) -> sp.Expr:
    return sp.Add(*(weight * state for state, weight in total.items()))


def multiplied_out(expression: sp.Expr) -> dict[sp.Expr, float]:
    """The expression multiplied out, as term to coefficient. A product too large for that stays whole."""
    terms: dict[sp.Expr, float] = defaultdict(float)
    if expression.is_Number and expression.is_finite:
        return {sp.S.One: float(expression)}
    if expression.is_Add:
        for argument in expression.args:
            for term, coefficient in multiplied_out(argument).items():
                terms[term] += coefficient
        return terms
    if not expression.is_Mul:
        return {expression: 1.0}
    terms[sp.S.One] = 1.0
    for argument in expression.args:
        factor = multiplied_out(argument)
        if len(terms) * len(factor) > MOST_TERMS_OF_A_PRODUCT:
            coefficient, rest = expression.as_coeff_Mul()
            return {rest: float(coefficient)}
        product: dict[sp.Expr, float] = defaultdict(float)
        for left, left_coefficient in terms.items():
            for right, right_coefficient in factor.items():
                product[left * right] += left_coefficient * right_coefficient
        terms = product
    return terms
