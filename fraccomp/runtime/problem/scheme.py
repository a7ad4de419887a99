"""How a solve on a uniform grid is to step, apart from that grid."""

from typing import Any, NamedTuple

from fraccomp.errors import FraccompError
from fraccomp.runtime.memory.methods import METHODS, Method
from fraccomp.runtime.model.definition import Definition
from fraccomp.runtime.problem import arguments

MAX_CORRECTORS = 100
_TOL_RANGE = (1e-13, 0.1)


class Scheme(NamedTuple):
    method: Method
    correctors: int
    history: str
    emitted: bool = True  # whether a module's own kernel may take the steps. It is quicker, but must be compiled

    @property
    def passes(self) -> int:
        """Of the corrector, if there is one."""
        return self.correctors * self.method.corrects


def choose_scheme(model: Definition, method: Any, correctors: Any, history: Any) -> Scheme:
    chosen = METHODS[arguments.choice(model.default_method if method is None else method, "method", METHODS)]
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
    if not model.switches.are_known:
        raise FraccompError("This module was generated before fraccomp had tol. Build its spec again.")
    given = [name for name, value in fixed.items() if value is not None]
    given += ["correctors"] * (scheme.correctors != 1) + ["history"] * (scheme.history != "fast")
    if given:
        raise FraccompError(
            f"tol has a method of its own, which chooses its steps. Leave out {' and '.join(given)}, or else tol."
        )
    if not _TOL_RANGE[0] <= (value := arguments.positive(tol, "tol")) <= _TOL_RANGE[1]:
        raise FraccompError(f"tol is {value:g}, but must be from {_TOL_RANGE[0]:g} to {_TOL_RANGE[1]:g}.")
    return value
