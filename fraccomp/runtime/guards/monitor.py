"""What the kernels note of each block, for one run and for eight. diagnosis.py judges it.

A step's change is how far it moved from a guess, and its defect how far another pass would move it. For a method with
no guess of its own, the guess is the straight line through the last two steps.
"""

from typing import Any

import numpy as np

from fraccomp.runtime.memory.records import BLOCK, MAX_ALARMS
from fraccomp.runtime.native import simd
from fraccomp.runtime.native.jit import inlined_kernel

GROSS = 0.25  # a defect, as a share of the state's largest magnitude
TINY = 1e-300

_DIP = 1e-2  # of a state's peak
_FIRST_ALARM_FLOOR = 1e-6
_RIVALRY = 0.2  # the share of the changes above which defects are suspect


@inlined_kernel
def start(block: Any, states: Any, values: Any) -> None:
    """With the values at t = 0, after any jump."""
    # The first block only sets the level: states that start from 0 have large relative defects there.
    block.alarm_level, block.alarm_floor, block.alarmed = np.inf, _FIRST_ALARM_FLOOR, 0.0
    for i in range(len(states)):
        state = states[i]
        state.size = simd.larger(state.initial, 0.0 - state.initial)
        state.largest_defect = state.total_defect = state.dip_error = state.regrown_error = 0.0
        for step in range(BLOCK):
            state.last_values[step], state.last_rates[step] = values[i], state.first_rate


@inlined_kernel
def note(block: Any, states: Any) -> None:
    count, guessed, level = block.count, block.correctors > 0, simd.zero(states[0].values)
    poison = level
    for i in range(len(states)):
        state = states[i]
        like, largest, span = state.values, simd.fill(0.0), simd.span(state.values)
        for at in range(0, BLOCK, span):
            if at == 0 or at < count:
                largest = simd.larger_magnitude(largest, simd.load(state.values, at))
        size = simd.largest(like, largest, count)
        state.size = peak = simd.larger(state.size, size)
        state.defect = defect = state.gain * _largest_change(state.rates, state.guessed_rates, guessed, count)
        state.largest_defect = simd.larger(state.largest_defect, defect)
        state.total_defect += count * defect
        poison += 0.0 * size + 0.0 * defect
        per_size = 1 / (peak + 1e-300)
        # An error made while a state is far below its peak grows with it, if it comes back.
        if simd.any_less(size, _DIP * peak):
            error = simd.if_less(0.0, size, (count * defect + 1e-16 * peak) / size, 0.0)
            state.dip_error += simd.if_less(size, _DIP * peak, error, 0.0)
        state.regrown_error = simd.larger(state.regrown_error, state.dip_error * size * per_size)
        level = simd.larger(level, defect * per_size)

    if simd.any_less(block.alarm_level, level + poison):
        _raise_alarm(block, states, level)
    lowered = simd.if_less(block.alarm_level, 2 * level, block.alarm_level, 2 * level)
    block.alarm_level, block.alarmed = simd.larger(block.alarm_floor, lowered), block.alarmed + poison
    span = simd.span(states[0].values)
    for i in range(0 if guessed and span == BLOCK else len(states)):  # where the next block will look back
        for at in range((BLOCK - 2) // span * span, BLOCK, span):
            simd.store(states[i].last_values, at, simd.load(states[i].values, at))
            simd.store(states[i].last_rates, at, simd.load(states[i].rates, at))


@inlined_kernel
def is_quiet(block: Any, states: Any) -> bool:
    """Of one run up to order 1: whether nothing was noted that a check could speak of. It spares most solves those."""
    quiet = block.alarms == 0
    for state in states:
        quiet &= state.total_defect < GROSS * (state.size + TINY) and state.regrown_error <= GROSS
        quiet &= abs(state.values[block.count - 1]) >= rounding(block.steps) * state.size
    return quiet


@inlined_kernel
def rounding(steps: int) -> float:
    """The shorter the steps, the larger a state can be and still see each of its increments rounded away."""
    return max(1e-13, 1e-17 * steps)


@inlined_kernel
def _largest_change(series: Any, guesses: Any, guessed: bool, count: int) -> Any:
    largest = simd.fill(0.0)
    for at in range(0, BLOCK, simd.span(series)):
        if at == 0 or at < count:
            if guessed:
                change = simd.load(series, at) - simd.load(guesses, at)
            else:
                last = simd.load(series, at - 1)
                change = (simd.load(series, at) - last) - (last - simd.load(series, at - 2))
            largest = simd.larger_magnitude(largest, change)
    return simd.largest(series, largest, count)


@inlined_kernel
def _raise_alarm(block: Any, states: Any, level: Any) -> None:
    """Defects that grow, and rival the changes, hint at instability. The block's first and last values are kept."""
    harmless = block.alarm_level
    for state in states:
        if not state.unpredicted:  # leaving a state out can only add to the alarms
            change = _largest_change(state.values, state.guesses, block.correctors > 0, block.count)
            harmless = simd.larger(harmless, _RIVALRY * change / (state.size + 1e-300))
    for step in (0, block.count - 1):
        if simd.any_less(harmless, level) and block.alarms < MAX_ALARMS:
            block.alarm_steps[block.alarms] = block.done + 1 + step
            for state in states:
                state.alarm_values[block.alarms] = state.values[step]
            block.alarms += 1
    block.alarmed += simd.if_less(harmless, level, 1.0, 0.0)
    block.alarm_floor *= simd.if_less(harmless, level, 2.0, 1.0)
    block.alarm_level = simd.if_less(harmless, level, 2 * level, block.alarm_level)
