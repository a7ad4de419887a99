"""Passes at ever tighter tolerances, until two agree."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fraccomp.errors import FraccompError, SolverError
from fraccomp.runtime.adaptive.failures import LeftDomain, StartTooCoarse, TooManySteps
from fraccomp.runtime.adaptive.integrate import Bounds, Integration
from fraccomp.runtime.adaptive.linking import linked
from fraccomp.runtime.adaptive.path import Path
from fraccomp.runtime.adaptive.switches import Inputs, crossings, survey
from fraccomp.runtime.guards.failures import NeedsEqualSteps
from fraccomp.runtime.guards.size import require_memory
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.problem.problem import Problem

_LOOSEST = 1e-4
_TIGHTEST = 1e-15
_TIGHTENING = 30
_DOMAIN_TOL = 1e-5
# The shortest step, as a share of t_end and of the time from a switch to the next that is asked for.
_OF_THE_END, _OF_AN_OUTPUT = 1e-14, 1e-11
# Each further pass cuts both bounds on the step, or errors made at a bound would not show in the comparison.
_CUT_OF_SHORTEST, _CUT_OF_LONGEST = 0.1, 0.6
_CUT_AT_A_START = 1e-15
_FEWEST_STEPS, _FEWEST_UNDER_PULSES = 4, 300  # for pulses that no switch points to
_ROUNDING = 1e-14  # that the passes may have in common
_MARGIN = 3  # since one nudge is only a sample of what rounding does
_USUAL_ROUNDING = 4e-14  # of a step, by the generous bound, where no digits are lost


class Comparison(NamedTuple):
    values: Floats
    difference: float
    subject: str  # where that is largest


Compare = Callable[[Path, Path], Comparison]  # of a coarse pass with a fine one


class Result(NamedTuple):
    path: Path
    values: Floats
    error_estimate: float
    warnings: tuple[str, ...]


def solve(
    problem: Problem, t_end: float, tol: float, times: Floats | None, *, patient: bool = False
) -> tuple[Floats, Result]:
    """The times, which are the solver's own if none are given, and the states at those.

    It is `patient` for a caller who cannot turn to equal steps.
    """
    names, kept = problem.model.states, times
    if times is not None:
        require_memory(8 * len(times) * (4 * len(names) + 16), "Keep fewer times in t_eval.")

    def compare(coarse: Path, fine: Path) -> Comparison:
        nonlocal kept
        kept = fine.own_times(t_end * _OF_THE_END * 1e6) if times is None else times
        values = fine.at(kept)
        shares = np.abs(values - coarse.at(kept)) / fine.scales[:, None]
        state, column = divmod(int(shares.argmax()), len(kept))
        return Comparison(values, float(shares[state, column]), f"the state '{names[state]}' at t = {kept[column]:.6g}")

    result = refine(problem, t_end, tol, times, compare, patient)
    assert kept is not None
    return kept, result


def attempt(problem: Problem, t_end: float, tol: float, times: Floats | None = None) -> Result | None:
    """For a second opinion, which may be none."""
    try:
        return solve(problem, t_end, tol, np.array([t_end]) if times is None else times)[1]
    except (SolverError, NeedsEqualSteps):
        return None


def floors_raised(problem: Problem, t_end: float) -> bool:
    """Raise to 0 the floors of those bases of powers that do not really go below it. Return whether any rose."""
    slots = [slot for slot, _ in problem.model.switches.floors]
    if not slots or (problem.parameters[slots] == 0).any():
        return False
    return attempt(problem, t_end, _DOMAIN_TOL) is not None and bool((problem.parameters[slots] == 0).any())


def refine(problem: Problem, t_end: float, tol: float, times: Floats | None, compare: Compare, patient: bool) -> Result:
    """It leaves at 0 the problem's floors that only rounding reaches."""
    if not problem.model.switches.are_known:
        raise NeedsEqualSteps
    linked()  # first, so that all its kernels compile side by side
    problem.set_floors(0.0)
    try:
        return _refine(problem, t_end, tol, times, compare, patient)
    except FraccompError:
        problem.set_floors(-np.inf)
        raise


