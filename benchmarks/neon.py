"""Cross-compiles the solvers' kernels for ARM's NEON, and shows the inner loop of each. Nothing is run or timed.

With `--listing`, it prints that loop's instructions too.
"""

import os
import re
import sys
import tempfile
from collections.abc import Iterator


def _modules() -> Iterator[tuple[str, str]]:
    """The IR of the kernels, as it is for a processor with no AVX-512. They must not come from the cache."""
    from numba.core import event

    from fraccomp.runtime.native import parallel
    from generated import sidarthe

    parallel.cores = lambda: 1  # type: ignore[assignment]  # or another process would compile some
    with event.install_recorder("numba:compile") as heard:
        for options in ({"tol": 1e-6}, {"steps": 999}, {"steps": 999, "method": "trapezoid"}):
            sidarthe.solve(**options)
        sidarthe.sweep({"a": [0.5] * 24}, steps=999, workers=1)
    for kernel in dict.fromkeys(each.data["dispatcher"] for _, each in heard.buffer):
        if not kernel.targetoptions.get("forceinline", True):  # Numba's own helpers have no such option
            for types in kernel.signatures:
                yield kernel.__name__, kernel.inspect_llvm(types)
    yield "the right sides, in lanes", _in_lanes(sidarthe._model.definition.equations.rhs.python)


def _in_lanes(function: object) -> str:
    from fraccomp.runtime.native.tracing import Trace

    return Trace(function, in_lanes=True).text()  # type: ignore[arg-type]


def _assembly(text: str) -> list[str]:
    from llvmlite import binding

    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple("aarch64-unknown-linux-gnu").create_target_machine(
        "neoverse-n1", "+neon", opt=3
    )
    module = binding.parse_assembly(re.sub(r'"target-(cpu|features)"="[^"]*"', "", text))
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return [line.strip() for line in machine.emit_assembly(module).splitlines()]


def _multiply_adds(lines: list[str]) -> int:
    return sum(bool(re.match(r"fml[as]\s+v\d+\.2d", line)) for line in lines)


def _inner_loop(lines: list[str]) -> list[str]:
    """Of those with no branch inside, the one that is most taken up by multiply-adds on vectors."""
    loops, label, body = [], "", list[str]()
    for line in lines:
        if line.startswith(".LBB"):
            label, body = line.split(":")[0], []
        elif not line.startswith((".", "//")):
            body.append(line)
            if label and line.endswith(label):
                loops.append(body.copy())
    return max(loops, key=lambda loop: _multiply_adds(loop) / len(loop), default=[])


def main() -> None:
    print(f"{'':26} multiply-adds of vectors; and in the inner loop: those, instructions, and uses of the stack")
    for name, text in _modules():
        lines = _assembly(text)
        loop = _inner_loop(lines)
        counts = (_multiply_adds(loop), len(loop), sum("[sp" in line for line in loop)) if _multiply_adds(loop) else ()
        if total := _multiply_adds(lines):
            print(f"{name:26}", *(f"{count:5}" for count in (total, *counts)))
        if counts and "--listing" in sys.argv:
            print(*(f"    {line}" for line in loop), sep="\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=folder, XDG_CACHE_HOME=folder)
        main()
