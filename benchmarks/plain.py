"""A plain call beside equal steps that are doubled to the same accuracy, on the shipped specs or on those named."""

import sys
from functools import partial
from pathlib import Path

from benchmarks.timing import least_seconds, machine
from fraccomp import build


def main() -> None:
    print(machine(), "\n\nms for a plain call, ms for the operator's own method with no step, and their ratio")
    totals = [0.0, 0.0]
    for spec in [*map(Path, sys.argv[1:])] or sorted(Path("specs").glob("*.py")):
        module = build(spec)
        doubling = partial(module.solve, method=module._model.definition.default_method)
        plain, doubled = least_seconds({"plain": module.solve, "doubled": doubling}, rounds=30).values()
        totals = [totals[0] + plain, totals[1] + doubled]
        print(f"{spec.stem:18} {plain * 1e3:6.1f} {doubled * 1e3:7.1f} {plain / doubled:6.2f}")
    print(f"{'all':18} {totals[0] * 1e3:6.1f} {totals[1] * 1e3:7.1f} {totals[0] / totals[1]:6.2f}")


if __name__ == "__main__":
    main()
