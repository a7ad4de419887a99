"""The spec's values with a caller's in their place, and their checks. Each is a number, or one for each run."""

from collections.abc import Callable, Iterator, Mapping
from math import inf, isfinite
from typing import Any

import numpy as np

from fraccomp.runtime.memory.forms import Form
from fraccomp.runtime.model.definition import Definition

Require = Callable[[Any, Callable[[], str]], None]  # takes whether something holds, and what to say if it does not

_NUMBERS = float, int


def parameter_values(model: Definition, given: Mapping[str, Any], require: Require) -> list[Any]:
    """Followed by the constants."""

    def value_of(name: str, default: Any) -> Any:
        return np.float64(given.get(name, default))  # which divides by 0 as arrays do

    p = [*model.values.parameters(value_of), *[0.0] * model.values.constant_count]
    if not (isinstance(total := sum(p), float) and isfinite(total)):
        for name, value in zip(model.parameters, p, strict=False):
            require(
                abs(value) < inf,
                lambda: f"With these parameters, {name} comes to {value}. Change those that it depends on.",
            )
    if model.values.constants is not None:
        model.values.constants(p)
    return p


def declared_signs(model: Definition, p: Any) -> Iterator[tuple[str, Any]]:
    """For each parameter that the spec declares not to be negative, whether it is so."""
    return ((name, value >= 0) for name, value in zip(model.parameters, p, strict=False) if name in model.nonnegative)


def control_bounds(model: Definition, p: Any, require: Require) -> tuple[tuple[Any, Any], ...]:
    bounds = model.values.control_bounds(p)
    for name, (low, high) in zip(model.controls, bounds, strict=True):
        require(low <= high, lambda: f"The bounds of {name} come to ({low:g}, {high:g}). The lower must come first.")
    return bounds


def operator_forms(model: Definition, p: Any, require: Require) -> list[Form]:
    forms = [*map(Form._make, model.values.integral_forms(p))]
    for (title, label, highest), order, form in zip(model.operators, model.values.orders(p), forms, strict=True):
        require(
            (order > 0) & (order <= highest),
            lambda: f"The {title} order {label} is {order:g}, but must be in (0, {highest:g}].",
        )
        require(
            (form.memory > 0) & (abs(form.memory + form.local + form.leak) < inf),
            lambda: f"The {title} normalization must be positive. Change the parameters that set it.",
        )
    return forms


def initial_values(
    model: Definition, p: Any, given: Mapping[str, tuple[Any, Any]], orders: list[Any], require: Require
) -> tuple[list[Any], list[Any]]:
    """The values and the slopes. A slope of None in `given` keeps the spec's. `orders` is by operator."""
    values, slopes = [], []
    for name, (value, slope), operator in zip(
        model.states, model.values.initial(p), model.operator_of_state, strict=True
    ):
        order = orders[operator]
        if name in given:
            value, slope = given[name][0], slope if given[name][1] is None else given[name][1]
        if not (isinstance(value, _NUMBERS) and isfinite(value)):
            require(abs(value) < inf, lambda: f"The initial value of {name} must be a finite real number, not {value}.")
        if slope is None and (order > 1) is not False:
            require(
                order <= 1,
                lambda: (
                    f"'{name}' has order {order:g}, above 1, so it needs its initial slope {name}'(0) too. "
                    "Give its initial value as the pair (y0, dy0)."
                ),
            )
        elif slope is not None:
            slope = np.where(order > 1, slope, 0.0)
            require(abs(slope) < inf, lambda: f"The initial slope of {name} must be a finite real number, not {slope}.")
        values.append(value)
        slopes.append(0.0 if slope is None else slope)
    return values, slopes
