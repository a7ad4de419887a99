"""A model with the numbers of one call: the spec's values, less those that the caller overrides."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fraccomp.errors import FraccompError, abridged, raise_faults, warn
from fraccomp.runtime import arguments
from fraccomp.runtime.controls import Controls
from fraccomp.runtime.definition import Definition
from fraccomp.runtime.grid import Grid
from fraccomp.runtime.layout import Floats
from fraccomp.runtime.rules import Form

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Problem:
    model: Definition
    parameters: Floats  # followed by the constants
    controls: Controls
    initial: Floats
    slopes: Floats
    forms: tuple[Form, ...]  # distinct
    form_of_state: tuple[int, ...]

    @property
    def state_forms(self) -> list[Form]:
        return [self.forms[index] for index in self.form_of_state]

    @property
    def jumps(self) -> bool:
        """Whether a local term can make the solution jump at t = 0."""
        return any(form.local for form in self.forms)

    @cached_property
    def leaks(self) -> Floats:
        return np.array([form.leak for form in self.state_forms])

    def set_floors(self, floor: float) -> None:
        """The least value of each base of a power: 0, or -inf to let one below 0 give NaN."""
        for slot, _ in self.model.floors:
            self.parameters[slot] = floor

    def rates(self, t: float, values: Floats, controls: Floats) -> Floats:
        """The right sides less the leaks."""
        out = np.zeros(len(values))
        (self.model.rates or self.model.rhs)(t, values, self.parameters, controls, out)
        return out - self.leaks * values

    def outputs(self, times: Floats, states: Floats, controls: Floats) -> Floats:
        """[output, time]."""
        out = np.empty((len(self.model.outputs), len(times)))
        if self.model.tabulate_outputs is not None:
            self.model.tabulate_outputs(times, states, self.parameters, controls, out)
        return out

    def may_hide_from(self, grid: Grid) -> bool:
        """Whether a pulse could fall between its steps, and between those of half the length too."""
        timed = any(is_timed for _, is_timed in self.model.switch_kinds)
        return self.model.may_pulse or timed or not self.controls.lie_on(grid)

    def slopes_of_rates(self, t: float, values: Floats, controls: Floats, *, compiled: bool = False) -> Floats:
        """Their Jacobian, with 0 for entries that do not exist."""
        function = getattr(self.model.jacobian, "py_func", self.model.jacobian)
        matrix = np.zeros((len(values), len(values)))
        with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):  # math.gamma raises at a pole
            ((compiled and self.model.slopes) or function)(np.float64(t), values, self.parameters, controls, matrix)
        return np.where(np.isfinite(matrix), matrix, 0.0) - np.diag(self.leaks)


def pose(model: Definition, params: Any, initial: Any, controls: Any) -> Problem:
    faults: list[str] = []
    given_initial = arguments.by_name(initial, "initial", model, faults)
    parameters, inputs = resolve_inputs(model, params, controls, faults)
    form_of_operator = operator_forms(model, parameters)
    forms = tuple(dict.fromkeys(form_of_operator))
    index_of_operator = [forms.index(form) for form in form_of_operator]
    form_of_state = tuple(index_of_operator[operator] for operator in model.operator_of_state)
    values, slopes = initial_values(model, parameters, given_initial, form_of_operator)
    warn_of_broken_total(model, form_of_state)
    return Problem(model, parameters, inputs, values, slopes, forms, form_of_state)


def resolve_inputs(model: Definition, params: Any, controls: Any, faults: list[str]) -> tuple[Floats, Controls]:
    """The parameter array and the controls. Raises the faults found so far, along with any in these names."""
    given = arguments.by_name(params, "params", model, faults)
    given_controls = arguments.by_name(controls, "controls", model, faults)
    faults += [f"'{name}' is in both params and controls. Keep one." for name in given_controls if name in given]
    raise_faults(faults)
    given = {name: arguments.number(value, f"The value of {name}") for name, value in given.items()}

    def value_of(name: str, default: float) -> float:
        value = given.get(name, default)
        if not math.isfinite(value):
            raise FraccompError(f"With these parameters, {name} comes to {value}. Change those that it depends on.")
        return np.float64(value)

    parameters = np.array([*evaluate(model.parameter_values, value_of), *[0.0] * model.constant_count], np.float64)
    if model.constants is not None:
        evaluate(model.constants, parameters)
    if model.nonnegative and parameters.min(initial=0) < 0:
        warn_of_negatives(model, (name for name, value in zip(model.parameters, parameters, strict=False) if value < 0))
    bounds = evaluate(model.control_bounds, parameters)
    return parameters, Controls(model.controls, bounds, given | given_controls)


def warn_of_negatives(model: Definition, names: Iterable[str]) -> None:
    for name in names:
        if name in model.nonnegative:
            warn(
                f"{name} is negative, but the spec declares that it is not, and SymPy may have simplified the "
                "equations on that ground. Remove the assumption from its symbol."
            )


@np.errstate(all="ignore")
def evaluate(function: Callable[[Any], _Result], argument: Any) -> _Result:
    """Call one of a module's interpreted functions, letting infinities and NaN through to the checks."""
    try:
        return function(argument)
    except (ArithmeticError, ValueError) as error:
        raise FraccompError(
            f"With these parameters, a value of the spec is undefined ({error}). Change them."
        ) from None


