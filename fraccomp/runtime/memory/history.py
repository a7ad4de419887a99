"""The history sum, for one run and for eight. Older rates live in modes, each of which decays exponentially.

A block's sums start from the modes (`recall`) and gain the block's own rates step by step (`sum_history`). Those rates
then pass into the modes (`absorb`). docs/numerics.md derives it.
"""

from typing import Any

import numpy as np

from fraccomp.runtime.memory.records import BLOCK, FEEDS, MAX_SLOW_MODES, NEAR, RECENT, STRETCH
from fraccomp.runtime.native import simd
from fraccomp.runtime.native.jit import inlined_kernel, kept_inlined_kernel, passed_kernel

_SUMS = 4  # that each state keeps going, to fill the processor
_FED_AT_ONCE = 1 if simd.ROOMY else 2  # vectors of modes. With few registers, they share each load of a rate
_GATHERED = 3  # rates that are added to a block's later sums at once
_FIRST_RECENT = BLOCK - RECENT


@inlined_kernel
def start(state: Any, weights: Any, first_rate: Any) -> None:
    state.first_rate = state.modes[BLOCK - 1] = first_rate
    state.blocks = 0
    for at in range(2 * NEAR):
        state.near[at] = weights[state.form].near[at]


@inlined_kernel
def recall(states: Any, weights: Any, origins: Any, column: int, numbers: Any, rows: int) -> None:
    """Start the sums of the steps with these numbers. Those of the first rate are origins[form, column:]."""
    for i in range(len(states)):
        one = states[i]
        if one.partner >= i:
            pair = one, states[one.partner], weights, origins, column, numbers
            if rows == 2 and one.unpredicted:
                _recall_states(pair, one.partner > i, rows, np.int64(1))
            else:
                _recall_states(pair, one.partner > i, rows, np.int64(0))


@inlined_kernel
def _pairs(state: Any) -> bool:
    """Whether states have partners. For eight runs, a weight is one number, and few registers gain nothing from it."""
    return simd.ROOMY or simd.span(state.modes) > 1


@inlined_kernel
def _recall_states(pair: Any, paired: bool, rows: int, first_row: int) -> None:
    """Each case gets code of its own."""
    if _pairs(pair[0]) and paired:
        _recall_pair(*pair, rows, first_row, np.bool_(True))
    else:
        _recall_pair(*pair, rows, first_row, np.bool_(False))


