"""Searching a region for a point at which an expression is negative. Finding none shows nothing."""

from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp

from fraccomp.symbolic.arithmetic import exactly
from fraccomp.symbolic.proof.region import Region

_SAMPLES = 1_000
_ROUNDS = 6
_CLEAR = 1e-9  # of the size of the terms, so that no rounded constant passes for a violation

Point = dict[sp.Symbol, sp.Rational]


def counterexample(expression: sp.Expr, region: Region, centre: Mapping[sp.Symbol, sp.Rational]) -> Point | None:
    """A point with few digits, confirmed in exact arithmetic. `centre` gives each symbol's typical value."""
    region = region.around(expression.free_symbols)
    symbols = list(sp.ordered(expression.free_symbols.union(*(cap.states for cap in region.caps))))
    size = _size_of_terms(expression)
    function = sp.lambdify(symbols, [expression, size], ["scipy", "numpy"], dummify=True, docstring_limit=0)
    draws = _Draws(symbols, region, centre)
    for points in draws:
        with np.errstate(all="ignore"):
            value, scale = function(*points.T)
            shares = np.nan_to_num(
                np.broadcast_to(np.real(np.divide(value, scale)), len(points)), nan=1, posinf=1, neginf=1
            )
        order = np.argsort(shares, kind="stable")
        draws.best = points[order[:20]]
        for row in order[:5] if shares.min() < -_CLEAR else ():
            for digits in (1, 2, 3, 4, 6, 9, 15):
                point = _rounded(dict(zip(symbols, points[row], strict=True)), digits, region)
                margin = exactly(expression + sp.Rational(_CLEAR) * size, point)
                if region.holds(point) and margin.is_Rational and margin < 0:
                    return point
    return None


class _Draws:
    def __init__(self, symbols: list[sp.Symbol], region: Region, centre: Mapping[sp.Symbol, sp.Rational]) -> None:
        self._random = np.random.default_rng(0)
        self._shape = (_SAMPLES, len(symbols))
        self.best = np.empty(self._shape)
        self._caps = [(list(map(symbols.index, cap.states)), cap) for cap in region.caps]
        low, high = np.array([region.range_of(symbol) for symbol in symbols], float).reshape(-1, 2).T
        self._signed = low < 0
        self._centre = np.array([centre.get(symbol, 0) for symbol in symbols], float)
        unbounded = np.where(self._centre, 3 * np.abs(self._centre), np.abs(self._centre).max(initial=1))
        self._scale = np.where(np.isfinite(high), high, unbounded)

    def __iter__(self) -> Iterator[np.ndarray]:
        """Plain points first; then near the centre, near the faces, of all sizes, and near the best so far."""
        random, shape = self._random, self._shape
        plain = np.where(self._signed & (random.random(shape) < 0.5), -1, 1) * self._scale * random.random(shape)
        half = random.random(shape) < 0.5
        yield self._inside(plain.copy())
        yield self._inside(self._centre + plain * half * 10 ** random.uniform(-6, 0, shape))
        yield self._scattered(self._centre)
        yield self._inside(plain * half * 10 ** random.uniform(-6, 6, shape))
        yield self._inside(plain * 10 ** random.uniform(-8, 3, shape))
        for _ in range(_ROUNDS):
            yield self._scattered(random.choice(self.best, _SAMPLES))

    def _scattered(self, points: np.ndarray) -> np.ndarray:
        spread = 10 ** self._random.uniform(-3, 0.5, (_SAMPLES, 1))
        return self._inside(points * np.exp(spread * self._random.normal(size=self._shape)))

    def _inside(self, points: np.ndarray) -> np.ndarray:
        for columns, cap in sorted(self._caps, key=lambda pair: pair[1].sense != "<="):
            totals = points[:, columns] @ np.array([*cap.weight_of.values()], float) + 1e-100
            factors = float(cap.limit) / totals
            factors = {"<=": np.minimum(factors, 1), "==": factors, ">=": np.maximum(factors, 1)}[cap.sense]
            points[:, columns] *= factors[:, None]
        return points


def _rounded(point: Mapping[sp.Symbol, float], digits: int, region: Region) -> Point:
    rounded = {symbol: sp.Rational(f"{value:.{digits}g}") for symbol, value in point.items()}
    for cap in region.caps:
        gap, largest = cap.gap(rounded), max(cap.states, key=rounded.__getitem__)
        if any(side * gap < 0 for side in cap.sides):
            rounded[largest] += gap / cap.weight_of[largest]
    return rounded


def _size_of_terms(node: sp.Expr) -> sp.Expr:
    if node.is_Add or node.is_Mul:
        return node.func(*map(_size_of_terms, node.args))
    return abs(node) if node.is_Number else sp.Abs(node, evaluate=False)
