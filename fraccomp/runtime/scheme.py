"""How a solve on a uniform grid is to step, apart from that grid."""

from typing import Any, NamedTuple

from fraccomp.errors import FraccompError
from fraccomp.runtime import arguments
from fraccomp.runtime.definition import Definition
from fraccomp.runtime.methods import METHODS, Method

MAX_CORRECTORS = 100
_TOL_RANGE = (1e-13, 0.1)


class Scheme(NamedTuple):
    method: Method
    correctors: int
    history: str


def choose_scheme(model: Definition, method: Any, correctors: Any, history: Any) -> Scheme:
    chosen = METHODS[arguments.choice(model.default_method if method is None else method, "method", METHODS)]
    if chosen.implicit:
        _require_format_3(model, "the trapezoid rule")
    passes = arguments.count(correctors, "correctors")
    if passes > MAX_CORRECTORS:
        raise FraccompError(f"correctors is {passes:,}; the limit is {MAX_CORRECTORS}. Take more steps instead.")
    if passes != 1 and not chosen.corrects:
        raise FraccompError(f"The method {chosen.name} has no corrector. Leave out correctors, or use the method pece.")
    return Scheme(chosen, passes, arguments.choice(history, "history", ("fast", "direct")))


def read_tol(model: Definition, tol: Any, scheme: Scheme, **fixed: Any) -> float | None:
    """`fixed` holds the other arguments that are for a uniform grid alone."""
    if tol is None:
        return None
    _require_format_3(model, "tol")
    given = [name for name, value in fixed.items() if value is not None]
    given += ["correctors"] * (scheme.correctors != 1) + ["history"] * (scheme.history != "fast")
    if given:
        raise FraccompError(
            f"tol has a method of its own, which chooses its steps. Leave out {' and '.join(given)}, or else tol."
        )
    if not _TOL_RANGE[0] <= (value := arguments.positive(tol, "tol")) <= _TOL_RANGE[1]:
        raise FraccompError(f"tol is {value:g}, but must be from {_TOL_RANGE[0]:g} to {_TOL_RANGE[1]:g}.")
    return value


def _require_format_3(model: Definition, feature: str) -> None:
    if not model.is_adaptive:
        raise FraccompError(f"This module was generated before fraccomp had {feature}. Build its spec again.")
