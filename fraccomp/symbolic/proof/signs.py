"""The sign of an expression for all values of its symbols that meet some inequalities.

Each inequality changes a variable, so that the set which it describes is a whole orthant again: u < 1 puts z/(1 + z)
for u, and r > d puts d + z for r. A polynomial whose terms all have one sign in the new variables has that sign.
"""

import copy
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from enum import IntEnum
from typing import NamedTuple, Self

import sympy as sp

from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.polynomials import Polynomial, Ring, atoms_of, rational

_MOST_WORK = 150_000
_MOST_TERMS = 150  # of a factor
_MOST_IMPLIED = 4  # inequalities, each of which another implies


class Sign(IntEnum):
    NEGATIVE = -2
    NONPOSITIVE = -1
    ZERO = 0
    NONNEGATIVE = 1
    POSITIVE = 2


class Factor(NamedTuple):
    """Irreducible. `power` is negative in a denominator."""

    expression: sp.Expr
    power: int


class Signs:
    """A symbol that has no sign in `known` takes either. The `variables` are those that are no parameters."""

    def __init__(self, known: Mapping[sp.Symbol, Sign], variables: Iterable[sp.Symbol]) -> None:
        self._known: dict[sp.Expr, Sign] = dict(known)
        self.variables = set(variables)
        self._changes: dict[sp.Expr, sp.Expr] = {}  # each in terms of atoms that only later ones change
        self._found: dict[sp.Expr, Sign | None] = {}

    def copy(self) -> Self:
        other = copy.copy(self)
        other.__dict__ = {
            name: copy.copy(x) if isinstance(x, dict | set | list) else x for name, x in vars(self).items()
        }
        return other

    def declare(self, symbols: Iterable[sp.Symbol], sign: Sign) -> None:
        self._known |= dict.fromkeys(symbols, sign)
        self._forget()

    def of(self, expression: sp.Expr) -> Sign | None:
        """Wherever it is defined."""
        if expression not in self._found:
            sign = self._by_structure(expression)
            if (sign is None or (abs(sign) == 1 and self._changes)) and atoms_of([expression]) != {expression}:
                sign = self._by_factors(expression, sign)
            self._found[expression] = sign
        return self._found[expression]

    def shows(self, expression: sp.Expr, *, strict: bool = False) -> bool:
        """Whether it is at least 0, or above 0 if `strict`."""
        sign = self.of(expression)
        return sign is not None and sign >= (Sign.POSITIVE if strict else Sign.ZERO)

    def is_constant(self, expression: sp.Expr) -> bool:
        return self.variables.isdisjoint(expression.free_symbols)

    def factors(self, expression: sp.Expr) -> tuple[sp.Rational, list[Factor]]:
        ring = Ring([expression], most_work=_MOST_WORK)
        top, bottom = ring.ratio(expression)
        if top.is_zero():
            return sp.S.Zero, []
        (above, rising), (below, falling) = ring.factors(top), ring.factors(bottom)
        if any(len(each) > _MOST_TERMS for each, _ in (*rising, *falling)):
            raise NoClosedForm("the algebra is past the bound on size")
        found = [Factor(ring.expression(each), -int(n)) for each, n in falling]
        return rational(above / below), found + [Factor(ring.expression(each), int(n)) for each, n in rising]

    def coefficients(self, polynomial: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """Of each product of variables, with a bounded call taken as a mean of its bounds."""
        calls = {atom: mean for atom in atoms_of([polynomial]) if (mean := self._as_a_mean(atom)) is not None}
        if calls:
            ring = Ring([polynomial, *calls.values()], most_work=_MOST_WORK)
            polynomial = ring.expression(_substituted(ring, ring.ratio(polynomial).top, calls))
        terms = defaultdict(list)
        for term in sp.Add.make_args(polynomial):
            fixed, varying = sp.sift(sp.Mul.make_args(term), self.is_constant, binary=True)
            terms[sp.Mul(*varying)].append(sp.Mul(*fixed))
        return {monomial: sp.Add(*each) for monomial, each in terms.items()}

    def learn(self, factor: sp.Expr, sign: Sign) -> None:
        """Take it from now on that an irreducible polynomial is positive, non-negative or 0."""
        self._forget()
        try:
            if self.is_constant(factor) and (factor.is_Add or sign == Sign.ZERO):
                self._change_a_variable(factor, sign)
        except NoClosedForm:
            pass  # it is still known as a factor
        self._known |= {factor: sign, -factor: Sign(-sign)}
        self._forget()

    def _forget(self) -> None:
        """A sign that is as definite as can be stays true."""
        self._found = {x: sign for x, sign in self._found.items() if sign is not None and abs(sign) != 1}

    def _by_structure(self, node: sp.Expr) -> Sign | None:
        if node in self._known:
            return self._known[node]
        if node.is_number:
            return None if not node.is_comparable else Sign(2 * int(sp.sign(node)))
        if node.is_Add:
            return _of_a_sum(map(self._by_structure, node.args))
        if node.is_Mul:
            return _of_a_product(map(self.of, node.args))
        if node.is_Pow:
            return self._of_a_power(*node.args)
        if isinstance(node, sp.exp | sp.cosh):
            return Sign.POSITIVE
        if isinstance(node, sp.Abs | sp.Heaviside):
            return Sign.NONNEGATIVE
        if isinstance(node, sp.tanh | sp.atan | sp.erf | sp.sinh | sp.sign | sp.log):
            return self.of(node.args[0] - int(isinstance(node, sp.log)))
        if isinstance(node, sp.gamma):
            return Sign.POSITIVE if self.shows(node.args[0], strict=True) else None
        if isinstance(node, sp.Max) and (lows := [self.of(each) for each in node.args if self.shows(each)]):
            return max(Sign.NONNEGATIVE, *filter(None, lows), Sign.NONNEGATIVE)
        if isinstance(node, sp.Min | sp.Piecewise):
            values = [each[0] if isinstance(node, sp.Piecewise) else each for each in node.args]
            if all(map(self.shows, values)):
                vanishes = isinstance(node, sp.Min) and 0 in values
                return Sign.ZERO if vanishes else Sign(1 + all(self.shows(each, strict=True) for each in values))
        return None

    def _of_a_power(self, base: sp.Expr, exponent: sp.Expr) -> Sign | None:
        sign, divides = self.of(base), bool(exponent.is_negative)
        if exponent.is_Integer:
            return _raised(sign, int(exponent))
        if sign is None or sign < 0:
            return None
        if sign == Sign.ZERO and self.shows(exponent, strict=True):
            return Sign.ZERO
        return Sign.POSITIVE if sign == Sign.POSITIVE or divides else Sign.NONNEGATIVE

    def _by_factors(self, expression: sp.Expr, otherwise: Sign | None) -> Sign | None:
        try:
            constant, factors = self.factors(expression)
            signs = [_raised(self._of_a_factor(each.expression), each.power) for each in factors]
        except NoClosedForm:
            return otherwise
        sign = _of_a_product([self._by_structure(constant), *signs])
        return otherwise if sign is None else sign

    def _of_a_factor(self, factor: sp.Expr) -> Sign | None:
        if factor in self._known or not factor.is_Add:
            return self._by_structure(factor)
        if self.is_constant(factor):
            sign = self._by_terms(*self._changed(factor))
            return self._by_its_root(factor) if sign is None else sign
        terms = self.coefficients(factor).items()
        return _of_a_sum(_of_a_product([self._by_structure(x), self.of(coefficient)]) for x, coefficient in terms)

    def _by_its_root(self, total: sp.Expr) -> Sign | None:
        """Of a + b sqrt(q), as in the root of a quadratic, where the second term is the larger."""
        roots = [atom for atom in atoms_of([total]) if atom.is_Pow and atom.exp == sp.S.Half]
        if len(roots) != 1:
            return None
        rooted, others = sp.sift(total.args, lambda term: roots[0] in sp.Mul.make_args(term), binary=True)
        slope, rest = sp.Add(*(term / roots[0] for term in rooted)), sp.Add(*others)
        if (excess := slope**2 * roots[0].base - rest**2).has(roots[0]) or not self.shows(excess, strict=True):
            return None
        return self.of(slope)

    def _changed(self, polynomial: sp.Expr) -> tuple[Ring, Polynomial]:
        """In the new variables, but for a positive denominator."""
        atoms, changes = atoms_of([polynomial]), {}
        for atom, value in self._changes.items():
            if atom in atoms:
                changes[atom] = value
                atoms |= atoms_of([value])
        ring = Ring(atoms, most_work=_MOST_WORK)
        return ring, _substituted(ring, ring.ratio(polynomial).top, changes)

    def _by_terms(self, ring: Ring, polynomial: Polynomial) -> Sign | None:
        doubtful = [(at, sign) for at, x in enumerate(ring.atoms) if (sign := self._by_structure(x)) != Sign.POSITIVE]
        return _of_a_sum(
            _of_a_product([Sign(2 if value > 0 else -2), *(_raised(x, powers[at]) for at, x in doubtful if powers[at])])
            for powers, value in polynomial.terms()
        )

    def _as_a_mean(self, call: sp.Expr) -> sp.Expr | None:
        decays = isinstance(call, sp.exp) and self.shows(-call.args[0])
        if self.is_constant(call) or not (decays or isinstance(call, sp.sin | sp.cos | sp.tanh | sp.Heaviside)):
            return None
        high, low = self._new_variable(Sign(1 + decays)), self._new_variable(Sign.NONNEGATIVE)
        self.variables |= {high, low}
        return (high if self.shows(call) else high - low) / (high + low)

    def _new_variable(self, sign: Sign) -> sp.Symbol:
        symbol = sp.Dummy("z")
        self._known[symbol] = sign
        return symbol

    def _change_a_variable(self, factor: sp.Expr, sign: Sign, depth: int = 0) -> bool:
        ring, polynomial = self._changed(factor)
        implied = []
        for atom, constant, slope in self._linear_in(ring, polynomial):
            at_zero, rise = self._by_terms(ring, constant), self._by_terms(ring, slope)
            root = -ring.expression(constant) / ring.expression(slope)
            if sign == Sign.ZERO:
                value = root if rise and abs(rise) == 2 and self.shows(root) else None
            elif rise == Sign.POSITIVE and at_zero is not None and at_zero <= 0:
                value = root + self._new_variable(sign)
            elif rise == Sign.NEGATIVE and at_zero == Sign.POSITIVE and sign == Sign.POSITIVE:
                free = self._new_variable(self._by_structure(atom) or Sign.NONNEGATIVE)
                value = root * free / (1 + free)
            elif rise == Sign.NEGATIVE and at_zero == self._by_structure(atom) == Sign.POSITIVE:
                value = root / (1 + self._new_variable(Sign.NONNEGATIVE))
            else:
                value = None
                implied += [constant] * (rise == Sign.NEGATIVE and at_zero is None)
                implied += [slope] * (at_zero == Sign.NEGATIVE and rise is None)
            if value is not None:
                self._changes[atom] = value
                return True
        # 1 - p - q > 0 holds only where 1 - q > 0.
        if sign == Sign.POSITIVE and implied and depth < _MOST_IMPLIED:
            simplest = ring.expression(min(implied, key=len))
            return self._change_a_variable(simplest, sign, depth + 1) and self._change_a_variable(
                factor, sign, depth + 1
            )
        return False

    def _linear_in(self, ring: Ring, polynomial: Polynomial) -> Iterator[tuple[sp.Expr, Polynomial, Polynomial]]:
        """Those that raise it first: a shift keeps later polynomials smaller than a ratio does."""
        linear = [at for at, atom in enumerate(ring.atoms) if polynomial.degrees()[at] == 1 and self.shows(atom)]
        found = [(ring.atoms[at], *ring.coefficients(polynomial, at)) for at in linear if not ring.atoms[at].is_number]
        yield from sorted(found, key=lambda each: (min(each[2].coeffs()) < 0, len(each[2])))


def _substituted(ring: Ring, polynomial: Polynomial, values: Mapping[sp.Expr, sp.Expr]) -> Polynomial:
    for atom, value in values.items():
        polynomial = ring.substituted(polynomial, ring.atoms.index(atom), ring.ratio(value)).top
    return polynomial


def _of_a_sum(signs: Iterable[Sign | None]) -> Sign | None:
    total = Sign.ZERO
    for sign in signs:
        if sign is None or sign * total < 0:
            return None
        total = max(total, sign, key=abs)
    return total


def _of_a_product(signs: Iterable[Sign | None]) -> Sign | None:
    listed = list(signs)
    if Sign.ZERO in listed:
        return Sign.ZERO
    known = [sign for sign in listed if sign is not None]
    if len(known) < len(listed):
        return None
    return Sign((-1) ** sum(sign < 0 for sign in known) * min(map(abs, known), default=2))


def _raised(sign: Sign | None, power: int) -> Sign | None:
    """A divisor is not 0 where the whole is defined."""
    if power % 2 == 0:
        sign = Sign.NONNEGATIVE if sign is None else Sign(abs(sign))
    if power > 0 or sign is None:
        return sign
    return Sign(2 if sign > 0 else -2) if sign else None
