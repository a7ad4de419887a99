"""Reading plain equations as flows: which terms move members from one state to another."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import sympy as sp

from fraccomp.symbolic.conservation import MOST_TERMS_OF_A_PRODUCT, multiplied_out
from fraccomp.symbolic.scenario import Scenario

_MOST_TAKERS_TO_MATCH = 8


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
            for rate, shape in self.parts(source)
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
        gains: dict[sp.Expr, list[Term]] = defaultdict(list)
        for term in sorted(self.terms, key=lambda term: (term.state not in self._infected, term.state in tallies)):
            if term.size > 0:
                gains[term.shape].append(term)
        donors: dict[Term, sp.Symbol] = {}
        for shape, unpaid in gains.items():
            losses = self.losses[shape]
            for state in sorted(losses, key=lambda x: (x not in shape.free_symbols, x in self._infected, x.name)):
                takers = [gain for gain in unpaid if gain.state != state and gain not in donors]
                donors |= dict.fromkeys(self._paid_for(takers, losses[state]), state)
        return donors

    def shares_a_rate(self, term: Term, other: Term) -> bool:
        """Whether the first rate is a multiple of one in the other, as p*sigma is of sigma in sigma + mu."""
        definitions = self._scenario.definitions
        symbols = term.rate.xreplace(definitions).free_symbols
        return any(each.free_symbols <= symbols for each in multiplied_out(other.rate.xreplace(definitions)))

    def _paid_for(self, gains: list[Term], losses: list[Term]) -> Sequence[Term]:
        """Gains that add up to the loss exactly. Failing that, those that share a rate with it, as far as it goes."""
        room = -sum(loss.size for loss in losses)
        related = [gain for gain in gains if any(self.shares_a_rate(gain, loss) for loss in losses)]
        # A loss may go by a name of its own, such as k2 for gamma + delta. Among the infected that could be chance.
        for pool in (related, [gain for gain in gains if gain in related or gain.state not in self._infected]):
            for count in range(1, len(pool) + 1 if len(pool) <= _MOST_TAKERS_TO_MATCH else 0):
                for subset in combinations(pool, count):
                    if math.isclose(sum(gain.size for gain in subset), room):
                        return subset
        paid = []
        for gain in related:
            if gain.size <= room * (1 + 1e-9):
                paid.append(gain)
                room -= gain.size
        return paid

    def net_rates(self, group: Collection[sp.Symbol]) -> dict[sp.Expr, sp.Expr]:
        """The rate of the group's sum, by shape."""
        rates = defaultdict(list)
        for term in self.terms:
            if term.state in group:
                rates[term.shape].append(term.rate)
        return {shape: sp.Add(*each) for shape, each in rates.items()}

    def by_shape(self, expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
        """Any expression in the states, as the rate of each of its shapes."""
        rates = defaultdict(list)
        for rate, shape in self.parts(expression):
            rates[shape].append(rate)
        return {shape: total for shape, each in rates.items() if (total := sp.Add(*each)) != 0}

    def _size(self, rate: sp.Expr) -> float:
        for nearby in (False, True):  # 1 - e may happen to be 0
            size = self._scenario.probe(rate, nearby=nearby)
            if size and math.isfinite(size):
                return size
        return -1e-300 if rate.could_extract_minus_sign() else 1e-300  # switched off at t = 0, or the like

    def parts(self, node: sp.Expr) -> list[tuple[sp.Expr, sp.Expr]]:
        """Pairs of a rate and a shape that add up to `node`. Sums of parameters stay as they were written."""
        if self._states.isdisjoint(node.free_symbols):
            return [(node, sp.S.One)]
        if node.is_Add:
            return [part for argument in node.args for part in self.parts(argument)]
        if isinstance(node, sp.Piecewise):
            return list(self._branches(node))
        if not node.is_Mul:
            return [(sp.S.One, node)]
        factors = [self.parts(argument) for argument in node.args]
        if sum(parts[0][1] != 1 or len(parts) > 1 for parts in factors) > 1:
            factors = [self._as_vacancy(*pair) for pair in zip(node.args, factors, strict=True)]
        if math.prod(map(len, factors)) > MOST_TERMS_OF_A_PRODUCT:
            return [node.as_independent(*self._states, as_Add=False)]
        return [tuple(sp.Mul(*column) for column in zip(*choice, strict=True)) for choice in product(*factors)]

    def _branches(self, piecewise: sp.Piecewise) -> Iterator[tuple[sp.Expr, sp.Expr]]:
        for chosen, (value, _) in enumerate(piecewise.args):
            for rate, shape in self.parts(value) if value != 0 else ():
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


def descendants(roots: Iterable[sp.Symbol], edges: dict[sp.Symbol, set[sp.Symbol]]) -> set[sp.Symbol]:
    """The roots, and all that the edges lead to from them."""
    found, pending = set(), list(roots)
    while pending:
        if (state := pending.pop()) not in found:
            found.add(state)
            pending += edges.get(state, ())
    return found
