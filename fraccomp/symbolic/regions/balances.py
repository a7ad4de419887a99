"""Linear differential inequalities for a weighted sum N: D N <= inflow - rate N, or the reverse."""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from fraccomp.symbolic.polynomials import shortest
from fraccomp.symbolic.proof.assumptions import Assumptions
from fraccomp.symbolic.proof.estimates import Estimates, extreme
from fraccomp.symbolic.regions.populations import Weights


class Balance(NamedTuple):
    inflow: sp.Expr
    rate: sp.Expr


class _Majorant(NamedTuple):
    """A constant plus a polynomial in each member, by its powers."""

    constant: sp.Expr
    polynomials: dict[sp.Symbol, dict[int, sp.Expr]]


def balance_above(
    weights: Weights, net: Mapping[sp.Expr, sp.Expr], assumptions: Assumptions, estimates: Estimates, *, sharp: bool
) -> Balance | None:
    """`net` is the rate of the sum, by shape. A `sharp` bound may suppose that births outweigh deaths."""
    if (majorant := _majorant(weights, net, assumptions, estimates, keep_powers=True)) is None:
        return None
    inflow, polynomials = majorant
    crowded = {
        x: own
        for x, own in polynomials.items()
        if max(own) > 1 and not all(assumptions.shows(-c) for c in own.values())
    }
    crowded |= {x: own for x, own in polynomials.items() if max(own) > 1 and own[1] == 0 and inflow != 0}
    exits = [shortest(-own[1] / weights[x], assumptions.scenario) for x, own in polynomials.items() if x not in crowded]
    if crowded and not all(assumptions.grants(each, strict=True) for each in exits):
        return None
    if not exits:
        # Any rate will do. That of growth gives the carrying capacity as the bound.
        for own in crowded.values():
            own[1] = own[1] if sharp and assumptions.grants(own[1], strict=True) else _gains(own[1], assumptions)
        growths = (own[1] / weights[x] for x, own in crowded.items())
        exits = [next((each for each in growths if assumptions.shows(each, strict=True)), sp.S.One)]
    rate = extreme(exits, -1, assumptions)
    for state, own in crowded.items():
        if (peak := _peak({**own, 1: own[1] + rate * weights[state]}, assumptions)) is None:
            return None
        inflow += peak
    return Balance(inflow, rate)


def balance_below(
    weights: Weights, net: Mapping[sp.Expr, sp.Expr], assumptions: Assumptions, estimates: Estimates
) -> Balance | None:
    negated = {shape: -rate for shape, rate in net.items()}
    if (majorant := _majorant(weights, negated, assumptions, estimates, keep_powers=False)) is None:
        return None
    exits = [shortest(own[1] / weights[x], assumptions.scenario) for x, own in majorant.polynomials.items()]
    return (
        Balance(-majorant.constant, extreme(exits, 1, assumptions)) if assumptions.grants(-majorant.constant) else None
    )


def _majorant(
    weights: Weights,
    net: Mapping[sp.Expr, sp.Expr],
    assumptions: Assumptions,
    estimates: Estimates,
    *,
    keep_powers: bool,
) -> _Majorant | None:
    constant = sp.S.Zero
    polynomials: dict[sp.Symbol, dict[int, sp.Expr]] = {
        x: defaultdict(lambda: sp.S.Zero, {1: sp.S.Zero}) for x in weights
    }
    for shape, rate in _with_saturating_gains_paid(net, assumptions, estimates).items():
        base, power = shape.as_base_exp()
        if base in weights and (power == 1 or (keep_powers and power.is_Integer and power > 1)):
            polynomials[base][int(power)] += estimates.upper(rate)
        elif shape == 1:
            constant += estimates.upper(rate)
        elif assumptions.shows(-rate * shape):
            # A loss such as y^2/x, with x bounded, is still crowding.
            for state in (x for x in weights if keep_powers and x**2 in sp.Mul.make_args(shape)):
                if (crowding := estimates.upper(rate * shape / state**2)) != 0:
                    polynomials[state][2] += crowding
                break
        else:
            # From above, a bounded gain counts as inflow. From below, a loss must vanish with its state.
            if keep_powers and (whole := estimates.upper(rate * shape)) != sp.oo:
                constant += whole
                continue
            shares = ((x, estimates.upper(rate * shape / x)) for x in weights if shape.has(x))
            state, share = next((pair for pair in shares if pair[1] != sp.oo), (None, sp.oo))
            if state is None:
                return None
            polynomials[state][1] += share
    values = (constant, *(value for own in polynomials.values() for value in own.values()))
    return None if any(value.has(sp.oo, -sp.oo, sp.nan) for value in values) else _Majorant(constant, polynomials)


def _with_saturating_gains_paid(
    net: Mapping[sp.Expr, sp.Expr], assumptions: Assumptions, estimates: Estimates
) -> dict[sp.Expr, sp.Expr]:
    """A gain x y/(g + y) is at most x y/g, and is set against a loss x y that covers it."""
    paid = dict(net)
    for shape in net:
        if (plain := sp.numer(shape)) != shape and plain.is_Mul and plain in net and assumptions.shows(net[shape]):
            rest = paid[plain] + net[shape] * estimates.upper(shape / plain)
            if not rest.has(sp.oo, sp.nan) and assumptions.shows(-rest) and assumptions.shows(plain):
                paid[plain] = rest
                del paid[shape]
    return paid


def _gains(rate: sp.Expr, assumptions: Assumptions) -> sp.Expr:
    if assumptions.shows(rate):
        return rate
    return sp.Add(*(term for term in sp.Add.make_args(sp.expand_mul(rate)) if not assumptions.shows(-term)))


def _peak(polynomial: Mapping[int, sp.Expr], assumptions: Assumptions) -> sp.Expr | None:
    """A bound on it for x >= 0. Each term that may be positive is set against an equal share of the highest."""
    degree = max(polynomial)
    rising = {n: c for n, c in polynomial.items() if n < degree and not assumptions.shows(-c)}
    if not assumptions.grants(-polynomial[degree], strict=True):
        return None
    if degree > 2:
        rising = {n: _gains(c, assumptions) for n, c in rising.items()}
        if not all(map(assumptions.grants, rising.values())):
            return None
    share = -polynomial[degree] / max(1, len(rising))
    peaks = (
        c ** sp.Rational(degree, degree - n)
        * (n / (degree * share)) ** sp.Rational(n, degree - n)
        * (degree - n)
        / degree
        for n, c in rising.items()
    )
    return sp.Add(*peaks)
