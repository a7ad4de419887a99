"""The disease-free equilibrium at one set of values: from its formula where that holds, and else by a search."""

from typing import NamedTuple

import numpy as np

from fraccomp.errors import FraccompError
from fraccomp.runtime.analysis.balance import Balance
from fraccomp.runtime.analysis.field import Field
from fraccomp.runtime.analysis.roots import find_roots, nearest_roots
from fraccomp.runtime.native.arrays import Floats


class DiseaseFree(NamedTuple):
    """If none is `found` with anyone susceptible, `point` is the unexposed population."""

    point: Floats
    found: bool
    stable: bool  # while nobody is infected


def disease_free(field: Field, nearby: DiseaseFree | None = None) -> DiseaseFree:
    """`nearby` is the result at almost the same values, which saves a search."""
    epidemic = field.epidemic
    if epidemic.no_r0 is not None:
        raise FraccompError(epidemic.no_r0)
    start = field.limits(epidemic.unexposed, field.initial[None], field.initial.shape)[0]
    formula = field.call(epidemic.disease_free, start[None], start.shape)[0]
    given = list(epidemic.given)
    if not np.isfinite(formula[given]).all():
        raise FraccompError("With these parameters, a value in the spec's disease_free is undefined. Change them.")
    start[given] = formula[given]
    free = np.setdiff1d(np.arange(len(start)), [*epidemic.infected, *epidemic.tallies, *given])
    if nearby is not None and np.array_equal(formula, nearby.point) and not field.rates(formula[None])[0, free].any():
        return nearby
    if not len(free):
        return DiseaseFree(start, True, True)

    guess = np.where(np.isfinite(formula), formula, start)
    balance = Balance(field, free, start, guess)
    susceptible, nonnegative = list(epidemic.susceptible), start[free] >= 0

    def rank(values: Floats) -> tuple[bool, bool, int, float]:
        point = balance.whole(values[None])[0]
        slopes = np.nan_to_num(field.slopes(point[None])[0][np.ix_(free, free)])
        stable = np.linalg.eigvals(slopes).real.max() <= 1e-9 * np.abs(slopes).max()
        inhabited = not susceptible or point[susceptible].any()
        return bool(inhabited), bool(stable), int(np.count_nonzero(values)), -np.abs(values - start[free]).sum()

    holds = (guess[free][nonnegative] >= 0).all() and balance.holds(guess[None, free])[0]
    if holds and all(rank(guess[free])[:2]):
        return DiseaseFree(balance.whole(guess[None, free])[0], True, True)
    # A linear system has no other root, and a small change of values does not move this one to another.
    if nearby is not None or balance.is_linear:
        for root in nearest_roots(balance, (guess if nearby is None else nearby.point)[None, free])[:1]:
            if (root[nonnegative] >= 0).all() and all(rank(root)[:2]):
                return DiseaseFree(balance.whole(root[None])[0], True, True)
    roots = [root.values for root in find_roots(balance, np.array([guess[free], start[free]]), nonnegative)]
    if not roots or not rank(best := max(roots, key=rank))[0]:
        return DiseaseFree(start, False, False)
    return DiseaseFree(balance.whole(best[None])[0], True, rank(best)[1])
