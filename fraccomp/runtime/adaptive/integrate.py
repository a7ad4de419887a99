"""One pass from t = 0 to the end, with each step held to a tolerance."""

from typing import NamedTuple

import numpy as np

from fraccomp.errors import SolverError
from fraccomp.runtime.adaptive.domain import drop_floors_that_mislead
from fraccomp.runtime.adaptive.failures import (
    SWITCHING,
    LeftDomain,
    StartTooCoarse,
    TooManySteps,
    blow_up,
    exploding_state,
    require_growth_resolved,
)
from fraccomp.runtime.adaptive.linking import linked
from fraccomp.runtime.adaptive.path import Path
from fraccomp.runtime.adaptive.records import (
    CONTROLLER,
    Given,
    Stop,
    Work,
    new_log,
    new_memory,
    new_present,
    new_stages,
)
from fraccomp.runtime.adaptive.switches import Inputs, Segment
from fraccomp.runtime.adaptive.tableau import STAGES, radau
from fraccomp.runtime.guards.failures import Stalled, undefined_rate
from fraccomp.runtime.guards.size import require_memory
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.native.progress import Progress
from fraccomp.runtime.problem.jump import after_jump
from fraccomp.runtime.problem.problem import Problem

MAX_STEPS = 1_000_000
MAX_VALUES = 100_000_000
_FORCEABLE = 300
_STALLED_STEPS, _STALLED_PROGRESS = 20_000, 1e-5  # as a share of the time
_NEGLIGIBLE = 1e-20  # of the smallest initial value, in a state that starts from 0
_MOST_NOISE = 1e-10
_STATE_STEPS_PER_CALL = 2_048
_SHRINKING = 1e6  # of the steps, over which a blow-up shows in the rates
_EARLY = 1e9  # of the shortest steps


class Bounds(NamedTuple):
    tolerance: float
    shortest: float
    longest: float
    marks: Floats  # times at which a step must end, beside those of the inputs
    patient: bool  # if not, it gives up as soon as a switch of the states slows it too much to finish


