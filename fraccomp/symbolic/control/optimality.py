"""The Hamiltonian and its derivatives."""

from functools import cached_property

import sympy as sp

from fraccomp.symbolic.control.costates import by_differences, costate
from fraccomp.symbolic.control.laws import Law, control_laws
from fraccomp.symbolic.jacobian import Gradient, gradients
from fraccomp.symbolic.outcomes import NotDefined
from fraccomp.symbolic.scenario import Scenario


class Optimality:
    """The right sides enter as the spec writes them. A leak belongs to the operator, and so to its adjoint."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._system = scenario, scenario.system
        system = self._system
        if system.running_cost == 0 and system.terminal_cost == 0:
            raise NotDefined(
                "The spec has no cost. Add control=OptimalControl(controls={u: (low, high)}, running_cost=...) to it."
            )
        self.costates = {state: costate(state) for state in system.states}
        self.variables = (*system.states, *system.controls)
        self.coupling = sp.Add(*(self.costates[state] * side for state, side in system.equations.items()))
        self.hamiltonian = system.running_cost + self.coupling

    @cached_property
    def coupling_slopes(self) -> Gradient:
        return self._gradient(self.coupling)

    @cached_property
    def running_slopes(self) -> Gradient:
        return self._gradient(self._system.running_cost)

    @cached_property
    def slopes(self) -> Gradient:
        """Of the Hamiltonian, by each state and control."""
        zero = sp.S.Zero
        return {x: self.running_slopes.get(x, zero) + self.coupling_slopes.get(x, zero) for x in self.variables}

    @cached_property
    def adjoint(self) -> Gradient:
        return {state: by_differences(-self.slopes[state], self._scenario) for state in self._system.states}

    @cached_property
    def terminal_slopes(self) -> Gradient:
        (slopes,) = gradients([self._system.terminal_cost], self._system.states)
        return {state: slopes.get(state, sp.S.Zero) for state in self._system.states}

    @cached_property
    def laws(self) -> dict[sp.Symbol, Law]:
        hamiltonian = self.hamiltonian.xreplace({abs(u): u for u in self._never_negative})
        slopes = gradients([hamiltonian], self._system.controls)[0] if self.hamiltonian.has(sp.Abs) else self.slopes
        return control_laws(hamiltonian, {u: slopes.get(u, sp.S.Zero) for u in self._system.controls}, self._scenario)

    def _gradient(self, expression: sp.Expr) -> Gradient:
        """At a lower bound of 0, |u| has the slope that it has above it."""
        (slopes,) = gradients([expression], self.variables)
        if not expression.has(sp.Abs):
            return slopes
        from_above = {sp.sign(u): sp.Piecewise((-1, u < 0), (1, True)) for u in self._never_negative}
        return {variable: slope.xreplace(from_above) for variable, slope in slopes.items()}

    @cached_property
    def _never_negative(self) -> list[sp.Symbol]:
        return [u for u, (low, _) in self._system.controls.items() if self._scenario.number(low) >= 0]
