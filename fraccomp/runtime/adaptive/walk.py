"""One pass from t = 0 to the end, with each step held to a tolerance."""

from typing import NamedTuple

import numpy as np

from fraccomp.errors import SolverError
from fraccomp.runtime import memory
from fraccomp.runtime.adaptive.domain import drop_floors_that_mislead
from fraccomp.runtime.adaptive.linking import stepper
from fraccomp.runtime.adaptive.path import Path
from fraccomp.runtime.adaptive.records import WALK, Stop, new_log, new_memory, new_present, new_stages
from fraccomp.runtime.adaptive.switches import Inputs, Stretch
from fraccomp.runtime.adaptive.tableau import STAGES, radau
from fraccomp.runtime.adaptive.trouble import (
    SWITCHING,
    LeftDomain,
    StartTooCoarse,
    TooManySteps,
    blow_up,
    exploding_state,
    require_growth_resolved,
)
from fraccomp.runtime.failures import Stalled, undefined_rate
from fraccomp.runtime.jump import after_jump
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.progress import Progress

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


class Walk:
    def __init__(self, problem: Problem, inputs: Inputs, bounds: Bounds) -> None:
        self._problem, self._inputs, self._t_end = problem, inputs, inputs.stretches[-1].end
        model, size = problem.model, len(problem.initial)
        sharp = model.switch_kinds[: len(model.switch_kinds) - model.smooth_switches]
        self._gives_up_early = not bounds.patient and not all(is_timed for _, is_timed in sharp)
        self._advance = stepper(problem)
        self._walks = np.zeros(1, WALK)
        self._walk = walk = self._walks[0]
        walk["tolerance"], walk["shortest"], walk["longest"] = bounds[:3]
        walk["jitter"] = inputs.jitter
        marks = np.sort(np.concatenate([inputs.marks(bounds.tolerance), bounds.marks, [np.inf]]))
        self._stages = new_stages(size, len(model.controls))
        self._now = new_present(problem.initial)
        self._log = new_log(size, max(4, _STATE_STEPS_PER_CALL // size))
        past = new_memory(problem, bounds.shortest, self._t_end)
        inputs_of_kernel = problem.parameters, inputs.knots, inputs.table, inputs.loudest, marks
        self._arguments = (*inputs_of_kernel, self._walks, radau(), past, self._stages, self._now, self._log)
        self._logs: list[tuple[np.ndarray, ...]] = []  # each step's stretch, and then the fields of Log
        self._doubts: tuple[str, ...] = ()
        self._steps, self._checkpoint = 0, (0, 0.0)

    def finish(self) -> Path:
        problem, now = self._problem, self._now
        rates = problem.rates(0.0, problem.initial, self._controls_at(0.0))
        if not np.isfinite(rates).all():
            raise undefined_rate(problem.model.states, int(np.isfinite(rates).argmin()), 0.0, problem.initial, "")
        seeds = np.abs(problem.initial if problem.initial.any() else rates * self._t_end)
        slight = np.where(problem.initial == 0, _NEGLIGIBLE * (seeds[seeds > 0].min() if seeds.any() else 0), 0)
        now.negligible[:] = self._walk["tolerance"] * slight + 1e-280
        try:
            with Progress(self._t_end, f"Solving to t = {self._t_end:g}") as progress:
                for index, stretch in enumerate(self._inputs.stretches):
                    self._enter(stretch)
                    while not self._proceed(index):
                        progress.reach(stretch.start + self._walk["done"])
        except SolverError:
            if problem.model.floors and self._logs:
                self._path(slight)
            raise
        return self._path(slight)

    def _path(self, slight: Floats) -> Path:
        """Of the steps so far, if they kept to the model's domain."""
        problem, now = self._problem, self._now
        stretch_of_step, spans, values = map(np.concatenate, zip(*self._logs, strict=True))
        # Only a state that starts from 0 and stays far below the others can be nothing but rounding error.
        noise = (problem.initial == 0) * np.minimum(now.total_noise, _MOST_NOISE * now.peak.max()) + slight + 1e-270
        path = Path(self._inputs.stretches, stretch_of_step, spans, values, now.total_noise, noise, self._doubts)
        if problem.model.floors and drop_floors_that_mislead(problem, path, float(self._walk["tolerance"])):
            raise LeftDomain(path)
        return path

    def _controls_at(self, t: float) -> Floats:
        return self._problem.controls.at_times(self._t_end, np.array([t]))[0]

    def _enter(self, stretch: Stretch) -> None:
        walk, now, controls = self._walk, self._now, self._controls_at(stretch.earliest)
        before = now.values.copy(), now.rates
        now.values[:], doubts = after_jump(self._problem, stretch.start, stretch.earliest, controls, *before)
        now.rates[:], now.trend[:] = self._problem.rates(stretch.earliest, now.values, controls), 0
        self._doubts = self._doubts or doubts
        walk["start"], walk["length"] = stretch.start, stretch.end - stretch.start
        walk["earliest"], walk["latest"] = stretch.earliest, stretch.latest
        walk["done"], walk["h"], walk["most_growth"], walk["forceable"] = 0, 0, 1, _FORCEABLE

    def _proceed(self, index: int) -> bool:
        """One call of the kernel, or two around the controls that only Python can give. True at the stretch's end."""
        walk, log, controls = self._walk, self._log, self._problem.controls
        if walk["length"] == 0:  # a switch at the very end, which may still make the values jump
            values = np.tile(self._now.values, (1, 1 + STAGES, 1))
            self._logs.append((np.array([index]), np.zeros((1, 2)), values))
            return True
        if controls.called:
            stop = self._call(0) if walk["h"] == 0 else Stop.PAUSED
            while stop == Stop.PAUSED and walk["taken"] < len(log.spans):
                self._stages.controls[:] = controls.at_times(self._t_end, self._stages.times)
                stop = self._call(1)
        else:
            stop = self._call(2 * len(log.spans))
        if walk["taken"] and log.spans[0, 0] == 0:
            for values in log.values[0, [0, -1]]:
                earliest = float(walk["earliest"])
                require_growth_resolved(self._problem, earliest, values, self._controls_at(earliest), log.spans[0, 1])
        self._flush(index)
        if stop == Stop.TOO_SHORT:
            if (failure := self._failure(index)) is not None:
                early = walk["done"] < _EARLY * walk["shortest"]
                raise StartTooCoarse(failure) if early else failure
            walk["forceable"] = _FORCEABLE
        return stop == Stop.DONE

    def _call(self, attempts: int) -> int:
        return self._advance(attempts, *self._arguments)

    def _flush(self, index: int) -> None:
        taken, self._walk["taken"] = int(self._walk["taken"]), 0
        self._logs.append((np.full(taken, index), *(rows[:taken].copy() for rows in self._log)))
        self._steps += taken
        self._watch_progress()
        per_step = self._log.values[0].size
        memory.require(8 * self._steps * per_step, "Raise tol, or shorten t_end.")
        if self._steps > (most := min(MAX_STEPS, MAX_VALUES // per_step)):
            name, time = self._culprit()
            raise TooManySteps(
                f"The solve has taken {most:,} steps, the limit, to reach t = {time:.6g}, held back by the state "
                f"'{name}'. Raise tol, or shorten t_end. {SWITCHING}",
                name,
                time,
            )

    def _watch_progress(self) -> None:
        (steps, earlier), (name, time) = self._checkpoint, self._culprit()
        if self._steps - steps >= _STALLED_STEPS:
            too_slow = (self._t_end - time) * (self._steps - steps) > MAX_STEPS * (time - earlier)
            if time - earlier < _STALLED_PROGRESS * time or (too_slow and self._gives_up_early):
                raise TooManySteps(
                    f"The steps have stalled in the state '{name}' at t = {time:.6g}. {SWITCHING}", name, time
                )
            self._checkpoint = self._steps, time

    def _culprit(self) -> tuple[str, float]:
        return self._problem.model.states[self._walk["worst"]], float(self._walk["start"] + self._walk["done"])

    def _failure(self, index: int) -> SolverError | None:
        """The steps close in on a blow-up and on a jump of the rates alike. Only the second can be stepped over."""
        walk, (name, time), states = self._walk, self._culprit(), self._problem.model.states
        if (state := self._exploding(index)) is not None:
            return blow_up(states[state], time)
        if walk["undefined"]:
            return undefined_rate(states, walk["worst"], time, self._now.values, "End the solve before that")
        message = f"No step is short enough to follow the state '{name}' at t = {time:.6g}. {SWITCHING}"
        return Stalled(message, name, time) if walk["forceable"] >= 0 else None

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
