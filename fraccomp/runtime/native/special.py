"""What a model's functions use beside NumPy. Each takes numbers, arrays or a trace's stand-ins, and never raises."""

import math
from collections.abc import Callable
from operator import mul
from typing import Any

import numpy as np

from fraccomp.runtime.native.tracing import ACTIVE, Array, Value

_STEPS_UP = 16  # to where digamma's asymptotic series is exact to rounding


def _from_c(name: str, function: Callable[[float], float]) -> Callable[[Any], Any]:
    """SciPy has these for arrays, but takes longer to import than a solve takes."""

    def of_number(x: float) -> float:
        try:
            return function(x)
        except OverflowError:
            return math.inf
        except ValueError:  # at a pole
            return math.inf if x == 0 or name == "lgamma" else math.nan

    def of_any(x: Any) -> Any:
        if isinstance(x, Value):
            return x.trace.apply(name, x)
        return np.vectorize(of_number, [float])(x) if getattr(x, "ndim", 0) else np.float64(of_number(x))

    return of_any


gamma, lgamma = _from_c("tgamma", math.gamma), _from_c("lgamma", math.lgamma)
erf, erfc = _from_c("erf", math.erf), _from_c("erfc", math.erfc)


def digamma(x: Any) -> Any:
    total, x = np.where(x < 0, -np.pi / np.tan(np.pi * x), 0.0), np.where(x < 0, 1 - x, x)
    total, x = total - sum(1 / (x + step) for step in range(_STEPS_UP)), x + _STEPS_UP
    w = 1 / x**2
    return total + np.log(x) - 0.5 / x - w * (1 / 12 - w * (1 / 120 - w * (1 / 252 - w * (1 / 240 - w / 132))))


def scratch(size: int) -> Any:
    """Room for the terms of weighted sums."""
    trace = ACTIVE.get()
    return [0.0] * size if trace is None else trace.scratch(size)


def weighted_sum(weights: Any, terms: Any) -> Any:
    """Of as many terms as there are weights, which are a slice of the parameters."""
    return weights.trace.weighted_sum(weights, terms) if isinstance(weights, Array) else sum(map(mul, weights, terms))
