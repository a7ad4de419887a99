"""Reading plain equations as flows: which terms move members from one state to another."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

import sympy as sp
from sympy.utilities.iterables import connected_components

from fraccomp.symbolic.conservation import multiplied_out
from fraccomp.symbolic.scenario import Scenario

_MOST_TERMS_OF_A_PRODUCT = 2_000


class Term(NamedTuple):
    """`rate` times `shape` in the equation of `state`. The shape holds the states, and is taken to be positive."""

    state: sp.Symbol
    rate: sp.Expr
    shape: sp.Expr
    size: float  # of the rate, with its sign
    source: sp.Expr  # the summand, as written, that it is part of


class Flows:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._states = frozenset(scenario.states)
        self._infected = frozenset(scenario.system.infected)

    @cached_property
    def terms(self) -> list[Term]:
        return [
            Term(state, rate, shape, self._size(rate), source)
            for state, side in self._scenario.rates.items()
            for source in sp.Add.make_args(side)
            for rate, shape in self._parts(source)
        ]

    @cached_property
    def losses(self) -> dict[sp.Expr, dict[sp.Symbol, list[Term]]]:
        """By shape, then by state."""
        losses: dict[sp.Expr, dict[sp.Symbol, list[Term]]] = defaultdict(dict)
        for term in self.terms:
            if term.size < 0:
                losses[term.shape].setdefault(term.state, []).append(term)
        return losses

    @cached_property
    def donors(self) -> dict[Term, sp.Symbol]:
        """For each gain that another state's loss pays for, that state. A loss pays once, and for a tally last."""
        tallies = frozenset(self._scenario.tallies)
        paid: dict[tuple[sp.Symbol, sp.Expr], float] = defaultdict(float)
        donors = {}
        gains = (term for term in self.terms if term.size > 0)
        for gain in sorted(gains, key=lambda term: (term.state not in self._infected, term.state in tallies)):
            losses = self.losses[gain.shape]
            for state in sorted(losses.keys() - {gain.state}, key=lambda state: self._rank(state, gain)):
                room = -sum(loss.size for loss in losses[state]) * (1 + 1e-9) - paid[state, gain.shape]
                if gain.size <= room and any(shares_a_rate(gain, loss) for loss in losses[state]):
                    paid[state, gain.shape] += gain.size
                    donors[gain] = state
                    break
        return donors

    @cached_property
    def populations(self) -> list[list[sp.Symbol]]:
        """The groups of states that exchange members."""
        states = self._scenario.states
        groups = connected_components((states, [(donor, gain.state) for gain, donor in self.donors.items()]))
        return [[state for state in states if state in group] for group in map(set, groups)]

    def net_rates(self, group: Collection[sp.Symbol]) -> dict[sp.Expr, sp.Expr]:
        """The rate of the group's sum, by shape."""
        rates = defaultdict(list)
        for term in self.terms:
            if term.state in group:
                rates[term.shape].append(term.rate)
        return {shape: sp.Add(*each) for shape, each in rates.items()}

    def _rank(self, state: sp.Symbol, gain: Term) -> tuple:
        return state not in gain.shape.free_symbols, state in self._infected, state.name

    def _size(self, rate: sp.Expr) -> float:
        size = self._scenario.probe(rate)
        if size and math.isfinite(size):
            return size
        return -1e-300 if rate.could_extract_minus_sign() else 1e-300  # switched off at t = 0, or the like

    def _parts(self, node: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
        """Pairs of a rate and a shape that add up to `node`. Sums of parameters stay as they were written."""
        if self._states.isdisjoint(node.free_symbols):
            return [(node, sp.S.One)]
        if node.is_Add:
            return [part for argument in node.args for part in self._parts(argument)]
        if isinstance(node, sp.Piecewise):
            return list(self._branches(node))
        if not node.is_Mul:
            return [(sp.S.One, node)]
        factors = [self._parts(argument) for argument in node.args]
        if sum(parts[0][1] != 1 or len(parts) > 1 for parts in factors) > 1:
            factors = [self._as_vacancy(*pair) for pair in zip(node.args, factors, strict=True)]
        if math.prod(map(len, factors)) > _MOST_TERMS_OF_A_PRODUCT:
            return [node.as_independent(*self._states, as_Add=False)]
        return [tuple(sp.Mul(*column) for column in zip(*choice, strict=True)) for choice in product(*factors)]

    def _branches(self, piecewise: sp.Piecewise) -> Iterator[tuple[sp.Expr, sp.Expr]]:
        for chosen, (value, _) in enumerate(piecewise.args):
            for rate, shape in self._parts(value) if value != 0 else ():
                pieces = ((shape if at == chosen else 0, condition) for at, (_, condition) in enumerate(piecewise.args))
                yield rate, sp.Piecewise(*pieces)

    def _as_vacancy(self, factor: sp.Expr, parts: list[tuple[sp.Expr, sp.Expr]]) -> list[tuple[sp.Expr, sp.Expr]]:
        """Keep N - I - R whole: it stands for the susceptible, in a model that has no state for them."""
        if not factor.is_Add or self._infected.isdisjoint(factor.free_symbols):
            return parts
        constant = {self._size(rate) > 0 for rate, shape in parts if shape == 1}
        varying = {self._size(rate) > 0 for rate, shape in parts if shape != 1}
        if len(constant) == len(varying) == 1 and constant != varying:
            return [(sp.S.One, factor)] if constant == {True} else [(-sp.S.One, -factor)]
        return parts


def shares_a_rate(gain: Term, loss: Term) -> bool:
    """Whether the gain's rate is a multiple of one of those in the loss, as p*sigma is of sigma in sigma + mu."""
    symbols = gain.rate.free_symbols
    return any(monomial.free_symbols <= symbols for monomial in multiplied_out(loss.rate))


def descendants(roots: Iterable[sp.Symbol], edges: dict[sp.Symbol, set[sp.Symbol]]) -> set[sp.Symbol]:
    """The roots, and all that the edges lead to from them."""
    found, pending = set(), list(roots)
    while pending:
        if (state := pending.pop()) not in found:
            found.add(state)
            pending += edges.get(state, ())
    return found
