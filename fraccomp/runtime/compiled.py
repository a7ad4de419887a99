"""The functions that a generated module offers."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fraccomp.errors import FraccompError, abridged
from fraccomp.keywords import explaining_keywords
from fraccomp.notebook import html_table
from fraccomp.runtime import arguments, solving
from fraccomp.runtime.definition import Definition, Kernel
from fraccomp.runtime.grid import check_times, count_steps
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.problem import evaluate, pose, resolve_inputs
from fraccomp.runtime.scheme import choose_scheme, read_tol
from fraccomp.runtime.solution import Solution
from fraccomp.runtime.task import Task

_TIME_RANGE = (1e-100, 1e100)


class CompiledModel:
    def __init__(self, **definition: Any) -> None:
        self._model = Definition(**definition)

    @explaining_keywords
    def solve(
        self,
        t_end: float | None = None,
        *,
        steps: int | None = None,
        h: float | None = None,
        params: Mapping[str, float] | None = None,
        initial: Mapping[str, Any] | None = None,
        controls: Mapping[str, Any] | None = None,
        method: str | None = None,
        history: str = "fast",
        tol: float | None = None,
        t_eval: ArrayLike | None = None,
        correctors: int = 1,
    ) -> Solution:
        """Solve the model from t = 0 to t_end, which defaults to the spec's.

        With no step, method or tolerance, the result is within 1e-5 of each state's largest magnitude, or warns.

        params      name to value, for parameters, orders and constant controls.
        initial     state name to value, or to (y0, dy0) for an order above 1.
        controls    name to a number, a function of time, an array spread evenly over the time, or a pandas Series.
        t_eval      the times to keep.
        tol         the error allowed, as a share of each state's largest magnitude.
        steps, h    the number of equal steps, or the longest step.
        method      for equal steps: "pece", "toufik-atangana" or the implicit "trapezoid". The default suits the
                    model's operator. With a method and no step, the step is halved until the solution settles.
        history     "fast", or "direct" for the plain quadratic sum.
        correctors  how often PECE corrects each step.
        """
        task = self.read(t_end, steps, h, params, initial, controls, method, history, tol, t_eval, correctors)
        try:
            return solving.solve(task)
        except MemoryError:
            raise FraccompError("The result does not fit in memory. Keep fewer times, with t_eval.") from None

    def rhs(self, t: float, y: ArrayLike, params: Mapping[str, float] | None = None) -> Floats:
        """The right sides as the spec writes them, in its order of states."""
        return self._call(self._model.rhs, t, y, params, np.zeros(len(self._model.states)))

    def jacobian(self, t: float, y: ArrayLike, params: Mapping[str, float] | None = None) -> Floats:
        """The derivatives of the right sides (rows) by the states (columns)."""
        return self._call(self._model.jacobian, t, y, params, np.zeros((len(self._model.states),) * 2))

    def read(
        self,
        t_end: Any,
        steps: Any,
        h: Any,
        params: Any,
        initial: Any,
        controls: Any,
        method: Any = None,
        history: Any = "fast",
        tol: Any = None,
        t_eval: Any = None,
        correctors: Any = 1,
    ) -> Task:
        """The arguments of solve, checked."""
        model = self._model
        scheme = choose_scheme(model, method, correctors, history)
        tolerance = read_tol(model, tol, scheme, steps=steps, h=h, method=method)
        problem = pose(model, params, initial, controls)
        times = None if t_eval is None else arguments.vector(t_eval, "t_eval")
        end = _end_time(model, problem.parameters, t_end, times)
        count = count_steps(end, steps, h)
        problem.controls.check_indices(end, count)
        plain = count is tolerance is method is None and scheme[1:] == (1, "fast")
        return Task(problem, scheme, end, count, times, tolerance, plain)

    def end_time(self, t_end: float | None, params: Mapping[str, float] | None) -> float:
        """Where a solve with these arguments ends."""
        return _end_time(self._model, resolve_inputs(self._model, params, None, [])[0], t_end, None)

    def end_time_or_one(self, t_end: float | None, params: Mapping[str, float] | None) -> float:
        """The same, for uses that can do with any if the spec has none."""
        parameters = resolve_inputs(self._model, params, None, [])[0]
        return (
            1.0 if t_end is None and evaluate(self._model.t_end, parameters) is None else self.end_time(t_end, params)
        )

    def controls_off(self, params: Mapping[str, float] | None) -> dict[str, float]:
        """Each control's value when it is not set."""
        values = resolve_inputs(self._model, params, None, [])[1].switched_off()[0]
        return dict(zip(self._model.controls, values.tolist(), strict=True))

    def _repr_html_(self) -> str:
        model = self._model
        names = {
            "states": model.states,
            "parameters": model.parameters,
            "controls": model.controls,
            "outputs": model.outputs,
        }
        return html_table(
            f"The compiled model {model.name}",
            ("", "names"),
            [(kind, abridged(own, 60)) for kind, own in names.items() if own],
        )

    def _call(self, kernel: Kernel, t: float, y: ArrayLike, params: Any, out: Floats) -> Floats:
        states = arguments.vector(y, "y")
        if len(states) != len(out):
            raise FraccompError(
                f"y has {len(states)} values, but needs one for each of the {len(out)} states in STATES."
            )
        parameters, controls = resolve_inputs(self._model, params, None, [])
        with np.errstate(all="ignore"):  # a large Jacobian is interpreted, and must be as quiet as a compiled one
            kernel(np.float64(arguments.number(t, "t")), states, parameters, controls.constants[0], out)
        return out


def _end_time(model: Definition, parameters: Floats, t_end: Any, times: Floats | None) -> float:
    if t_end is None:
        t_end = evaluate(model.t_end, parameters)
    if t_end is None and times is None:
        raise FraccompError("The spec has no t_end. Add one to it, or give one here (--t-end at the command line).")
    end = arguments.positive(times.max() if t_end is None and times is not None else t_end, "t_end")
    if not _TIME_RANGE[0] <= end <= _TIME_RANGE[1]:
        raise FraccompError(f"t_end is {end:g}, but must be from {_TIME_RANGE[0]} to {_TIME_RANGE[1]}. Rescale time.")
    if times is not None:
        check_times(times, end)
    return end
