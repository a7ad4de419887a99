"""How long large models take from their equations to a first solution, and per step after that."""

import tempfile
import time

import numpy as np
import sympy as sp

from benchmarks.timing import least_seconds, machine
from fraccomp import Caputo, Model, build


def ring(size: int) -> Model:
    """Each state is coupled to its two neighbours."""
    y = sp.symbols(f"y:{size}")
    equations = {y[i]: y[i - 1] - 2 * y[i] + y[(i + 1) % size] - y[i] ** 2 for i in range(size)}
    return Model(equations, Caputo(0.8), initial={y[i]: i / size for i in range(size)}, t_end=5)


def contacts(size: int) -> Model:
    """Susceptible and infected groups, each in contact with all the others."""
    groups = size // 2
    S, I = sp.symbols(f"S:{groups}"), sp.symbols(f"I:{groups}")
    matrix = np.random.default_rng(0).random((groups, groups)) / groups
    equations = {}
    for susceptible, infected, row in zip(S, I, matrix, strict=True):
        incidence = susceptible * sp.Add(*(row * I))
        equations |= {susceptible: -incidence, infected: incidence - infected / 10}
    initial = dict.fromkeys(S, 0.99) | dict.fromkeys(I, 0.01)
    return Model(equations, Caputo(0.8), initial=initial, t_end=100, infected=I)


def main() -> None:
    print(machine(), "\n")
    for make, size in ((ring, 100), (ring, 500), (ring, 1_000), (contacts, 100)):
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            module = build(make(size), folder)
            module.solve(steps=1_000)
            first = time.perf_counter() - start
            warm = least_seconds({"": lambda module=module: module.solve(steps=10_000)}, rounds=3)[""]
        print(
            f"{make.__name__} of {size:,}: first solution {first:.0f} s, {warm / size * 1e5:.0f} ns per state and step"
        )


if __name__ == "__main__":
    main()
