"""The plain call at order 1 beside SciPy's solve_ivp, at equal accuracy, on a stiff and a non-stiff model.

SciPy gets right sides written by hand, each of its methods, and the loosest tolerance that reaches the accuracy.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

from benchmarks.timing import least_seconds, machine
from fraccomp import Model, build
from generated import sidarthe

PROMISED = 1e-5
IMPLICIT, EXPLICIT = ("LSODA", "Radau", "BDF"), ("RK45", "DOP853")

Sides = Callable[[float, np.ndarray], Any]


def sidarthe_sides(_: float, y: np.ndarray) -> list[float]:
    S, I, D, A, R, T = y[:6].tolist()
    infections = (0.57 * I + 0.456 * A + 0.0114 * (D + R)) * S
    infected = [infections - 0.3306 * I, 0.171 * I - 0.1596 * D, 0.1254 * I - 0.4047 * A]
    ill = [0.1254 * D + 0.3705 * A - 0.0445 * R, 0.0171 * A + 0.0274 * R - 0.0271 * T]
    return [-infections, *infected, *ill, 0.0342 * (I + D) + 0.0171 * (A + R + T), 0.01 * T]


def robertson_sides(_: Any, y: np.ndarray) -> list[Any]:
    a, b, c = y.tolist()
    return [1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2]


def robertson_slopes(_: float, y: np.ndarray) -> list[list[float]]:
    _, b, c = y.tolist()
    return [[-0.04, 1e4 * c, 1e4 * b], [0.04, -1e4 * c - 6e7 * b, -1e4 * b], [0, 6e7 * b, 0]]


def compare(title: str, plain: Callable[[], Any], sides: Sides, slopes: Sides | None, methods: tuple[str, ...]) -> None:
    ours = plain()

    def theirs(method: str, tol: float) -> np.ndarray:
        given = {"jac": slopes} if slopes and method in IMPLICIT else {}
        # Against a state's start too, since an error in a small seed grows with it.
        floors = tol * np.where(ours.y[:, 0] > 0, np.minimum(ours.y[:, 0], sizes), sizes)
        return solve_ivp(sides, ours.t[[0, -1]], ours.y[:, 0], method, ours.t, rtol=tol, atol=floors, **given).y

    def error(values: np.ndarray) -> float:
        return float((np.abs(values - truth).max(axis=1) / sizes).max()) if values.shape == truth.shape else np.inf

    sizes = np.abs(ours.y).max(axis=1)
    truth, tolerances = theirs("Radau", 3e-14), 10 ** -np.arange(2, 13.1, 0.25)
    for goal in (error(ours.y), PROMISED):
        calls = {"fraccomp": plain}
        for method in methods:
            if tol := next((tol for tol in tolerances if error(theirs(method, tol)) <= goal), None):
                calls[method] = partial(theirs, method, tol)
        seconds = least_seconds(calls, rounds=30)
        own = seconds.pop("fraccomp")
        others = ", ".join(f"{method} {taken / own:.1f}" for method, taken in seconds.items())
        print(f"{title:10} error {goal:.0e}   {own * 1e3:.2f} ms   {others}")


def main() -> None:
    print(machine(), "\n\nms for the plain call, and SciPy's times as multiples of that")
    compare("SIDARTHE", partial(sidarthe.solve, params={"q": 1}), sidarthe_sides, None, (*EXPLICIT, *IMPLICIT))
    states = sp.symbols("a b c")
    equations = dict(zip(states, robertson_sides(0, np.array(states)), strict=True))
    robertson = build(Model(equations, initial=dict(zip(states, (1, 0, 0), strict=True)), t_end=1e4))
    compare(
        "Robertson",
        partial(robertson.solve, t_eval=np.linspace(0, 1e4, 1_001)),
        robertson_sides,
        robertson_slopes,
        IMPLICIT,
    )


if __name__ == "__main__":
    main()
