"""Weighted sums of states that the right sides leave unchanged."""

from collections import defaultdict
from fractions import Fraction

import sympy as sp
from sympy.polys.matrices import DomainMatrix

from fraccomp.spec.system import System

_MOST_TERMS_OF_A_PRODUCT = 2_000

Total = dict[sp.Symbol, sp.Rational]


def conserved_totals(system: System) -> list[Total]:
    """A reduced basis of the totals, as state to weight, whose terms cancel while the controls are off."""
    controls_off = dict.fromkeys(system.controls, sp.S.Zero)
    rows: dict[sp.Expr, dict[int, object]] = defaultdict(dict)
    # With the states that nothing depends on first, each of them falls in one total alone, as a person would put it.
    drivers = set().union(*(side.free_symbols for side in system.equations.values()))
    states = sorted(system.states, key=lambda state: state in drivers)
    for column, state in enumerate(states):
        for term, coefficient in _terms(system.equations[state].xreplace(controls_off)).items():
            # Read as the short fraction meant, so that 0.1 + 0.2 cancels 0.3.
            if weight := Fraction(f"{coefficient:.13g}"):
                rows[term][column] = sp.QQ(weight.numerator, weight.denominator)
    matrix = DomainMatrix(dict(enumerate(rows.values())), (len(rows), len(states)), sp.QQ)
    basis, _ = matrix.nullspace().rref()
    totals = [{states[column]: weight for column, weight in row.items()} for _, row in sorted(basis.to_dod().items())]
    return [{state: sp.QQ.to_sympy(total[state]) for state in system.states if state in total} for total in totals]


def _terms(expression: sp.Expr) -> dict[sp.Expr, float]:
    """The expression multiplied out, as term to coefficient. A product too large for that stays whole."""
    terms: dict[sp.Expr, float] = defaultdict(float)
    if expression.is_Number and expression.is_finite:
        return {sp.S.One: float(expression)}
    if expression.is_Add:
        for argument in expression.args:
            for term, coefficient in _terms(argument).items():
                terms[term] += coefficient
        return terms
    if not expression.is_Mul:
        return {expression: 1.0}
    terms[sp.S.One] = 1.0
    for argument in expression.args:
        factor = _terms(argument)
        if len(terms) * len(factor) > _MOST_TERMS_OF_A_PRODUCT:
            coefficient, rest = expression.as_coeff_Mul()
            return {rest: float(coefficient)}
        product: dict[sp.Expr, float] = defaultdict(float)
        for left, left_coefficient in terms.items():
            for right, right_coefficient in factor.items():
                product[left * right] += left_coefficient * right_coefficient
        terms = product
    return terms