@inlined_kernel
def _recall_pair(
    one: Any, other: Any, weights: Any, origins: Any, column: int, numbers: Any, rows: int, first_row: int, paired: bool
) -> None:
    """Two states share each load of their tables. With fewer vectors to sum than they keep going, modes take turns."""
    like, tables = one.modes, weights[one.tables]
    span, going = simd.span(like), _SUMS // 2 if paired and not simd.ROOMY else _SUMS
    width = min(going, (rows - first_row) * BLOCK // span)
    ones, others = simd.scratch_vectors(_SUMS), simd.scratch_vectors(_SUMS)
    for first in range(first_row * BLOCK, rows * BLOCK, going * span):
        for at in range(going):
            ones[at] = others[at] = 0.0
        for at in range(width):
            ones[at] = _begun(one, weights, origins, column, numbers, rows, first + at * span)
            if paired:
                others[at] = _begun(other, weights, origins, column, numbers, rows, first + at * span)
        for k in range(0, tables.mode_count, going // width):
            for at in range(going):
                mode = k + at // width
                weight = simd.load_for(like, tables.read, mode * rows * BLOCK + first + at % width * span)
                ones[at] += weight * one.modes[np.uint64(BLOCK + mode)]
                if paired:
                    others[at] += weight * other.modes[np.uint64(BLOCK + mode)]
        for at in range(going - 1, width - 1, -1):
            ones[at - width], others[at - width] = ones[at - width] + ones[at], others[at - width] + others[at]
        for at in range(width):
            simd.store(one.sums, first + at * span, ones[at] + one.initial)
            if paired:
                simd.store(other.sums, first + at * span, others[at] + other.initial)


@inlined_kernel
def _begun(state: Any, weights: Any, origins: Any, column: int, numbers: Any, rows: int, at: int) -> Any:
    """What the initial slope, the recent rates and the first one add to a vector of sums."""
    like = state.modes
    begun = simd.load_for(like, numbers, at % BLOCK) * state.drift
    for j in range(RECENT):
        begun += simd.load_for(like, weights[state.form].recent, j * rows * BLOCK + at) * state.modes[_FIRST_RECENT + j]
    if at // BLOCK == rows - 1:
        begun += simd.load_for(like, origins[state.form], column + at % BLOCK) * state.first_rate
    return begun


@kept_inlined_kernel
def sum_history(states: Any, step: int, rates: Any, sums: Any, alike: bool) -> None:
    """Set sums[row][state] for a step of the block, given the rates of the step before it in that block.

    `alike` says that all the states have the same weights.
    """
    if simd.span(rates) == 1 or step == 0:
        _add_newest(states, step, rates, sums, alike, step)
    elif step % _GATHERED == 1:
        _add_newest(states, step, rates, sums, alike, np.int64(1))
    elif step % _GATHERED == 2:
        _add_newest(states, step, rates, sums, alike, np.int64(2))
    else:
        # For one run, half a vector adds these rates to the later sums. One rate at a time would wait on stores.
        _add_newest(states, step, rates, sums, alike, np.int64(_GATHERED))
        for i in range(rates.size):
            state, near = states[i], states[0 if alike else i].near
            for row in range(len(sums)):
                lag = row * NEAR + BLOCK + 1 - step
                total = simd.load(state.sums, row * BLOCK) + simd.load(near, lag + 2) * state.rates[np.uint64(step - 3)]
                total += simd.load(near, lag + 1) * state.rates[np.uint64(step - 2)]
                simd.store_upper_half(state.sums, row * BLOCK, total + simd.load(near, lag) * rates[i])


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
        if _pairs(one) and one.partner > i:
            _absorb_pair(one, states[one.partner], weights, np.bool_(True))
        elif one.partner == i:
            _absorb_pair(one, one, weights, np.bool_(False))
        if weights[one.form].slow_count:
            _renew_stand_ins(one, weights[one.form])
        span = simd.span(one.modes)
        for at in range(_FIRST_RECENT // span * span, BLOCK, span):
            simd.store(one.modes, at, simd.load(one.rates, at))


@inlined_kernel
def _absorb_pair(one: Any, other: Any, weights: Any, paired: bool) -> None:
    """The gains are summed apart, or the slowest modes would lose them to rounding."""
    like, tables, of_one, of_other = one.modes, weights[one.tables], weights[one.form], weights[other.form]
    ones, others, span = simd.scratch_vectors(_FED_AT_ONCE), simd.scratch_vectors(_FED_AT_ONCE), simd.span(like)
    one_total, other_total, grows = one.modes[BLOCK], other.modes[BLOCK], tables.order > 1
    apart, kept = BLOCK * FEEDS if span > 1 else 1, simd.scratch(2 * BLOCK, like)
    for j in range(BLOCK if simd.ROOMY else 0):  # where there are registers for them all
        kept[j], kept[BLOCK + j] = _older(one, j), _older(other, j)
    for first in range(BLOCK if tables.slow_count else 0, tables.fed_count, _FED_AT_ONCE * span):
        feed = simd.after(tables.feed, first + first // BLOCK * BLOCK * (FEEDS - 1))
        for at in range(_FED_AT_ONCE):
            k = first + at * span
            ones[at] = simd.load_for(like, of_one.decays, k) * simd.load(one.modes, BLOCK + k)
            others[at] = simd.load_for(like, of_other.decays, k) * simd.load(other.modes, BLOCK + k)
            if grows:
                weight = simd.load_for(like, feed, BLOCK * BLOCK + at * apart)
                ones[at], others[at] = ones[at] + weight * one_total, others[at] + weight * other_total
        for j in range(BLOCK):
            one_rate, other_rate = (kept[j], kept[BLOCK + j]) if simd.ROOMY else (_older(one, j), _older(other, j))
            for at in range(_FED_AT_ONCE):
                weight = simd.load_for(like, feed, j * BLOCK + at * apart)
                ones[at], others[at] = ones[at] + weight * one_rate, others[at] + weight * other_rate
        for at in range(_FED_AT_ONCE):
            k = first + at * span
            one_modes = simd.load(one.modes, BLOCK + k) + simd.load_for(like, of_one.shares, k) * ones[at]
            other_modes = simd.load(other.modes, BLOCK + k) + simd.load_for(like, of_other.shares, k) * others[at]
            simd.store(one.modes, BLOCK + k, one_modes)
            if paired:
                simd.store(other.modes, BLOCK + k, other_modes)


@inlined_kernel
def _older(state: Any, at: int) -> Any:
    """One of the rates that are no longer recent."""
    return state.modes[_FIRST_RECENT + at] if at < RECENT else state.rates[at - RECENT]


@inlined_kernel
def _renew_stand_ins(state: Any, weights: Any) -> None:
    """Each is what the slow modes gave it at the start of the stretch, and its share of what has been fed since."""
    like, fed, span = state.modes, simd.after(state.modes, weights.fed_count), simd.span(state.modes)
    state.blocks = state.blocks + 1 if state.blocks < STRETCH - 1 else 0
    if state.blocks:
        for at in range(0, BLOCK, span):
            left = simd.load(state.stand_ins, at)
            left += simd.load_for(like, weights.stand_in_decays, at) * left
            simd.store(state.stand_ins, at, left)
            simd.store(like, BLOCK + at, left + simd.load_for(like, weights.stand_in_shares, at) * simd.load(fed, at))
        return
    for k in range(0, weights.slow_count, span):
        gain = simd.load_for(like, weights.slow_decays, k) * simd.load(state.slow_modes, k)
        for j in range(BLOCK):
            gain += simd.load_for(like, weights.to_slow, j * MAX_SLOW_MODES + k) * fed[j]
        simd.store(state.slow_modes, k, simd.load(state.slow_modes, k) + gain)
    for at in range(0, BLOCK, span):
        total = simd.fill(0.0)
        for first in range(0, weights.slow_count, BLOCK):  # in short sums, which need not wait for each other
            part = simd.fill(0.0)
            for k in range(BLOCK):
                weight = simd.load_for(like, weights.from_slow, (first + k) * BLOCK + at)
                part += weight * state.slow_modes[np.uint64(first + k)]
            total += part
        simd.store(state.stand_ins, at, total)
        simd.store(like, BLOCK + at, total)
        simd.store(fed, at, simd.fill(0.0))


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
