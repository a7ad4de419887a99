"""The search for bounds on sums of non-negative states. Each may rest on those before it."""

import math
from collections.abc import Callable, Iterable, Mapping
from enum import Enum, auto
from typing import NamedTuple

import sympy as sp

from fraccomp.symbolic.arithmetic import node_count
from fraccomp.symbolic.flows import Flows
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.polynomials import tidy
from fraccomp.symbolic.proof.assumptions import Assumptions
from fraccomp.symbolic.proof.estimates import Estimates
from fraccomp.symbolic.proof.region import Cap
from fraccomp.symbolic.proof.signs import Sign
from fraccomp.symbolic.regions.balances import Balance, balance_above, balance_below
from fraccomp.symbolic.regions.populations import Populations, Weights
from fraccomp.symbolic.regions.smoothness import poles

_LARGEST_GROUP = 60
_MOST_NODES = 5_000
_MOST_SINGLE_STATES = 60


class Kind(Enum):
    BALANCE = auto()  # D N <= inflow - rate N, or the reverse
    INITIAL = auto()  # N cannot rise, or cannot change
    CAPACITY = auto()  # N cannot rise where a factor such as 1 - N vanishes


class Bound(NamedTuple):
    """The limit of `cap` is a symbol, by which later balances refer to it. `limit` is its formula."""

    cap: Cap
    kind: Kind
    balance: Balance
    limit: sp.Expr
    hypotheses: tuple[sp.Rel, ...]
    lasts: bool  # at the model's values. If not, it bounds the sum on bounded intervals of time only

    @property
    def spelt_out(self) -> Cap:
        return self.cap._replace(limit=self.limit)

    @property
    def builds_on_others(self) -> bool:
        return any(part.atoms(sp.Dummy) for part in self.balance)

    def rests_on(self, other: "Bound") -> bool:
        return any(part.has(other.cap.limit) for part in self.balance)