def operator_forms(model: Definition, parameters: Floats) -> list[Form]:
    for (title, label, highest), order in zip(model.operators, evaluate(model.orders, parameters), strict=True):
        if not 0 < order <= highest:
            raise FraccompError(f"The {title} order {label} is {order:g}, but must be in (0, {highest:g}].")
    forms = [Form(*map(float, form)) for form in evaluate(model.integral_forms, parameters)]
    for (title, _, _), form in zip(model.operators, forms, strict=True):
        if not 0 < form.memory < math.inf:
            raise FraccompError(f"The {title} normalization must be positive. Change the parameters that set it.")
    return forms


def initial_values(
    model: Definition, parameters: Floats, given: dict[str, Any], form_of_operator: list[Form]
) -> tuple[Floats, Floats]:
    values, slopes, faults = [], [], []
    defaults = evaluate(model.initial_values, parameters)
    for name, (value, slope), operator in zip(model.states, defaults, model.operator_of_state, strict=True):
        if name in given:
            value = given[name]
            if (isinstance(value, tuple | list) or getattr(value, "ndim", 0) == 1) and len(value) == 2:
                value, slope = value
                if model.operators[operator][2] <= 1:
                    faults.append(
                        f"'{name}' takes no initial slope: only a Caputo order above 1 does. Give one number."
                    )
        order = form_of_operator[operator].order
        if order > 1 and slope is None:
            faults.append(
                f"'{name}' has order {order:g}, above 1, so it needs its initial slope {name}'(0) too. "
                f"Give its initial value as the pair (y0, dy0)."
            )
            continue
        is_sound = isinstance(value, float) and math.isfinite(value)
        values.append(value if is_sound else arguments.number(value, f"The initial value of {name}"))
        slopes.append(arguments.number(slope, f"The initial slope of {name}") if order > 1 else 0.0)
    raise_faults(faults)
    return np.array(values), np.array(slopes)


def warn_of_broken_total(model: Definition, form_of_state: Sequence[int]) -> None:
    broken = [total for total in model.totals if len({form_of_state[state] for state in total}) > 1]
    kept = {state for total in model.totals if total not in broken for state in total} if broken else set()
    for total in sorted(broken, key=len, reverse=True):
        # One state added to a total that holds is a counter, such as that of all cases so far.
        if len(set(total) - kept) > 1:
            names = abridged([model.states[state] for state in total], 12)
            warn(
                f"The total of {names} is no longer conserved: their right sides cancel, but their orders or "
                "operators differ. Give them the same one if the total must stay constant."
            )
            return
