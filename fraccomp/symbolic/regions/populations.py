"""Weighted sums of states in which what one state gains by contact, another pays for."""

from collections import defaultdict
from itertools import product

import sympy as sp
from sympy.utilities.iterables import connected_components

from fraccomp.symbolic.flows import Flows, descendants
from fraccomp.symbolic.polynomials import tidy
from fraccomp.symbolic.proof.assumptions import Assumptions
from fraccomp.symbolic.proof.estimates import Estimates

Weights = dict[sp.Symbol, sp.Expr]


class Populations:
    def __init__(self, assumptions: Assumptions, flows: Flows) -> None:
        self._assumptions, self._scenario, self._flows = assumptions, assumptions.scenario, flows
        self._rates = {state: self._by_shape(state) for state in self._scenario.states}

    def net_rates(self, weights: Weights) -> dict[sp.Expr, sp.Expr]:
        """The rate of the weighted sum, by shape."""
        terms = defaultdict(list)
        for state, weight in weights.items():
            for shape, rate in self._rates[state].items():
                terms[shape].append(weight * rate)
        sums = {shape: sp.Add(*each) for shape, each in terms.items()}
        net = {shape: tidy(rate, self._scenario) if terms[shape][1:] else rate for shape, rate in sums.items()}
        return {shape: rate for shape, rate in net.items() if rate != 0}

    def weighted(self) -> list[Weights]:
        """The groups that exchange members, each joined by those that feed on it at their rate of conversion."""
        groups = [dict.fromkeys(group, sp.S.One) for group in self._exchanging()]
        feeders = [group for group in groups if self._unpaid(group)]
        while feeders:
            feeder = feeders.pop(0)
            for other in (each for each in groups if each is not feeder):
                if (scale := self._conversion(feeder, other)) is not None:
                    other |= {state: scale * weight for state, weight in feeder.items()}
                    groups = [each for each in groups if each is not feeder]
                    feeders += [other] * (bool(self._unpaid(other)) and all(each is not other for each in feeders))
                    break
        return [self._normalised(group) for group in groups]

    def upstream_parts(self, group: Weights) -> list[Weights]:
        """For each member, those that flow into it through any chain. The largest come first."""
        donors = defaultdict(set)
        for gain, donor in self._flows.donors.items():
            donors[gain.state].add(donor)
        parts = dict.fromkeys(frozenset(descendants([state], donors) & group.keys()) for state in group)
        proper = sorted((part for part in parts if 1 < len(part) < len(group)), key=len, reverse=True)
        return [self._normalised({state: group[state] for state in part}) for part in proper]

    def _by_shape(self, state: sp.Symbol) -> dict[sp.Expr, sp.Expr]:
        """A factor such as 1 - I/K stays whole only where its sign is known."""
        rates: dict[sp.Expr, sp.Expr] = defaultdict(lambda: sp.S.Zero)
        pending = list(self._flows.net_rates([state]).items())
        for shape, rate in pending:
            signed = [each for each in sp.Mul.make_args(shape) if each.is_Add and not self._assumptions.shows(each)]
            for term in signed[0].args if signed else ():
                pending += [(part, rate * share) for share, part in self._flows.parts(shape / signed[0] * term)]
            rates[shape] += 0 if signed else rate
        return {shape: rate for shape, rate in rates.items() if rate != 0}

    def _exchanging(self) -> list[list[sp.Symbol]]:
        takers = defaultdict(list)
        for gain, donor in self._flows.donors.items():
            takers[donor, gain.shape].append(gain.state)
        links = []
        for (donor, shape), gainers in takers.items():
            net = sp.Add(*(self._rates[state].get(shape, 0) for state in {donor, *gainers}))
            # A predator's gain is a multiple of its prey's loss, and only by chance below it.
            if shape == donor or self._assumptions.shows(-net) or self._assumptions.copy().grants_zero(net):
                links += [(donor, state) for state in gainers]
        states = self._scenario.states
        return [[x for x in states if x in group] for group in map(set, connected_components((states, links)))]

    def _unpaid(self, group: Weights) -> dict[sp.Expr, sp.Expr]:
        """Gains that grow with the group itself."""
        net = self.net_rates(group).items()
        return {x: rate for x, rate in net if not x.is_Atom and x.has(*group) and self._scenario.probe(rate) > 0}

    def _conversion(self, feeder: Weights, other: Weights) -> sp.Expr | None:
        gains = self._unpaid(feeder)
        if not any(shape.has(*other) or shape in self._rates[state] for state in other for shape in gains):
            return None
        losses, estimates = self.net_rates(other), Estimates(self._assumptions.copy(), [])
        scales = []
        for (shape, gain), (paying, loss) in product(gains.items(), losses.items()):
            if sp.numer(shape) == sp.numer(paying):  # the gain may saturate where the loss does not
                scales.append(tidy(-loss / (gain * estimates.upper(shape / paying)), self._scenario))
        usable = [x for x in scales if self._assumptions.is_constant(x) and self._assumptions.shows(x, strict=True)]
        return min(usable, key=self._scenario.probe, default=None)

    def _normalised(self, group: Weights) -> Weights:
        members = [state for state in self._scenario.states if state in group]
        return {state: group[state] / group[members[0]] for state in members}
