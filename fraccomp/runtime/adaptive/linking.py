"""Joining a model's functions to the two kernels of the adaptive solver."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
import numpy as np

from fraccomp.runtime.adaptive.kernels import advance
from fraccomp.runtime.adaptive.path import interpolated
from fraccomp.runtime.adaptive.records import WALK, blank_memory, new_log, new_present, new_stages
from fraccomp.runtime.adaptive.stages import solve_stages
from fraccomp.runtime.adaptive.switches import switch_values
from fraccomp.runtime.adaptive.tableau import STAGES, radau
from fraccomp.runtime.exponentials import sum_of_exponentials
from fraccomp.runtime.pointers import (
    A_MATRIX,
    A_ROW,
    SETS_A_MATRIX,
    SETS_A_ROW,
    compiling_beside,
    pointer,
    pointer_type,
)
from fraccomp.runtime.problem import Problem

_TAKEN = SETS_A_ROW, SETS_A_MATRIX, SETS_A_ROW
_LINKING = threading.Lock()  # or each thread of a sweep would start a process
_linked: list[Any] = []  # `advance` and the pointer to `solve_stages`, once they are compiled


def stepper(problem: Problem) -> Callable[..., int]:
    """`advance`, waiting for its arguments from `attempts` on."""
    with _LINKING:
        if not _linked:
            _linked.extend(_link(problem))
    return partial(_linked[0], _linked[1], *_pointers(problem))


def _link(problem: Problem) -> tuple[Any, Any]:
    examples = np.zeros(1, WALK), radau(), blank_memory(1, 1, 1), new_stages(1, 1), new_present(np.zeros(1))
    functions, records = [*map(pointer_type, _TAKEN)], [*map(numba.typeof, examples)]
    of_stages = (*functions, A_ROW, A_ROW, *records)
    inputs = numba.int64, A_ROW, A_ROW, A_MATRIX, A_ROW, A_ROW
    with compiling_beside(solve_stages, of_stages, advance):
        entry = advance.compile((pointer_type(of_stages), *functions, *inputs, *records, numba.typeof(new_log(1, 1))))
        # The solve's small kernels compile now too, while the other process works.
        _pointers(problem)
        sum_of_exponentials(1, 1, 1)
        switch_values(problem, 1.0, np.zeros(0), np.zeros((len(problem.initial), 0)))
        interpolated(np.zeros((0, 1 + STAGES, 1)), np.zeros(0, np.int64), np.zeros(0))
    return entry, pointer(solve_stages, of_stages)


def _pointers(problem: Problem) -> list[Any]:
    model = problem.model
    return [*map(pointer, (model.rates, model.slopes, model.rounding), _TAKEN)]
