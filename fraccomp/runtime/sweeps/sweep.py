"""A sweep from its arguments to its result."""

import math
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import accumulate
from typing import Any

import numpy as np

from fraccomp.errors import FraccompError, collecting_warnings, raise_faults, warn
from fraccomp.runtime import arguments, memory
from fraccomp.runtime.analyzer import Analyzer
from fraccomp.runtime.compiled import CompiledModel
from fraccomp.runtime.controller import Controller
from fraccomp.runtime.grid import EVEN_INTERVALS, Grid
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.pointers import cores
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.progress import Progress
from fraccomp.runtime.sweeps.job import Job, Order
from fraccomp.runtime.sweeps.request import COST, COURSE, R0, Design, read_design, read_quantities
from fraccomp.runtime.sweeps.result import Sweep
from fraccomp.runtime.sweeps.runs import pose_runs
from fraccomp.runtime.task import Task

Parts = tuple[CompiledModel, Analyzer, Controller]

_MOST_THREADS = 1_024


def sweep(
    parts: Parts,
    source: str | None,
    vary: Any,
    samples: Any,
    keep: Any,
    t_eval: Any,
    options: dict[str, Any],
    workers: Any,
    client: Any,
) -> Sweep:
    model = parts[0]._model
    if workers is not None and client is not None:
        raise FraccompError("workers counts threads on this machine, and a cluster has its own. Leave it out.")
    threads = cores() if workers is None else min(_MOST_THREADS, arguments.count(workers, "workers"))
    design, order, base = _read(parts, vary, samples, keep, t_eval, options)
    runs, runs_per_form = _alike_together(base, design, order)
    job, count = Job(*parts, order._replace(runs_per_form=runs_per_form)), len(runs)
    whole = job.blank(count)

    if client is None:
        size = job.chunk_size(count, threads)
        chunks = [runs[first : first + size] for first in range(0, count, size)]
        finished = _on_threads(lambda chosen: whole.take(chosen, job(design.values(chosen))), chunks, threads)
    else:
        from fraccomp.runtime.sweeps.cluster import on_cluster

        finished = on_cluster(client, source, job, design, runs, whole.take)
    with Progress(count, f"Sweeping {count:,} runs") as progress, closing(finished):
        for done in accumulate(finished):
            progress.reach(done)

    result = Sweep(model, design, order, whole)
    for notice in result._notices():
        warn(notice)
    return result


def _read(
    parts: Parts, vary: Any, samples: Any, keep: Any, t_eval: Any, given: dict[str, Any]
) -> tuple[Design, Order, Problem]:
    compiled, analyzer, controller = parts
    model, faults = compiled._model, list[str]()
    named = {kind: arguments.by_name(given[kind], kind, model, faults) for kind in ("params", "initial", "controls")}
    raise_faults(faults)
    design = read_design(model, vary, samples, (name for values in named.values() for name in values))
    quantities, options = read_quantities(model, keep), given | named
    kinds = {quantity.kind for quantity in quantities}
    with collecting_warnings():  # each run raises its own
        if kinds == {R0}:
            options["t_end"] = compiled.end_time_or_one(given["t_end"], named["params"])
        task = compiled.read(**options, t_eval=t_eval)
        if options["t_end"] is None:
            _require_one_end(compiled, design, task, named["params"])
        if R0 in kinds:
            if analyzer._structure.no_r0 or task.problem.controls.vary:
                raise FraccompError(analyzer._structure.no_r0 or "R0 needs constant controls. Give each one number.")
            analyzer._field(named["params"], named["initial"]).require_steady()
    task.problem.controls.check_indices(task.t_end, task.steps)  # runs that share the lanes read no arguments
    if COST in kinds:
        _ = controller._costs  # raises if the spec has none

    steps = task.grid_steps or EVEN_INTERVALS
    time_count = 0 if COURSE not in kinds else steps + 1 if task.times is None else len(task.times)
    per_run = sum(time_count if quantity.kind == COURSE else 1 for quantity in quantities) + len(design.names) + 2
    memory.require(
        8 * (math.prod(design.shape) * per_run + time_count),
        'Keep less: fewer times with t_eval (--points at the command line), or summaries such as keep="peak".',
    )
    times: Floats = Grid(task.t_end, steps).times(0, time_count - 1) if task.times is None else task.times[:time_count]
    return design, Order(options | {"t_end": task.t_end}, times, quantities), task.problem


def _require_one_end(compiled: CompiledModel, design: Design, task: Task, params: dict[str, Any]) -> None:
    model = compiled._model
    for name, values in (pair for axis in design.axes for pair in axis.items() if pair[0] in model.parameters):
        for value in (values.min(), values.max()):
            try:
                end = compiled.read(None, None, None, params | {name: value}, None, None, t_eval=task.times).t_end
            except FraccompError:
                continue
            if end != task.t_end:
                raise FraccompError(f"The spec's t_end changes with {name}, but the runs must share one. Give t_end.")


def _alike_together(base: Problem, design: Design, order: Order) -> tuple[np.ndarray, float]:
    """The runs, sorted so that those with the same weights are neighbours; and how many there are of a kind."""
    runs = np.arange(math.prod(design.shape))
    ends = {name: np.array([values.min(), values.max()]) for axis in design.axes for name, values in axis.items()}
    given, lowest = order.options["params"] | order.options["initial"], {name: ends[name][[0, 0]] for name in ends}
    probed = {name: pose_runs(base, given, lowest | {name: ends[name]}).forms for name in ends}
    if not (deciding := [name for name, forms in probed.items() if not np.array_equal(*forms)]):
        return runs, len(runs)
    columns = np.array([values for name, values in design.values(runs).items() if name in deciding])
    runs = np.lexsort(columns)
    return runs, len(runs) / (1 + np.diff(columns[:, runs]).any(axis=0).sum())


def _on_threads(
    work: Callable[[np.ndarray], int], chunks: Sequence[np.ndarray], threads: int
) -> Generator[int, None, None]:
    if threads == 1 or len(chunks) == 1:
        yield from map(work, chunks)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        ahead = 256 * threads  # a future for each of a million chunks would cost more than their results
        for first in range(0, len(chunks), ahead):
            yield from pool.map(work, chunks[first : first + ahead])
    finally:
        pool.shutdown(cancel_futures=True)
