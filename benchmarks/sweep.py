"""Runs of SIDARTHE on one core and on two: with 1,000 steps each, beside one long solve; and with no step."""

import math
from functools import partial

import numpy as np

from benchmarks.timing import least_seconds, machine
from generated import sidarthe

RUNS, STEPS, LONG, PLAIN_RUNS = 10_000, 1_000, 100_000, 1_000


def main() -> None:
    random = np.random.default_rng(0)
    rates = {"a": random.uniform(0.3, 0.9, RUNS), "c": random.uniform(0.3, 0.6, RUNS)}
    one_order = {"samples": rates, "params": {"q": 0.8}}
    cases = {
        "final values": one_order | {"keep": "final"},
        "101 times of every state": one_order | {"t_eval": np.linspace(0, 300, 101)},
        "every step of every state": one_order,
        "peaks of every state": one_order | {"keep": "peak"},
        "final values, each run with its own order": {
            "samples": rates | {"q": random.uniform(0.6, 1, RUNS)},
            "keep": "final",
        },
    }
    long, costs = math.inf, {}
    for title, options in cases.items():
        calls = {f"{workers}": partial(sidarthe.sweep, steps=STEPS, workers=workers, **options) for workers in (1, 2)}
        costs[title] = [seconds / RUNS / STEPS for seconds in least_seconds(calls, rounds=30).values()]
        solve = {"": partial(sidarthe.solve, steps=LONG, params={"q": 0.8})}
        long = min(long, least_seconds(solve, rounds=50)[""] / LONG)
    print(machine(), f"\n\nns per step. A solve of {LONG:,} steps takes {long * 1e9:.0f}")
    for title, (one, two) in costs.items():
        print(
            f"{title:42}  one core {one * 1e9:4.0f} ({one / long:.2f} of that)"
            f"   two cores {two * 1e9:4.0f} ({one / two:.2f} times as fast)"
        )
    print("\nµs per run with no step given")
    for title, options in cases.items():
        few = options | {"samples": {name: values[:PLAIN_RUNS] for name, values in options["samples"].items()}}
        one, two = least_seconds(
            {f"{count}": partial(sidarthe.sweep, workers=count, **few) for count in (1, 2)}, 10
        ).values()
        print(f"{title:42}  one core {one / PLAIN_RUNS * 1e6:4.0f}   two cores {two / PLAIN_RUNS * 1e6:4.0f}")


if __name__ == "__main__":
    main()
