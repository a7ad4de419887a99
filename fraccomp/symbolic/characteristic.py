"""The characteristic polynomial of the Jacobian, and the Routh-Hurwitz conditions on it."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import sympy as sp

from fraccomp.symbolic.arithmetic import node_count
from fraccomp.symbolic.epidemic.next_generation import at_point
from fraccomp.symbolic.jacobian import Gradient
from fraccomp.symbolic.matrices import Entries, determinant, irreducible_blocks
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.polynomials import shortest
from fraccomp.symbolic.scenario import Scenario

_HIGHEST_DEGREE = 6
_MOST_ENTRIES = 1_000
_MOST_NODES = 50_000

Block = tuple[sp.Symbol, ...]  # the states of an irreducible block of the Jacobian


def characteristic_factors(
    scenario: Scenario, point: Mapping[sp.Symbol, sp.Expr], rows: Mapping[sp.Symbol, Gradient] | None = None
) -> dict[Block, list[sp.Expr]]:
    """[a1, ..., an] of each factor x^n + a1 x^(n-1) + ... + an. States that `point` lacks stay as symbols.

    `rows` may give the Jacobian in another form that has the same value there.
    """
    index = {state: at for at, state in enumerate(scenario.states)}
    entries = {
        (index[row], index[by]): slope
        for row, slopes in (rows or scenario.slopes).items()
        for by, slope in slopes.items()
    }
    if len(entries) > _MOST_ENTRIES:
        raise NoClosedForm(f"the Jacobian has more than {_MOST_ENTRIES:,} entries")
    entries = {position: -shortest(entry, scenario) for position, entry in at_point(entries, point, scenario).items()}
    entries = {position: entry for position, entry in entries.items() if entry != 0}
    factors = {}
    for block in sorted(irreducible_blocks(entries, range(len(index))), key=lambda block: (len(block), block)):
        if len(block) > _HIGHEST_DEGREE:
            raise NoClosedForm(f"it has a factor of degree {len(block)}, and the bound is {_HIGHEST_DEGREE}")
        states = tuple(scenario.states[at] for at in block)
        factors[states] = [shortest(each, scenario) for each in sums_of_minors(entries, block)]
        if node_count(*factors[states]) > _MOST_NODES:
            raise NoClosedForm("its coefficients are too long")
    return factors


def sums_of_minors(negated: Entries, block: Sequence[int]) -> list[sp.Expr]:
    """The principal ones of -J, by size. They are the coefficients of the block's characteristic polynomial."""
    sizes = range(1, len(block) + 1)
    return [sp.Add(*(determinant(negated, rows, rows) for rows in combinations(block, size))) for size in sizes]


def hurwitz_conditions(coefficients: Sequence[sp.Expr]) -> list[sp.Expr]:
    """All roots have negative real parts if and only if all of these are positive."""
    a, degree = (sp.S.One, *coefficients), len(coefficients)
    matrix = {(i, j): a[2 * j - i + 1] for i in range(degree) for j in range(degree) if 0 <= 2 * j - i + 1 <= degree}
    return [*(determinant(matrix, range(size), range(size)) for size in range(1, degree)), a[-1]]
