"""The spectral radius of a next-generation matrix, in the forms that papers give it."""

import math
import random
from itertools import combinations
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from fraccomp.symbolic.arithmetic import exactly, node_count, readable, substitution
from fraccomp.symbolic.matrices import Entries, irreducible_blocks
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.polynomials import atoms_of

_MOST_NODES = 20_000
_LARGEST_OF_RANK_TWO = 6


class Radius(NamedTuple):
    value: sp.Expr
    excess: sp.Expr  # without roots, and 0 where the value is 1
    generations: int | None = 1  # the power of the value that is 1 + excess, if there is one


def radii(entries: Entries) -> list[Radius]:
    """One for each strain or species that keeps up its own infection. The largest is R0."""
    blocks = sorted(irreducible_blocks(entries, sorted({row for row, _ in entries})))
    found = [_radius(entries, block) for block in blocks if len(block) > 1 or (block[0], block[0]) in entries]
    if node_count(*(radius.value for radius in found)) > _MOST_NODES:
        raise NoClosedForm("its formula is too long")
    return list(dict.fromkeys(found))


class SpectralRadius(sp.Function):
    """Of the square matrix with these entries, row by row. It takes its value once they are numbers."""

    @staticmethod
    def _imp_(*entries: float) -> float:
        size = math.isqrt(len(entries))
        return float(np.abs(np.linalg.eigvals(np.array(entries, float).reshape(size, size))).max())

    @classmethod
    def eval(cls, *entries: sp.Expr) -> sp.Expr | None:
        if all(each.is_number for each in entries):
            return sp.Float(cls._imp_(*entries)) if all(each.is_real for each in entries) else sp.nan
        return None


def spectral_radius(entries: Entries) -> sp.Expr:
    """As a formula if it has one."""
    try:
        return largest([each.value for each in radii(entries)])
    except NoClosedForm:
        rows = sorted({row for row, _ in entries})
        return SpectralRadius(*(entries.get((row, column), sp.S.Zero) for row in rows for column in rows))


def largest(values: list[sp.Expr]) -> sp.Expr:
    # SymPy would compare every pair, which is slow and seldom decides.
    return sp.Max(*values, evaluate=all(value.is_Number for value in values)) if len(values) > 1 else sp.Add(*values)


def _radius(entries: Entries, block: list[int]) -> Radius:
    matrix = {(row, column): entries[row, column] for row in block for column in block if (row, column) in entries}
    trace = sp.Add(*(matrix.get((index, index), 0) for index in block))
    if len(block) == 1:
        return Radius(trace, trace - 1)

    common = {entry.as_coeff_Mul()[1] for entry in matrix.values()}
    if len(common) == 1:  # such as beta/gamma times a contact matrix of numbers
        numbers = [[float(matrix.get((i, j), sp.S.Zero).as_coeff_Mul()[0]) for j in block] for i in block]
        sign = math.copysign(1, sum(map(sum, numbers)))
        value = sp.Float(f"{sign * np.abs(np.linalg.eigvals(numbers)).max():.15g}") * common.pop()
        return Radius(value, value - 1)

    classes = _cyclic_classes(matrix, block)
    if len(classes) > 1:  # host and vector: infection comes round only every so many generations
        at = classes.index(min(classes, key=len))
        one_round: Entries = {(index, index): sp.S.One for index in classes[at]}
        for _ in classes:
            one_round = _product(one_round, matrix)
        inner = _radius(one_round, classes[at])
        generations = inner.generations and inner.generations * len(classes)
        return Radius(readable(inner.value) ** sp.Rational(1, len(classes)), inner.excess, generations)

    rank = _rank(matrix, block)
    if rank == 1:
        return Radius(trace, trace - 1)
    if rank > 2 or len(block) > _LARGEST_OF_RANK_TWO:
        raise NoClosedForm(f"it is a root of a polynomial of degree {rank}")
    own = {index: matrix.get((index, index), sp.S.Zero) for index in block}
    crossed = {(i, j): matrix.get((i, j), 0) * matrix.get((j, i), 0) for i, j in combinations(block, 2)}
    minors = sp.Add(*(own[i] * own[j] - cross for (i, j), cross in crossed.items()))
    if len(block) == 2:
        discriminant = (own[block[0]] - own[block[1]]) ** 2 + 4 * crossed[block[0], block[1]]
    else:
        discriminant = trace**2 - 4 * minors
    return Radius(sp.Mul(sp.S.Half, trace + sp.sqrt(discriminant), evaluate=False), trace - minors - 1, None)


def _cyclic_classes(matrix: Entries, block: list[int]) -> list[list[int]]:
    depth, pending, period = {block[0]: 0}, [block[0]], 0
    for row in pending:
        for column in block:
            if (row, column) in matrix:
                if column not in depth:
                    depth[column] = depth[row] + 1
                    pending.append(column)
                period = math.gcd(period, depth[row] + 1 - depth[column])
    return [[index for index in block if depth[index] % period == phase] for phase in range(period)]


def _product(left: Entries, right: Entries) -> Entries:
    if len(left) * len(right) > 50 * _MOST_NODES:
        raise NoClosedForm("its formula is too long")
    terms: dict[tuple[int, int], list[sp.Expr]] = {}
    for (row, middle), one in left.items():
        for (inner, column), other in right.items():
            if inner == middle:
                terms.setdefault((row, column), []).append(one * other)
    return {position: sp.Add(*each) for position, each in terms.items()}


def _rank(matrix: Entries, block: list[int]) -> int:
    """In exact arithmetic at one point in general position, which a lower rank than the true one all but never has."""
    draw = random.Random(0)
    # A call counts as a symbol of its own: a switch might be off at that point, and so hide a rank.
    point = {atom: sp.Rational(draw.randrange(1, 10**9), 10**9) for atom in sp.ordered(atoms_of(matrix.values()))}
    exact, at_point = fmpq_mat(len(block), len(block)), substitution(point)
    for (row, column), entry in matrix.items():
        if not (value := exactly(at_point(exactly(entry, {})), point)).is_Rational:
            return len(block)
        exact[block.index(row), block.index(column)] = fmpq(value.p, value.q)
    return exact.rank()
