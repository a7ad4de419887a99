"""The error of a step that was given for a sweep, from a few of its runs."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from fraccomp.errors import FraccompError, collecting_warnings, warn
from fraccomp.runtime.results.solution import Solution
from fraccomp.runtime.solving.review import checked
from fraccomp.runtime.sweeps.result import Sweep

_MOST_RUNS = 8


def step_errors(
    sweep: Sweep,
    states: Collection[str],
    solve: Callable[..., Solution],
    params: Mapping[str, Any],
    initial: Mapping[str, Any],
) -> list[float]:
    """Of runs at the ends of the ranges. It warns of the worst, if that is far off."""
    count = math.prod(sweep.shape)
    varied = sweep._design.values(np.arange(count))
    ends = (run for values in varied.values() for run in (values.argmin(), count - 1 - values[::-1].argmax()))
    found = []
    for run in [*dict.fromkeys([0, count - 1, *map(int, ends)])][:_MOST_RUNS]:
        own = {name: float(values[run]) for name, values in varied.items()}
        try:
            with collecting_warnings():  # the sweep has given them
                solution = solve(
                    params={**params, **{name: own[name] for name in own if name not in states}},
                    initial={**initial, **{name: own[name] for name in own if name in states}},
                    t_eval=sweep.t if len(sweep.t) else [0],
                )
        except FraccompError:
            continue
        with collecting_warnings() as warnings:
            error = checked(solution).error_estimate
        found.append((math.inf if error is None else error, warnings, own))
    if warned := [each for each in found if each[1]]:
        _, warnings, own = max(warned, key=lambda each: each[0])
        warn(f"At {', '.join(f'{name} = {value:g}' for name, value in own.items())}: {warnings[0]}")
    return [error for error, _, _ in found if error < math.inf]
