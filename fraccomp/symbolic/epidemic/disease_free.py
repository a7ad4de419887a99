"""The equilibrium that the uninfected states settle at, from the population of the initial values."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp
from sympy.utilities.iterables import connected_components

from fraccomp.symbolic.arithmetic import substitution
from fraccomp.symbolic.conservation import conserved_totals
from fraccomp.symbolic.elimination import Elimination, roots
from fraccomp.symbolic.epidemic.infections import Infections
from fraccomp.symbolic.jacobian import jacobian
from fraccomp.symbolic.one_sided import LimitAtZero, is_finite
from fraccomp.symbolic.outcomes import NoClosedForm, NotDefined
from fraccomp.symbolic.polynomials import Ratio, Ring, factored, tidy
from fraccomp.symbolic.scenario import Scenario

Point = dict[sp.Symbol, sp.Expr]


class DiseaseFree:
    """`unsolved` states have no closed form. If none is `found`, the point is the unexposed population."""

    def __init__(self, scenario: Scenario, infections: Infections) -> None:
        system = scenario.system
        self._scenario, self._infections = scenario, infections
        for state in system.infected:
            if system.disease_free.get(state, sp.S.Zero).is_zero is not True:
                raise NotDefined(f"disease_free gives the infected state '{state}' a value. Remove it: it must be 0.")
        # Until the end, a symbol of its own stands for each state's share of the unexposed population.
        self._shares = {state: sp.Dummy(f"{state.name}0") for state in system.states}
        at_start = substitution(scenario.initial)
        self._unexposed = {state: at_start(share) for state, share in infections.unexposed.items()}
        self._share_values = {self._shares[state]: scenario.number(value) for state, value in self._unexposed.items()}

        fixed = dict.fromkeys(system.infected, sp.S.Zero) | dict(system.disease_free)
        fixed = {state: self._shares[state] for state in scenario.tallies} | fixed
        without_infection, with_fixed = LimitAtZero(system.infected).at_zero, substitution(fixed)
        uninfected = (state for state in system.states if state not in (*system.infected, *scenario.tallies))
        self.rates = {state: without_infection(scenario.rates[state]) for state in uninfected}
        rates = {state: with_fixed(rate) for state, rate in self.rates.items() if state not in fixed}
        links = [(state, other) for state, rate in rates.items() for other in rate.free_symbols & rates.keys()]
        self.unsolved: dict[sp.Symbol, str] = {}  # with the reason
        self.found = True
        point = dict(fixed)
        for group in map(set, connected_components((list(rates), links))):
            point |= self._solve({state: rate for state, rate in rates.items() if state in group})
        if infections.susceptible and not any(self._is_occupied(point, state) for state in infections.susceptible):
            self.found = False
        if not self.found:
            point, self.unsolved = self._shares | fixed, {}
        self._point = {state: point[state] for state in system.states}

    @property
    def from_initial_values(self) -> list[sp.Symbol]:
        """The states, other than tallies, whose values the initial population sets."""
        shares, tallies = set(self._shares.values()), self._scenario.tallies
        return [state for state, value in self._point.items() if value.free_symbols & shares and state not in tallies]

    def formulas(self) -> Point:
        """In the parameters. An unsolved state stands for itself."""
        population = {self._shares[state]: tidy(value, self._scenario) for state, value in self._unexposed.items()}
        return {state: value.xreplace(population) for state, value in self._point.items()}

    def in_terms_of_unexposed(self) -> Point:
        """Each state's symbol stands for its share of the unexposed population, and so is a guess if unsolved."""
        return {state: value.xreplace({v: k for k, v in self._shares.items()}) for state, value in self._point.items()}

    def _is_occupied(self, point: Point, state: sp.Symbol) -> bool:
        return state in self.unsolved or self._scenario.number(point[state], self._share_values) != 0

    def _solve(self, rates: Point) -> Point:
        try:
            candidates = list(self._candidates(rates))
        except NoClosedForm as reason:
            self.unsolved |= dict.fromkeys(rates, str(reason))
            return {state: state for state in rates}
        ranked = [(rank, point) for point in candidates if (rank := self._rank(point, rates)) is not None]
        self.found = self.found and bool(ranked)
        return max(ranked, key=lambda pair: pair[0])[1] if ranked else {state: self._shares[state] for state in rates}

    def _candidates(self, rates: Point) -> Iterator[Point]:
        scenario, equations = self._scenario, dict(rates)
        at_values = {state: scenario.at(rate) for state, rate in rates.items()}
        if not all(map(is_finite, at_values.values())):
            raise NoClosedForm("their rates have no limit without infection")
        for total in conserved_totals(at_values, first=self._infections.susceptible):
            equations[next(iter(total))] = sp.Add(*(w * (state - self._shares[state]) for state, w in total.items()))
        ring = Ring(equations.values())
        elimination = Elimination(ring, list(equations.values()), list(rates))
        if not elimination.complete:
            raise NoClosedForm("the elimination does not finish within the bound on size")
        for values, equation in elimination.families:
            point = {state: factored(ring, values[state], scenario) if state in values else state for state in rates}
            free = {state: self._shares[state] for state in rates if state not in values}
            if equation is None:
                yield _put(point, free)
                continue
            unknown, polynomial = equation
            coefficients = ring.coefficients(polynomial, ring.atoms.index(unknown))
            if not (solutions := roots([factored(ring, Ratio(each, ring.one), scenario) for each in coefficients])):
                raise NoClosedForm(f"{unknown} is a root of a polynomial of degree {len(coefficients) - 1}")
            yield from (_put(point, free | {unknown: solution}) for solution in solutions)

    def _rank(self, point: Point, rates: Point) -> tuple | None:
        """As the generated module ranks them: inhabited, then stable, then with most states, then nearest."""
        number = self._scenario.number
        values = {state: number(value, self._share_values) for state, value in point.items()}
        start = {state: self._share_values[self._shares[state]] for state in point}
        if not all(map(math.isfinite, values.values())) or any(values[each] < 0 <= start[each] for each in point):
            return None
        slopes = numeric(jacobian(list(rates.values()), list(rates)), self._scenario, values | self._share_values)
        stable = np.isfinite(slopes).all() and np.linalg.eigvals(slopes).real.max() <= 1e-9 * np.abs(slopes).max()
        inhabited = any(values.get(state) for state in self._infections.susceptible)
        distance = sum(abs(values[state] - start[state]) for state in point)
        return inhabited, bool(stable), sum(map(bool, values.values())), -distance


def numeric(matrix: sp.MatrixBase, scenario: Scenario, point: Mapping[sp.Symbol, float] | None = None) -> np.ndarray:
    array = np.zeros(matrix.shape)
    for position, entry in matrix.todok().items():
        array[position] = scenario.number(entry, point)
    return array


def _put(point: Point, values: Mapping[sp.Symbol, sp.Expr]) -> Point:
    return {state: value.xreplace(values) for state, value in point.items()}
