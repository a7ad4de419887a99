"""Equilibria in closed form, written in terms of R0 where that shortens them."""

from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from fraccomp.symbolic.arithmetic import node_count
from fraccomp.symbolic.conservation import conserved_totals
from fraccomp.symbolic.elimination import Elimination, Family, roots
from fraccomp.symbolic.flows import Flows
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.polynomials import Ratio, Ring, factored
from fraccomp.symbolic.scenario import Scenario

_MOST_NODES = 6_000
_MOST_TERMS_OF_A_VALUE = 400
_LONG = 300  # nodes, past which another order of elimination is tried

Point = dict[sp.Symbol, sp.Expr]


class ClosedForm(NamedTuple):
    """A state that stands for itself is free, unless it is `unknown`: a root of the polynomial with `coefficients`."""

    values: Point
    unknown: sp.Symbol | None = None
    coefficients: tuple[sp.Expr, ...] = ()  # from the constant up

    @property
    def free(self) -> list[sp.Symbol]:
        """The states that take any value, if it is a continuum."""
        return [state for state, value in self.values.items() if value == state != self.unknown]

    def explicit(self) -> list[Point]:
        if self.unknown is None:
            return [self.values]
        solutions = [root for root in roots(self.coefficients) if root.free_symbols or root.is_real]
        return [{state: value.xreplace({self.unknown: x}) for state, value in self.values.items()} for x in solutions]


class ClosedForms(NamedTuple):
    found: list[ClosedForm]
    complete: bool
    stands_for_many: bool = False  # whether the disease-free one is listed in place of the continuum that it lies on


def closed_forms(scenario: Scenario, flows: Flows, numbers: Mapping[sp.Expr, sp.Expr]) -> ClosedForms:
    """For the totals of the initial values. `numbers` maps the name of each reproduction number to its formula."""
    states = [state for state in scenario.states if not (scenario.system.infected and state in scenario.tallies)]
    if node_count(*(scenario.rates[state] for state in states)) > _MOST_NODES:
        raise NoClosedForm("the equations are past the bound on size")
    by_shape = {state: flows.net_rates([state]) for state in states}
    rates = {state: sp.Add(*(rate * shape for shape, rate in terms.items())) for state, terms in by_shape.items()}
    totals = conserved_totals({state: scenario.at(rate) for state, rate in rates.items()}, first=())
    switched_off = scenario.switched_off
    # A rate of 0 may be the very case that formulas for general parameters leave out.
    general = switched_off and totals == conserved_totals(rates, first=())
    for zeros in ({}, switched_off) if general else (switched_off,):
        equations = {state: rate.xreplace(zeros) for state, rate in rates.items()}
        for total in totals:
            equations[next(iter(total))] = sp.Add(*(w * (x - scenario.initial[x]) for x, w in total.items()))
        equations = _with_incidence_cancelled(equations, scenario)
        # Sums of parameters make shorter formulas if left whole, unless their terms cancel across equations.
        factors = (each for terms in by_shape.values() for rate in terms.values() for each in sp.Mul.make_args(rate))
        sums = {_positive(total, scenario) for each in factors if (total := each.xreplace(zeros)).is_Add}
        attempts = [_solve(equations, whole, scenario, numbers) for whole in (sums, set())[not sums :]]
        if defined := [forms for forms in attempts if forms is not None]:
            best = min(defined, key=_shortcomings)
            if _shortcomings(best)[-1] > _LONG and (
                other := _solve(equations, sums, scenario, numbers, backwards=True)
            ):
                return min(best, other, key=_shortcomings)
            return best
    raise NoClosedForm("the general formulas divide by 0 at these values")


def _with_incidence_cancelled(equations: Point, scenario: Scenario) -> Point:
    """Add the equation of E to that of S, and the like, so that as many as can be are linear."""

    def is_linear(term: sp.Expr) -> bool:
        return term.as_independent(*equations, as_Add=False)[1].is_Atom

    nonlinear = {
        state: sp.Add(*(term for term in sp.Add.make_args(equation) if not is_linear(term)))
        for state, equation in equations.items()
    }
    sums = conserved_totals(nonlinear, first=equations.keys() - set(scenario.system.infected))
    return equations | {next(iter(total)): sp.Add(*(w * equations[x] for x, w in total.items())) for total in sums}


def _positive(total: sp.Expr, scenario: Scenario) -> sp.Expr:
    return (-total if scenario.probe(total) < 0 else total).primitive()[1]


def _shortcomings(forms: ClosedForms) -> tuple:
    formulas = (formula for form in forms.found for formula in (*form.values.values(), *form.coefficients))
    degrees = sum(len(form.coefficients) for form in forms.found)
    return not forms.complete, 0 if forms.complete else -len(forms.found), degrees, node_count(*formulas)


def _solve(
    equations: Point,
    whole: set[sp.Expr],
    scenario: Scenario,
    numbers: Mapping[sp.Expr, sp.Expr],
    *,
    backwards: bool = False,
) -> ClosedForms | None:
    """None if a formula is not defined at the model's values. The last infected state is left as the unknown."""
    ring = Ring([*equations.values(), *numbers.values()], whole)
    unknowns = sorted(list(equations)[:: -1 if backwards else 1], key=lambda state: state in scenario.system.infected)
    elimination = Elimination(ring, list(equations.values()), unknowns)
    found, complete = [], elimination.complete
    for family in elimination.families:
        ring.allow_more_work()
        try:
            found.append(form := _written(family, list(equations), ring, scenario, numbers))
        except NoClosedForm:
            complete = False
            continue
        divisors = (ring.expression(value.bottom) for value in family.values.values())
        if any(scenario.at(each.xreplace(numbers)) == 0 for each in (*divisors, *form.coefficients[-1:])):
            return None
    found.sort(key=lambda form: sum(value != 0 for value in form.values.values()))
    return ClosedForms(found, complete)


def _written(
    family: Family, states: list[sp.Symbol], ring: Ring, scenario: Scenario, numbers: Mapping[sp.Expr, sp.Expr]
) -> ClosedForm:
    healthy = all(x in family.values and family.values[x].top.is_zero() for x in scenario.system.infected)

    def written(value: Ratio) -> sp.Expr:
        outside = sp.S.One
        for name, formula in () if healthy else numbers.items():
            for shift in (1, 0):
                piece = ring.ratio(formula - shift)
                long = [factor for factor, _ in ring.factors(piece.top)[1] if len(factor) > 1]
                if not long or (not shift and len(long) > 1):
                    continue
                if not value.top.is_zero() and value.top.gcd(long[-1]).total_degree():
                    value, outside = ring.multiply(value, Ratio(piece.bottom, piece.top)), outside * (name - shift)
                elif value.bottom.gcd(long[-1]).total_degree():
                    value, outside = ring.multiply(value, piece), outside / (name - shift)
        if sum(len(factor) for part in value for factor, _ in ring.factors(part)[1]) > _MOST_TERMS_OF_A_VALUE:
            raise NoClosedForm("it is too long")
        return outside * factored(ring, value, scenario)

    values = {state: written(family.values[state]) if state in family.values else state for state in states}
    if family.equation is None:
        return ClosedForm(values)
    unknown, polynomial = family.equation
    coefficients = [written(Ratio(each, ring.one)) for each in ring.coefficients(polynomial, ring.atoms.index(unknown))]
    sign = -1 if scenario.probe(coefficients[-1].xreplace(numbers)) < 0 else 1
    return ClosedForm(values, unknown, tuple(sign * each for each in coefficients))