class Integration:
    def __init__(self, problem: Problem, inputs: Inputs, bounds: Bounds) -> None:
        self._problem, self._inputs, self._t_end = problem, inputs, inputs.segments[-1].end
        model, size = problem.model, len(problem.initial)
        self._gives_up_early = not bounds.patient and not all(is_timed for _, is_timed in model.switches.sharp)
        self._controllers = np.zeros(1, CONTROLLER)
        self._controller = controller = self._controllers[0]
        controller["tolerance"], controller["shortest"], controller["longest"] = bounds[:3]
        self._advance, controller["solve_stages"] = linked()
        controller["jitter"], equations = inputs.jitter, model.equations
        controller["rhs"], controller["jacobian"] = equations.rhs.address, equations.jacobian_address
        controller["rounding"] = equations.rounding.address if equations.rounding else 0
        marks = np.sort(np.concatenate([inputs.marks(bounds.tolerance), bounds.marks, [np.inf]]))
        self._stages = new_stages(size, len(model.controls))
        self._now = new_present(problem.initial)
        self._log = new_log(size, max(4, _STATE_STEPS_PER_CALL // size))
        past = new_memory(problem, bounds.shortest, self._t_end)
        given = Given(problem.parameters, inputs.knots, inputs.table, inputs.loudest, marks)
        self._work = Work(self._controllers, given, radau(), past, self._stages, self._now, self._log)
        self._logs: list[tuple[np.ndarray, ...]] = []  # each step's segment, and then the fields of Log
        self._warnings: tuple[str, ...] = ()
        self._steps, self._checkpoint = 0, (0, 0.0)

    def finish(self) -> Path:
        problem, now = self._problem, self._now
        rates = problem.rates(0.0, problem.initial, self._controls_at(0.0))
        if not np.isfinite(rates).all():
            raise undefined_rate(problem.model.states, int(np.isfinite(rates).argmin()), 0.0, problem.initial, "")
        seeds = np.abs(problem.initial if problem.initial.any() else rates * self._t_end)
        slight = np.where(problem.initial == 0, _NEGLIGIBLE * (seeds[seeds > 0].min() if seeds.any() else 0), 0)
        now.negligible[:] = self._controller["tolerance"] * slight + 1e-280
        try:
            with Progress(self._t_end, f"Solving to t = {self._t_end:g}") as progress:
                for index, segment in enumerate(self._inputs.segments):
                    self._enter(segment)
                    while not self._proceed(index):
                        progress.reach(segment.start + self._controller["done"])
        except SolverError:
            if problem.model.switches.floors and self._logs:
                self._path(slight)
            raise
        return self._path(slight)

    def _path(self, slight: Floats) -> Path:
        """Of the steps so far, if they kept to the model's domain."""
        problem, now = self._problem, self._now
        segment_of_step, spans, values = map(np.concatenate, zip(*self._logs, strict=True))
        # Only a state that starts from 0 and stays far below the others can be nothing but rounding error.
        noise = (problem.initial == 0) * np.minimum(now.total_noise, _MOST_NOISE * now.peak.max()) + slight + 1e-270
        path = Path(self._inputs.segments, segment_of_step, spans, values, now.total_noise, noise, self._warnings)
        if problem.model.switches.floors and drop_floors_that_mislead(
            problem, path, float(self._controller["tolerance"])
        ):
            raise LeftDomain(path)
        return path

    def _controls_at(self, t: float) -> Floats:
        return self._problem.controls.at_times(self._t_end, np.array([t]))[0]

    def _enter(self, segment: Segment) -> None:
        controller, now, controls = self._controller, self._now, self._controls_at(segment.earliest)
        before = now.values.copy(), now.rates
        now.values[:], warnings = after_jump(self._problem, segment.start, segment.earliest, controls, *before)
        now.rates[:], now.trend[:] = self._problem.rates(segment.earliest, now.values, controls), 0
        self._warnings = self._warnings or warnings
        controller["start"], controller["length"] = segment.start, segment.end - segment.start
        controller["earliest"], controller["latest"] = segment.earliest, segment.latest
        controller["done"], controller["h"], controller["most_growth"], controller["forceable"] = 0, 0, 1, _FORCEABLE

    def _proceed(self, index: int) -> bool:
        """One call of the kernel, or two around the controls that only Python can give. True at the segment's end."""
        controller, log, controls = self._controller, self._log, self._problem.controls
        if controller["length"] == 0:  # a switch at the very end, which may still make the values jump
            values = np.tile(self._now.values, (1, 1 + STAGES, 1))
            self._logs.append((np.array([index]), np.zeros((1, 2)), values))
            return True
        if controls.called:
            stop = self._call(0) if controller["h"] == 0 else Stop.PAUSED
            while stop == Stop.PAUSED and controller["taken"] < len(log.spans):
                self._stages.controls[:] = controls.at_times(self._t_end, self._stages.times)
                stop = self._call(1)
        else:
            stop = self._call(2 * len(log.spans))
        if controller["taken"] and log.spans[0, 0] == 0:
            for values in log.values[0, [0, -1]]:
                earliest = float(controller["earliest"])
                require_growth_resolved(self._problem, earliest, values, self._controls_at(earliest), log.spans[0, 1])
        self._flush(index)
        if stop == Stop.TOO_SHORT:
            if (failure := self._failure(index)) is not None:
                early = controller["done"] < _EARLY * controller["shortest"]
                raise StartTooCoarse(failure) if early else failure
            controller["forceable"] = _FORCEABLE
        return stop == Stop.DONE

    def _call(self, attempts: int) -> int:
        return self._advance(attempts, *self._work)

    def _flush(self, index: int) -> None:
        taken, self._controller["taken"] = int(self._controller["taken"]), 0
        self._logs.append((np.full(taken, index), *(rows[:taken].copy() for rows in self._log)))
        self._steps += taken
        self._check_progress()
        per_step = self._log.values[0].size
        require_memory(8 * self._steps * per_step, "Raise tol, or shorten t_end.")
        if self._steps > (most := min(MAX_STEPS, MAX_VALUES // per_step)):
            name, time = self._culprit()
            raise TooManySteps(
                f"The solve has taken {most:,} steps, the limit, to reach t = {time:.6g}, held back by the state "
                f"'{name}'. Raise tol, or shorten t_end. {SWITCHING}",
                name,
                time,
            )

    def _check_progress(self) -> None:
        (steps, earlier), (name, time) = self._checkpoint, self._culprit()
        if self._steps - steps >= _STALLED_STEPS:
            too_slow = (self._t_end - time) * (self._steps - steps) > MAX_STEPS * (time - earlier)
            if time - earlier < _STALLED_PROGRESS * time or (too_slow and self._gives_up_early):
                raise TooManySteps(
                    f"The steps have stalled in the state '{name}' at t = {time:.6g}. {SWITCHING}", name, time
                )
            self._checkpoint = self._steps, time

    def _culprit(self) -> tuple[str, float]:
        return self._problem.model.states[self._controller["worst"]], float(
            self._controller["start"] + self._controller["done"]
        )

    def _failure(self, index: int) -> SolverError | None:
        """The steps close in on a blow-up and on a jump of the rates alike. Only the second can be stepped over."""
        controller, (name, time), states = self._controller, self._culprit(), self._problem.model.states
        if (state := self._exploding(index)) is not None:
            return blow_up(states[state], time)
        if controller["undefined"]:
            return undefined_rate(states, controller["worst"], time, self._now.values, "End the solve before that")
        message = f"No step is short enough to follow the state '{name}' at t = {time:.6g}. {SWITCHING}"
        return Stalled(message, name, time) if controller["forceable"] >= 0 else None

    def _exploding(self, index: int) -> int | None:
        logs = [log for log in self._logs[-64:] if len(log[0]) and log[0][0] == index]
        if not logs:
            return None
        lengths, values = np.concatenate([log[1][:, 1] for log in logs]), np.concatenate([log[2] for log in logs])
        long = np.flatnonzero(lengths > _SHRINKING * lengths[-1])
        if not long.size:
            return None
        now = self._culprit()[1]
        earlier, last = ((now - lengths[step:].sum(), values[step, 0].copy()) for step in (long[-1], len(lengths) - 1))
        return exploding_state(self._problem, self._controls_at(last[0]), earlier, last)
