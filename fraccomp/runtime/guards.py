"""From what a kernel noted on its way to an error or a warning that names the state, the time and the remedy."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from fraccomp.errors import SolverError
from fraccomp.runtime.grid import Grid
from fraccomp.runtime.layout import BLOCK, RECENT, Floats, Records
from fraccomp.runtime.problem import Problem
from fraccomp.runtime.scheme import Scheme
from fraccomp.runtime.stability import Instability, Trouble, instabilities, sound_steps

# Defects, as shares of the state's largest magnitude.
_NOTICEABLE = 1e-5
_GROSS = 0.25
# A state this much smaller than the largest may be rounding noise, and is not measured against itself.
_NOISE = 1e-10
_HUGE = 1e100
_START_UP = 32  # steps in which a scheme may still be settling after the jump at t = 0
_OVERFLOW_STEPS = 32  # from a blow-up to the overflow that reveals it, at most

MORE_STEPS = "Take more steps, or leave out steps and h to have the step chosen."


class _Finding(NamedTuple):
    step: int
    instability: Instability


def yardsticks(sizes: Floats) -> Floats:
    """What each state's errors are measured against."""
    return sizes + (_NOISE * sizes.max() + 1e-300)


class Guards:
    def __init__(self, problem: Problem, scheme: Scheme, grid: Grid, run: np.void, tracks: Records) -> None:
        self._problem, self._scheme, self._grid, self._run, self._tracks = problem, scheme, grid, run, tracks
        self._names = problem.model.states

    def review(self) -> tuple[str, ...]:
        """After a solve that stayed finite: raise if it is wrong, and return the doubts if it may be."""
        tracks, grid = self._tracks, self._grid
        sizes = yardsticks(tracks["size"])
        if not self._run["alarms"] and (tracks["total_defect"] / sizes).max() < _GROSS:
            return ()
        largest = tracks["largest_defect"] / sizes
        coarseness = largest * self._memory_shares()
        if grid.steps > _START_UP:
            coarseness = np.maximum(coarseness, tracks["defect"] / sizes)

        at_end = self._first_finding([(grid.steps, self.final_values())], largest > _NOTICEABLE)
        first = self._first_finding(self._noted_points(), largest > _NOTICEABLE, skip=Trouble.GROWTH) or at_end
        if first is not None:
            error = self._unstable(first)
            if at_end is not None or coarseness[first.instability.state] > _GROSS:
                raise error
            return (f"{error} The solve recovered, but may be wrong from that time on.",)
        if coarseness.max() > _GROSS:
            state = int(coarseness.argmax())
            return (
                f"With h = {grid.h:.3g}, a single step's error in {self._names[state]} is about "
                f"{coarseness[state]:.0%} of its size, so the result may be far off. {MORE_STEPS}",
            )
        return ()

    def errors_may_add_up(self) -> bool:
        """Whether the steps' defects, were none of them to fade, would outweigh a state."""
        shares = self._tracks["total_defect"] / yardsticks(self._tracks["size"])
        return bool(shares.max() > 1 and (shares * self._memory_shares()).max() > 1)

    def final_values(self) -> Floats:
        return self._tracks["values"][:, (self._grid.steps - 1) % BLOCK]

    def _memory_shares(self) -> Floats:
        """A local term makes the solution jump with its rates, so its share of a defect counts only if it lasts."""
        local = np.array([form.local for form in self._problem.forms])[self._tracks["rule"]]
        return 1 - local / self._tracks["gain"]

    def failure(self, done: int) -> SolverError:
        """The error for a solve that met an infinity or a NaN in the block after step `done`."""
        tracks = self._tracks
        if not np.isfinite(tracks["first_rate"]).all():
            return self._undefined(int(np.isfinite(tracks["first_rate"]).argmin()), 0, self._problem.initial)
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
            for instability in instabilities(self._problem, self._scheme, self._grid, self._jacobian(step, values)):
                if instability.trouble != skip and suspects[instability.state]:
                    return _Finding(step, instability)
        return None

    def _jacobian(self, step: int, values: Floats) -> Floats:
        """Interpreted, since it is needed too seldom to repay compiling. Entries that do not exist count as 0."""
        problem = self._problem
        function = getattr(problem.model.jacobian, "py_func", problem.model.jacobian)
        controls = problem.controls.on_steps(self._grid, step, step)[0]
        matrix = np.zeros((len(values), len(values)))
        with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):  # math.gamma raises at a pole
            function(np.float64(self._grid.time(step)), values, problem.parameters, controls, matrix)
        return np.where(np.isfinite(matrix), matrix, 0.0) - np.diag(self._tracks["leak"])

    def _unstable(self, finding: _Finding) -> SolverError:
        trouble, state, eigenvalue = finding.instability
        if trouble == Trouble.GROWTH:
            return self._blow_up(state, max(1, finding.step))
        form, grid = self._problem.forms[self._problem.form_of_state[state]], self._grid
        shown = f"{eigenvalue.real:.3g}" if eigenvalue.imag == 0 else f"{eigenvalue:.3g}"
        if trouble == Trouble.LOCAL_TERM:
            return self._error(
                state,
                finding.step,
                f"The method {self._scheme.method.name} is unstable in {{}} and diverges at every step size: the "
                f"Jacobian's eigenvalue {shown} times the operator's local weight {form.local:.3g} is past 1 in size. "
                "Raise the order or lower the rates. As it stands, the model needs an implicit method "
                '(method="trapezoid"), which this version does not have.',
            )
        steps = sound_steps(self._scheme, form, grid, eigenvalue)
        remedy = (
            f"Take at least {steps:,} steps (h = {grid.t_end / steps:.3g})."
            if steps is not None
            else "The model is too stiff for an explicit method: shorten t_end, raise the order or lower the rates."
        )
        return self._error(
            state,
            finding.step,
            f"The step h = {grid.h:.3g} is unstable in {{}}, where the Jacobian has the eigenvalue {shown}. {remedy}",
        )

    def _blow_up(self, state: int, step: int) -> SolverError:
        return self._error(
            state,
            step,
            f"The solution blew up in {{}}, with the step h = {self._grid.h:.3g}. Take more steps, in case this one is "
            "unstable. If the time stays put, the model itself blows up: end the solve before it, or check the signs.",
        )

    def _undefined(self, state: int, step: int, values: Floats) -> SolverError:
        known = [f"{name} = {value:.6g}" for name, value in zip(self._names, values, strict=True) if np.isfinite(value)]
        where = f", where {', '.join(known)}" if 0 < len(known) <= 10 else ""
        remedy = "Change the initial values" if step == 0 else "Take more steps in case one overshot"
        return self._error(
            state,
            step,
            f"The right side is NaN or infinite in {{}}{where}. Look for a division by 0, a root or logarithm of a "
            f"negative number, or a Piecewise with no branch to take. {remedy}, or guard the term with Max or "
            "Piecewise.",
        )

    def _error(self, state: int, step: int, message: str) -> SolverError:
        name, time = self._names[state], self._grid.time(step)
        return SolverError(message.replace("{}", f"the state '{name}' at t = {time:.6g}", 1), name, time)
