"""From what a kernel noted on its way to an error or a warning that names the state, the time and the remedy."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fraccomp.errors import SolverError
from fraccomp.runtime.failures import Diverges, Unstable, undefined_rate
from fraccomp.runtime.grid import MAX_STEPS, Grid
from fraccomp.runtime.layout import BLOCK, RECENT, Floats, Records
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.scheme import Scheme
from fraccomp.runtime.stability import Instability, Trouble, instabilities, linearise, stable_steps

# Defects, as shares of the state's largest magnitude.
_NOTICEABLE = 1e-5
_GROSS = 0.25
_HUGE = 1e100
_TINY = 1e-300
_REGROWTH = 10  # e-foldings over the solve that could lift a state out of rounding error
_STIFF_STEPS = 100  # a mode that dies away, and needs more than these for stability, is stiff
_OVERFLOW_STEPS = 32  # from a blow-up to the overflow that reveals it, at most


class _Finding(NamedTuple):
    step: int
    instability: Instability


# These four take what the kernels noted, by name: arrays whose last axis is the states', of one run or of many.


def gross_defects(notes: Any) -> Any:
    return (notes["total_defect"] >= _GROSS * (notes["size"] + _TINY)).any(axis=-1)


def lost_digits(notes: Any, end: Floats, steps: int) -> Any:
    # The shorter the steps, the larger a state can be and still see each of its increments rounded away.
    return np.abs(end) < max(1e-13, 1e-17 * steps) * notes["size"]


def may_be_far_off(notes: Any, highest_order: Any, steps: int) -> Any:
    """Whether the defects leave room for a gross error. It takes a second solve to tell."""
    regrown, sizes = notes["regrown_error"].max(axis=-1) > _GROSS, notes["size"] + _TINY
    # Above order 1, the weight of an old error grows with its age.
    totals = steps ** ((highest_order > 1) * (highest_order - 1) / 2) * notes["total_defect"] / sizes
    if not np.count_nonzero(totals > _GROSS):
        return regrown
    gross = totals.max(axis=-1) > _GROSS
    shares = _memory_shares(notes)
    largest = np.maximum(notes["largest_defect"] * shares, notes["defect"]) / sizes
    return regrown | (gross & ((totals * shares > 1) | (largest > _GROSS)).any(axis=-1))


def _memory_shares(notes: Any) -> Floats:
    """A local term makes the solution jump with its rates, so its share of a defect counts only if it lasts."""
    return 1 - notes["local"] / notes["gain"]


class Guards:
    def __init__(self, problem: Problem, scheme: Scheme, grid: Grid, run: np.void, tracks: Records) -> None:
        self._problem, self._scheme, self._grid, self._run, self._tracks = problem, scheme, grid, run, tracks
        self._names = problem.model.states

    def review(self, explain: Callable[[SolverError], SolverError]) -> tuple[str, ...]:
        """After a solve that stayed finite: raise if it is wrong, and return the doubts if it may be."""
        tracks, grid = self._tracks, self._grid
        end = tracks["values"][:, (grid.steps - 1) % BLOCK]
        doubts = self._lost_digits(end)
        if not self._run["alarms"] and not gross_defects(tracks):
            return doubts
        largest = tracks["largest_defect"] / (tracks["size"] + _TINY)
        at_end = self._first_finding([(grid.steps, end)], largest > _NOTICEABLE)
        first = self._first_finding(self._noted_points(), largest > _NOTICEABLE, skip=Trouble.GROWTH) or at_end
        if first is None:
            return doubts
        error = explain(self._unstable(first))
        if at_end is not None or (largest * _memory_shares(tracks))[first.instability.state] > _GROSS:
            raise error
        return (*doubts, f"{error} The solve recovered, but may be wrong from that time on.")

    def _lost_digits(self, end: Floats) -> tuple[str, ...]:
        """A state that has sunk into rounding error can stick there at every step size, when it should grow again."""
        lost = lost_digits(self._tracks, end, self._grid.steps).nonzero()[0]
        if not lost.size:
            return ()
        values, vectors = np.linalg.eig(linearise(self._problem, self._grid, self._grid.steps, end)[np.ix_(lost, lost)])
        if values.real.max() * self._grid.t_end < _REGROWTH:
            return ()
        name = self._names[lost[np.abs(vectors[:, values.real.argmax()]).argmax()]]
        return (
            f"By t = {self._grid.t_end:g} the state '{name}' has fallen to the rounding error of its peak, where the "
            "model would have it grow again. Any such return is lost. Write the equation for its logarithm instead.",
        )

    def failure(self, done: int) -> SolverError:
        """The error for a solve that met an infinity or a NaN in the block after step `done`."""
        tracks = self._tracks
        if not np.isfinite(tracks["first_rate"]).all():
            return self._undefined(int(np.isfinite(tracks["first_rate"]).argmin()), 0, self._problem.initial)
        if self._run["unsettled_step"]:
            return self._unsettled(int(self._run["unsettled_state"]), int(self._run["unsettled_step"]))
        values = tracks["values"][:, : min(BLOCK, self._grid.steps - done)]
        bad_values = ~np.isfinite(values)
        bad_rates = ~np.isfinite(tracks["rates"][:, RECENT:][:, : values.shape[1]])
        bad = bad_values | bad_rates | ~np.isfinite(tracks["rate_changes"][:, : values.shape[1]])
        lane = int(bad.any(axis=0).argmax())
        state = int((bad_values if bad_values[:, lane].any() else bad)[:, lane].argmax())
        step = done + 1 + lane

        points = [*self._noted_points(), *((done + 1 + before, values[:, before]) for before in range(lane))]
        everywhere = np.ones(len(tracks), bool)
        growth = self._first_finding([point for point in points if point[0] > step - _OVERFLOW_STEPS], everywhere)
        if growth is not None and growth.instability.trouble != Trouble.GROWTH:
            growth = None
        earlier = [point for point in points if growth is None or point[0] < growth.step]
        # A mode that nothing excited cannot be the cause.
        excited = (tracks["largest_defect"] > _NOTICEABLE * tracks["size"]) | bad[:, lane]
        if finding := self._first_finding(earlier, excited, skip=Trouble.GROWTH):
            return self._unstable(finding)
        if growth is not None:
            return self._unstable(growth)
        if np.isinf(values[state, lane]) or np.abs(values[:, :lane]).max(initial=tracks["size"].max()) > _HUGE:
            return self._blow_up(state, step)
        return self._undefined(state, step, values[:, lane])

    def _noted_points(self) -> Iterator[tuple[int, Floats]]:
        yield 0, self._problem.initial
        for alarm in range(self._run["alarms"]):
            yield int(self._run["alarm_steps"][alarm]), self._tracks["alarm_values"][:, alarm]

    def _first_finding(
        self, points: Iterable[tuple[int, Floats]], suspects: np.ndarray, skip: Trouble | None = None
    ) -> _Finding | None:
        for step, values in points:
            jacobian = linearise(self._problem, self._grid, step, values)
            for instability in instabilities(self._problem, self._scheme, self._grid, jacobian):
                if instability.trouble != skip and suspects[instability.state]:
                    return _Finding(step, instability)
        return None

    def _unstable(self, finding: _Finding) -> SolverError:
        instability = finding.instability
        if instability.trouble == Trouble.GROWTH and not self._scheme.method.implicit:
            return self._blow_up(instability.state, max(1, finding.step))
        return unstable(self._problem, self._scheme, self._grid, instability, self._grid.time(finding.step))

    def _blow_up(self, state: int, step: int) -> SolverError:
        return self._error(
            state,
            step,
            f"The solution blew up in {{}}, with the step h = {self._grid.h:.3g}. Take more steps, in case this one is "
            "unstable. If the time stays put, the model itself blows up: end the solve before it, or check the signs.",
        )

    def _undefined(self, state: int, step: int, values: Floats) -> SolverError:
        return undefined_rate(self._names, state, self._grid.time(step), values, "Take more steps in case one overshot")

    def _unsettled(self, state: int, step: int) -> SolverError:
        return self._error(
            state,
            step,
            f"Newton's method finds no value for {{}}, with the step h = {self._grid.h:.3g}. Take more steps, or use "
            "tol. If the time stays put, the solution blew up there, or its right side is NaN or infinite: end the "
            "solve before it, or check the signs.",
        )

    def _error(self, state: int, step: int, message: str) -> SolverError:
        name, time = self._names[state], self._grid.time(step)
        return SolverError(message.replace("{}", f"the state '{name}' at t = {time:.6g}", 1), name, time)


def unstable(problem: Problem, scheme: Scheme, grid: Grid, instability: Instability, time: float) -> Unstable:
    trouble, state, eigenvalue = instability
    name, form = problem.model.states[state], problem.state_forms[state]
    place, shown = f"the state '{name}' at t = {time:.6g}", _shown(eigenvalue)
    if trouble == Trouble.LOCAL_TERM:
        return Diverges(
            f"The method {scheme.method.name} is unstable in {place} and diverges at every step size: the Jacobian's "
            f"eigenvalue {shown} times the operator's local weight {form.local:.3g} is past 1 in size. Give no step "
            'and no method, or use method="trapezoid" or tol, which treat that term implicitly.',
            name,
            time,
        )
    fault = "too long for the growth of" if trouble == Trouble.GROWTH else "unstable in"
    cause = f"The step h = {grid.h:.3g} is {fault} {place}, where the Jacobian has the eigenvalue {shown}."
    steps = stable_steps(scheme, form, grid, eigenvalue)
    with_margin = 2 * steps if steps is not None and 2 * steps <= MAX_STEPS else None
    return Unstable(f"{cause} {remedy(problem, grid, instability, with_margin)}", name, time, cause)


def remedy(problem: Problem, grid: Grid, fastest: Instability | None, steps: int | None) -> str:
    """For a step that is too long, given the steps that would do, or None if no number is known to."""
    # Above order 1, the trapezoid rule too needs short steps.
    damps = fastest is not None and fastest.trouble == Trouble.STEP and problem.state_forms[fastest.state].order <= 1
    other = "give no step and no method, or use " + ('method="trapezoid" or tol' if damps else "tol")
    decays = fastest is not None and abs(fastest.eigenvalue.imag) < -10 * fastest.eigenvalue.real
    if steps is None:
        return f"The model is too {'stiff' if decays else 'fast'} for this method: {other}."
    advice = f"Take at least {steps:,} steps (h = {grid.t_end / steps:.3g}), or {other}."
    if fastest is not None and decays and steps > _STIFF_STEPS:
        return f"The model is stiff: a mode of rate {_shown(fastest.eigenvalue)} dies away within a step. {advice}"
    return advice


def _shown(eigenvalue: complex) -> str:
    return f"{eigenvalue.real:.3g}" if eigenvalue.imag == 0 else f"{eigenvalue:.3g}"
