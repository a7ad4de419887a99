"""Solving runs in the lanes of vectors, and telling which of them a single solve would have passed in silence."""

import numpy as np

from fraccomp.runtime import guards
from fraccomp.runtime.grid import Grid
from fraccomp.runtime.lanes import stepping
from fraccomp.runtime.lanes.arranging import (
    distinct_rows,
    fill_lanes,
    form_tables,
    in_lanes,
    new_work,
    pair_states,
    run_by_run,
)
from fraccomp.runtime.lanes.layout import LANES, NOTES, Batches, Plan
from fraccomp.runtime.layout import Floats, new_floats
from fraccomp.runtime.pointers import for_any_model
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.rules import Form, repays_reduction
from fraccomp.runtime.scheme import Scheme
from fraccomp.runtime.stability import plainly_stable
from fraccomp.runtime.sweeps.runs import Runs

_RUNS_TO_SHARE_FORMS = 24  # with fewer, the lanes that a form leaves empty cost more than sharing saves


def march_runs(
    base: Problem, scheme: Scheme, grid: Grid, runs: Runs, times: Floats, runs_per_form: float
) -> tuple[Floats, np.ndarray]:
    """The states at `times`, which are in order, as [run, state, time]; and which runs are beyond doubt.

    `runs_per_form` is that of the whole sweep, so that no result depends on how the sweep is divided.
    """
    model, shared = base.model, runs_per_form >= _RUNS_TO_SHARE_FORMS
    size, operators = len(model.states), len(model.operators)
    distinct, form_index = distinct_rows(runs.forms.reshape(-1, 4))
    form_index = form_index.reshape(-1, operators)
    in_order, places = fill_lanes(form_index if shared else np.zeros((len(form_index), 1)))
    runs, form_index, form = runs.only(in_order), form_index[in_order], Form(*distinct.T)
    reduced = shared and repays_reduction(runs_per_form * grid.steps * size / operators)
    grows = bool((form.order >= 1).any())
    tables, modes = form_tables(scheme.method, form, grid, reduced, grows)
    forms, gain = runs.state_forms(model), form.gain(grid.h)[form_index[:, list(model.operator_of_state)]]

    laid_out = in_lanes if model.rhs_takes_vectors else run_by_run
    plan = Plan(
        grid.t_end,
        grid.steps,
        len(scheme.method.rows),
        scheme.correctors * scheme.method.corrects,
        grows,
        *pair_states(model, needless=model.unread if scheme.method.corrects and not form.leak.any() else ()),
        tables,
        base.controls.only_varying(base.controls.on_steps(grid, 0, grid.steps)),
        laid_out(np.tile(np.arange(len(model.controls)), (LANES, 1)))[0].astype(np.uint64),
        grid.positions(times),
    )
    batch_count = len(in_order) // LANES
    inputs = runs.initial, runs.slopes * grid.h, forms.leak, gain
    batches = Batches._make(
        [
            form_index.reshape(batch_count, LANES, operators).astype(np.uint64),
            *map(laid_out, (runs.parameters, runs.controls)),
            *map(in_lanes, inputs),
            new_floats(batch_count, len(NOTES), size * LANES),
            new_floats(batch_count * LANES),
        ]
    )
    work = new_work(model, 0 if shared else tables.shape[1], modes)
    arguments = plan, batches, work, np.empty((len(in_order), size, len(times)))
    kernel = stepping.march_with_shared_forms if shared else stepping.march_with_own_forms
    for_any_model(kernel, {model.step_in_lanes: stepping.STEP_TAKES}, arguments)(*arguments)

    by_run = batches.notes.reshape(batch_count, len(NOTES), size, LANES).transpose(1, 0, 3, 2)
    notes = dict(zip(NOTES, by_run.reshape(len(NOTES), -1, size), strict=True), gain=gain, local=forms.local)
    with np.errstate(all="ignore"):
        passed = (batches.alarms == 0) & _passes_guards(base, grid, runs, notes)
    return arguments[-1][places], passed[places]


def _passes_guards(base: Problem, grid: Grid, runs: Runs, notes: dict[str, Floats]) -> np.ndarray:
    model, end = base.model, notes["end"]
    passed = ~guards.lost_digits(notes, end, grid.steps).any(axis=1)
    passed &= ~guards.may_be_far_off(notes, runs.forms[..., 2].max(axis=1, keepdims=True), grid.steps)
    suspects = np.flatnonzero(passed & guards.gross_defects(notes))
    if len(suspects):
        chosen = runs.only(suspects)
        forms, gain = chosen.state_forms(model), notes["gain"][suspects]
        for step, states in ((0, chosen.initial), (grid.steps, end[suspects])):
            varying = base.controls.only_varying(base.controls.on_steps(grid, step, step))
            controls = chosen.controls + varying.sum(axis=0)
            slopes = chosen.call(model.jacobian, grid.time(step), states, controls, (len(model.states),) * 2)
            slopes -= forms.leak[:, None] * np.eye(len(model.states))
            passed[suspects] &= plainly_stable(slopes, gain, forms.local, forms.order)
    return passed