class Bounds:
    """`assumptions` takes the states as non-negative, and within the capacities."""

    def __init__(self, assumptions: Assumptions, flows: Flows) -> None:
        self.assumptions, self._scenario, self._flows = (
            assumptions.with_nonnegative_states(),
            assumptions.scenario,
            flows,
        )
        self.found: list[Bound] = []
        self._sizes: dict[sp.Symbol, float] = {}
        self._find_capacities()
        self.populations = Populations(self.assumptions, flows)
        self._find_upper_bounds()
        self._find_lower_bounds()

    def limits(self, bounds: Iterable[Bound] | None = None) -> dict[sp.Symbol, sp.Expr]:
        return {each.cap.limit: each.limit for each in (self.found if bounds is None else bounds)}

    def behind(self, bounds: Iterable[Bound]) -> list[Bound]:
        """These and all that they rest on, in the order of proof."""
        needed = {each.cap.limit for each in bounds}
        for each in reversed(self.found):
            if each.cap.limit in needed or each.kind == Kind.CAPACITY:
                needed |= {each.cap.limit, *each.balance.inflow.free_symbols, *each.balance.rate.free_symbols}
        return [each for each in self.found if each.cap.limit in needed]

    def initial_totals_behind(self, bounds: Iterable[Bound]) -> list[Bound]:
        """Those that another bound rests on, so that it need not hold from other initial values."""
        used = self.behind(bounds)
        return [each for each in used if each.kind == Kind.INITIAL and any(other.rests_on(each) for other in used)]

    def covering(self, states: Iterable[sp.Symbol]) -> list[Bound] | None:
        """An upper bound for each of the states."""
        above = sorted((each for each in self.found if 1 in each.cap.sides), key=lambda each: not each.lasts)
        chosen = [next((each for each in above if state in each.cap.states), None) for state in states]
        return None if None in chosen else self.behind(filter(None, chosen))

    def widened(self, bounds: Iterable[Bound], decays: Callable[[sp.Expr], bool] | None = None) -> list[Cap]:
        """Those that still last once each is moved out to hold the initial values. `decays` judges a rate."""
        limits: dict[sp.Symbol, sp.Expr] = {}
        caps, is_positive = [], decays or (lambda rate: self._scenario.number(rate) > 0)
        for each in bounds:
            limit, start = each.limit, self._initial_total(each.cap.weight_of)
            if each.kind == Kind.BALANCE:
                inflow, rate = (part.xreplace(limits) for part in each.balance)
                if (inflow + rate).atoms(sp.Dummy) or not is_positive(rate):
                    continue
                if (limit := _ratio(inflow, rate, self.assumptions)) != start:
                    limit = (sp.Max if each.cap.sense == "<=" else sp.Min)(limit, start, evaluate=False)
            limits[each.cap.limit] = limit
            caps.append(each.cap._replace(limit=limit))
        return caps

    def _find_capacities(self) -> None:
        scenario, states = self._scenario, self._scenario.states
        shapes = (term.shape for term in self._flows.terms)
        for factor in dict.fromkeys(each for shape in shapes for each in sp.Mul.make_args(shape) if each.is_Add):
            slopes = {shape: -rate for rate, shape in (x.as_independent(*states, as_Add=False) for x in factor.args)}
            members = [state for state in states if state in slopes]
            trial = self.assumptions.copy()
            if {*slopes} != {1, *members} or len(slopes) < len(factor.args) or not trial.share_an_operator(members):
                continue
            weights = {state: slopes[state] / slopes[members[0]] for state in members}
            limit = -slopes[1] / slopes[members[0]]
            if not all(
                trial.is_constant(x) and trial.grants(x, strict=True) for x in (limit, *(slopes[y] for y in members))
            ):
                continue
            change = sp.Add(*(weight * scenario.rates[state] for state, weight in weights.items()))
            if scenario.at(limit - self._initial_total(weights)) >= 0 and trial.grants(
                -change.xreplace({factor: 0, -factor: 0})
            ):
                self._keep(self._bound(weights, "<=", Kind.CAPACITY, Balance(sp.S.Zero, sp.S.Zero), trial, limit))
                for form in (
                    factor,
                    *(each.expression for each in trial.factors(factor)[1] if each.expression.has(*states)),
                ):
                    rising = scenario.probe(form.xreplace(dict.fromkeys(states, sp.S.Zero))) > 0
                    self.assumptions.learn(form if rising else -form, Sign.NONNEGATIVE)

    def _find_upper_bounds(self) -> None:
        scenario = self._scenario
        groups = [group for group in self.populations.weighted() if len(group) <= _LARGEST_GROUP]
        alive = [{x: weight for x, weight in group.items() if x not in scenario.tallies} for group in groups]
        closed = [group for group, rest in zip(groups, alive, strict=True) if rest != group]
        for group in closed:
            if (bound := self._attempt(group, "<=")) is not None and bound.kind == Kind.INITIAL:
                self._keep(bound)
        singles = [{state: sp.S.One} for state in scenario.states[:_MOST_SINGLE_STATES]]
        fed = {term.state for term in self._flows.terms if term.size > 0 and term.shape in (1, term.state)}
        pending = [group for group in alive if group and not self._is_covered(group)]
        self._until_none_is_added(pending, lasting=True)
        for group in pending:  # such as one with a member whose only way out is to the next
            parts = self.populations.upstream_parts(group)
            self._until_none_is_added(parts, lasting=True)
        # A single state's bound is worth having where it is below that of its population.
        self._until_none_is_added([x for x in singles if x.keys() <= fed or not self._is_covered(x)], lasting=True)
        for candidates in (pending, singles):
            self._until_none_is_added([each for each in candidates if not self._is_covered(each)], lasting=False)

    def _until_none_is_added(self, pending: list[Weights], *, lasting: bool) -> None:
        count = -1
        while count < (count := len(self.found)):
            for group in list(pending):
                if (bound := self._attempt(group, "<=")) is not None and (bound.lasts or not lasting):
                    pending.remove(group)
                    if not self._is_implied(bound):
                        self._keep(bound)

    def _find_lower_bounds(self) -> None:
        states = self._scenario.states
        for pole in poles(self.assumptions.copy()):
            linear = {x: rate for x, rate in self._flows.by_shape(pole).items() if x in states}
            weights = {state: linear[state] for state in states if state in linear}
            if not weights or not all(
                self.assumptions.is_constant(x) and self.assumptions.shows(x, strict=True) for x in weights.values()
            ):
                continue
            if any(each.cap.weight_of == weights and -1 in each.cap.sides for each in self.found):
                continue
            attempts = (self._attempt(each, ">=") for each in (weights, *({x: sp.S.One} for x in weights)))
            found = []
            for bound in filter(None, attempts):
                found.append(bound)
                if bound.lasts:
                    break
            if found:
                self._keep(max(found, key=lambda each: each.lasts))

    def _attempt(self, weights: Weights, sense: str) -> Bound | None:
        trial, net = self.assumptions.copy(), self.populations.net_rates(weights)
        if node_count(*net, *net.values()) > _MOST_NODES or not trial.share_an_operator(weights):
            return None
        shapes = set().union(*(shape.free_symbols for shape in net))
        estimates = Estimates(
            trial, (each.cap for each in self.found if not shapes.isdisjoint(each.cap.states)), self._size
        )
        try:
            if sense == "<=":
                balance = balance_above(weights, net, trial, estimates, sharp=self._is_covered(weights))
            else:
                balance = balance_below(weights, net, trial, estimates)
            if balance is None:
                return None
            if sense == "<=" and trial.shows(-balance.inflow):
                rates = balance.rate.args if isinstance(balance.rate, sp.Min) else [balance.rate]
                if all(map(trial.grants, rates)):
                    sense = "==" if all(trial.of(rate) == Sign.ZERO for rate in net.values()) else sense
                    still = Balance(sp.S.Zero, sp.S.Zero)
                    return self._bound(weights, sense, Kind.INITIAL, still, trial, self._initial_total(weights))
            balance = balance._replace(
                inflow=balance.inflow if trial.shows(balance.inflow) else sp.Max(0, balance.inflow)
            )
            inflow, rate = (part.xreplace(self.limits()) for part in balance)
            return self._bound(weights, sense, Kind.BALANCE, balance, trial, _ratio(inflow, rate, trial))
        except NoClosedForm:
            return None

    def _bound(
        self, weights: Weights, sense: str, kind: Kind, balance: Balance, trial: Assumptions, limit: sp.Expr
    ) -> Bound:
        scaled = tuple(weights.values()) if set(weights.values()) != {1} else ()
        cap = Cap(tuple(weights), sp.Dummy("limit"), sense, scaled)  # type: ignore[arg-type]
        lasts = kind != Kind.BALANCE or (
            self._size(balance.rate, exact=True) > 0
            and (sense == "<=" or self._size(balance.inflow, exact=True) > 0)
            and all(each.lasts for each in self.found if any(part.has(each.cap.limit) for part in balance))
        )
        return Bound(cap, kind, balance, limit, tuple(trial.hypotheses), lasts)

    def _keep(self, bound: Bound) -> None:
        self.found.append(bound)
        size = self._scenario.probe(bound.limit) if bound.lasts else 1e30 ** bound.cap.sides[0]
        self._sizes[bound.cap.limit] = size
        self.assumptions.declare([bound.cap.limit], Sign.POSITIVE if size else Sign.NONNEGATIVE)

    def _size(self, expression: sp.Expr, *, exact: bool = False) -> float:
        if exact:
            return self._scenario.number(expression, self._sizes)
        return self._scenario.probe(expression, self._sizes)

    def _is_covered(self, weights: Weights) -> bool:
        return all(any(x in each.cap.states and 1 in each.cap.sides for each in self.found) for x in weights)

    def _is_implied(self, bound: Bound) -> bool:
        if len(bound.cap.states) > 1:
            return self._is_covered(bound.cap.weight_of)
        others = (each.cap for each in self.found if bound.cap.states[0] in each.cap.states and 1 in each.cap.sides)
        least = min((self._size(cap.limit / cap.weight_of[bound.cap.states[0]]) for cap in others), default=math.inf)
        return least < math.inf and (
            not bound.lasts or bound.builds_on_others or self._size(bound.limit) >= least * (1 - 1e-12)
        )

    def _initial_total(self, weights: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        return tidy(sp.Add(*(weight * self._scenario.initial[x] for x, weight in weights.items())), self._scenario)


def _ratio(inflow: sp.Expr, rate: sp.Expr, assumptions: Assumptions) -> sp.Expr:
    if rate == 0:
        return sp.oo
    if inflow.has(sp.Min, sp.Max) or rate.has(sp.Min, sp.Max):
        return inflow / rate
    return min(inflow / rate, tidy(inflow / rate, assumptions.scenario, {rate}), key=node_count)
