"""Is memory needed? The likelihood ratio against order 1."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from fraccomp.errors import FraccompError
from fraccomp.runtime.fitting.misfit import SINGULAR, Misfit
from fraccomp.runtime.fitting.profile import fit_holding
from fraccomp.runtime.fitting.search import Estimate
from fraccomp.runtime.native.arrays import Floats

_AT_ONE = 1e-4  # closer than this, an order may only make up for the solver's error
_DOUBTFUL = 1e-6, 0.25  # the p-values that are worth a bootstrap
_DRAWS, _LEAST_CHANCE, _NEGLIGIBLE = 40_000, 0.01, 1.05
_STRIDE, _OUT_OF_REACH = 0.3, 5  # in standard deviations
_LONGEST_STEP, _MOST_ORDERS = 0.02, 60


class OrderTest(NamedTuple):
    """`statistic` is twice the gain in log-likelihood. A small `p_value` speaks against order 1."""

    statistic: float
    p_value: float


def against_order_one(estimate: Estimate, ordinary: Mapping[str, float], gain: float) -> OrderTest | None:
    """None unless order 1 is a case of the fitted model: every order that differs from 1 is estimated.

    `ordinary` has the estimates at order 1, and `gain` is how much lower their log-likelihood is.
    """
    misfit, values = estimate.misfit, estimate.point.values
    unknowns = misfit.predictor.unknowns
    orders = np.isin(unknowns.names, [label for _, label, _ in unknowns.model.operators])
    at_one = unknowns.problem(np.where(orders, 1.0, values)) if orders.any() else None
    if at_one is None or any(order != 1 for order in unknowns.model.values.orders(at_one.parameters)):
        return None
    if gain <= 0 or np.abs(values[orders] - 1).max() < _AT_ONE:
        return OrderTest(0.0, 1.0)
    statistic, size, count = 2 * gain, misfit.observed.size, int(orders.sum())

    def beyond(freedom: int) -> float:
        """An estimated spread makes the ratio of a small sample larger than chi-squared: it is Fisher's F."""
        if not freedom or not misfit.groups:
            return stats.chi2.sf(statistic, freedom) if freedom else 0.0
        spare = size - len(values)
        return stats.f.sf(np.expm1(min(statistic / size, 700)) * spare / freedom, freedom, spare)

    # With 1 on a bound, half of all samples end there. For several orders this mixture is the most cautious.
    on_bound = ((unknowns.low >= 1) | (unknowns.high <= 1))[orders].any()
    p_value = float((beyond(count - 1) + beyond(count)) / 2 if on_bound else beyond(count))
    if count == 1 and estimate.is_smooth and _DOUBTFUL[0] < p_value < _DOUBTFUL[1]:
        null = np.array([ordinary.get(name, 1.0) for name in unknowns.names])
        with suppress(FraccompError):
            p_value *= _excess(estimate, null, int(orders.argmax()), p_value * (1 + on_bound))
    return OrderTest(statistic, min(1.0, p_value))


def _excess(estimate: Estimate, null: Floats, at: int, chance: float) -> float:
    """How many times as often ordinary data pass a threshold as chi-squared says, which is with this chance.

    That takes the model's means to move along a line as the order leaves 1. They curve, and so come near more of the
    directions that noise can take. This is a parametric bootstrap, with the other unknowns linearised at each order.
    """
    misfit, unknowns = estimate.misfit, estimate.misfit.predictor.unknowns
    sides = [side for side, bound in ((-1, unknowns.low[at]), (1, unknowns.high[at])) if side * (bound - 1) > 0]
    if not unknowns.low[at] <= 1 <= unknowns.high[at]:
        return 1.0
    first = _Order.at(misfit, null, at, misfit.checked(null))
    path = [order for side in sides for order in _path(estimate, first, at, side)]
    # Only the noise within the span of these vectors counts.
    vectors = np.column_stack(
        [first.tangent, first.others, *(part for each in path for part in (each.shift, each.others))]
    )
    basis = np.linalg.qr(vectors)[0]
    noise = np.random.default_rng(0).normal(size=(_DRAWS, basis.shape[1]))

    def explained(order: _Order) -> Floats:
        shift = order.shift @ basis
        return 2 * noise @ shift - shift @ shift + ((noise @ (basis.T @ order.others)) ** 2).sum(axis=1)

    curved = reduce(np.maximum, map(explained, path), explained(first)) - explained(first)
    along = noise @ (first.tangent @ basis) / np.linalg.norm(first.tangent)
    straight = np.max([np.maximum(0, side * along) for side in sides], axis=0) ** 2
    threshold = stats.chi2.isf(max(chance, _LEAST_CHANCE), 1)
    ratio = (curved > threshold).sum() / (straight > threshold).sum()
    return float(ratio) if ratio > _NEGLIGIBLE else 1.0


class _Order(NamedTuple):
    """The model near its best fit at one order, in standard deviations of the data."""

    values: Floats
    others: Floats  # an orthonormal basis of what the other unknowns can change
    shift: Floats  # from order 1, less that
    tangent: Floats  # of the shift, by the order

    @classmethod
    def at(cls, misfit: Misfit, values: Floats, at: int, ordinary_residuals: Floats) -> "_Order":
        jacobian = -misfit.expected_jacobian(values)
        others = np.delete(jacobian, at, axis=1)
        others = linalg.orth(others / (np.linalg.norm(others, axis=0) + 1e-300), SINGULAR) if others.size else others
        both = np.array([ordinary_residuals - misfit.checked(values), jacobian[:, at]])
        return cls(values, others, *(both - both @ others @ others.T))


def _path(estimate: Estimate, first: _Order, at: int, side: int) -> Iterator[_Order]:
    """Orders from 1 to the bound, or until no noise could make up for the shift."""
    misfit, order = estimate.misfit, first
    unknowns, residuals = misfit.predictor.unknowns, misfit.checked(first.values)
    for _ in range(_MOST_ORDERS):
        values = order.values.copy()
        values[at] += side * min(_LONGEST_STEP, _STRIDE / (np.linalg.norm(order.tangent) + 1e-300))
        values = values.clip(unknowns.low, unknowns.high)
        if values[at] == order.values[at] or (found := fit_holding(estimate, at, values, 10 * _STRIDE)) is None:
            return
        yield (order := _Order.at(misfit, found.values, at, residuals))
        if np.linalg.norm(order.shift) > _OUT_OF_REACH:
            return
