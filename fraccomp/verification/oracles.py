"""What the derivations should come to, from the spec's own expressions and their slopes by differences."""

from collections.abc import Mapping
from functools import cache

import numpy as np
import sympy as sp

from fraccomp.runtime.native.arrays import Floats
from fraccomp.spec.system import System
from fraccomp.symbolic.control.costates import costate
from fraccomp.verification.findings import Unusable
from fraccomp.verification.precise import STEP, Precise, Real, mp, symbols_in
from fraccomp.verification.subject import Subject

_SEED = mp.mpf("1e-20")  # for a state at 0 where that makes a rate 0/0
_SETTLED = 1e-9
_GRID = 24
_NARROWINGS = 60


def two_sided_slope(at: Precise, expression: sp.Expr, symbol: sp.Symbol) -> tuple[Real, Real]:
    """With the most that it can be off, which is large at a kink."""
    if symbol not in symbols_in(expression):
        return mp.zero, mp.zero
    # Unequal steps, or sign(x) at 0 would have the same slope on both sides.
    right, left = at.slope(expression, symbol), at.slope(expression, symbol, -3)
    return (3 * right + left) / 4, 10 * abs(right - left) + STEP**1.25


def value_near(at: Precise, rate: sp.Expr, states: Mapping[sp.Symbol, Real]) -> tuple[Real, Real]:
    """The rate at these states, or its limit where some at 0 make it 0/0, and the size of its terms."""
    try:
        there = at.where(states)
        return there(rate), there.size(rate)
    except Unusable:
        there = at.where({state: value or STEP**2 for state, value in states.items()})
        return (there(rate) if abs(there(rate)) > STEP else mp.zero), there.size(rate)


def disease_free_point(subject: Subject, arguments: dict, t: float) -> dict[sp.Symbol, Real]:
    """The module's. Which of several it is, and where on a continuum, is a convention that no check can question."""
    from fraccomp.runtime.analysis.disease_free import disease_free

    found = disease_free(subject.module._model.field(**arguments, t=t))
    return {state: mp.mpf(float(value)) for state, value in zip(subject.system.states, found.point, strict=True)}


def infection_slopes(
    subject: Subject, at: Precise, free: Mapping[sp.Symbol, Real], rates: Mapping[sp.Symbol, sp.Expr]
) -> Floats:
    """Of some rates of the infected states, as each of those rises from 0."""
    infected, susceptible = subject.system.infected, subject.as_built.reproduction.infections.susceptible
    base = at.where({**free, **{state: free[state] or _SEED for state in susceptible}})

    def secant(rate: sp.Expr, source: sp.Symbol, step: Real) -> Real:
        try:
            return base.where({source: step})(rate) / step
        except Unusable:  # 0/0 while the other infected are at 0
            return base.where(dict.fromkeys(infected, step**2) | {source: step})(rate) / step

    matrix = np.zeros((len(infected), len(infected)))
    for row, rate in enumerate(rates.get(state, sp.S.Zero) for state in infected):
        for column, source in enumerate(infected):
            if source in symbols_in(rate):
                far, near = secant(rate, source, STEP), secant(rate, source, STEP**1.5)
                if abs(near) > (1 + _SETTLED) * abs(far):
                    raise Unusable(f"a rate has no finite slope by {source}")
                matrix[row, column] = near if abs(near - far) <= _SETTLED * abs(far) else 0  # as for a power above 1
    return matrix


def spectral_radius(
    subject: Subject, at: Precise, free: Mapping[sp.Symbol, Real], new: Mapping[sp.Symbol, sp.Expr]
) -> float:
    """Of F V^-1, where `new` says which terms are new infections."""
    gains = infection_slopes(subject, at, free, new)
    losses = gains - infection_slopes(subject, at, free, subject.rates)
    if not np.isfinite(losses).all() or not np.linalg.slogdet(losses)[0]:
        raise Unusable("V has no inverse")
    return float(np.abs(np.linalg.eigvals(np.linalg.solve(losses, gains))).max())


def hamiltonian_in(system: System, symbol: sp.Symbol) -> sp.Expr:
    """Those terms of H that hold the symbol."""
    parts = [(sp.S.One, system.running_cost), *((costate(x), side) for x, side in system.equations.items())]
    return sp.Add(*(factor * _terms_with(symbol, part) for factor, part in parts))


@cache
def _terms_with(symbol: sp.Symbol, total: sp.Expr) -> sp.Expr:
    return sp.Add(*(term for term in sp.Add.make_args(total) if symbol in symbols_in(term)))


def better_control(
    at: Precise, hamiltonian: sp.Expr, control: sp.Symbol, bounds: tuple[Real, Real], value: Real, agreement: Real
) -> Real | None:
    """Where H is least within the bounds, unless it is least at `value`."""
    low, high = bounds
    reach = 4 * abs(value) + 1
    start, end = (bound if mp.isfinite(bound) else value + mp.sign(bound) * reach for bound in bounds)

    def height(u: Real) -> Real:
        try:
            return at.where({control: u})(hamiltonian)
        except Unusable:
            return mp.inf

    grid = mp.linspace(start, end, _GRID + 1)
    best = min(range(len(grid)), key=lambda index: height(grid[index]))
    margin = agreement * max(abs(value), *(abs(bound) for bound in bounds if mp.isfinite(bound)), STEP)
    if low - margin <= value <= high + margin:
        here = at.where({control: min(max(value, low), high)})
        sides = [side for side, room in ((1, high - value), (-1, value - low)) if room > margin]
        allowed = agreement * here.slope_size(hamiltonian, control) + STEP**0.75 * (1 + here.size(hamiltonian))
        is_level = all(side * here.slope(hamiltonian, control, side) >= -allowed for side in sides)
        if is_level and here(hamiltonian) <= height(grid[best]) + agreement * here.size(hamiltonian) + STEP**2:
            return None
    left, right = grid[max(best - 1, 0)], grid[min(best + 1, _GRID)]
    while best in (0, _GRID) and not mp.isfinite(bounds[best > 0]) and reach < 1e30:
        # The minimum lies further out, on a side that has no bound.
        edge, reach = grid[best] + (reach if best else -reach), 4 * reach
        left, right = (left, edge) if best else (edge, right)
        if height(edge) >= height(grid[best]):
            break
        grid[best] = edge
    for _ in range(2 * _NARROWINGS):
        early, late = left + 0.45 * (right - left), left + 0.55 * (right - left)
        left, right = (left, late) if height(early) <= height(late) else (early, right)
    return min((low, high, (left + right) / 2), key=lambda u: height(u) if mp.isfinite(u) else mp.inf)
