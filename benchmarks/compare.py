"""This checkout beside another, such as a release: `python -m benchmarks.compare FOLDER [part of a title ...]`.

Each has a process of its own, and they take turns, so that a drift in the machine's speed hits both alike.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

_ROUNDS, _SECONDS_PER_TURN = 12, 0.1


def _calls() -> dict[str, Callable[[], object]]:
    """Nothing here may need more than the oldest release has."""
    import numpy as np
    import sympy as sp

    from benchmarks.baselines import heun
    from benchmarks.shapes import chain
    from fraccomp import Caputo, Model, build
    from generated import sidarthe, sir

    @cache
    def diethelm_ford_freed() -> Callable[..., object]:
        t, y, a = sp.symbols("t y a")
        side = 40320 * t ** (8 - a) / sp.gamma(9 - a) - 3 * sp.gamma(5 + a / 2) / sp.gamma(5 - a / 2) * t ** (4 - a / 2)
        side += 9 * sp.gamma(a + 1) / 4 + (3 * t ** (a / 2) / 2 - t**4) ** 3 - sp.Abs(y) ** sp.Rational(3, 2)
        return build(Model({y: side}, Caputo(a), {a: 0.5}, {y: 0}, 1)).solve

    @cache
    def chained(spread: float) -> Callable[..., object]:
        return build(chain([0.8 + spread * (i - 4) for i in range(8)])).solve

    order, rates = {"q": 0.8}, np.linspace(0.3, 0.7, 200)
    finals: dict[str, Any] = {"keep": "final", "workers": 1}
    return {
        "Heun, 100,000 steps": lambda: heun(100_000),
        "PECE, 100,000 steps": lambda: sidarthe.solve(300, steps=100_000, params=order),
        "Heun, 1,000 steps": lambda: heun(1_000),
        "PECE, 1,000 steps": lambda: sidarthe.solve(300, steps=1_000, params=order),
        "a chain of equal orders": lambda: chained(0)(steps=100_000),
        "a chain of unequal orders": lambda: chained(0.05)(steps=100_000),
        "the trapezoid rule": lambda: sidarthe.solve(steps=20_000, params=order, method="trapezoid"),
        "cost_gradient": lambda: sidarthe.cost_gradient(60, controls={"u1": np.full(20_001, 0.1)}, params=order),
        "sweep of 1,000 steps": lambda: sidarthe.sweep({"a": rates}, steps=1_000, params=order, **finals),
        "the same over orders": lambda: sidarthe.sweep({"q": rates + 0.25}, steps=1_000, **finals),
        "tol=1e-10, SIDARTHE": lambda: sidarthe.solve(tol=1e-10, params=order),
        "tol=1e-10, Diethelm-Ford-Freed": lambda: diethelm_ford_freed()(tol=1e-10),
        "plain call, SIDARTHE": lambda: sidarthe.solve(params=order),
        "plain call, SIR": sir.solve,
        "plain sweep, SIDARTHE": lambda: sidarthe.sweep({"a": rates}, params=order, workers=1),
        "plain sweep, SIR": lambda: sir.sweep({"beta": rates}, workers=1),
        "plain sweep of final values, SIR": lambda: sir.sweep({"beta": rates}, **finals),
        "plain sweep of peaks, SIR": lambda: sir.sweep({"beta": rates}, keep="peak", workers=1),
        "r0, SIDARTHE": lambda: sidarthe.r0({"a": 0.5}),
        "r0, SIR": lambda: sir.r0({"beta": 0.4}),
    }


def _serve() -> None:
    """Name the calls, and then answer each name with its least time over one turn."""
    sys.path[0] = str(Path.cwd())
    calls = _calls()
    print(*calls, sep="\t", flush=True)
    for line in sys.stdin:
        call, times = calls[line.strip()], list[float]()
        while sum(times) < _SECONDS_PER_TURN:
            start = time.perf_counter()
            call()
            times.append(time.perf_counter() - start)
        print(min(times), flush=True)


def _answer(process: subprocess.Popen[str], question: str | None = None) -> str:
    assert process.stdin and process.stdout
    if question:
        print(question, file=process.stdin, flush=True)
    return process.stdout.readline().strip() or sys.exit("One of the two checkouts failed.")


def main(other: str, *wanted: str) -> None:
    from benchmarks.timing import machine

    command, pipe = [sys.executable, str(Path(__file__).resolve())], subprocess.PIPE
    with (
        subprocess.Popen(command, cwd=other, stdin=pipe, stdout=pipe, text=True) as theirs,
        subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as ours,
    ):
        titles, _ = (_answer(each).split("\t") for each in (theirs, ours))
        print(machine(), f"\n\nms in {other}, ms here, and their ratio")
        titles = [title for title in titles if not wanted or any(part in title for part in wanted)]
        rounds = [
            [[float(_answer(each, title)) for each in (theirs, ours)] for title in titles] for _ in range(_ROUNDS)
        ]
    for title, turns in zip(titles, zip(*rounds, strict=True), strict=True):
        before, now = map(min, zip(*turns, strict=True))
        print(f"{title:34} {before * 1e3:9.3f} {now * 1e3:9.3f} {now / before:6.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else _serve()
