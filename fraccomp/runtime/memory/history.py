"""The history sum, for one run and for eight. Older rates live in modes, each of which decays exponentially.

A block's sums start from the modes (`recall`) and gain the block's own rates step by step (`sum_history`). Those rates
then pass into the modes (`absorb`). docs/numerics.md derives it.
"""

from typing import Any

import numpy as np

from fraccomp.runtime.memory.records import BLOCK, FEEDS, NEAR, RECENT
from fraccomp.runtime.native import simd
from fraccomp.runtime.native.jit import inlined_kernel, kept_inlined_kernel, passed_kernel

_SUMS = 4  # that each state keeps going, to fill the processor
_FIRST_RECENT = BLOCK - RECENT


@inlined_kernel
def start(state: Any, weights: Any, first_rate: Any) -> None:
    state.first_rate = state.modes[BLOCK - 1] = first_rate
    for at in range(2 * NEAR):
        state.near[at] = weights[state.form].near[at]


@inlined_kernel
def recall(states: Any, weights: Any, origins: Any, column: int, numbers: Any, rows: int) -> None:
    """Start the sums of the steps with these numbers. Those of the first rate are origins[form, column:]."""
    for i in range(len(states)):
        one = states[i]
        if one.partner >= i:
            other, origin = states[one.partner], simd.after(origins[one.form], column)
            pair = one, other, weights[one.form], origin, numbers
            if rows == 2 and one.unpredicted:
                _recall_states(pair, one.partner > i, rows, np.int64(1))
            else:
                _recall_states(pair, one.partner > i, rows, np.int64(0))


@inlined_kernel
def _recall_states(pair: Any, paired: bool, rows: int, first_row: int) -> None:
    """Each case gets code of its own."""
    if simd.ROOMY and paired:
        _recall_pair(*pair, rows, first_row, np.bool_(True))
    else:
        _recall_pair(*pair, rows, first_row, np.bool_(False))


