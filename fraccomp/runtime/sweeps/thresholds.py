"""R0 for many runs at once, where none of the checks in analysis/ has anything to say."""

import numpy as np

from fraccomp.runtime.analysis.reproduction import irreducible_blocks
from fraccomp.runtime.model.definition import Definition
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.native.functions import Function
from fraccomp.runtime.problem.runs import Runs


def plain_r0(model: Definition, runs: Runs) -> Floats:
    """NaN for each run that needs a closer look."""
    r0 = np.full(len(runs.plain), np.nan)
    epidemic, equations = model.epidemic, model.equations
    if equations.uses_time or equations.jumps or epidemic.given:
        return r0
    size, infected = len(model.states), list(epidemic.infected)
    free = np.setdiff1d(np.arange(size), [*infected, *epidemic.tallies])

    def at(function: Function, points: Floats, *shape: int) -> Floats:
        return runs.call(function, 0.0, points, runs.controls, shape)

    start = at(epidemic.unexposed, runs.initial, size)
    point = start.copy()
    point[:, free] = at(epidemic.disease_free, start, size)[:, free]
    leaks = runs.state_forms(model).leak
    rates = at(equations.rhs, point, size) - leaks * point
    slopes = at(equations.jacobian, point, size, size) - leaks[:, None] * np.eye(size)
    new, transitions = (at(f, point, *[len(infected)] * 2) for f in (epidemic.new_infections, epidemic.transitions))

    parts = (point, rates, slopes[:, :, free], new, transitions)
    plain = np.isfinite(np.hstack([part.reshape(len(r0), -1) for part in parts])).all(axis=1)
    plain &= (point >= 0).all(axis=1) & (point[:, list(epidemic.susceptible)] > 0).all(axis=1)
    plain &= ~rates[:, infected].any(axis=1) & ~np.delete(slopes[:, infected], infected, axis=2).any(axis=(1, 2))
    plain &= (new >= 0).all(axis=(1, 2)) & (transitions * (1 - np.eye(len(infected))) <= 0).all(axis=(1, 2))
    kept = np.flatnonzero(plain)
    sound = np.linalg.eigvals(transitions[kept]).real.min(axis=1) > 1e-12 * np.abs(transitions[kept]).max(axis=(1, 2))
    if len(free):
        own = np.ix_(kept, free)
        sound &= _settles(start[own], point[own], rates[own], slopes[kept][:, free][:, :, free])
    kept = kept[sound]

    patterns = (new[kept] != 0) | (transitions[kept] != 0)
    while len(kept):
        alike = (patterns == patterns[0]).all(axis=(1, 2))
        blocks = [np.ix_(kept[alike], block, block) for block in irreducible_blocks(patterns[0])]
        radii = [np.abs(np.linalg.eigvals(np.linalg.solve(transitions[b], new[b]))).max(axis=1) for b in blocks]
        r0[kept[alike]] = np.max(radii, axis=0)
        kept, patterns = kept[~alike], patterns[~alike]
    return r0


def _settles(start: Floats, point: Floats, rates: Floats, slopes: Floats) -> np.ndarray:
    """Whether the point is a stable equilibrium that breaks no conserved total: it is isolated, or it is the start."""
    at_rest = (np.abs(rates) <= 1e-14 * np.einsum("rij,rj->ri", np.abs(slopes), point)).all(axis=1)
    growth, scale = np.linalg.eigvals(slopes).real.max(axis=1), 1e-9 * np.abs(slopes).max(axis=(1, 2))
    return at_rest & ((growth < -scale) | ((growth <= scale) & (point == start).all(axis=1)))
