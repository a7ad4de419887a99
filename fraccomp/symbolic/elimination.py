"""Solving rational equations as one does by hand: factor, take each case, and eliminate what occurs linearly."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import sympy as sp

from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.polynomials import Polynomial, Ratio, Ring

_MOST_UNKNOWNS = 40
_MOST_CASES = 2_000


class Family(NamedTuple):
    """Solutions in terms of the unknowns that `values` lacks. Those are free, unless `equation` ties down one."""

    values: dict[sp.Symbol, Ratio]
    equation: tuple[sp.Symbol, Polynomial] | None


class Elimination:
    """For parameters in general position. `complete` tells whether every case was followed to its end."""

    def __init__(self, ring: Ring, equations: Sequence[sp.Expr], unknowns: Sequence[sp.Symbol]) -> None:
        """Unknowns that come first are eliminated first, other things being equal."""
        if len(unknowns) > _MOST_UNKNOWNS:
            raise NoClosedForm(f"there are more than {_MOST_UNKNOWNS} unknowns")
        if any(not atom.is_Symbol and atom.has(*unknowns) for atom in ring.atoms):
            raise NoClosedForm("the equations are not rational in the states")
        self._ring = ring
        self._unknowns = [ring.atoms.index(unknown) for unknown in unknowns if unknown in ring.atoms]
        self._cases = 0
        self.complete = True
        self.families: list[Family] = []
        ratios = list(map(ring.ratio, equations))
        nonzero = [factor for ratio in ratios for factor in self._factors(ratio.bottom, [])]
        self._follow([ratio.top for ratio in ratios], nonzero, [])

    def _follow(self, equations: list[Polynomial], nonzero: list[Polynomial], steps: list[tuple[int, Ratio]]) -> None:
        """One case: the equations vanish, those in `nonzero` do not, and `steps` has eliminated some unknowns."""
        self._cases += 1
        try:
            if self._cases > _MOST_CASES:
                raise NoClosedForm("there are too many cases")
            for case in self._cases_of(equations, nonzero, steps):
                self._follow(*case)
        except NoClosedForm:
            self.complete = False

    def _cases_of(
        self, equations: list[Polynomial], nonzero: list[Polynomial], steps: list[tuple[int, Ratio]]
    ) -> Iterator[tuple[list[Polynomial], list[Polynomial], list[tuple[int, Ratio]]]]:
        choices: list[list[Polynomial]] = []
        for equation in equations:
            if not equation.is_zero() and (factors := self._factors(equation, nonzero)) not in choices:
                choices.append(factors)
        if [] in choices:
            return
        irreducible = [factors[0] for factors in choices if len(factors) == 1]
        products = [factors for factors in choices if len(factors) > 1]
        remaining = irreducible + [self._product(factors) for factors in products]
        pivot = min(self._pivots(irreducible, nonzero), key=lambda pivot: pivot[0], default=None)

        if products and (pivot is None or pivot[0][0]):
            rest = remaining[: len(irreducible)] + remaining[len(irreducible) + 1 :]
            for position, factor in enumerate(products[0]):
                yield [factor, *rest], nonzero + products[0][:position], steps
        elif pivot is not None:
            (may_vanish, *_), equation, index, constant, slope = pivot
            rest = [each for each in remaining if each is not equation]
            if may_vanish:
                yield [slope, constant, *rest], nonzero, steps
            value = Ratio(-constant, slope)
            kept = [self._ring.substituted(each, index, value).top for each in (slope, *nonzero)]
            if not any(each.is_zero() for each in kept):
                rest = [self._ring.substituted(each, index, value).top for each in rest]
                yield rest, [factor for each in kept for factor in self._factors(each, [])], [*steps, (index, value)]
        else:
            self._finish(remaining, steps)

    def _pivots(self, equations: list[Polynomial], nonzero: list[Polynomial]) -> Iterator[tuple]:
        """Each way to solve for an unknown that occurs linearly, after a key that ranks the simplest first."""
        for equation in equations:
            degrees = equation.degrees()
            for rank, index in enumerate(self._unknowns):
                if degrees[index] == 1:
                    constant, slope = self._ring.coefficients(equation, index)
                    may_vanish = bool(self._factors(slope, nonzero))
                    key = (may_vanish, len(self._unknowns_in(slope)), len(self._unknowns_in(equation)), rank)
                    yield key, equation, index, constant, slope

    def _finish(self, equations: list[Polynomial], steps: list[tuple[int, Ratio]]) -> None:
        ring, unknowns = self._ring, [self._unknowns_in(equation) for equation in equations]
        if any(len(one) == 1 and unknowns.count(one) > 1 for one in unknowns):
            return  # two different irreducible polynomials in one unknown share no root
        if len(equations) > 1 or any(len(each) > 1 for each in unknowns):
            raise NoClosedForm("no unknown occurs linearly")
        values: dict[int, Ratio] = {}
        for index, value in reversed(steps):
            for later, known in values.items():
                top, bottom = (ring.substituted(part, later, known) for part in value)
                value = ring.multiply(ring.reduced(*top), ring.reduced(bottom.bottom, bottom.top))
            values[index] = ring.reduced(*value)
        equation = (ring.atoms[unknowns[0][0]], equations[0]) if equations else None
        self.families.append(Family({ring.atoms[index]: value for index, value in values.items()}, equation))

    def _factors(self, polynomial: Polynomial, nonzero: list[Polynomial]) -> list[Polynomial]:
        """Those that can vanish."""
        if not self._unknowns_in(polynomial):
            return []
        factors = (factor for factor, _ in self._ring.factors(polynomial)[1])
        return [factor for factor in factors if self._unknowns_in(factor) and factor not in nonzero]

    def _product(self, factors: list[Polynomial]) -> Polynomial:
        return factors[0] if len(factors) == 1 else self._ring.times(factors[0], self._product(factors[1:]))

    def _unknowns_in(self, polynomial: Polynomial) -> list[int]:
        degrees = polynomial.degrees()
        return [index for index in self._unknowns if degrees[index] > 0]


def roots(coefficients: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Of a polynomial of degree 1 or 2, given from its constant up. Higher degrees have no formula worth reading."""
    if len(coefficients) == 2:
        return [-coefficients[0] / coefficients[1]]
    if len(coefficients) != 3:
        return []
    c, b, a = coefficients
    if b == 0:
        return [sp.sqrt(-c / a), -sp.sqrt(-c / a)]
    return [(-b + sign * sp.sqrt(b**2 - 4 * a * c)) / (2 * a) for sign in (1, -1)]
