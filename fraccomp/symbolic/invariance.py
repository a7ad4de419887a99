"""Where solutions stay: each state's sign, and bounds on the populations."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from fraccomp.spec.system import TIME
from fraccomp.symbolic.arithmetic import exactly, node_count
from fraccomp.symbolic.flows import Flows
from fraccomp.symbolic.one_sided import LimitAtZero, is_finite
from fraccomp.symbolic.polynomials import tidy
from fraccomp.symbolic.proof.certificates import certificate
from fraccomp.symbolic.proof.decide import decide
from fraccomp.symbolic.proof.intervals import value_range
from fraccomp.symbolic.proof.region import Cap, Region
from fraccomp.symbolic.proof.statement import Statement
from fraccomp.symbolic.scenario import Scenario

_LARGEST_GROUP = 60
_MOST_NODES = 5_000


class _Proposal(NamedTuple):
    cap: Cap
    centre: dict[sp.Symbol, sp.Rational]  # where the proof is tight


class Invariance:
    def __init__(self, scenario: Scenario, flows: Flows) -> None:
        self._scenario, self._flows = scenario, flows
        self.orthant = Region(frozenset(scenario.states))
        self.start = {state: scenario.at(value) for state, value in scenario.initial.items()}

    @cached_property
    def positivity(self) -> dict[sp.Symbol, Statement]:
        return {state: self._positivity(state) for state in self._scenario.states}

    @cached_property
    def stays_nonnegative(self) -> bool:
        return min(self.start.values()) >= 0 and all(each.verdict == "proved" for each in self.positivity.values())

    @cached_property
    def caps(self) -> list[Cap]:
        """Proved at the model's values, and written in its parameters."""
        return self._caps if self.stays_nonnegative else []

    @cached_property
    def _caps(self) -> list[Cap]:
        """Those that hold for as long as no state is negative."""
        # A single state's bound is worth having where it is below that of its population.
        singles = [[state] for group in self._flows.populations if len(group) > 1 for state in group]
        fed = {term.state for term in self._flows.terms if term.size > 0 and term.shape in (1, term.state)}
        pending, found = [*self._flows.populations, *(group for group in singles if group[0] in fed)], [*self._room]
        while True:
            known = len(found)
            for group in list(pending):
                if cap := self._proved_cap(group, found):
                    found.append(cap)
                    pending.remove(group)
            if len(found) == known:
                return found

    @cached_property
    def region(self) -> Region:
        """Where claims on stability are made. An epidemic is taken to be non-negative even if that is not proved."""
        if not self.stays_nonnegative and not self._scenario.system.infected:
            return Region(frozenset())
        return self._at_values(self.caps)

    @cached_property
    def visited(self) -> Region:
        """A region that holds the solution from the initial values, which may start outside `region`."""
        if not self.stays_nonnegative:
            return Region(frozenset())
        caps: list[Cap] = []
        for cap in self.region.caps:
            wider = cap._replace(limit=max(cap.limit, sum(self.start[state] for state in cap.states)))
            unchanged = wider == cap and tuple(caps) == self.region.caps[: len(caps)]
            if unchanged or self._holds(_Proposal(wider, self._peaks(cap.states)), caps):
                caps.append(wider)
        return self.orthant._replace(caps=tuple(caps))

    def _positivity(self, state: sp.Symbol) -> Statement:
        scenario = self._scenario
        claim = f"the rate of {state} is not negative where {state} = 0 and no state is negative"
        if not scenario.share_an_operator([state]):
            return Statement(f"{state} stays non-negative", "undecided", "since above order 1 it can overshoot 0")
        rate = LimitAtZero([state]).at_zero(scenario.rates[state])
        signs = frozenset(symbol for symbol, value in scenario.values.items() if value >= 0)
        general = Region(self.orthant.nonnegative | signs)
        small = is_finite(rate) and node_count(rate) <= _MOST_NODES
        if small and rate.free_symbols <= general.nonnegative and certificate(exactly(rate, {}), general, {}):
            return Statement(claim, "proved", "for all non-negative parameters", _general=True)
        statement = decide(claim, scenario.at(rate), self.orthant, self.start)
        if statement.verdict != "proved" and self._caps and (region := self._at_values(self._caps)).holds(self.start):
            # beta I (N - I - R) is a gain only while I + R is at most N.
            return decide(f"{claim}, within the region", scenario.at(rate), region, self.start)
        return statement

    @cached_property
    def _room(self) -> list[Cap]:
        """The caps that factors such as N - I - R imply, where the initial values and the rates keep to them."""
        states, caps = self._scenario.states, []
        for factor in (each for term in self._flows.terms for each in sp.Mul.make_args(term.shape) if each.is_Add):
            constant, rest = factor.as_independent(*states, as_Add=True)
            members = tuple(state for state in states if rest.has(state))
            limit = tidy(-constant * sp.Add(*members) / rest, self._scenario)
            value = self._scenario.at(limit)
            if value.is_Rational and value > 0 and value >= sum(self.start[state] for state in members):
                caps.append(Cap(members, limit))
        return [cap for cap in dict.fromkeys(caps) if self._holds(_Proposal(cap, {}), [])]

    def _proved_cap(self, group: list[sp.Symbol], found: list[Cap]) -> Cap | None:
        if len(group) > _LARGEST_GROUP:
            return None
        known = self._at_values(found)
        for proposal in self._proposals(group, found):
            cap, limit = proposal.cap, self._scenario.at(proposal.cap.limit)
            if not limit.is_Rational or limit < 0:
                continue
            implied = any(set(cap.states) <= set(other.states) and limit >= other.limit for other in known.caps)
            if not implied and self._holds(proposal, found):
                return cap
        return None

    def _holds(self, proposal: _Proposal, found: list[Cap]) -> bool:
        """Whether the sum cannot rise where it is at its limit, nor fall if it is exact."""
        cap, scenario = proposal.cap, self._scenario
        change = scenario.at(sp.Add(*(scenario.rates[state] for state in cap.states)))
        if not scenario.share_an_operator(cap.states) or not is_finite(change) or node_count(change) > _MOST_NODES:
            return False
        face = self._at_values([*found, cap._replace(exact=True)])
        return all(certificate(sign * change, face, proposal.centre) for sign in ((-1, 1) if cap.exact else (-1,)))

    def _proposals(self, group: list[sp.Symbol], found: list[Cap]) -> Iterator[_Proposal]:
        scenario = self._scenario
        alive = tuple(state for state in group if state not in scenario.tallies)

        def initial_total(states: tuple[sp.Symbol, ...]) -> sp.Expr:
            return tidy(sp.Add(*(scenario.initial[state] for state in states)), scenario)

        if not any(scenario.at(rate) != 0 for rate in self._net_rates(tuple(group)).values()):
            yield _Proposal(Cap(tuple(group), initial_total(tuple(group)), exact=True), {})
        if alive and (limit := self._balance(alive, found)) is not None:
            yield _Proposal(Cap(alive, limit), self._peaks(alive))
        if group in self._flows.populations:
            yield from (_Proposal(Cap(states, initial_total(states)), {}) for states in (tuple(group), alive) if states)

    def _balance(self, group: tuple[sp.Symbol, ...], found: list[Cap]) -> sp.Expr | None:
        """The most that can flow in, over the least rate at which members leave."""
        scenario, net = self._scenario, self._net_rates(group)
        crowded, exit_rate = self._crowded(net, group), self._least_exit_rate(net, group)
        if exit_rate is None:
            return tidy(sp.Add(*(-net[state] / net[state**2] for state in crowded)), scenario) if crowded else None
        limits = {state: cap.limit for cap in found for state in cap.states if state not in group}
        inflow = [(net[state] + exit_rate) ** 2 / (-4 * net[state**2]) for state in crowded]
        for shape, rate in net.items():
            if shape.free_symbols <= limits.keys() and shape.is_polynomial():
                most = value_range(scenario.at(rate), self.orthant)[1]
                if most > 0:
                    inflow.append((most if rate.has(TIME) else rate) * shape.xreplace(limits))
        return tidy(sp.Add(*inflow) / exit_rate, scenario, {exit_rate}) if inflow else None

    def _peaks(self, group: tuple[sp.Symbol, ...]) -> dict[sp.Symbol, sp.Rational]:
        """Where each logistic term, with the exit rate added back, is largest."""
        net = self._net_rates(group)
        exit_rate = self._least_exit_rate(net, group) or 0
        peaks = {x: self._scenario.at((net[x] + exit_rate) / (-2 * net[x**2])) for x in self._crowded(net, group)}
        return {state: peak for state, peak in peaks.items() if peak.is_Rational}

    def _crowded(self, net: dict[sp.Expr, sp.Expr], group: tuple[sp.Symbol, ...]) -> list[sp.Symbol]:
        number = self._scenario.number
        return [x for x in group if x in net and x**2 in net and number(net[x]) > 0 > number(net[x**2])]

    def _least_exit_rate(self, net: dict[sp.Expr, sp.Expr], group: tuple[sp.Symbol, ...]) -> sp.Expr | None:
        exits = [-net.get(state, sp.S.Zero) for state in group if state not in self._crowded(net, group)]
        least = min(exits, key=lambda rate: (self._scenario.number(rate), node_count(rate)), default=None)
        return least if least is not None and self._scenario.number(least) > 0 else None

    def _net_rates(self, group: tuple[sp.Symbol, ...]) -> dict[sp.Expr, sp.Expr]:
        net = self._flows.net_rates(group)
        net = {shape: tidy(rate, self._scenario) if rate.is_Add else rate for shape, rate in net.items()}
        return {shape: rate for shape, rate in net.items() if rate != 0}

    def _at_values(self, caps: list[Cap]) -> Region:
        return self.orthant._replace(caps=tuple(cap._replace(limit=self._scenario.at(cap.limit)) for cap in caps))