def _refine(
    problem: Problem, t_end: float, tol: float, times: Floats | None, compare: Compare, patient: bool
) -> Result:
    wanted = np.array([t_end]) if times is None else times
    inputs = survey(problem, t_end, max(1e-30 * wanted[wanted > 0].min(initial=t_end), 1e-300))
    starts = np.array([segment.start for segment in inputs.segments])
    waits = wanted - starts[np.searchsorted(starts, wanted, side="right") - 1]
    shortest = min(_OF_THE_END * t_end, _OF_AN_OUTPUT * waits[waits > 0].min(initial=t_end))
    longest = t_end / (
        _FEWEST_UNDER_PULSES if problem.model.switches.may_pulse or problem.controls.called else _FEWEST_STEPS
    )

    tolerance, least, marks, failed = min(tol, _LOOSEST), max(1e-250 * t_end, 1e-290), np.zeros(0), False
    strayed = False
    coarse: Path | None = None
    best: tuple[Path, Comparison, Bounds] | None = None
    while best is None or (best[1].difference > tol and tolerance >= _TIGHTEST):
        if coarse is not None and problem.model.switches.kinds:
            # The last pass may have stepped over a narrow window of a state. With a mark at its edges, this one cannot.
            marks = np.append(marks, crossings(problem, t_end, coarse.at, coarse.stage_times()))
        bounds = Bounds(max(tolerance, _TIGHTEST), max(shortest, least), longest, marks, patient)
        try:
            fine = Integration(problem, inputs, bounds).finish()
        except LeftDomain as error:
            if not strayed:  # it may only have stepped over a pole or a switch, which a mark will prevent
                marks = np.append(marks, crossings(problem, t_end, error.path.at, error.path.stage_times()))
                problem.set_floors(0.0)
            strayed = True
            continue
        except StartTooCoarse as early:
            if shortest <= least:
                raise early.failure from None
            shortest *= _CUT_AT_A_START
            continue
        except TooManySteps:
            if best is None:
                raise
            break
        except SolverError:
            if failed:
                raise
            failed = True  # a loose pass can stray out of the model's domain
        else:
            if coarse is not None:
                best = fine, compare(coarse, fine), bounds
            coarse = fine
        tolerance, shortest, longest = tolerance / _TIGHTENING, shortest * _CUT_OF_SHORTEST, longest * _CUT_OF_LONGEST

    path, (values, difference, subject), bounds = best
    warnings, rounding = inputs.warnings + path.warnings, None
    if (path.rounding / path.scales).max() > max(tol, _USUAL_ROUNDING * len(path.spans)):
        rounding = _effect_of_rounding(problem, inputs, bounds, path, compare)
    if rounding is not None and rounding.difference > tol and rounding.difference * _TIGHTENING > difference:
        warnings += (
            f"The tolerance {tol:g} may not be met: rounding leaves {rounding.subject} uncertain by "
            f"{rounding.difference:.1e} of its size. Raise tol or, if the equations subtract nearly equal numbers, "
            "solve for their difference instead.",
        )
    elif difference > tol:
        warnings += (
            f"The tolerance {tol:g} was not reached: the two finest solves differ by {difference:.1e} of its size in "
            f"{subject}. Either the model magnifies rounding errors that much, as a chaotic one does, or it has a "
            "feature too narrow for the steps. A shorter t_end helps with both.",
        )
    return Result(path, values, max(difference, rounding.difference if rounding else 0, _ROUNDING), warnings)


def _effect_of_rounding(
    problem: Problem, inputs: Inputs, bounds: Bounds, path: Path, compare: Compare
) -> Comparison | None:
    """Where the rates lose digits, all passes lose the same ones and so agree. One that starts a bit off does not."""
    for towards in (np.inf, -np.inf):
        nudged = np.where(problem.initial == 0, 0, np.nextafter(problem.initial, towards))
        with suppress(SolverError, LeftDomain, StartTooCoarse):
            other = replace(problem, initial=nudged, parameters=problem.parameters.copy())
            found = compare(Integration(other, inputs, bounds).finish(), path)
            return found._replace(difference=_MARGIN * found.difference)
    return None
