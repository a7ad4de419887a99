"""The steps of a solve to a tolerance. They call the model's functions by address, and so compile once."""

import math
from typing import Any

from fraccomp.runtime.adaptive.records import Given, Log, Memory, Present, Stages, Stop
from fraccomp.runtime.adaptive.stages import dot
from fraccomp.runtime.adaptive.tableau import STAGES, SYSTEMS, Tableau
from fraccomp.runtime.native import simd
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.native.calls import call_kernel
from fraccomp.runtime.native.jit import inner_kernel, kernel

_LAST = STAGES - 1
_MOST_GROWTH = 8.0
_CLEAR = 1e3  # a step this much longer than the shortest has left its singular point behind


@kernel
def advance(
    attempts: int,
    controllers: Any,
    given: Given,
    method: Tableau,
    memory: Memory,
    stages: Stages,
    now: Present,
    log: Log,
) -> int:
    """Try so many steps, and leave the times of the next in `stages`.

    It calls `solve_stages` by its address, so that the two can compile side by side.
    """
    controller = controllers[0]
    while True:
        shortest = _plan(controller, method, stages, given.knots, given.table, given.marks)
        if attempts == 0 or controller.taken == len(log.spans):
            return Stop.PAUSED.value
        attempts -= 1
        _weigh(controller.h, method, memory)
        _recall(controller.h, method, memory, stages, now)
        call_kernel(controller.solve_stages, (controllers, given, method, memory, stages, now))
        error = controller.error
        growth = min(controller.most_growth, max(0.1, 0.85 * error ** (-1 / STAGES))) if error < math.inf else 0.4
        if not error <= 1:
            if controller.h > shortest:
                controller.h, controller.most_growth = controller.h * growth, 1.0
                continue
            if controller.forceable <= 0 or not controller.unsettled < 0.1:
                return Stop.TOO_SHORT.value
            controller.forceable -= 1
        elif controller.h > _CLEAR * shortest:
            controller.forceable = -1
        _absorb(method, memory, stages)
        _record(controller, method, stages, now, log)
        if controller.done == controller.length:
            return Stop.DONE.value
        controller.h *= min(growth, 1.0) if controller.laboured else growth
        controller.most_growth = _MOST_GROWTH


@inner_kernel
def _plan(controller: Any, method: Tableau, stages: Stages, knots: Floats, table: Floats, marks: Floats) -> float:
    """Settle the step, its times and its controls. Return the length below which it cannot be cut."""
    shortest = max(controller.shortest, 1e-15 * controller.done)
    while marks[controller.mark] - controller.start < controller.done + 4 * shortest:
        controller.mark += 1
    goal = min(controller.length, marks[controller.mark] - controller.start)
    h, left = max(shortest, min(controller.h, controller.longest)), goal - controller.done
    # The length is a difference of two floats, so that the steps add up exactly.
    controller.h = (goal if h >= left else controller.done + (left / 2 if 2 * h > left else h)) - controller.done
    while controller.knot + 2 < len(knots) and knots[controller.knot + 1] <= controller.start + controller.done:
        controller.knot += 1
    row = controller.knot
    for stage in range(STAGES):
        t = min(
            max(controller.start + (controller.done + method.nodes[stage] * controller.h), controller.earliest),
            controller.latest,
        )
        stages.times[stage] = t
        while row + 2 < len(knots) and knots[row + 1] < t:
            row += 1
        share = _share(controller, method.nodes[stage] * controller.h, knots[row], knots[row + 1])
        for c in range(table.shape[1] if len(table) else 0):
            stages.controls[stage, c] = table[row, c] + share * (table[row + 1, c] - table[row, c])
    return 1.5 * shortest


@inner_kernel
def _share(controller: Any, into_step: float, before: float, after: float) -> float:
    """Not from the rounded time, whose steps a state that starts from 0 at the knot would try to follow."""
    return min(1.0, max(0.0, (((controller.start - before) + controller.done) + into_step) / (after - before)))


