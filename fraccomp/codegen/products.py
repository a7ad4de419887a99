"""A product as its bases and exponents. SymPy's own would not join x**n and x**(n - 1), nor part (K/x)**n."""

import math

import sympy as sp

from fraccomp.symbolic.arithmetic import node_count

_LARGEST_EXPANDED = 80  # in symbols, numbers and operations

Powers = list[tuple[sp.Expr, sp.Expr]]  # exp(x) is (E, x)


def powers_of(product: sp.Expr) -> Powers:
    powers: Powers = []
    for factor in sp.Mul.make_args(product):
        base, exponent = (factor, sp.S.One) if factor.is_Number else factor.as_base_exp()
        if base.is_Number and base > 0 and not exponent.is_number:
            base, exponent = sp.E, exponent * math.log(base)
        top, bottom = sp.fraction(base, exact=True) if (base.is_Mul or base.is_Pow) and is_high(exponent) else (base, 1)
        powers = times(powers, top, exponent) if top != 1 else powers
        powers = times(powers, bottom, -exponent) if bottom != 1 else powers
    return powers


def times(powers: Powers, base: sp.Expr, exponent: sp.Expr) -> Powers:
    """Exponentials are kept apart, unless their exponents are in proportion."""
    for at, (own_base, own) in enumerate(powers):
        if own_base == base and (base is not sp.E or _ratio(own, exponent)):
            total = own + exponent
            return [*powers[:at], *[(base, total)] * (not total.is_zero), *powers[at + 1 :]]
    return [*powers, (base, exponent)]


def coefficient(powers: Powers) -> sp.Expr:
    return sp.Mul(*(base for base, exponent in powers if base.is_Number and exponent == 1))


def shared_exponent(base: sp.Expr, wanted: sp.Expr, held: sp.Expr) -> sp.Expr | None:
    """The exponent that a term and the numerator have in common, if it is of one sign in both."""
    ratio = held / wanted if held.is_Number and wanted.is_Number else _ratio(held, wanted)
    if not ratio or ratio < 0 or (base is not sp.E and not is_high(held)):
        return None
    if base is not sp.E and ratio == 1 and (held - wanted).is_Number:
        return wanted if (held - wanted) * leading_sign(wanted) > 0 else held
    return wanted if ratio > 1 else held


def is_high(exponent: sp.Expr) -> bool:
    return not (exponent.is_Number and abs(exponent) <= 1)


def leading_sign(exponent: sp.Expr) -> int:
    """Its sign, where its symbols are large."""
    return -1 if (exponent.as_coeff_Add()[1] or exponent).could_extract_minus_sign() else 1


def _ratio(one: sp.Expr, other: sp.Expr) -> float | None:
    """Of the two less their constant terms, if that is a number."""
    first, second = _coefficients(one), _coefficients(other)
    if not first or first.keys() != second.keys():
        return None
    ratios = [float(first[term] / second[term]) for term in first]
    return round(ratios[0], 12) if max(ratios) - min(ratios) <= 1e-12 * abs(ratios[0]) else None


def _coefficients(exponent: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    expanded = sp.expand_mul(exponent) if node_count(exponent) <= _LARGEST_EXPANDED else exponent
    return {term: weight for term, weight in expanded.as_coefficients_dict().items() if term != 1}
