"""The records that the kernels start from."""

from collections.abc import Hashable, Sequence
from functools import lru_cache

import numpy as np

from fraccomp.runtime.memory.forms import Form
from fraccomp.runtime.memory.records import STATE, STEPS, STEPS_IN_LANES
from fraccomp.runtime.native.arrays import Records, records_from
from fraccomp.runtime.native.simd import ROOMY
from fraccomp.runtime.problem.grid import Grid
from fraccomp.runtime.problem.scheme import Scheme


def new_block(kind: np.dtype, scheme: Scheme, grid: Grid, rhs: int) -> Records:
    return records_from(_blank_block(kind is STEPS, grid, scheme.passes, rhs), kind)


@lru_cache(maxsize=16)
def _blank_block(one_run: bool, grid: Grid, passes: int, rhs: int) -> bytes:
    blocks = np.zeros(1, STEPS if one_run else STEPS_IN_LANES)
    blocks["t_end"], blocks["steps"], blocks["correctors"], blocks["rhs"] = *grid, passes, rhs
    return blocks.tobytes()


def new_states(forms: tuple[Form, ...], form_of_state: tuple[int, ...], h: float) -> Records:
    """With their operators' numbers, and all else 0."""
    return records_from(_blank_states(forms, form_of_state, h), STATE)


@lru_cache(maxsize=16)
def _blank_states(forms: tuple[Form, ...], form_of_state: tuple[int, ...], h: float) -> bytes:
    states, by_form = np.zeros(len(form_of_state), STATE), [(form.leak, form.local, form.gain(h)) for form in forms]
    states["form"], states["partner"] = form_of_state, partners(form_of_state)
    states["leak"], states["local"], states["gain"] = np.take(by_form, form_of_state, axis=0).T
    return states.tobytes()


def partners(kinds: Sequence[Hashable]) -> list[int]:
    """For each state, another of its kind, or itself if none is left or the registers cannot hold a pair."""
    paired = list(range(len(kinds)))
    waiting: dict[Hashable, int] = {}
    for state, kind in enumerate(kinds if ROOMY else ()):
        if kind in waiting:
            paired[state] = waiting.pop(kind)
            paired[paired[state]] = state
        else:
            waiting[kind] = state
    return paired
