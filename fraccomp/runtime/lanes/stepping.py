"""The loop over batches and blocks. The model's own kernel takes the steps within a block."""

from typing import Any

import numpy as np
from numba import int64

from fraccomp.runtime import simd
from fraccomp.runtime.jit import inlined_helper, shared_kernel
from fraccomp.runtime.lanes import history, watch
from fraccomp.runtime.lanes.layout import LANES, ROW, Batches, Plan, Work
from fraccomp.runtime.layout import BLOCK, RECENT
from fraccomp.runtime.pointers import A_MATRIX, A_ROW
from fraccomp.runtime.simd import larger, vector_rows, vectors
from fraccomp.runtime.watch import FIRST_ALARM_FLOOR, RIVALRY

STEP_TAKES = (int64, *[A_ROW] * 4, *[A_MATRIX] * 6)  # as templates/lanes.py.j2 has it


@shared_kernel
def march_with_shared_forms(step: Any, plan: Plan, batches: Batches, work: Work, out: Any) -> None:
    """Set out[run, state, time], where the runs of each batch have the same forms."""
    for batch in range(len(batches.initial)):
        for operator in range(len(work.table_of)):
            work.table_of[operator] = batches.forms[batch, 0, operator]
        _march(step, plan, batches, batch, work, plan.tables, out[batch * LANES :])


@shared_kernel
def march_with_own_forms(step: Any, plan: Plan, batches: Batches, work: Work, out: Any) -> None:
    """The same for any runs. Their weights fill the processor's cache eight times as fast."""
    for batch in range(len(batches.initial)):
        for operator in range(len(work.table_of)):
            work.table_of[operator] = operator
            for lane in range(LANES):
                form = batches.forms[batch, lane, operator]
                if batch == 0 or form != batches.forms[batch - 1, lane, operator]:
                    for entry in range(plan.tables.shape[1]):
                        work.tables[operator, entry * LANES + lane] = plan.tables[form, entry]
        _march(step, plan, batches, batch, work, vectors(work.tables), out[batch * LANES :])


@inlined_helper
def _march(step: Any, plan: Plan, batches: Batches, batch: int, work: Work, tables: Any, out: Any) -> None:
    initial, drift = vectors(batches.initial)[batch], vectors(batches.drift)[batch]
    gain, notes = vectors(batches.gain)[batch], vectors(batches.notes)[batch]
    modes, rates, values = vectors(work.modes), vector_rows(work.rates, ROW), vector_rows(work.values, ROW)
    for pair in range(len(plan.pairs)):
        for at in range(2 * BLOCK):
            weight = tables[work.table_of[plan.pairs[pair, 0]], at]
            vectors(work.near)[plan.pairs[pair, 1], at] = vectors(work.near)[plan.pairs[pair, 2], at] = weight
    for i in range(len(initial)):
        vector_rows(work.sums, ROW)[0, i] = initial[i]
    _take_steps(step, plan, batches, batch, work, 0, 1, 0)  # for the rates at t = 0
    for i in range(len(initial)):
        notes[watch.SIZE, i] = abs(initial[i])
        for k in range(modes.shape[1]):
            modes[i, k] = 0.0
        for at in range(RECENT):
            values[at, i], rates[at, i] = initial[i], 0.0
        modes[i, RECENT - 1] = rates[RECENT - 1, i] = vectors(work.first_rates)[i] = rates[RECENT, i]

    alarm_level, alarms, taken = simd.fill(np.inf), simd.fill(0.0), 0
    for done in range(0, plan.steps, BLOCK):
        count = min(BLOCK, plan.steps - done)
        history.recall(plan, work, tables, initial, drift, done)
        _take_steps(step, plan, batches, batch, work, done + 1, count, plan.correctors)
        level, change_level, poison = watch.note(plan, work, notes, gain, done, count)
        alarms += poison + simd.if_less(larger(alarm_level, RIVALRY * change_level), level, 1.0, 0.0)
        alarm_level = larger(FIRST_ALARM_FLOOR, simd.if_less(alarm_level, 2 * level, alarm_level, 2 * level))
        taken = watch.sample(plan.positions, taken, done, count, work, out)
        for i in range(len(initial)):
            values[RECENT - 2, i], values[RECENT - 1, i] = values[RECENT + count - 2, i], values[RECENT + count - 1, i]
        history.absorb(plan, work, tables)
    for i in range(len(initial)):
        notes[watch.END, i] = values[RECENT - 1, i]
    vectors(batches.alarms)[batch] = alarms


@inlined_helper
def _take_steps(
    step: Any, plan: Plan, batches: Batches, batch: int, work: Work, first: int, count: int, correctors: int
) -> None:
    for at in range(count):
        n = first + at
        work.times[at] = plan.t_end if n == plan.steps else n * plan.t_end / plan.steps
        if first <= 1 or len(plan.controls):
            for place in range(len(plan.control_of)):
                varying = plan.controls[n, plan.control_of[place]] if len(plan.controls) else 0.0
                work.controls[at, place] = batches.controls[batch, place] + varying
    inputs = work.times[:count], batches.parameters[batch], batches.gain[batch], batches.leak[batch], work.controls
    step(correctors, *inputs, work.near, work.sums, work.guessed_rates, work.values[RECENT:], work.rates[RECENT:])
