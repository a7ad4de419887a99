"""Local stability of y = y0 + c0 J y + c1 I^a[J y], which is that of Caputo's D^a y = c1 J (1 - c0 J)^-1 y."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fraccomp.runtime.analysis.reproduction import irreducible_blocks
from fraccomp.runtime.memory.forms import Form
from fraccomp.runtime.native.arrays import Floats

_MOST_FREQUENCIES = 20_000


class Verdict(NamedTuple):
    stable: bool | None
    reason: str
    ill_posed: bool = False


def judge(jacobian: Floats, forms: Sequence[Form]) -> Verdict:
    if not np.isfinite(jacobian).all():
        return Verdict(None, "the Jacobian is not defined there")
    if not len(jacobian):
        return Verdict(True, "the conserved totals fix every state")
    verdicts = [
        _judge_block(jacobian[np.ix_(block, block)], [forms[state] for state in block])
        for block in irreducible_blocks(jacobian)
    ]
    return min(
        verdicts, key=lambda each: (not each.ill_posed, (False, None, True).index(each.stable), -len(each.reason))
    )


def critical_caputo_order(jacobian: Floats) -> float | None:
    """The order at which an eigenvalue enters Matignon's sector, if that is between 0 and 2."""
    spectra = [_eigenvalues(jacobian[np.ix_(block, block)]) for block in irreducible_blocks(jacobian)]
    if not spectra or any((np.abs(values) <= errors).any() for values, errors in spectra):
        return None
    order = min(np.abs(np.angle(values)).min() for values, _ in spectra) * 2 / math.pi
    return float(order) if 1e-6 < order < 2 - 1e-6 else None


def _judge_block(jacobian: Floats, forms: Sequence[Form]) -> Verdict:
    local, memory, orders, _ = np.array(forms).T
    if local.any() and (largest := np.linalg.eigvals(local[:, None] * jacobian).real.max()) >= 1 - 1e-12:
        past = f"the eigenvalue {largest / local[0]:.6g} is past 1/c0 = {1 / local[0]:.6g}"
        past = past if np.ptp(local) == 0 else f"c0 times the Jacobian has the eigenvalue {largest:.6g}, past 1"
        return Verdict(None, f"{past}, so the problem is ill-posed near it", ill_posed=True)
    matrix = memory[:, None] * np.linalg.solve(np.eye(len(forms)) - jacobian * local, jacobian)
    values, errors = _eigenvalues(matrix)
    singular = (np.abs(values) <= errors).any()
    if np.ptp(orders) == 0:
        angles = np.abs(np.angle(values)) - orders[0] * math.pi / 2
        margins = np.abs(values) * np.sin(np.clip(angles, -math.pi / 2, math.pi / 2))
        sector = "the right half-plane" if orders[0] == 1 else f"Matignon's sector |arg| < {orders[0]:g} pi/2"
        sector += ", after the map x -> c1 x/(1 - c0 x)" * bool(local.any())
        if (margins < -errors).any():
            return Verdict(False, f"an eigenvalue is in {sector}")
        if singular or (margins <= errors).any():
            return Verdict(None, "an eigenvalue is 0" if singular else f"an eigenvalue is on the edge of {sector}")
        return Verdict(True, f"no eigenvalue is in {sector}")
    if singular or (count := _roots_on_the_right(linalg.matrix_balance(matrix, permute=False)[0], orders)) is None:
        return Verdict(None, "a root of the characteristic equation for these orders is on the imaginary axis")
    roots = "a root" if count == 1 else f"{count or 'no'} roots"
    return Verdict(
        not count, f"the characteristic equation for these unequal orders has {roots} in the right half-plane"
    )


def _eigenvalues(matrix: Floats) -> tuple[np.ndarray, Floats]:
    """With a bound on the rounding error of each."""
    balanced = linalg.matrix_balance(matrix)[0]
    values, left, right = linalg.eig(balanced, left=True)
    overlaps = np.abs((left.conj() * right).sum(axis=0))
    return values, np.abs(balanced).max() * 1e-14 / np.maximum(overlaps, 1e-8)


def _roots_on_the_right(matrix: Floats, orders: Floats) -> int | None:
    """Of det(diag(s^a) - matrix), by following its argument up the imaginary axis.

    Each step is so short that the determinant's ratio is a product of factors within 1/2 of 1, so no turn is missed.
    """
    size, turned = len(orders), np.exp(0.5j * math.pi * orders)
    # Below the first frequency the matrix outweighs the powers, and above the last they outweigh it.
    small = -math.log(4 * np.linalg.norm(np.linalg.inv(matrix), 2))
    at, last = (small / orders).min(), (math.log(4 * np.linalg.norm(matrix, 2)) / orders).max()
    if last * orders.max() > 600:
        return None

    def argument(change: np.ndarray) -> float:
        return float(np.angle(1 + np.linalg.eigvals(change)).sum())

    powers = turned * np.exp(orders * at)
    total = argument(-np.linalg.solve(matrix, np.diag(powers)))
    for _ in range(_MOST_FREQUENCIES // max(1, size // 10)):
        response = np.linalg.solve(np.diag(powers) - matrix, np.diag(powers))
        if at >= last:
            total -= argument(-matrix / powers[:, None])
            return round(orders.sum() / 2 - total / math.pi)
        if (norm := np.linalg.norm(response, 2)) > 1e10:
            break
        step = min(math.log1p(0.5 / norm) / orders.max(), last - at + 1e-9)
        total += argument(response * np.expm1(orders * step))
        at += step
        powers = turned * np.exp(orders * at)
    return None
