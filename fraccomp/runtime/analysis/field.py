"""A model's rates as a function of its states, at one set of values and one time."""

from contextlib import suppress
from typing import Any

import numpy as np

from fraccomp.errors import FraccompError
from fraccomp.runtime import arguments
from fraccomp.runtime.definition import Definition, Kernel, Structure
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.problem import evaluate, initial_values, operator_forms, resolve_inputs
from fraccomp.runtime.rules import Form

# A state at 0 is moved this far up to take a limit from above, and what is then below the second is 0.
_NUDGE, _NOTHING = 1e-80, 1e-40
_FEW = 4  # points, which a loop evaluates sooner than arrays do


class Field:
    """Points are rows. Nothing is compiled: the module's functions run in the interpreter, on many points at once."""

    def __init__(
        self, model: Definition, structure: Structure, params: Any, initial: Any, t: float, *, checked: bool = True
    ) -> None:
        """Unless `checked`, an order may lie a little outside its range, for the sake of a derivative."""
        self.model, self.structure, self.t = model, structure, arguments.number(t, "t")
        faults: list[str] = []
        self._initial = arguments.by_name(initial, "initial", model, faults)
        self.params = arguments.by_name(params, "params", model, faults)
        self.parameters, controls = resolve_inputs(model, self.params, None, faults)
        self.controls = controls.constants[0]
        if checked:
            forms = operator_forms(model, self.parameters)
        else:
            forms = [Form(*map(float, form)) for form in evaluate(model.integral_forms, self.parameters)]
        self.forms = [forms[operator] for operator in model.operator_of_state]
        self.leaks = np.array([form.leak for form in self.forms])
        without_slopes = [form._replace(order=1) for form in forms]
        self.initial = initial_values(model, self.parameters, self._initial, without_slopes)[0]

    @property
    def values(self) -> dict[str, float]:
        """Of the parameters and controls."""
        values = dict(zip(self.model.parameters, self.parameters.tolist(), strict=False))
        return values | dict(zip(self.model.controls, self.controls.tolist(), strict=True))

    @property
    def order_names(self) -> list[str]:
        """The parameters that are orders."""
        return list(dict.fromkeys(label for _, label, _ in self.model.operators if label in self.model.parameters))

    def with_value(self, name: str, value: float, *, checked: bool = True) -> "Field":
        return Field(self.model, self.structure, self.params | {name: value}, self._initial, self.t, checked=checked)

    def rates(self, points: Floats, times: Floats | None = None) -> Floats:
        rhs, shape = self.model.rhs, points.shape[1:]
        if self.structure.rhs_in_parts:
            return self.limits(rhs, points, shape, times, at_once=False) - self.leaks * points
        return self.limits(rhs.py_func, points, shape, times) - self.leaks * points  # type: ignore[attr-defined]

    def slopes(self, points: Floats, times: Floats | None = None) -> Floats:
        return self.limits(self._jacobian, points, points.shape[1:] * 2, times) - np.diag(self.leaks)

    def slopes_from_above(self, point: Floats) -> Floats:
        """On the side of any kink at 0 where the states are positive."""
        slopes = self.slopes(np.where(point == 0, _NUDGE, point)[None])[0]
        return np.where(np.abs(slopes) < _NOTHING, 0.0, slopes)

    def is_smooth_at(self, point: Floats) -> bool:
        return bool(np.isfinite(self.call(self._jacobian, point[None], point.shape * 2)).all())

    def jumps_at(self, point: Floats) -> bool:
        """Whether some rate changes by far more than its slopes allow, over a very short way."""
        if not self.structure.switches:
            return False
        way = 1e-12 * np.where(point == 0, np.abs(point).max() or 1, point)
        below = np.where((point == 0) & bool(self.structure.infected), 0, point - way)
        points = np.array([point, point + way, below])
        rates, allowed = self.rates(points), np.abs(np.nan_to_num(self.slopes(points))).max(axis=0) @ np.abs(way)
        return bool((np.abs(rates[1:] - rates[0]) > 1e3 * allowed).any())

    def limits(
        self, function: Kernel, points: Floats, shape: tuple, times: Floats | None = None, *, at_once: bool = True
    ) -> Floats:
        """The function's values or, where states at 0 make it 0/0, its limits."""
        values = self.call(function, points, shape, times, at_once=at_once)
        undefined = ~np.isfinite(values).all(axis=tuple(range(1, values.ndim))) & (points == 0).any(axis=1)
        if undefined.any():
            nudged = np.where(points[undefined] == 0, _NUDGE, points[undefined])
            nearby = self.call(function, nudged, shape, None if times is None else times[undefined], at_once=at_once)
            values[undefined] = np.where(np.abs(nearby) < _NOTHING, 0.0, nearby)
        return values

    def call(
        self, function: Kernel, points: Floats, shape: tuple, times: Floats | None = None, *, at_once: bool = True
    ) -> Floats:
        times = np.full(len(points), self.t) if times is None else times
        with np.errstate(all="ignore"):
            if at_once and len(points) > _FEW:
                with suppress(ArithmeticError, TypeError, ValueError):  # branches and math.gamma take no arrays
                    out = np.zeros((*shape, len(points)))
                    function(times, points.T, self.parameters, self.controls, out)
                    return np.moveaxis(out, -1, 0)
            out = np.zeros((len(points), *shape))
            for time, point, values in zip(times, np.ascontiguousarray(points), out, strict=True):
                try:
                    function(time, point, self.parameters, self.controls, values)
                except (ArithmeticError, ValueError):
                    values[...] = np.nan
            return out

    def require_steady(self) -> None:
        """An amplitude of 0 can switch off the dependence on time, so that is tried, not read from the spec."""
        if not self.structure.uses_time:
            return
        end = evaluate(self.model.t_end, self.parameters) or 100.0
        times = np.concatenate([[0], np.linspace(0, end, 503) + end / 1_600, np.geomspace(1e-6, 1e6, 50)])
        point = np.abs(self.initial) + np.linspace(0.1, 0.2, len(self.initial)) * (np.abs(self.initial).max() or 1)
        rates = self.rates(np.tile(point, (len(times), 1)), times)
        if not np.array_equal(rates, np.broadcast_to(rates[0], rates.shape), equal_nan=True):
            raise FraccompError(
                "The model's rates change with t, so it has no R0 or equilibria as it stands. Give t, as in r0(t=0), "
                "for those of the model frozen at that time."
            )

    @property
    def _jacobian(self) -> Kernel:
        return getattr(self.model.jacobian, "py_func", self.model.jacobian)
