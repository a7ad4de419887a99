"""Joining a model's functions to the two kernels of the adaptive solver."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba

from fraccomp.runtime.adaptive.kernels import advance
from fraccomp.runtime.adaptive.stages import solve_stages
from fraccomp.runtime.definition import Definition
from fraccomp.runtime.pointers import SETS_A_MATRIX, SETS_A_ROW, compiling_beside, pointer, pointer_type

_TAKEN = SETS_A_ROW, SETS_A_MATRIX, SETS_A_ROW
_linked: list[Any] = []  # `advance` and the pointer to `solve_stages`, once they are compiled


def stepper(model: Definition, arguments: tuple) -> Callable[..., int]:
    """`advance`, waiting for its number of attempts and then for arguments like these."""
    pointers = map(pointer, (model.rates, model.slopes, model.rounding), _TAKEN)
    if _linked:
        return partial(_linked[0], _linked[1], *pointers)
    functions, types = [*map(pointer_type, _TAKEN)], [*map(numba.typeof, arguments)]
    p, _, _, loudest, _, *records, _ = types
    of_stages = (*functions, p, loudest, *records)
    with compiling_beside(solve_stages, of_stages, advance):
        entry, compiled = advance.compile((pointer_type(of_stages), *functions, numba.int64, *types)), [*pointers]
    _linked[:] = entry, pointer(solve_stages, of_stages)
    return partial(entry, _linked[1], *compiled)
