"""Matrices whose eigenvalues have negative real parts for all values of the parameters."""

from collections.abc import Sequence

import sympy as sp

from fraccomp.symbolic.characteristic import hurwitz_conditions, sums_of_minors
from fraccomp.symbolic.matrices import Entries, determinant, irreducible_blocks
from fraccomp.symbolic.proof.assumptions import Assumptions

_HIGHEST_DEGREE = 4


def is_metzler(entries: Entries, assumptions: Assumptions) -> bool:
    """Whether no entry off the diagonal is negative."""
    return all(assumptions.grants(entry) for (row, column), entry in entries.items() if row != column)


def is_stable(entries: Entries, states: Sequence[sp.Symbol], assumptions: Assumptions) -> bool:
    """Under the operators of these states, which must agree within each irreducible block."""
    negated = {at: -entry for at, entry in entries.items()}
    for block in irreducible_blocks(entries, range(len(states))):
        own = {at: entry for at, entry in entries.items() if {*at} <= {*block}}
        if not assumptions.share_an_operator(states[at] for at in block):
            return False
        if is_metzler(own, assumptions):
            conditions = [determinant(negated, block[:n], block[:n]) for n in range(1, len(block) + 1)]
        elif len(block) <= _HIGHEST_DEGREE:
            conditions = hurwitz_conditions(sums_of_minors(negated, block))
        else:
            return False
        if not all(assumptions.grants(each, strict=True) for each in conditions):
            return False
    return True