@inner_kernel
def _weigh(h: float, method: Tableau, memory: Memory) -> None:
    """Set the shares, the feeds and the gains for a step of this length."""
    moments, own = simd.scratch(STAGES), simd.scratch(STAGES)
    for form in range(len(memory.counts)):
        count, shares, feeds = memory.counts[form], memory.shares[form], memory.feeds[form]
        rates, weights, gains = memory.rates[form], memory.weights[form], memory.gains[form]
        for k in range(count):
            # A mode this fast or slow is at its limit, and the powers of x must stay in range.
            step = min(h, 1e25 / rates[k])
            x, total = step * rates[k] if step * rates[k] > 1e-20 else 0.0, 0.0
            for power in range(STAGES, -1, -1):
                total = total * x + method.determinant[power]
            term, feeds[k] = 1 / total, weights[k] * step
            for power in range(STAGES):
                shares[power, k] = method.determinant[power] * term
                term *= x
        for power in range(STAGES):
            moments[power] = dot(shares[power], feeds, count)
        for source in range(STAGES):
            for stage in range(STAGES):
                own[stage] = 0.0
                for power in range(STAGES):
                    own[stage] += moments[power] * method.driven[power, stage, source]
            for stage in range(STAGES):
                integral = h * dot(method.matrix[stage], own, own.size)
                gains[stage, source] = integral if memory.integrates[form] else own[stage]
            gains[source, source] += memory.local[form]
        for system in range(SYSTEMS):  # in real parts, since a complex product takes long to compile
            real = imaginary = 0.0
            for power in range(STAGES):
                real += moments[power] * method.driven_eigenvalues[system, power].real
                imaginary += moments[power] * method.driven_eigenvalues[system, power].imag
            if memory.integrates[form]:
                along, across = h * method.eigenvalues[system].real, h * method.eigenvalues[system].imag
                real, imaginary = real * along - imaginary * across, real * across + imaginary * along
            memory.system_gains[form, system] = complex(real + memory.local[form], imaginary)


@inner_kernel
def _recall(h: float, method: Tableau, memory: Memory, stages: Stages, now: Present) -> None:
    """Set what the past adds to the stage values, and a guess of those."""
    sums = simd.scratch(STAGES)
    for i in range(len(now.values)):
        form, modes = memory.form_of_state[i], memory.modes[i]
        for stage in range(STAGES):
            sums[stage] = 0.0
        for power in range(STAGES):
            moment = dot(memory.shares[form, power], modes, memory.counts[form])
            for stage in range(STAGES):
                sums[stage] += moment * method.free[power, stage]
        now.noise[i] = 0.0
        for k in range(memory.counts[form]):
            now.noise[i] += abs(modes[k]) * (h if memory.integrates[form] else 1.0)
        for stage in range(STAGES):
            integral = now.values[i] + h * dot(method.matrix[stage], sums, sums.size)
            stages.known[stage, i] = integral if memory.integrates[form] else sums[stage]
            way = method.nodes[stage] * h
            stages.values[stage, i] = now.values[i] + way * (now.trend[0, i] + way * now.trend[1, i])


@inner_kernel
def _absorb(method: Tableau, memory: Memory, stages: Stages) -> None:
    """Age the modes by the step, and feed them its rates."""
    intake = simd.scratch(STAGES)
    for i in range(len(memory.modes)):
        form, modes = memory.form_of_state[i], memory.modes[i]
        shares, feeds = memory.shares[form], memory.feeds[form]
        for power in range(STAGES):
            intake[power] = 0.0
            for stage in range(STAGES):
                intake[power] += method.driven[power, _LAST, stage] * stages.rates[stage, i]
        for k in range(memory.counts[form]):
            decay = fed = 0.0
            for power in range(STAGES):
                decay += shares[power, k] * method.free[power, _LAST]
                fed += shares[power, k] * intake[power]
            modes[k] = decay * modes[k] + feeds[k] * fed


@inner_kernel
def _record(controller: Any, method: Tableau, stages: Stages, now: Present, log: Log) -> None:
    log.spans[controller.taken, 0], log.spans[controller.taken, 1] = controller.done, controller.h
    near, far = (1 - method.nodes[_LAST - 2]) * controller.h, (1 - method.nodes[_LAST - 3]) * controller.h
    for i in range(len(now.values)):
        log.values[controller.taken, 0, i] = now.values[i]
        for stage in range(STAGES):
            log.values[controller.taken, 1 + stage, i] = stages.values[stage, i]
        now.values[i], now.rates[i] = stages.values[_LAST, i], stages.rates[_LAST, i]
        now.peak[i] = max(now.peak[i], abs(now.values[i]))
        now.total_noise[i] += now.noise[i]
        slope = (now.values[i] - stages.values[_LAST - 2, i]) / near
        bend = (slope - (now.values[i] - stages.values[_LAST - 3, i]) / far) / (far - near)
        now.trend[0, i], now.trend[1, i] = slope + bend * near, bend
    controller.done = (
        controller.length if controller.h >= controller.length - controller.done else controller.done + controller.h
    )
    controller.taken += 1
