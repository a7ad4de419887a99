"""Ratios of polynomials on FLINT, with every operation counted against a bound on size.

SymPy's own cancel, factor and solve can take hours on a few dozen symbols, and cannot be bounded.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import reduce
from typing import NamedTuple, TypeAlias

import sympy as sp
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from sympy.utilities.iterables import connected_components

from fraccomp.symbolic.arithmetic import fraction_meant, node_count, readable, symbolic_power_parts
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.scenario import Scenario

_MOST_ATOMS = 250
_MOST_TERMS = 3_000
_MOST_WORK = 3_000_000  # products of two terms
_HIGHEST_DEGREE = 32
_MOST_TERMS_REGROUPED = 40
_TOO_LARGE = "the algebra is past the bound on size"

Polynomial: TypeAlias = fmpq_mpoly


class Ratio(NamedTuple):
    top: Polynomial
    bottom: Polynomial


class Ring:
    """Polynomials in the atoms of some expressions: their symbols, their calls and the sums named in `whole`."""

    def __init__(
        self, expressions: Iterable[sp.Expr], whole: Collection[sp.Expr] = (), most_work: int = _MOST_WORK
    ) -> None:
        self.atoms: list[sp.Expr] = list(sp.ordered(atoms_of(expressions, whole)))
        if len(self.atoms) > _MOST_ATOMS:
            raise NoClosedForm(_TOO_LARGE)
        self.context = fmpq_mpoly_ctx.get(("x", max(1, len(self.atoms))), "lex")
        self.one = self.context.constant(1)
        self._known = {atom: Ratio(self.context.gen(index), self.one) for index, atom in enumerate(self.atoms)}
        self._factored: dict[int, tuple[Polynomial, fmpq, list[tuple[Polynomial, int]]]] = {}
        self._whole, self._work, self._most_work = whole, 0, most_work

    def ratio(self, node: sp.Expr) -> Ratio:
        if node not in self._known:
            self._known[node] = self._read(node)
        return self._known[node]

    def times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        self._spend(len(left) * len(right))
        product = left * right
        is_high = product.total_degree() > _HIGHEST_DEGREE and max(product.degrees()) > _HIGHEST_DEGREE
        if is_high or len(product) > _MOST_TERMS:
            raise NoClosedForm(_TOO_LARGE)
        return product

    def power(self, base: Polynomial, exponent: int) -> Polynomial:
        return reduce(self.times, [base] * exponent, self.one)

    def reduced(self, top: Polynomial, bottom: Polynomial) -> Ratio:
        if bottom.is_zero():
            raise NoClosedForm("a denominator vanishes")
        self._spend(len(top) + len(bottom))
        if bottom.is_one():
            return Ratio(top, bottom)
        common = top.gcd(bottom)
        common *= (bottom / common).leading_coefficient()
        return Ratio(top / common, bottom / common)

    def add(self, left: Ratio, right: Ratio) -> Ratio:
        if left.bottom == right.bottom:
            return self.reduced(left.top + right.top, left.bottom)
        left_only, right_only = self.reduced(left.bottom, right.bottom)
        top = self.times(left.top, right_only) + self.times(right.top, left_only)
        return self.reduced(top, self.times(left.bottom, right_only))

    def multiply(self, left: Ratio, right: Ratio) -> Ratio:
        one, other = self.reduced(left.top, right.bottom), self.reduced(right.top, left.bottom)
        return Ratio(self.times(one.top, other.top), self.times(one.bottom, other.bottom))

    def factors(self, polynomial: Polynomial) -> tuple[fmpq, list[tuple[Polynomial, int]]]:
        # By identity, since polynomials have no hash. Holding each keeps its identity from being reused.
        if id(polynomial) not in self._factored:
            self._spend(max(100, len(self.atoms) ** 2 // 16) * len(polynomial))  # FLINT slows with many variables
            constant, factors = polynomial.factor()
            factors.sort(key=lambda pair: (len(pair[0]), pair[0].total_degree(), str(pair[0])))
            self._factored[id(polynomial)] = polynomial, constant, factors
            self._factored |= {id(factor): (factor, fmpq(1), [(factor, 1)]) for factor, _ in factors}
        return self._factored[id(polynomial)][1:]

    def coefficients(self, polynomial: Polynomial, index: int) -> list[Polynomial]:
        """Of each power of one atom, from the constant up."""
        found = []
        while not polynomial.is_zero():
            found.append(polynomial.subs({index: 0}))
            polynomial = (polynomial - found[-1]) / self.context.gen(index)
        return found

    def substituted(self, polynomial: Polynomial, index: int, value: Ratio) -> Ratio:
        """By Horner's rule, and not reduced."""
        if polynomial.degrees()[index] <= 0:
            return Ratio(polynomial, self.one)
        top, *lower = reversed(self.coefficients(polynomial, index))
        bottom = self.one
        for coefficient in lower:
            bottom = self.times(bottom, value.bottom)
            top = self.times(top, value.top) + self.times(coefficient, bottom)
        return Ratio(top, bottom)

    def expression(self, polynomial: Polynomial) -> sp.Expr:
        return sp.Add(
            *(
                sp.Mul(
                    rational(coefficient), *(atom ** int(n) for atom, n in zip(self.atoms, powers, strict=False) if n)
                )
                for powers, coefficient in polynomial.terms()
            )
        )

    def allow_more_work(self) -> None:
        self._work = 0

    def _read(self, node: sp.Expr) -> Ratio:
        if node.is_Rational or node.is_Float:
            number = node if node.is_Rational else fraction_meant(float(node))
            return Ratio(self.context.constant(fmpq(number.p, number.q)), self.one)
        if atom := _whole_sum_in(node, self._whole):
            return self.multiply(self.ratio(atom[0]), self.ratio(atom[1]))
        if node.is_Add:
            return reduce(self.add, map(self.ratio, node.args))
        if node.is_Mul:
            return reduce(self.multiply, map(self.ratio, node.args))
        if not (powers := _whole_powers(node)):
            raise NoClosedForm("a value is undefined")
        return reduce(self.multiply, (self._raised(self.ratio(base), n) for base, n in powers))

    def _raised(self, base: Ratio, exponent: int) -> Ratio:
        top, bottom = (self.power(part, abs(exponent)) for part in base)
        return Ratio(top, bottom) if exponent > 0 else self.reduced(bottom, top)

    def _spend(self, work: int) -> None:
        self._work += 20 + work
        if self._work > self._most_work:
            raise NoClosedForm(_TOO_LARGE)


