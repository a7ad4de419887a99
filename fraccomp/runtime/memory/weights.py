"""The tables from which kernels sum the history. docs/numerics.md derives them."""

import math
from collections.abc import Sequence
from enum import IntEnum, auto
from functools import cache, lru_cache
from typing import Any

import numpy as np

from fraccomp.runtime.memory.exponentials import (
    fewest_exponentials,
    gauss_rule_by_gap,
    set_exponentials,
)
from fraccomp.runtime.memory.forms import Form
from fraccomp.runtime.memory.methods import PECE, Method, add_lag_weights, exponential_weights
from fraccomp.runtime.memory.records import BLOCK, FEEDS, MAX_MODES, NEAR, ORIGIN_TERMS, RECENT, WEIGHTS
from fraccomp.runtime.memory.slow import SlowModes
from fraccomp.runtime.native import simd
from fraccomp.runtime.native.arrays import LANES, Floats, Records, new_records, records_from
from fraccomp.runtime.native.jit import exact_kernel, inlined_kernel, kernel, types_of
from fraccomp.runtime.native.parallel import Job

_EXACT_LAGS = 2 * BLOCK + RECENT + 1
_NEGLIGIBLE = 1e-40  # less cannot change a sum, but would slow it by making subnormal products
_NO_MODES = np.zeros((2, 0))
_VALUES_TO_REPAY_REDUCTION = 100_000
_FEWEST_TO_SHARE = 4
_STEPS_TO_REPAY_STAND_INS = 1_000_000 if simd.ROOMY else 10_000  # with wide vectors, a mode costs half as much
_STRETCH = LANES * BLOCK
_FAR_FROM_ORIGIN = 2_048  # steps
_TERMS_OF_A_RATIO = 10  # which from there on give the change of a power over a stretch
# By block, the terms that take the series for the origin's weights to 1e-17.
_NEAR_TERMS = np.ceil(np.log(1e17) / np.log(np.arange(BLOCK / 2, _FAR_FROM_ORIGIN + _STRETCH, BLOCK) / (BLOCK / 2 + 1)))
_NEAR_TERMS = _NEAR_TERMS.clip(1, ORIGIN_TERMS).astype(np.int64)
_FAR_TERMS = int(_NEAR_TERMS[-1])


class Modes(IntEnum):
    """Which sum of exponentials stands for a kernel."""

    OWN = auto()
    FEWEST = auto()  # by stand-ins or by reduction, whichever leaves fewer
    COMMON = auto()  # with the same tables for every order below 1


def repays_reduction(values_per_form: float) -> bool:
    """Whether so many states times steps repay the search for the fewest exponentials."""
    return values_per_form >= _VALUES_TO_REPAY_REDUCTION


def fast_weights(method: Method, forms: Sequence[Form], h: float, steps: int, state_count: int) -> Records:
    """WEIGHTS for each form. Nothing may write to them."""
    own = Modes.FEWEST if repays_reduction(state_count * steps / len(forms)) else Modes.OWN
    if len(forms) == 1:
        return _kept_weights(method, forms[0], h, steps, own)
    tables = tables_of_forms(tuple(forms))
    kinds = [Modes.COMMON if tables.count(first) > 1 else own for first in tables]
    return joined([_kept_weights(method, form, h, steps, kind) for form, kind in zip(forms, kinds, strict=True)])


def tables_of_forms(forms: tuple[Form, ...]) -> tuple[int, ...]:
    """For each, the one whose tables it uses. Those of many forms would not fit the processor's nearest cache."""
    fading = [at for at, form in enumerate(forms) if form.order < 1]
    return tuple(fading[0] if at in fading and len(fading) >= _FEWEST_TO_SHARE else at for at in range(len(forms)))


def joined(weights: Sequence[Records]) -> Records:
    return records_from(b"".join([each.tobytes() for each in weights]), WEIGHTS)


@lru_cache(maxsize=64)
def _kept_weights(method: Method, form: Form, h: float, steps: int, kind: Modes) -> Records:
    return new_weights(method, [form], h, steps, kind)


def new_weights(method: Method, forms: Sequence[Form], h: float, steps: int, kind: Modes) -> Records:
    weights, lags = new_records(len(forms), WEIGHTS), (RECENT + 1.0 - method.longest_shift, steps + 2.0 * BLOCK)
    tables = method.pieces, _ramp_moments(method), gauss_rule_by_gap()
    for at, form in enumerate(forms):
        modes, slow = _NO_MODES, None
        if kind is not Modes.OWN and form.order < 1 and (kind is Modes.COMMON or steps >= _STEPS_TO_REPAY_STAND_INS):
            modes = (slow := SlowModes(form.order, *lags)).with_stand_ins()
        elif kind is Modes.FEWEST:
            modes = np.array(fewest_exponentials(form.order - (form.order > 1), *lags))
        numbers = float(form.order), float(form.scale(h)), 0.0 if method.implicit else float(form.local)
        _fill(weights[at:], numbers, lags, modes, tables, np.zeros((len(method.rows) + 1, _EXACT_LAGS)))
        if slow is not None:
            slow.fill(weights[at])
    return weights


