"""What the kernel of a solve to a tolerance works on."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fraccomp.runtime.adaptive.tableau import STAGES, SYSTEMS, Complexes, Tableau
from fraccomp.runtime.memory.exponentials import sum_of_exponentials, tail_exponential
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.native.linear import new_places
from fraccomp.runtime.problem.problem import Problem


class Stop(IntEnum):
    PAUSED = 0
    DONE = 1
    TOO_SHORT = 2  # the shortest step is too long, and no more may be forced


# The step size controller, on one segment between switches. It counts time from the start of that, so as to resolve it.
CONTROLLER = np.dtype(
    [
        ("start", "f8"),
        ("length", "f8"),
        ("earliest", "f8"),  # the rates are taken between this time and the next, on the right side of the switches
        ("latest", "f8"),
        ("done", "f8"),
        ("h", "f8"),
        ("shortest", "f8"),
        ("longest", "f8"),
        ("knot", "i8"),  # the last before this step
        ("mark", "i8"),  # the next
        ("tolerance", "f8"),
        ("jitter", "f8"),  # see Inputs
        ("solve_stages", "i8"),  # an address, as are the next three
        ("rhs", "i8"),
        ("jacobian", "i8"),  # or 0 to take differences
        ("rounding", "i8"),  # or 0 if the model has none
        ("most_growth", "f8"),  # of the next step
        ("forceable", "i8"),  # how many of the shortest steps may yet be taken whatever their error; -1 when clear
        ("taken", "i8"),  # rows in the log
        ("error", "f8"),  # of the last step, as a multiple of what is allowed
        ("unsettled", "f8"),  # 0, or the last change of Newton's method as a share of the state's size
        ("worst", "i8"),  # the state that held back the last step
        ("undefined", "?"),  # whether that met a NaN or an infinity
        ("laboured", "?"),  # whether Newton's method took many passes
    ],
    align=True,
)


class Given(NamedTuple):
    parameters: Floats
    knots: Floats
    table: Floats  # the controls at the knots. With no rows, the caller sets them at the stages
    loudest: Floats  # see Inputs
    marks: Floats  # times that no step crosses


class Memory(NamedTuple):
    """A state is the sum of its modes and its local term. Above order 1, that sum is its slope."""

    form_of_state: NDArray[np.int64]
    local: Floats  # [form], as are the next three
    leak: Floats
    integrates: NDArray[np.bool_]
    counts: NDArray[np.int64]
    rates: Floats  # [form, mode]
    weights: Floats
    modes: Floats  # [state, mode]; mode 0 does not decay, and starts as the initial value or slope
    shares: Floats  # [form, p, mode]: for this step, as tableau.py defines them
    feeds: Floats  # [form, mode]: the weights times this step
    gains: Floats  # [form, stage, stage]: how this step's rates enter its values
    system_gains: Complexes  # [form, system]: the eigenvalues of that


class Stages(NamedTuple):
    """Arrays of two axes are [stage, state]."""

    times: Floats
    controls: Floats
    known: Floats
    values: Floats
    rates: Floats
    changes: Floats
    residuals: Floats  # [state, stage]
    slopes: Floats  # [state, state]
    factors: Complexes  # [system, state, state]
    places: NDArray[np.uint16]
    column: Complexes  # [state]


class Present(NamedTuple):
    """By state, at the end of the last step."""

    values: Floats
    rates: Floats
    trend: Floats  # [power, state]: for the guess of the next values
    peak: Floats
    negligible: Floats  # an error that needs no control
    noise: Floats  # what rounding can do in one step
    total_noise: Floats
    spare: Floats


class Log(NamedTuple):
    spans: Floats  # [step, (start, length)]
    values: Floats  # [step, start and stages, state]


class Work(NamedTuple):
    """The arguments of the kernels."""

    controllers: NDArray[np.void]  # one CONTROLLER
    given: Given
    method: Tableau
    memory: Memory
    stages: Stages
    now: Present
    log: Log


def new_memory(problem: Problem, shortest: float, longest: float) -> Memory:
    tables = []
    for form in problem.forms:
        order = form.order - (form.order > 1)
        rates, weights = sum_of_exponentials(order, shortest, longest)
        if order < 1:
            last_rate, last_weight = tail_exponential(order, rates[-1], weights[-1])
            rates, weights = np.concatenate([[0], rates, [last_rate]]), np.concatenate([[0], weights, [last_weight]])
        tables.append((rates, form.memory * weights))
    counts = [len(rates) for rates, _ in tables]
    memory = blank_memory(len(problem.initial), len(tables), max(counts))
    for at, (rates, weights) in enumerate(tables):
        memory.rates[at, : counts[at]], memory.weights[at, : counts[at]] = rates, weights
    memory.local[:], _, orders, memory.leak[:] = np.array(problem.forms).T
    memory.form_of_state[:], memory.integrates[:], memory.counts[:] = problem.form_of_state, orders > 1, counts
    memory.modes[:, 0] = np.where(memory.integrates[memory.form_of_state], problem.slopes, problem.initial)
    return memory


def blank_memory(states: int, forms: int, modes: int) -> Memory:
    return Memory(
        form_of_state=np.zeros(states, np.int64),
        local=np.zeros(forms),
        leak=np.zeros(forms),
        integrates=np.zeros(forms, bool),
        counts=np.zeros(forms, np.int64),
        rates=np.zeros((forms, modes)),
        weights=np.zeros((forms, modes)),
        modes=np.zeros((states, modes)),
        shares=np.zeros((forms, STAGES, modes)),
        feeds=np.zeros((forms, modes)),
        gains=np.zeros((forms, STAGES, STAGES)),
        system_gains=np.zeros((forms, SYSTEMS), complex),
    )


def new_present(initial: Floats) -> Present:
    return Present(initial.copy(), np.zeros(len(initial)), np.zeros((2, len(initial))), *np.zeros((5, len(initial))))


def new_log(states: int, rows: int) -> Log:
    return Log(np.empty((rows, 2)), np.empty((rows, 1 + STAGES, states)))


def new_stages(states: int, controls: int) -> Stages:
    return Stages(
        times=np.zeros(STAGES),
        controls=np.zeros((STAGES, controls)),
        known=np.zeros((STAGES, states)),
        values=np.zeros((STAGES, states)),
        rates=np.zeros((STAGES, states)),
        changes=np.zeros((STAGES, states)),
        residuals=np.zeros((states, STAGES)),
        slopes=np.zeros((states, states)),
        factors=np.zeros((SYSTEMS, states, states), complex),
        places=new_places(SYSTEMS, states, states),
        column=np.zeros(states, complex),
    )
