"""Is memory needed? The likelihood ratio against order 1."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from fraccomp.runtime.fitting.search import Estimate

_AT_ONE = 1e-4  # closer than this, an order may only make up for the solver's error


class OrderTest(NamedTuple):
    """`statistic` is twice the gain in log-likelihood. A small `p_value` speaks against order 1."""

    statistic: float
    p_value: float


def against_order_one(estimate: Estimate, gain: float) -> OrderTest | None:
    """None unless order 1 is a case of the fitted model: every order that differs from 1 is estimated."""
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
    return OrderTest(statistic, float((beyond(count - 1) + beyond(count)) / 2 if on_bound else beyond(count)))