@kernel
def _fill(records: Any, numbers: Any, lags: Any, modes: Any, tables: Any, by_lag: Any) -> None:
    """The first of the records, from the rates and shares in `modes` if there are any. `by_lag` is room.

    From order 1 on, mode 0 is the plain sum of the rates. Each other mode weighs a rate of age g by exp(-s g) or,
    where the kernel grows and its derivative is the sum of exponentials, by the integral of that from 0 to g.
    """
    (order, scale, local), (pieces, moments, gauss) = numbers, tables
    weights, rows, factors = records[0], len(by_lag) - 1, simd.scratch(2)
    rates, shares, count = modes[0], modes[1], modes.shape[1]
    if count == 0:
        rates, shares = simd.scratch(MAX_MODES), simd.scratch(MAX_MODES)
        count = set_exponentials(order - (order > 1), lags[0], lags[1], gauss, rates, shares)
    add_lag_weights(pieces, order, scale, local, by_lag)
    plain = int(order >= 1)
    weights.order = order
    weights.mode_count = weights.fed_count = 1 if order == 1 else plain + count
    read, feed, term = weights.read, weights.feed, -scale / math.gamma(order)
    weights.shares[0] = 1.0
    for power in range(ORIGIN_TERMS):
        simd.store(weights.origin_series, power * BLOCK, term * simd.load(moments, power * BLOCK))
        term *= order / (power + 1) - 1
    for step in range(BLOCK):
        feed[step * BLOCK], weights.first_origin[step] = plain, by_lag[rows, 1 + step]
        for row in range(rows):
            weights.near[row * NEAR + BLOCK + step] = by_lag[row, step]
            for j in range(RECENT):
                weights.recent[(j * rows + row) * BLOCK + step] = by_lag[row, step + RECENT - j]
            if order >= 1:  # less what the other modes give at that age, where they are accurate
                read[row * BLOCK + step] = by_lag[row, _EXACT_LAGS - BLOCK + step]
    for mode in range(plain, weights.mode_count):
        rate, first = max(rates[mode - plain], _NEGLIGIBLE), mode + mode // BLOCK * BLOCK * (FEEDS - 1)
        exponential_weights(pieces, rate, factors)
        decay, share = math.expm1(-rate * BLOCK), shares[mode - plain]
        weights.shares[mode] = share = scale * (share if abs(share) > _NEGLIGIBLE else _NEGLIGIBLE)
        weights.decays[mode] = decay / share
        if order > 1:
            feed[first + BLOCK * BLOCK] = -decay / rate
        for step in range(BLOCK):
            age, decayed = BLOCK - 1 - step, math.exp(-rate * (RECENT + 1 + step))
            feed[first + step * BLOCK] = -math.expm1(-rate * age) / rate if order > 1 else math.exp(-rate * age)
            for row in range(rows if decayed > _NEGLIGIBLE else 0):
                read[(mode * rows + row) * BLOCK + step] = weight = factors[row] * decayed
                read[row * BLOCK + step] -= feed[first + BLOCK * BLOCK] * (share * weight)


def origin_weights(weights: Records, first: int, last: int, out: Floats | None = None) -> Floats:
    """[form, step]: what the rate at t = 0 adds to its usual weight, in the whole blocks from `first` to `last`."""
    if out is None:
        out = np.empty((len(weights), -((first - last) // BLOCK) * BLOCK))
    _sum_origin_series(weights, first, last, out)
    return out


@exact_kernel
def _sum_origin_series(records: Any, first: int, last: int, out: Any) -> None:
    """A binomial series about the middle of each block. Its powers are found for eight blocks at once."""
    powers, inverses = simd.scratch(LANES), simd.scratch(LANES)
    for form in range(len(records)):
        weights, own = records[form], out[form]
        for start in range(first, last, _STRETCH):
            middles = simd.count_from(0.0) * BLOCK + (start + BLOCK / 2)
            simd.store(inverses, 0, 1 / middles)
            if start < _FAR_FROM_ORIGIN or (start - first) % _FAR_FROM_ORIGIN == 0:
                for lane in range(LANES):
                    powers[lane] = (start + BLOCK * (lane + 0.5)) ** (weights.order - 1)
            else:  # a power takes as long as a step of a small model
                fall, ratio = -_STRETCH * simd.load(inverses, 0), simd.fill(1.0)
                for degree in range(_TERMS_OF_A_RATIO, 0, -1):
                    ratio = 1 + ((2 - weights.order) * (1 / degree) - 1) * fall * ratio
                simd.store(powers, 0, simd.load(powers, 0) * ratio)
            for lane in range(min(LANES, (last - start + BLOCK - 1) // BLOCK)):
                if start < _FAR_FROM_ORIGIN:
                    total = _series(weights.origin_series, inverses[lane], _NEAR_TERMS[start // BLOCK + lane])
                else:
                    total = _series(weights.origin_series, inverses[lane], np.int64(_FAR_TERMS))
                simd.store(own, start - first + lane * BLOCK, total * powers[lane])
        if first == 0:
            simd.store(own, 0, simd.load(weights.first_origin, 0))


@inlined_kernel
def _series(coefficients: Any, x: float, count: int) -> Any:
    total = simd.fill(0.0)
    for power in range(count - 1, -1, -1):
        total = total * x + simd.load(coefficients, power * BLOCK)
    return total


@cache
def _ramp_moments(method: Method) -> Floats:
    """The integrals of (1 - u) (d + u)^p over 0 < u < 1, d being a step's distance from its block's middle."""
    d, p = np.arange(BLOCK) + 1 - BLOCK / 2 - method.origin_shift, np.arange(ORIGIN_TERMS)[:, None]
    return ((d + 1) ** (p + 2) - d ** (p + 2)) / ((p + 1) * (p + 2)) - d ** (p + 1) / (p + 1)


def weight_jobs() -> list[Job]:
    records, tables = np.zeros(1, WEIGHTS), (PECE.pieces, _NO_MODES, _NO_MODES)
    return [
        (_fill, types_of(records, (0.0, 0.0, 0.0), (0.0, 0.0), _NO_MODES, tables, _NO_MODES)),
        (_sum_origin_series, types_of(records, 0, 0, _NO_MODES)),
    ]
