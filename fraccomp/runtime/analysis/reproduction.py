"""F, V, the next-generation matrix and R0, in numbers."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from fraccomp.errors import FraccompError, warn
from fraccomp.runtime.analysis.balance import Balance, Indices
from fraccomp.runtime.analysis.disease_free import DiseaseFree, disease_free
from fraccomp.runtime.analysis.field import Field
from fraccomp.runtime.native.arrays import Floats

_ROUNDING = 1e-10
_EMPTY = 1e-30


class Invasion(NamedTuple):
    """The infected states near the disease-free point, where they follow `new` less `transitions`."""

    disease_free: DiseaseFree
    new: Floats
    transitions: Floats

    def matrix(self) -> Floats:
        return np.linalg.solve(self.transitions.T, self.new.T).T + 0.0

    def strains(self) -> list[Indices]:
        """Groups of states that infect each other. Apart, equal roots of two groups lose no digits."""
        return irreducible_blocks((self.new != 0) | (self.transitions != 0))

    def r0(self, strain: Indices | None = None) -> float:
        if strain is None:
            return max(map(self.r0, self.strains()))
        within = np.ix_(strain, strain)
        return float(np.abs(np.linalg.eigvals(np.linalg.solve(self.transitions[within], self.new[within]))).max())


def irreducible_blocks(matrix: np.ndarray) -> list[Indices]:
    return _blocks_of((matrix != 0).tobytes(), len(matrix))


@lru_cache(maxsize=64)
def _blocks_of(pattern: bytes, size: int) -> list[Indices]:
    """Kept, since SciPy takes longer to check its input than R0 takes."""
    count, labels = connected_components(np.frombuffer(pattern, bool).reshape(size, size), connection="strong")
    return [np.flatnonzero(labels == label) for label in range(count)]


def infection_matrices(field: Field, point: Floats) -> tuple[Floats, Floats]:
    """F and V at a point without infection. For a group that is empty, their limits as its susceptible appear."""
    epidemic = field.epidemic
    shape, seeded = (len(epidemic.infected),) * 2, point.copy()
    seeded[[state for state in epidemic.susceptible if point[state] == 0]] = _EMPTY
    matrices = []
    for function in (epidemic.new_infections, epidemic.transitions):
        if not np.isfinite(matrix := field.call(function, point[None], shape)[0]).all():
            limit = field.call(function, seeded[None], shape)[0]
            matrix = np.where(np.isfinite(matrix), matrix, np.where(np.abs(limit) < 1e-10 / _EMPTY, limit, np.inf))
        matrices.append(matrix)
    return matrices[0], matrices[1]


def unchecked_invasion(field: Field, nearby: DiseaseFree | None = None) -> Invasion:
    found = disease_free(field, nearby)
    return Invasion(found, *infection_matrices(field, found.point))


def invasion(field: Field, nearby: DiseaseFree | None = None) -> Invasion:
    """Raises unless R0 = 1 is the threshold for the infected states. Without `nearby`, it may also warn."""
    found = unchecked_invasion(field, nearby)
    infected, point = list(field.epidemic.infected), found.disease_free.point
    names = [field.model.states[state] for state in infected]
    inflow, slopes = field.rates(point[None])[0, infected], np.nan_to_num(field.slopes(point[None])[0, infected])
    slopes[:, infected] = 0
    if inflow.any() or slopes.any():
        at = int(np.flatnonzero((inflow != 0) | slopes.any(axis=1))[0])
        sources = ", ".join(f"'{field.model.states[state]}'" for state in np.flatnonzero(slopes[at]))
        remedy = (
            f"with {sources}. If that carries the infection, add it to infected; if not, take '{names[at]}' out of it"
            if sources
            else f"at the rate {inflow[at]:.6g}. If that imports cases, set its rate to 0"
        )
        raise FraccompError(f"R0 is not defined: with nobody infected, '{names[at]}' still changes {remedy}.")
    _check_matrices(found, names)
    if nearby is None:
        _warn_of_point(field, found.disease_free)
    return found


def _check_matrices(found: Invasion, names: list[str]) -> None:
    new, transitions = found.new, found.transitions
    if not (finite := np.isfinite(new) & np.isfinite(transitions)).all():
        row, column = np.argwhere(~finite)[0]
        raise FraccompError(
            f"R0 is not defined: at the disease-free point, the rate of '{names[row]}' has no finite derivative by "
            f"'{names[column]}'. That happens with a power below 1, or a division by 0."
        )
    remedy = "Check the signs of the parameters, or say which terms are new infections, with new_infections."
    if (new < -_ROUNDING * np.abs(transitions).max()).any():
        raise FraccompError(
            f"R0 is not defined: new infections into '{names[new.min(axis=1).argmin()]}' are negative. {remedy}"
        )
    for block in irreducible_blocks(transitions):
        within = transitions[np.ix_(block, block)]
        if np.linalg.eigvals(within).real.min() <= 1e-14 * np.abs(within).max():
            raise FraccompError(
                f"R0 is not defined: even without new infections, '{names[block[0]]}' never empties. If nobody leaves "
                f"it, take it out of infected. {remedy}"
            )
    stays = np.linalg.inv(transitions)
    if stays.min() < -_ROUNDING * stays.max():
        row, column = np.unravel_index(stays.argmin(), stays.shape)
        raise FraccompError(f"R0 is not defined: by the transitions, '{names[column]}' drains '{names[row]}'. {remedy}")


def _warn_of_point(field: Field, found: DiseaseFree) -> None:
    if field.jumps_at(found.point):
        warn("A rate jumps as infection appears, so R0 = 1 is no threshold.")
    if not found.found:
        warn(
            "At these values the model has no disease-free equilibrium with anyone susceptible, so R0 is taken at the "
            "initial population with nobody infected. Give disease_free in the spec to choose the point."
        )
    elif not found.stable:
        warn(
            "The disease-free equilibrium is unstable even with nobody infected, so R0 below 1 does not make it stable."
        )
    elif field.epidemic.given:
        settling = np.setdiff1d(np.arange(len(found.point)), [*field.epidemic.infected, *field.epidemic.tallies])
        if len(settling) and not Balance(field, settling, found.point).holds(found.point[None, settling])[0]:
            warn("The point that the spec's disease_free gives is no equilibrium at these values. R0 is taken there.")
