"""Getting the kernels of the adaptive solver ready."""

from collections.abc import Callable
from functools import cache

import numpy as np

from fraccomp.runtime.adaptive.kernels import advance
from fraccomp.runtime.adaptive.path import interpolation_job
from fraccomp.runtime.adaptive.records import CONTROLLER, Given, Work, blank_memory, new_log, new_present, new_stages
from fraccomp.runtime.adaptive.stages import solve_stages
from fraccomp.runtime.adaptive.tableau import radau
from fraccomp.runtime.memory.exponentials import set_exponentials
from fraccomp.runtime.model.jacobian import set_jacobian
from fraccomp.runtime.native.functions import call_jobs
from fraccomp.runtime.native.jit import types_of
from fraccomp.runtime.native.parallel import compile_together


@cache
def linked() -> tuple[Callable[..., int], int]:
    """`advance`, which then takes no time to check its arguments, and the address of `solve_stages`."""
    row, matrix = np.zeros(1), np.zeros((1, 1))
    records = blank_memory(1, 1, 1), new_stages(1, 1), new_present(row), new_log(1, 1)
    types = types_of(0, *Work(np.zeros(1, CONTROLLER), Given(row, row, matrix, row, row), radau(), *records))
    short_jobs = [
        (set_exponentials, types_of(0.0, 0.0, 0.0, matrix, row, row)),
        (set_jacobian, types_of(0, 0, 0.0, row, row, row, matrix)),
        interpolation_job(),
        *call_jobs(),
    ]
    compile_together([(solve_stages, types[1:-1]), (advance, types)], short_jobs)
    return advance.compile(types), solve_stages.address(types[1:-1])
