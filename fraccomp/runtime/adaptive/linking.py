"""Getting the kernels of the adaptive solver ready."""

from collections.abc import Callable
from functools import cache

import numpy as np

from fraccomp.runtime.adaptive.interpolation import interpolation_jobs
from fraccomp.runtime.adaptive.kernels import advance
from fraccomp.runtime.adaptive.pulses import scan
from fraccomp.runtime.adaptive.records import CONTROLLER, FORM, STATE, Given, Memory, new_log, new_newton, new_stages
from fraccomp.runtime.adaptive.stages import solve_stages
from fraccomp.runtime.adaptive.tableau import radau
from fraccomp.runtime.memory.exponentials import set_exponentials
from fraccomp.runtime.model.jacobian import set_jacobian
from fraccomp.runtime.native.functions import call_jobs
from fraccomp.runtime.native.jit import Types, types_of
from fraccomp.runtime.native.parallel import compile_together


@cache
def _types() -> tuple[Types, Types]:
    row, matrix, controllers, forms = np.zeros(1), np.zeros((1, 1)), np.zeros(1, CONTROLLER), np.zeros(1, FORM)
    states, given = np.zeros(1, STATE), Given(row, row, matrix, row, row)
    memory, work = Memory(forms, matrix[None], matrix, matrix), (new_stages(1, 1, 1), new_newton(1))
    of_loop = types_of(0, controllers, radau(), states, given, memory, *work, new_log(1, 1))
    return of_loop, types_of(controllers[0], radau()[0], forms, states, given, *work)


def advance_address() -> int:
    return advance.address(_types()[0])


@cache
def linked(scans: bool) -> tuple[Callable[..., None], int, int]:
    """`advance`, which then takes no time to check its arguments; the address of `solve_stages`; and that of `scan`."""
    (of_loop, of_step), row, matrix = _types(), np.zeros(1), np.zeros((1, 1))
    short_jobs = [
        (set_exponentials, types_of(0.0, 0.0, 0.0, matrix, row, row)),
        (set_jacobian, types_of(0, 0, 0.0, row, row, row, matrix)),
        *call_jobs(),
    ]
    compile_together(
        [(solve_stages, of_step), (advance, of_loop), *[(scan, of_step)] * scans], short_jobs, *interpolation_jobs()
    )
    return advance.compile(of_loop), solve_stages.address(of_step), scan.address(of_step) if scans else 0
