"""The derivatives of a solve by the trapezoid rule, exact for its grid, from the model's symbolic derivatives."""

from typing import Any

import numpy as np

from fraccomp.runtime import history, linear
from fraccomp.runtime.grid import Grid
from fraccomp.runtime.jit import inner_kernel, shared_kernel
from fraccomp.runtime.layout import BLOCK, RECENT, TRACK, Floats, new_records
from fraccomp.runtime.methods import TRAPEZOID
from fraccomp.runtime.pointers import SETS_A_MATRIX, for_any_model
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.rules import fast_rules
from fraccomp.runtime.workspace import new_newton, new_tracks, partners


def tangents(problem: Problem, grid: Grid, states: Floats, inputs: Floats, starts: Floats, steps: np.ndarray) -> Floats:
    """[direction, state, step], at `steps`, which are in order.

    A direction has a row in `inputs`, for the parameters and the controls, and in `starts`, for the initial values
    and then their slopes. `states` is the solution on the whole grid.
    """
    count, size, model = len(inputs), len(problem.initial), problem.model
    tracks = new_records(count * size, TRACK)
    tracks.view(np.uint8).reshape(count, -1)[:] = new_tracks(problem, grid).view(np.uint8)
    tracks["partner"] = partners(problem.form_of_state * count)
    tracks["initial"], tracks["drift"] = starts[:, :size].ravel(), grid.h * starts[:, size:].ravel()
    rules = fast_rules(TRAPEZOID, problem.forms, grid.h, grid.steps, len(tracks))
    controls = problem.controls.on_steps(grid, 0, grid.steps)
    solution = grid.times(0, grid.steps), states, problem.parameters, controls
    work = new_newton(size), np.zeros((size, inputs.shape[1])), np.zeros(count * size)
    arguments = (
        tracks,
        rules,
        solution,
        np.ascontiguousarray(inputs),
        work,
        steps.astype(np.int64),
        np.empty((count * size, len(steps))),
    )
    for_any_model(_follow, {model.slopes: SETS_A_MATRIX, model.rate_changes: SETS_A_MATRIX}, arguments)(*arguments)
    return arguments[-1].reshape(count, size, -1)


@shared_kernel
def _follow(
    slopes: Any, changes: Any, tracks: Any, rules: Any, solution: Any, inputs: Any, work: Any, steps: Any, out: Any
) -> None:
    times, states, p, controls = solution
    newton, by_inputs, f = work
    rows, kept = np.int64(1), 0
    for n in range(steps[-1] + 1):
        lane = (n - 1) % BLOCK
        if lane == 0:
            history.recall(tracks, rules, n - 1, rows)
        for i in range(len(states)):
            newton.values[i] = states[i, n]
        u = controls[n if len(controls) > 1 else 0]
        slopes(times[n], newton.values, p, u, newton.slopes)
        changes(times[n], newton.values, p, u, by_inputs)
        _step(tracks, n == 0, lane, newton, by_inputs, inputs, f)
        if n == steps[kept]:
            for at in range(len(tracks)):
                out[at, kept] = tracks[at].values[lane]
            kept += 1
        if n > 0:
            history.spread(tracks, rules, lane, f, rows, len(rules))
            if lane == BLOCK - 1:
                history.absorb(tracks, rules)


@inner_kernel
def _step(tracks: Any, first: bool, lane: int, newton: Any, by_inputs: Any, inputs: Any, f: Any) -> None:
    """Solve value = known + gain * rate for each direction. At t = 0, the gain is the local term's alone."""
    size, x = len(by_inputs), newton.known
    for i in range(size):
        gain = tracks[i].local if first else tracks[i].gain
        for j in range(size):
            newton.factors[i, j] = -gain * newton.slopes[i, j]
        newton.factors[i, i] += 1 + gain * tracks[i].leak
    linear.factor(newton.factors, newton.places)
    for direction in range(len(inputs)):
        own, rates = tracks[direction * size :], f[direction * size :]
        for i in range(size):
            rates[i] = 0.0
        for j in range(inputs.shape[1]):
            if inputs[direction, j] != 0:  # the other derivatives need not exist
                for i in range(size):
                    rates[i] += by_inputs[i, j] * inputs[direction, j]
        for i in range(size):
            track = own[i]
            x[i] = track.initial + track.local * rates[i] if first else track.sums[lane] + track.gain * rates[i]
        linear.solve(newton.factors, newton.places, x)
        for i in range(size):
            rate, track = rates[i] - own[i].leak * x[i], own[i]
            for j in range(size):
                rate += newton.slopes[i, j] * x[j]
            track.values[lane], rates[i] = x[i], rate
            track.rates[RECENT - 1 if first else RECENT + lane] = rate
            if first:
                track.first_rate = rate