def atoms_of(expressions: Iterable[sp.Expr], whole: Collection[sp.Expr] = ()) -> set[sp.Expr]:
    """The parts that are no sum, product, whole power or number."""
    atoms, seen, pending = set(), set(), list(expressions)
    while pending:
        node = pending.pop()
        if node in seen or node.is_Number or node is sp.zoo:
            continue
        seen.add(node)
        if atom := _whole_sum_in(node, whole):
            atoms.add(atom[1])
        elif node.is_Add or node.is_Mul:
            pending += node.args
        elif powers := _whole_powers(node):
            pending += [base for base, _ in powers]
        else:
            atoms.add(node)
    return atoms


def _whole_sum_in(node: sp.Expr, whole: Collection[sp.Expr]) -> tuple[sp.Expr, sp.Expr] | None:
    """The node as a number times one of the sums, if it is that."""
    if not (whole and node.is_Add):
        return None
    content, primitive = node.primitive()
    options = ((sp.S.One, node), (-sp.S.One, -node), (content, primitive), (-content, -primitive))
    return next((option for option in options if option[1] in whole), None)


def _whole_powers(node: sp.Expr) -> list[tuple[sp.Expr, int]]:
    """Bases and exponents whose product it is. Empty if it is an atom."""
    if not node.is_Pow or not node.exp.is_Number:
        return symbolic_power_parts(node)
    base, exponent = node.args
    if abs(exponent) <= _HIGHEST_DEGREE and float(exponent).is_integer():
        return [(base, int(exponent))]
    return [(base**-exponent, -1)] if exponent < 0 else []


def rational(number: fmpq) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def factored(ring: Ring, ratio: Ratio, scenario: Scenario) -> sp.Expr:
    """As a product in which each factor is positive at the model's values: 1 - u, not -(u - 1)."""
    constant, parts = sp.S.One, []
    for polynomial, side in zip(ratio, (1, -1), strict=True):
        content, factors = ring.factors(polynomial)
        constant *= rational(content) ** side
        for factor, multiplicity in factors:
            scale = _natural_scale(factor)
            part = ring.expression(factor / scale)
            if part.is_Add and scenario.probe(part) < 0:
                part, scale = -part, -scale
            constant *= rational(scale) ** (side * multiplicity)
            parts.append(readable(_regrouped(part, ring, scenario)) ** (side * multiplicity))
    return sp.Mul(readable(constant), *parts)


def _regrouped(total: sp.Expr, ring: Ring, scenario: Scenario) -> sp.Expr:
    """Open the whole sums whose terms cancel, as in mu + phi sigma - sigma (mu + phi), or gather a state's terms."""
    sums = [atom for atom in ring.atoms if atom.is_Add and total.has(atom)]
    if not total.is_Add or len(total.args) > _MOST_TERMS_REGROUPED or not any(atom.is_Add for atom in ring.atoms):
        return total
    if not sums:  # SymPy has opened them itself, and what is left may have factors
        return tidy(total, scenario)
    links = [(one, other) for one in sums for other in sums if one.free_symbols & other.free_symbols]
    for group in connected_components((sums, links)) if any(x.could_extract_minus_sign() for x in total.args) else ():
        with suppress(NoClosedForm):
            opened = Ring([total], {*sums} - {*group}, _MOST_WORK // 100)
            top = (ratio := opened.ratio(total)).top
            if len(top) <= len(total.args) or (len(top) <= 2 * len(total.args) and min(top.coeffs()) > 0):
                return factored(opened, ratio, scenario)
    state = next((each for each in (*scenario.states, *scenario.named) if each in ring.atoms and total.has(each)), None)
    if state is None:
        return total
    coefficients = ring.coefficients(ring.ratio(total).top, ring.atoms.index(state))
    parts = [factored(ring, Ratio(x, ring.one), scenario) * state**n for n, x in enumerate(coefficients) if x != 0]
    return min(total, sp.Add(*parts), key=node_count)


def _natural_scale(factor: Polynomial) -> fmpq:
    """FLINT clears denominators, which turns mu + 0.0171 into 10000 mu + 171."""
    largest = max(map(abs, factor.coeffs()))
    return fmpq(1) if largest <= 12 else abs(max(factor.terms(), key=lambda term: sum(term[0]))[1])


def tidy(expression: sp.Expr, scenario: Scenario, whole: Collection[sp.Expr] = ()) -> sp.Expr:
    """Cancelled and factored or, if that is past the bound, as it is."""
    if expression.is_Symbol:
        return expression
    try:
        ring = Ring([expression], whole)
        return factored(ring, ring.ratio(expression), scenario)
    except NoClosedForm:
        return expression


def shortest(expression: sp.Expr, scenario: Scenario) -> sp.Expr:
    return min(expression, tidy(expression, scenario), key=node_count)
