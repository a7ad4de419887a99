"""The reasons to doubt an estimate: the search, the solver, the bounds, and what the data leave open."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from fraccomp.runtime.fitting.search import Estimate
from fraccomp.runtime.fitting.uncertainty import Uncertainty

_ENTANGLED = 0.95  # a correlation
_AT_A_BOUND = 1e-6  # of the range


def diagnose(estimate: Estimate, uncertainty: Uncertainty) -> Iterator[str]:
    if not estimate.point.converged:
        yield "The search did not converge. Narrow the bounds, or estimate fewer values."
    if not estimate.unbiased:
        yield (
            "The solver's error is not small beside the noise, and may bias the estimate. Leave out any steps and "
            "tol, and write any threshold that a state keeps to smoothly, as with tanh."
        )
    yield from _undetermined(estimate, uncertainty)
    for name, bound in bounds_reached(estimate, uncertainty).items():
        yield f"{name} ends on its bound {bound:g}, so the intervals are only rough. Widen the bounds, or fix it."
    yield from _rivals(estimate, uncertainty)


def _undetermined(estimate: Estimate, uncertainty: Uncertainty) -> Iterator[str]:
    unknowns, values = estimate.misfit.predictor.unknowns, estimate.point.values
    names, span = np.array(unknowns.names), unknowns.high - unknowns.low
    if uncertainty.idle.any():
        yield (
            f"At this estimate the data say nothing of {_listed(names[uncertainty.idle])}. Observe what depends on it, "
            "or "
            "fix it."
        )
    vague = ~uncertainty.idle & (
        (uncertainty.reach > span / 2) | ((uncertainty.reach > np.abs(values) / 2) & (uncertainty.reach > span / 100))
    )
    if not vague.any():
        return
    count, labels = connected_components(np.abs(uncertainty.correlation) > _ENTANGLED)
    alone = vague & (np.bincount(labels, vague)[labels] == 1)
    groups = [(labels == label) & vague for label in range(count)]
    # Several may be free together though no two are alike.
    groups.append(alone & np.isinf(uncertainty.errors))
    for group in groups:
        if group.sum() > 1:
            alone = alone & ~group
            yield (
                f"The data cannot tell {_listed(names[group])} apart: a change in one is made up for by the rest, so "
                "they are not identifiable. Fix one, or observe more."
            )
    if (alone := alone & (uncertainty.reach > span / 2)).any():
        yield f"The data barely determine {_listed(names[alone])}: the interval is as wide as the bounds."


def bounds_reached(estimate: Estimate, uncertainty: Uncertainty) -> dict[str, float]:
    unknowns, values, reached = estimate.misfit.predictor.unknowns, estimate.point.values, {}
    highest = {label: order for _, label, order in unknowns.model.operators}
    for name, value, share, error in zip(
        unknowns.names, values, unknowns.shares(values), uncertainty.errors, strict=True
    ):
        bound = unknowns.bounds[name][int(share > 0.5)]
        near = min(share, 1 - share) < _AT_A_BOUND or abs(value - bound) < 1e-3 * min(error, abs(bound))
        if near and np.isfinite(error) and not (name in highest and bound in (1, highest[name])):
            reached[name] = bound
    return reached


def handicap(estimate: Estimate, uncertainty: Uncertainty) -> str | None:
    """What may have kept a fit from its least AIC."""
    if reached := bounds_reached(estimate, uncertainty):
        return f"ends on a bound of {_listed(np.array([*reached]))}"
    return None if estimate.point.converged else "did not converge"


def _rivals(estimate: Estimate, uncertainty: Uncertainty) -> Iterator[str]:
    best, unknowns = estimate.rivals[0], estimate.misfit.predictor.unknowns
    noise = best.squares / (len(best.residuals) - len(best.values))
    for rival in estimate.rivals[1:]:
        far = np.abs(rival.values - best.values) > 3 * uncertainty.reach + 1e-2 * unknowns.stretch(best.values)
        if rival.squares < best.squares + noise and far.any():
            where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(unknowns.names, rival.values, strict=True))
            yield f"The data cannot tell this estimate from {where}, which fits as well. Narrow the bounds to choose."
            return


def _listed(names: np.ndarray) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