@inlined_kernel
def _recall_pair(
    one: Any, other: Any, weights: Any, origin: Any, numbers: Any, rows: int, first_row: int, paired: bool
) -> None:
    """Two states share each load of their weights. With fewer vectors to sum than _SUMS, modes take turns."""
    like, read = one.modes, weights.read
    span = simd.span(like)
    width = min(_SUMS, (rows - first_row) * BLOCK // span)
    second, third = span if width > 1 else rows * BLOCK, 2 * span if width > 2 else 2 // width * rows * BLOCK
    for first in range(first_row * BLOCK, rows * BLOCK, _SUMS * span):
        one0 = one1 = one2 = one3 = other0 = other1 = other2 = other3 = simd.fill(0.0)
        for k in range(0, RECENT + weights.mode_count, _SUMS // width):
            at, entry = k * rows * BLOCK + first, _FIRST_RECENT + k
            w0, w1 = simd.load_for(like, read, at), simd.load_for(like, read, at + second)
            w2, w3 = simd.load_for(like, read, at + third), simd.load_for(like, read, at + third + second)
            k0, k1 = np.uint64(entry), np.uint64(entry + 1 // width)
            k2, k3 = np.uint64(entry + 2 // width), np.uint64(entry + 3 // width)
            one0, one1 = one0 + w0 * one.modes[k0], one1 + w1 * one.modes[k1]
            one2, one3 = one2 + w2 * one.modes[k2], one3 + w3 * one.modes[k3]
            if paired:
                other0, other1 = other0 + w0 * other.modes[k0], other1 + w1 * other.modes[k1]
                other2, other3 = other2 + w2 * other.modes[k2], other3 + w3 * other.modes[k3]
        _start_sums(one, origin, numbers, rows, first, width, (one0, one1, one2, one3))
        if paired:
            _start_sums(other, origin, numbers, rows, first, width, (other0, other1, other2, other3))


@inlined_kernel
def _start_sums(state: Any, origin: Any, numbers: Any, rows: int, first: int, width: int, sums: Any) -> None:
    like = state.modes
    for vector in range(width):
        total = sums[vector] if width == _SUMS else sums[vector] + sums[vector + 2]
        if width == 1:
            total += sums[1] + sums[3]
        at = first + vector * simd.span(like)
        begun = state.initial + simd.load_for(like, numbers, at % BLOCK) * state.drift
        if at // BLOCK == rows - 1:
            begun += simd.load_for(like, origin, at % BLOCK) * state.first_rate
        simd.store(state.sums, at, total + begun)


@kept_inlined_kernel
def sum_history(states: Any, step: int, rates: Any, sums: Any, alike: bool) -> None:
    """Set sums[row][state] for a step of the block, given the rates of the step before it in that block.

    `alike` says that all the states have the same weights.
    """
    if simd.span(rates) == 1 or step == 0:
        _add_newest(states, step, rates, sums, alike, step)
    elif step % 2:
        _add_newest(states, step, rates, sums, alike, np.int64(1))
    else:
        # For one run, a vector adds two rates to the sums of the later steps. One at a time would wait on stores.
        _add_newest(states, step, rates, sums, alike, np.int64(2))
        for row in range(len(sums)):
            lag = row * NEAR + BLOCK + 1 - step
            newer, older = simd.load(states[0].near, lag), simd.load(states[0].near, lag + 1)
            for i in range(rates.size):
                state = states[i]
                if not alike:
                    newer, older = simd.load(state.near, lag), simd.load(state.near, lag + 1)
                total = simd.load(state.sums, row * BLOCK) + older * state.rates[np.uint64(step - 2)]
                simd.store(state.sums, row * BLOCK, total + newer * rates[i])


@inlined_kernel
def _add_newest(states: Any, step: int, rates: Any, sums: Any, alike: bool, count: int) -> None:
    for i in range(rates.size):
        state, near = states[i], states[0 if alike else i].near
        first, second = state.sums[np.uint64(step)], state.sums[np.uint64(BLOCK + step)]
        for lag in range(count, 1, -1):
            rate = state.rates[np.uint64(step - lag)]
            first += near[np.uint64(BLOCK + lag)] * rate
            second += near[np.uint64(NEAR + BLOCK + lag)] * rate
        if count:
            first, second = first + near[BLOCK + 1] * rates[i], second + near[NEAR + BLOCK + 1] * rates[i]
        sums[-1][i] = second  # with one row, this is overwritten
        sums[0][i] = first


@inlined_kernel
def absorb(states: Any, weights: Any) -> None:
    """Age the modes by a block, and feed them the rates that are no longer recent."""
    for i in range(len(states)):
        one = states[i]
        if simd.ROOMY and one.partner > i:
            _absorb_pair(one, states[one.partner], weights[one.form], np.bool_(True))
        elif one.partner == i:
            _absorb_pair(one, one, weights[one.form], np.bool_(False))
        span = simd.span(one.modes)
        for at in range(_FIRST_RECENT // span * span, BLOCK, span):
            simd.store(one.modes, at, simd.load(one.rates, at))


@inlined_kernel
def _absorb_pair(one: Any, other: Any, weights: Any, paired: bool) -> None:
    like, feed = one.modes, weights.feed
    one_rates, other_rates = simd.scratch(BLOCK, like), simd.scratch(BLOCK, like)
    for j in range(RECENT):
        one_rates[j], other_rates[j] = one.modes[_FIRST_RECENT + j], other.modes[_FIRST_RECENT + j]
    for j in range(RECENT, BLOCK):
        one_rates[j], other_rates[j] = one.rates[j - RECENT], other.rates[j - RECENT]
    one_total, other_total, grows = one.modes[BLOCK], other.modes[BLOCK], weights.order > 1
    for k in range(0, weights.mode_count, simd.span(like)):
        at = k + k // BLOCK * BLOCK * (FEEDS - 1)
        one_modes, other_modes = simd.load(one.modes, BLOCK + k), simd.load(other.modes, BLOCK + k)
        # The gain is summed apart, or the slowest modes would lose it to rounding.
        weight = simd.load_for(like, feed, at + (BLOCK + 1) * BLOCK)
        one_gain, other_gain = weight * one_modes, weight * other_modes
        for j in range(BLOCK):
            weight = simd.load_for(like, feed, at + j * BLOCK)
            one_gain, other_gain = one_gain + weight * one_rates[j], other_gain + weight * other_rates[j]
        if grows:
            weight = simd.load_for(like, feed, at + BLOCK * BLOCK)
            one_gain, other_gain = one_gain + weight * one_total, other_gain + weight * other_total
        simd.store(one.modes, BLOCK + k, one_modes + one_gain)
        if paired:
            simd.store(other.modes, BLOCK + k, other_modes + other_gain)


@passed_kernel(reorder_sums=True)
def recall_directly(states: Any, by_lag: Any, past: Any, done: int) -> None:
    """The textbook's sums, in place of `recall` and `absorb`. The last row of weights is for the first rate."""
    rows = by_lag.shape[1] - 1
    for i in range(len(states)):
        state, rates = states[i], past[i]
        rates[0] = state.first_rate
        for step in range(BLOCK if done else 0):
            rates[done - BLOCK + 1 + step] = state.rates[step]
        for at in range(rows * BLOCK):
            n, weights = done + 1 + at % BLOCK, by_lag[state.form, at // BLOCK]
            total = by_lag[state.form, rows, n] * rates[0] if at // BLOCK == rows - 1 else 0.0
            for j in range(done + 1):
                total += weights[np.uint64(n - j)] * rates[j]
            state.sums[at] = state.initial + state.drift * n + total
