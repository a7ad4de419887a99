"""Volterra's function for compartments: weights that make its rate a sum of negative multiples of u - 1 - log(u).

In the ratios x/x*, that rate is a sum of coefficients times monomials m. It has a double zero at the equilibrium, so it
equals the same sum over m - 1 - log(m), and is not positive if no coefficient is. The weights cancel those that could
be. That is the condition that Shuai and van den Driessche meet with the matrix-tree theorem.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from fraccomp.symbolic.flows import Flows
from fraccomp.symbolic.jacobian import gradients
from fraccomp.symbolic.polynomials import Ratio, Ring, factored, shortest
from fraccomp.symbolic.proof.signs import Sign
from fraccomp.symbolic.scenario import Scenario
from fraccomp.symbolic.theorems.draft import Draft
from fraccomp.symbolic.theorems.points import require_positive
from fraccomp.symbolic.theorems.theorem import Undecided
from fraccomp.typeset.document import Call
from fraccomp.typeset.sentences import joined, say

NO_WEIGHTS = "no weights were found that make the rate of Volterra's function negative"

Point = Mapping[sp.Symbol, sp.Expr]
_Linear = dict[sp.Symbol, sp.Expr]  # the coefficient of each state's weight


class Descent(NamedTuple):
    """With these weights, the function's rate is at most the sum of `terms`, none of which is positive.

    Where that sum is 0, each of the `ones`, a product of powers of the ratios x/x*, is 1.
    """

    weights: dict[sp.Symbol, sp.Expr]
    terms: list[sp.Expr]
    ones: list[dict[sp.Symbol, int]]
    reason: str
    squared: tuple[sp.Symbol, ...] = ()  # the states that have half a square in place of Volterra's term


def require_separable(scenario: Scenario) -> None:
    factors = (each for term in Flows(scenario).terms for each in sp.Mul.make_args(term.shape))
    if any(len(factor.free_symbols & {*scenario.states}) > 1 for factor in factors):
        raise Undecided("Volterra's function needs each term to be a product of functions of single states")


class Compartments:
    def __init__(self, draft: Draft, scenario: Scenario, stars: Point) -> None:
        """`stars` holds a symbol for each state that is positive at the equilibrium, and 0 for the others."""
        self._draft, self._scenario, self._stars = draft, scenario, stars
        self._ratios = {state: sp.Dummy(state.name) if star != 0 else state for state, star in stars.items()}
        self._meaning = {self._ratios[state]: state / star for state, star in stars.items() if star != 0}
        self._saturating: dict[sp.Symbol, sp.Symbol] = {}  # h(x)/h(x*), with its state
        self._coefficients: dict[sp.Expr, _Linear] = defaultdict(lambda: defaultdict(lambda: sp.S.Zero))
        self._rests: _Linear = {}  # each state's rate at the equilibrium, which is 0
        self._squares: _Linear = defaultdict(lambda: sp.S.Zero)
        self._rooms: list[sp.Rel] = []
        flows = Flows(scenario)
        self._terms = {state: flows.by_shape(scenario.rates[state]) for state in stars}
        for state in stars:
            self._hold_the_room_left(state)
            self._add(state)

    def descent(self, function: sp.Symbol) -> Descent:
        """`function` is the name of u - 1 - log(u)."""
        weights, assumptions = self._weights(), self._draft.assumptions
        terms, ones = [], []
        for state, square in self._squares.items():
            terms.append(sp.Mul(-1, weights[state], square, (state - self._stars[state]) ** 2))
            ones += [{state: 1}] * assumptions.shows(square, strict=True)
        empty = {state for state, star in self._stars.items() if star == 0}
        for monomial in (each for each in self._coefficients if each != 1):
            loss = self._loss(monomial, weights)
            if monomial in empty:
                if not require_positive(self._draft, loss):
                    raise Undecided("the states that are 0 at the equilibrium are not all seen to fall")
            elif not assumptions.grants(loss):
                raise Undecided(NO_WEIGHTS)
            if loss != 0:
                shown = monomial.xreplace(self._meaning)
                terms.append(sp.Mul(-1, loss, shown if monomial.has(*empty) else Call(function, shown)))
                if assumptions.shows(loss, strict=True) and not monomial.has(*empty, *self._saturating):
                    powers = monomial.as_powers_dict()
                    ones.append({x: int(powers[ratio]) for x, ratio in self._ratios.items() if ratio in powers})
        if not empty <= self._coefficients.keys():
            raise Undecided("the states that are 0 at the equilibrium are not all seen to fall")
        return Descent(weights, terms, ones, self._reason(function))

    def _reason(self, function: sp.Symbol) -> str:
        bounds = [
            sp.Le(Call(function, self._meaning[symbol]), Call(function, state / self._stars[state]), evaluate=False)
            for symbol, state in self._saturating.items()
        ]
        return joined(
            say("The constants and the logarithms that @ brings into this sum cancel.", function),
            say("We have used @, as a saturating rate changes by less than its state.", bounds) if bounds else "",
            say("At the equilibrium the gains make up for the losses, so @.", self._rooms) if self._rooms else "",
            "No term is positive.",
        )

    def _hold_the_room_left(self, state: sp.Symbol) -> None:
        """Where all gains have a factor such as 1 - x, put its value at the equilibrium. The change is a square."""
        terms, star, assumptions = self._terms[state], self._stars[state], self._draft.assumptions
        sums = {x for shape in terms for x in sp.Mul.make_args(shape) if x.is_Add and x.has(state)}
        if star == 0 or len(sums) != 1:
            return
        (room,) = sums
        slope = gradients([room], [state])[0][state]
        gains = {shape / room: rate for shape, rate in terms.items() if room in sp.Mul.make_args(shape)}
        losses = {shape: rate for shape, rate in terms.items() if shape / room not in gains}
        gain, loss = (sp.Add(*(rate * shape for shape, rate in each.items())) for each in (gains, losses))
        side = 1 if assumptions.shows(gain) else -1  # the factor may be written as x - 1
        falls = assumptions.is_constant(slope) and all(assumptions.shows(side * x, strict=True) for x in (gain, -slope))
        is_fed = any(not shape.has(state) for shape in gains)  # a logistic rate is left to the quadratic form
        if not (falls and is_fed and assumptions.shows(-loss.xreplace(self._stars), strict=True)):
            return
        left = room.xreplace({state: star})
        assumptions.learn(side * left, Sign.POSITIVE)
        self._rooms.append(sp.Gt(side * left, 0, evaluate=False))
        self._squares[state] += -slope * gain / state
        self._terms[state] = losses | {x: losses.get(x, 0) + rate * left for x, rate in gains.items()}

    def _add(self, state: sp.Symbol) -> None:
        star, ratio, rest = self._stars[state], self._ratios[state], sp.S.Zero
        for shape, rate in self._terms[state].items():
            flux, monomial = self._normalised(shape)
            flux *= rate
            if not monomial.has(*(x for x, value in self._stars.items() if value == 0)):
                rest += flux
                if star == 0:
                    raise Undecided("a state that is 0 at the equilibrium has an inflow")
            if star == 0:
                self._coefficients[monomial][state] += flux
                continue
            if shape == state**2 and self._draft.assumptions.grants(-rate):
                self._squares[state] -= rate  # crowding: a square, and a linear loss
                monomial = ratio
            for key, sign in ((monomial, 1), (monomial / ratio, -1)):
                # h(x)/h(x*) lies between 1 and x/x*, so a gain in it is at most that gain in x/x*.
                if key in self._saturating and self._draft.assumptions.shows(sign * flux):
                    key = self._ratios[self._saturating[key]]
                self._coefficients[key][state] += sign * flux
        self._rests[state] = rest

    def _normalised(self, shape: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Its value at the equilibrium, and the monomial that multiplies that."""
        factors: _Linear = defaultdict(lambda: sp.S.One)
        for factor in sp.Mul.make_args(shape) if shape != 1 else ():
            (state,) = factor.free_symbols & self._stars.keys()
            factors[state] *= factor
        value = monomial = sp.S.One
        for state, factor in factors.items():
            base, power = factor.as_base_exp()
            star = self._stars[state]
            if base == state and power.is_Integer and power > 0:
                monomial *= self._ratios[state] ** power
            else:
                monomial *= self._saturation(state, factor)
            value *= factor.xreplace({state: star}) if star != 0 else 1
        return value, monomial

    def _saturation(self, state: sp.Symbol, function: sp.Expr) -> sp.Symbol:
        star, grants = self._stars[state], self._draft.assumptions.grants
        meaning = function / function.xreplace({state: star}) if star != 0 else None
        if known := [symbol for symbol in self._saturating if self._meaning[symbol] == meaning]:
            return known[0]
        slope = gradients([function], [state])[0].get(state, sp.S.Zero)
        if meaning is None or not (
            grants(function, strict=True) and grants(slope) and grants(function - state * slope)
        ):
            raise Undecided("Volterra's function needs each term to rise with its states, and at most in proportion")
        symbol = sp.Dummy(f"{state.name}h")
        self._saturating[symbol], self._meaning[symbol] = state, meaning
        return symbol

    def _at_rest(self, state: sp.Symbol) -> _Linear:
        """The coefficient of x/x*, less that state's equation: its own linear loss gives way to its other terms."""
        coefficients = self._coefficients[self._ratios[state]]
        return {**coefficients, state: coefficients.get(state, 0) - self._rests[state]}

    def _loss(self, monomial: sp.Expr, weights: Point) -> sp.Expr:
        forms = [self._coefficients[monomial]]
        forms += [self._at_rest(x) for x, ratio in self._ratios.items() if ratio == monomial != x]
        losses = [shortest(-sp.Add(*(weights[x] * each for x, each in form.items())), self._scenario) for form in forms]
        signs = [self._draft.assumptions.of(loss) for loss in losses]
        return (
            sp.S.Zero
            if 0 in signs
            else next((x for x, sign in zip(losses, signs, strict=True) if sign and sign > 0), losses[0])
        )

    def _weights(self) -> dict[sp.Symbol, sp.Expr]:
        supplied = {state for state, terms in self._terms.items() if 1 in terms}
        while more := {x for x, terms in self._terms.items() if x not in supplied and supplied & terms.keys()}:
            supplied |= more
        supplied -= {*self._scenario.system.infected}
        contacts = [
            linear
            for monomial, linear in self._coefficients.items()
            if monomial.is_Mul and not any(each.is_Pow and each.exp < 0 for each in monomial.args)
            if not all(self._draft.assumptions.shows(-each) for each in linear.values())
        ]
        balances = [self._at_rest(x) for x in sorted(self._stars, key=supplied.__contains__) if self._stars[x] != 0]
        weights = _solved([*contacts, *balances], list(self._stars), self._scenario)
        if not all(self._draft.assumptions.grants(weight, strict=True) for weight in weights.values()):
            raise Undecided(NO_WEIGHTS)
        return weights


