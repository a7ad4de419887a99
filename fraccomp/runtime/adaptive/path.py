"""A solution as one polynomial for each step."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from fraccomp.runtime.adaptive.switches import Segment
from fraccomp.runtime.adaptive.tableau import STAGES, radau
from fraccomp.runtime.native import simd
from fraccomp.runtime.native.arrays import Floats
from fraccomp.runtime.native.jit import exact_kernel, types_of
from fraccomp.runtime.native.parallel import Job
from fraccomp.runtime.problem.grid import EVEN_INTERVALS, Grid

_SAG = 1e-3  # of a straight line between two kept times, as a share of the state's size
_MOST_PARTS = 32
_CROSSING = 1e-9  # a step's length, as a share of the time since the last switch
_SHORTEST_KEPT = 1e-6  # as a share of the time: shorter steps only close in on a switch


@dataclass(frozen=True, eq=False)
class Path:
    segments: list[Segment]
    segment_of_step: np.ndarray
    spans: Floats  # [step, (start within its segment, length)]
    values: Floats  # [step, start and stages, state]
    rounding: Floats  # for each state, a generous bound on what rounding has done to it
    noise: Floats  # for each state, the size below which it is rounding error, or of no account
    warnings: tuple[str, ...]

    @property
    def t_end(self) -> float:
        return self.segments[-1].end

    @cached_property
    def sizes(self) -> Floats:
        """Each state's largest magnitude."""
        return np.abs(self.values).max(axis=0).max(axis=0)

    @cached_property
    def scales(self) -> Floats:
        """What errors are shares of: the sizes, or infinity for a state that is nothing but noise."""
        return np.where(self.sizes > self.noise, self.sizes, np.inf)

    def at(self, times: Floats) -> Floats:
        """[state, time]. At t = 0 it is the value after any jump."""
        starts, _, earliest, _ = self._segment_table.T
        if len(starts) == 1:
            within, steps = times, np.searchsorted(self.spans[:, 0], times, side="right") - 1
        else:
            segment = np.searchsorted(earliest[1:], times, side="right")
            within = times - starts[segment]
            # Complex numbers sort by one part and then by the other.
            steps = np.searchsorted(self.segment_of_step + 1j * self.spans[:, 0], segment + 1j * within, "right") - 1
        start, length = self.spans.take(steps, axis=0).T
        shares = np.minimum((within - start) / np.maximum(length, 1e-300), 1)
        # Such a step may cross a jump. Its stages are right, but the polynomial through them overshoots.
        if (crossing := (length < _CROSSING * start) & (shares > 0)).any():
            shares[crossing] = radau().nodes[radau().nodes.searchsorted(shares[crossing])]
        return self.within(steps, shares)

    def within(self, steps: np.ndarray, shares: Floats) -> Floats:
        """[state, point], at a share of each of these steps."""
        result = np.empty((self.values.shape[2], len(steps)))
        _interpolate(
            self.values, steps.astype(np.int64, copy=False), shares, radau().nodes, _lagrange_factors(), result
        )
        return result

    def times_within(self, steps: np.ndarray, shares: Floats) -> Floats:
        """The same points in time, on their own side of each switch."""
        starts, _, earliest, latest = self._segment_table[self.segment_of_step[steps]].T
        return np.clip(starts + (self.spans[steps, 0] + shares * self.spans[steps, 1]), earliest, latest)

    def nodes(self) -> tuple[Floats, Floats]:
        """The start and the stages of each step: their times, and the states there as [state, time]."""
        return self._node_times, self.values.reshape(len(self._node_times), -1).T.copy()

    def stage_times(self) -> Floats:
        return np.unique(self._node_times)

    def own_times(self, resolved_from: float) -> Floats:
        """Even times, and as many more within each step as it takes to draw the solution with straight lines."""
        values, nodes = self.values, radau().nodes
        chords = values[:, :1] + nodes[:, None] * (values[:, -1:] - values[:, :1])
        sag = (np.abs(values[:, 1:] - chords).max(axis=1) / (self.sizes + self.noise / _SAG)).max(axis=1)
        parts = np.clip(np.ceil(2 * np.sqrt(sag / _SAG)), 1, _MOST_PARTS).astype(np.intp)
        steps = np.repeat(np.arange(len(parts)), parts)
        times = self.times_within(
            steps, (np.arange(len(steps)) - np.repeat(parts.cumsum() - parts, parts)) / parts[steps]
        )
        kept = (times >= resolved_from) & (self.spans[steps, 1] >= _SHORTEST_KEPT * times)
        even = Grid(self.t_end, EVEN_INTERVALS).all_times()
        return np.unique(np.concatenate([even, times[kept], self._segment_table[:, 0]]))

    @cached_property
    def _segment_table(self) -> Floats:
        return np.array(self.segments)

    @cached_property
    def _node_times(self) -> Floats:
        starts, _, earliest, latest = self._segment_table[self.segment_of_step].T[..., None]
        within = self.spans[:, :1] + np.append(0, radau().nodes) * self.spans[:, 1:]
        return np.minimum(np.maximum(starts + within, earliest), latest).ravel()


def interpolation_job() -> Job:
    row = np.zeros(1)
    return _interpolate, types_of(np.zeros((1, 1, 1)), np.zeros(1, np.int64), row, row, row, np.zeros((1, 1)))


@exact_kernel
def _interpolate(values: Any, steps: Any, shares: Any, nodes: Any, factors: Any, out: Any) -> None:
    """By Lagrange's polynomials, of the rise from the start of the step."""
    weights = simd.scratch(STAGES)
    for point in range(len(steps)):
        share, step = shares[point], steps[point]
        earlier, later = share, 1.0
        for stage in range(STAGES):
            weights[stage] = earlier * factors[stage]
            earlier *= share - nodes[stage]
        for stage in range(STAGES):
            weights[STAGES - 1 - stage] *= later
            later *= share - nodes[STAGES - 1 - stage]
        for i in range(len(out)):
            start, rise = values[step, 0, i], 0.0
            for stage in range(STAGES):
                rise += weights[stage] * (values[step, 1 + stage, i] - start)
            out[i, point] = start + rise


@cache
def _lagrange_factors() -> Floats:
    nodes = radau().nodes
    return 1 / (nodes * (nodes[:, None] - nodes + np.eye(STAGES)).prod(axis=1))
