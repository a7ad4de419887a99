"""Proving that an expression is never negative on a region, in exact arithmetic."""

import math
from collections.abc import Iterator, Mapping

import sympy as sp
from flint import fmpq, fmpq_mat

from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.polynomials import Polynomial, Ring
from fraccomp.symbolic.proof.intervals import without_calls
from fraccomp.symbolic.proof.region import Region
from fraccomp.symbolic.proof.simplex import Vector, nonnegative_combination

_MOST_COLUMNS = 4_000
_MOST_SWITCHES = 4

Monomial = tuple[int, ...]
Centre = Mapping[sp.Symbol, sp.Rational]


def certificate(expression: sp.Expr, region: Region, centre: Centre) -> str | None:
    """How it was shown to be at least 0 wherever it is defined, or None. `centre` is where it may touch 0."""
    if expression != 0 and is_plainly_nonnegative(expression, region):
        return "by the signs of its terms"
    try:
        rational_form, wider = without_calls(expression, region)
        wider = wider.around(rational_form.free_symbols)
        ring = Ring([rational_form, *(state for cap in wider.caps for state in cap.states)])
        if method := _Prover(ring, wider, centre).ratio_is_nonnegative(*ring.ratio(rational_form)):
            return method
    except NoClosedForm:
        return None
    switches = list(sp.ordered(expression.atoms(sp.Piecewise, sp.Max, sp.Min)))
    if not 0 < len(switches) <= _MOST_SWITCHES or math.prod(len(each.args) for each in switches) > 2**_MOST_SWITCHES:
        return None
    switch = switches[-1]
    branches = [value for value, _ in switch.args] if isinstance(switch, sp.Piecewise) else switch.args
    cases = (certificate(expression.xreplace({switch: branch}), region, centre) for branch in branches)
    return "for each branch in turn" if all(cases) else None


def is_plainly_nonnegative(node: sp.Expr, region: Region) -> bool:
    """With nothing multiplied out, so that it serves at any size."""
    if node.is_Add or node.is_Mul:
        return all(is_plainly_nonnegative(argument, region) for argument in node.args)
    if node.is_Pow:
        return is_plainly_nonnegative(node.base, region)
    return node in region.nonnegative or (node.is_Rational and node.p >= 0)


class _Prover:
    def __init__(self, ring: Ring, region: Region, centre: Centre) -> None:
        self._ring, self._region = ring, region
        ranges = [region.range_of(atom) for atom in ring.atoms]
        self._signed = [index for index, (low, _) in enumerate(ranges) if low < 0]
        # In the new variables the centre is at 1 for a non-negative state, and at 0 for a signed one.
        self._change = list(ring.context.gens())
        for index, atom in enumerate(ring.atoms):
            at = centre.get(atom, sp.S.Zero)
            if index in self._signed:
                self._change[index] += fmpq(at.p, at.q)
            elif at > 0:
                self._change[index] *= fmpq(at.p, at.q)

    def ratio_is_nonnegative(self, top: Polynomial, bottom: Polynomial) -> str | None:
        if top.is_zero():
            return "as its terms cancel"
        constant, rest = self._ring.factors(top)
        scale, below = self._ring.factors(bottom)
        product = self._ring.one * (constant * scale)
        for factor, multiplicity in (*rest, *below):
            if multiplicity % 2 == 0 or self._has_no_negative_term(factor):
                continue
            product = -product if self._has_no_negative_term(-factor) else self._ring.times(product, factor)
        if self._has_no_negative_term(product):
            return "by the signs of its terms"
        moved = product.compose(*self._change)
        if moved.total_degree() == 2 and _is_sum_of_squares(moved):
            return "as a sum of squares"
        return self._by_linear_programme(moved)

    def _has_no_negative_term(self, polynomial: Polynomial) -> bool:
        return all(value > 0 and not self._is_odd(powers) for powers, value in polynomial.terms())

    def _is_odd(self, powers: Monomial) -> bool:
        return any(powers[index] % 2 for index in self._signed)

    def _by_linear_programme(self, polynomial: Polynomial) -> str | None:
        """Write it as a sum of monomials, multiples of the caps, and arithmetic means less geometric ones."""
        # From here on a signed variable stands for its magnitude, and a term odd in it is taken at its worst.
        terms = {_ints(m): -abs(value) if self._is_odd(m) else value for m, value in polynomial.terms()}
        capped = list(self._multiples_of_caps(set(terms)))
        support = dict.fromkeys([*terms, *(monomial for column in capped for monomial in column)])
        columns: list[Vector] = [*({monomial: fmpq(1)} for monomial in support), *capped]
        if len(columns) > _MOST_COLUMNS:
            return None
        if nonnegative_combination(columns, terms) is not None:
            return "from the region's bounds" if capped else "by the signs of its terms"
        negative = [monomial for monomial, value in terms.items() if value < 0]
        constant = (0,) * self._ring.context.nvars()  # which a cap can supply
        positive = [monomial for monomial in support if terms.get(monomial, monomial == constant) > 0]
        if len(columns) + len(negative) * len(positive) > _MOST_COLUMNS:
            return None
        # If the exponents of some terms average to those of another, so much of the one is at least the other.
        columns += [
            {above: fmpq(1), mean: fmpq(-1)}
            | {(mean, index): fmpq(a - m) for index, (a, m) in enumerate(zip(above, mean, strict=True))}
            for mean in negative
            for above in positive
        ]
        found = nonnegative_combination(columns, terms) is not None
        return "by the inequality of arithmetic and geometric means" if found else None

    def _multiples_of_caps(self, support: set[Monomial]) -> Iterator[Vector]:
        ring = self._ring
        for cap in self._region.caps:
            slack = ring.ratio(cap.limit - cap.total).top.compose(*self._change)
            indices = [ring.atoms.index(state) for state in cap.states]
            multipliers = set(support)
            for _ in range(2):
                multipliers |= {(*m[:i], m[i] - 1, *m[i + 1 :]) for m in multipliers for i in indices if m[i]}
                if len(multipliers) > _MOST_COLUMNS:
                    raise NoClosedForm("the linear programme is too large")
            for multiplier in sorted(multipliers):
                multiple = slack * ring.context.term(exp_vec=multiplier)
                for sign in cap.sides:
                    yield {_ints(powers): sign * value for powers, value in multiple.terms()}


def _ints(powers: tuple) -> Monomial:
    return tuple(map(int, powers))


def _is_sum_of_squares(quadratic: Polynomial) -> bool:
    """Whether its Gram matrix has no negative eigenvalue, which is when the characteristic polynomial alternates."""
    size = quadratic.context().nvars() + 1
    gram = fmpq_mat(size, size)
    for powers, value in quadratic.terms():
        row, column, *_ = *(index + 1 for index, n in enumerate(powers) for _ in range(n)), 0, 0
        gram[row, column] += value / 2
        gram[column, row] += value / 2
    return all((-1) ** (size - power) * value >= 0 for power, value in enumerate(gram.charpoly().coeffs()))
