"""How a solve is to step, apart from its grid."""

from typing import Any, NamedTuple

from fraccomp.errors import FraccompError
from fraccomp.runtime import arguments
from fraccomp.runtime.methods import METHODS, Method

MAX_CORRECTORS = 100


class Scheme(NamedTuple):
    method: Method
    correctors: int
    history: str


def choose_scheme(method: Any, correctors: Any, history: Any, tol: Any) -> Scheme:
    if tol is not None:
        raise FraccompError("This version cannot solve to a tolerance. Leave out tol, and give steps, h or neither.")
    if isinstance(method, str) and method == "trapezoid":
        raise FraccompError(f"This version has no trapezoid rule. Use one of {', '.join(map(repr, METHODS))}.")
    chosen = METHODS[arguments.choice(method, "method", METHODS)]
    passes = arguments.count(correctors, "correctors")
    if passes > MAX_CORRECTORS:
        raise FraccompError(f"correctors is {passes:,}; the limit is {MAX_CORRECTORS}. Take more steps instead.")
    if passes != 1 and not chosen.corrects:
        raise FraccompError(f"The method {chosen.name} has no corrector. Leave out correctors, or use the method pece.")
    return Scheme(chosen, passes, arguments.choice(history, "history", ("fast", "direct")))