def _solved(equations: list[_Linear], states: list[sp.Symbol], scenario: Scenario) -> dict[sp.Symbol, sp.Expr]:
    """Weights that meet each equation in turn, unless it would make one of them 0."""
    ring = Ring(value for equation in equations for value in equation.values())
    zero = ring.one * 0
    basis = [{state: ring.one} for state in states]
    for equation in equations:
        values = [Ratio(zero, ring.one)] * len(basis)
        for state, coefficient in equation.items():
            products = (
                ring.multiply(Ratio(each.get(state, zero), ring.one), ring.ratio(coefficient)) for each in basis
            )
            values = list(map(ring.add, values, products))
        if (
            pivot := min(
                (at for at, x in enumerate(values) if x.top != 0), key=lambda at: len(values[at].top), default=None
            )
        ) is None:
            continue
        narrowed = []
        for vector, value in (
            (x, value) for at, (x, value) in enumerate(zip(basis, values, strict=True)) if at != pivot
        ):
            less, more = ring.multiply(value, Ratio(values[pivot].bottom, values[pivot].top))
            entries = {
                x: ring.times(vector.get(x, zero), more) - ring.times(basis[pivot].get(x, zero), less) for x in states
            }
            common = zero
            for entry in entries.values():
                common = common.gcd(entry)
            narrowed.append({state: entry / common for state, entry in entries.items() if entry != 0})
        if set().union(*narrowed) == {*states}:
            basis = narrowed
    weights = dict.fromkeys(states, sp.S.Zero)
    for vector in basis:
        first = next(vector[state] for state in states if state in vector)
        for state, entry in vector.items():
            weights[state] += factored(ring, ring.reduced(entry, first), scenario)
    return weights
