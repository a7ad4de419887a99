"""Solving for the values at the stages of one step, by Newton's method, and judging their error."""

import math
from typing import Any

import numpy as np

from fraccomp.runtime.adaptive.records import Given, Memory, Present, Stages
from fraccomp.runtime.adaptive.tableau import STAGES, SYSTEMS, Tableau
from fraccomp.runtime.model.jacobian import set_jacobian
from fraccomp.runtime.native import linear, simd
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.native.calls import call
from fraccomp.runtime.native.jit import inner_kernel, passed_kernel

_NOISE = 4e-15  # rounding, as the error estimate magnifies it
_NEWTON_SHARE = 1e-2  # of the tolerance
_MOST_PASSES = 14


@passed_kernel(reorder_sums=True)
def solve_stages(controllers: Any, given: Given, method: Tableau, memory: Memory, stages: Stages, now: Present) -> None:
    """Leave in the controller the step's error, and how Newton's method fared."""
    controller = controllers[0]
    _linearise(controller, given, memory, stages, now)
    passes, controller.unsettled = _settle(given.parameters, controller, method, memory, stages, now)
    controller.error = math.inf if controller.unsettled else _error(controller, method, memory, stages, now)
    controller.laboured = passes > _MOST_PASSES - 4


@inner_kernel
def dot(one: Floats, other: Floats, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += one[k] * other[k]
    return total


@inner_kernel
def _linearise(controller: Any, given: Given, memory: Memory, stages: Stages, now: Present) -> None:
    """Factor Newton's matrices, with the Jacobian in the middle of the step, and bound the noise of rounding."""
    size, middle, jacobian = len(now.values), STAGES // 2, stages.slopes
    t, y = stages.times[middle], stages.values[middle]
    set_jacobian(controller.rhs, controller.jacobian, t, y, given.parameters, stages.controls[middle], jacobian)
    for i in range(size):
        now.spare[i] = 0.0
    if controller.rounding:
        call(controller.rounding, t, y, given.parameters, given.loudest, now.spare)
    for i in range(size):
        form, hidden = memory.form_of_state[i], controller.jitter * now.spare[i]
        terms = abs(now.rates[i]) + (hidden if np.isfinite(hidden) else 0.0)
        for j in range(size):
            jacobian[i, j] = jacobian[i, j] if np.isfinite(jacobian[i, j]) else 0.0
            terms += abs(jacobian[i, j] * y[j])
        for system in range(SYSTEMS):
            gain, row = memory.system_gains[form, system], stages.factors[system, i]
            for j in range(size):
                row[j] = complex(-gain.real * jacobian[i, j], -gain.imag * jacobian[i, j])
            row[i] += 1 + gain * memory.leak[form]
        gain = memory.system_gains[form, 0].real
        stages.column[i] = now.noise[i] + gain * terms
        now.noise[i] = stages.column[i].real / (1 + gain * abs(jacobian[i, i]))
    for system in range(SYSTEMS):
        linear.factor(stages.factors[system], stages.places[system])
    linear.solve(stages.factors[0], stages.places[0], stages.column)
    for i in range(size):
        now.noise[i] = _NOISE * max(now.noise[i], abs(stages.column[i].real), abs(y[i]))


@inner_kernel
def _settle(
    p: Floats, controller: Any, method: Tableau, memory: Memory, stages: Stages, now: Present
) -> tuple[int, float]:
    """Newton's method. Return its passes, and 0 or else its last change as a share of the state's size."""
    size, last, last_move = len(now.values), math.inf, math.inf
    residuals, own, final = stages.residuals, simd.scratch(STAGES), _MOST_PASSES
    for passes in range(1, _MOST_PASSES + 1):
        for stage in range(STAGES):
            call(
                controller.rhs,
                stages.times[stage],
                stages.values[stage],
                p,
                stages.controls[stage],
                stages.rates[stage],
            )
        for i in range(size):
            form = memory.form_of_state[i]
            for stage in range(STAGES):
                own[stage] = stages.rates[stage, i] = (
                    stages.rates[stage, i] - memory.leak[form] * stages.values[stage, i]
                )
                stages.changes[stage, i] = 0.0
                if not np.isfinite(own[stage]):
                    controller.worst, controller.undefined = i, True
                    return passes, math.inf
            for stage in range(STAGES):
                total = 0.0
                for source in range(STAGES):
                    total += memory.gains[form, stage, source] * own[source]
                residuals[i, stage] = (stages.known[stage, i] - stages.values[stage, i]) + total
        _correct(method, stages)

        excess, move, share, controller.undefined = 0.0, 1e-300, 1e-300, False
        for i in range(size):
            largest, change = abs(now.values[i]), 0.0
            for stage in range(STAGES):
                stages.values[stage, i] += stages.changes[stage, i]
                largest, change = max(largest, abs(stages.values[stage, i])), change + abs(stages.changes[stage, i])
            now.spare[i] = controller.tolerance * largest + now.negligible[i]
            move = max(move, change / (now.peak[i] + largest + now.negligible[i] / controller.tolerance))
            own_excess = change / STAGES / (_NEWTON_SHARE * now.spare[i] + now.noise[i] / 4)
            if not own_excess <= excess:
                excess, controller.worst = own_excess if own_excess < math.inf else math.inf, i
                share = change / STAGES / max(largest, 1e-6 * now.peak[i])
        # The excess alone can seem to fall only because a state near 0 has grown, and its allowance with it.
        if excess * (min(1.0, 2 * max(excess / last, move / last_move)) if passes > 1 else 1.0) <= 1:
            share = 0.0
            break
        if passes == final:
            break
        if passes > 2 and not excess < last:
            # On a jump of the rates the passes go back and forth. Forced steps end on each side by turns, to cross it.
            if max(0, controller.forceable) % 2 == 0:
                break
            final = passes + 1
        last, last_move = excess, move
    # So that the rates are those of the changed values, however stiff the model.
    for stage in range(STAGES):
        for i in range(size):
            leak = memory.leak[memory.form_of_state[i]] * stages.changes[stage, i]
            stages.rates[stage, i] += dot(stages.slopes[i], stages.changes[stage], size) - leak
    return passes, share


@inner_kernel
def _correct(method: Tableau, stages: Stages) -> None:
    """From the residuals to Newton's changes, by one system of the model's own size for each eigenvalue."""
    column = stages.column
    for system in range(SYSTEMS):
        for i in range(len(column)):
            real = imaginary = 0.0
            for stage in range(STAGES):
                real += method.to_systems[system, stage].real * stages.residuals[i, stage]
                imaginary += method.to_systems[system, stage].imag * stages.residuals[i, stage]
            column[i] = complex(real, imaginary)
        linear.solve(stages.factors[system], stages.places[system], column)
        for stage in range(STAGES):
            weight, changes = method.from_systems[stage, system], stages.changes[stage]
            for i in range(len(column)):
                changes[i] += weight.real * column[i].real - weight.imag * column[i].imag


@inner_kernel
def _error(controller: Any, method: Tableau, memory: Memory, stages: Stages, now: Present) -> float:
    """As a multiple of what is allowed: how far the values and the rates of the stages miss those at the start."""
    for i in range(len(now.values)):
        miss = 0.0
        for stage in range(STAGES):
            miss += method.to_start[stage] * (stages.rates[stage, i] - now.rates[i])
        stages.column[i] = memory.system_gains[memory.form_of_state[i], 0] * miss
    linear.solve(stages.factors[0], stages.places[0], stages.column)
    error = 1e-300
    for i in range(len(now.values)):
        miss = 0.0
        for stage in range(STAGES):
            miss += method.to_start[stage] * (stages.values[stage, i] - now.values[i])
        own = (abs(miss) + abs(stages.column[i].real)) / (now.spare[i] + now.noise[i])
        if not own <= error:
            error, controller.worst = own if own < math.inf else math.inf, i
    return error
