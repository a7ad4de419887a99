"""The chain of derivations from the equations to R0, each made when it is first needed."""

from functools import cached_property

import sympy as sp

from fraccomp.spec.system import TIME
from fraccomp.symbolic.epidemic import next_generation, radius
from fraccomp.symbolic.epidemic.disease_free import DiseaseFree, Point
from fraccomp.symbolic.epidemic.infections import Infections
from fraccomp.symbolic.flows import Flows
from fraccomp.symbolic.matrices import Entries
from fraccomp.symbolic.one_sided import LimitAtZero
from fraccomp.symbolic.outcomes import NotDefined
from fraccomp.symbolic.polynomials import tidy
from fraccomp.symbolic.scenario import Scenario

_MOST_NAMED = 8


class Reproduction:
    """Making one derives all that a generated module needs. The formulas beyond that come on demand."""

    def __init__(self, scenario: Scenario, flows: Flows) -> None:
        self._scenario = scenario
        self.infected = scenario.system.infected
        self.infections = Infections(scenario, flows)
        self.disease_free = DiseaseFree(scenario, self.infections)
        # In terms of the uninfected states.
        self.general_new = next_generation.linearised(self.infections.new)
        self.general_transitions = next_generation.linearised(self.infections.transitions)

    @cached_property
    def point(self) -> Point:
        formulas, scenario = self.disease_free.formulas(), self._scenario
        limit = LimitAtZero(self.infected)
        for state in self.infected:
            inflow = limit(scenario.rates[state])
            if scenario.at(tidy(inflow.xreplace(formulas), scenario)) != 0:
                raise NotDefined(
                    f"There is no disease-free equilibrium: with nobody infected, '{state}' still changes at the rate "
                    f"{inflow}. If that brings in the uninfected, take '{state}' out of infected; if it imports "
                    "cases, set its rate to 0."
                )
        return formulas

    @cached_property
    def new(self) -> Entries:
        return next_generation.at_point(self.general_new, self.point, self._scenario)

    @cached_property
    def transitions(self) -> Entries:
        return next_generation.at_point(self.general_transitions, self.point, self._scenario)

    @cached_property
    def matrix(self) -> Entries:
        return next_generation.next_generation(self.new, self.transitions, self.infected)

    @cached_property
    def radii(self) -> list[radius.Radius]:
        return radius.radii(self.matrix)

    @cached_property
    def r0(self) -> sp.Expr:
        return radius.largest([each.value for each in self.radii])

    def doubts(self) -> list[str]:
        """Why the formulas may not be what the modeller takes them for."""
        disease_free = self.disease_free
        if not disease_free.found:
            return [
                "The model has no disease-free equilibrium with anyone susceptible, so R0 is taken at the initial "
                "population with nobody infected. Give disease_free to choose the point."
            ]
        if disease_free.unsolved:
            return [
                f"No closed form was found for the disease-free {_listed(list(disease_free.unsolved))}, since "
                f"{next(iter(disease_free.unsolved.values()))}. In formulas the state stands for that value; the "
                "generated module finds it numerically."
            ]
        return []

    def notes(self) -> list[str]:
        """What was assumed on the way."""
        notes = self.doubts()
        if self.disease_free.found and (states := self.disease_free.from_initial_values):
            notes.append(
                "The disease-free equilibrium is not isolated, so the population of the initial values sets "
                f"{_listed(states)}, with all who were ever infected counted as susceptible. Give disease_free to "
                "choose another point."
            )
        for term, is_new in self.infections.doubtful[:_MOST_NAMED]:
            notes.append(
                f"No other state loses the term {term.rate * term.shape} that {term.state} gains. It is taken as a "
                f"{'new infection' if is_new else 'transition'}. The other choice changes R0 but not its threshold "
                "at 1; give new_infections to make it."
            )
        formulas = (*self.general_new.values(), *self.general_transitions.values(), *self.point.values())
        if any(formula.has(TIME) for formula in formulas):
            notes.append(
                "The rates depend on t. R0 is that of the model frozen at t, and is no threshold for the model whose "
                "rates vary."
            )
        return notes


def _listed(states: list[sp.Symbol]) -> str:
    return ", ".join(map(str, states[:_MOST_NAMED])) + ", ..." * (len(states) > _MOST_NAMED)
