"""What a new process pays: start-up, the first compilation, and memory over a long solve. Needs Linux."""

import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.timing import least_seconds, machine

ROOT = Path(__file__).resolve().parent.parent
SCRIPTS = {
    "trivial": "import numba\n@numba.njit(cache=True)\ndef double(x):\n    return 2 * x\ndouble(1.0)",
    "solve": "import sys, sidarthe\nsidarthe.solve()\nassert 'sympy' not in sys.modules",
    "long": "import numpy, sidarthe\nsidarthe.solve(steps=10**8, t_eval=numpy.linspace(0, 300, 1000))",
}


def run(folder: Path, *arguments: str) -> int:
    """The peak resident memory, in bytes, of Python run with these arguments."""
    process = subprocess.Popen([sys.executable, *arguments], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return usage.ru_maxrss * 1024


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for script, source in SCRIPTS.items():
            (folder / f"{script}.py").write_text(source)
        shutil.copytree(ROOT / "specs", folder / "specs")
        scripts = {script: partial(run, folder, f"{script}.py") for script in ("trivial", "solve")}
        build = partial(run, folder, "-m", "fraccomp", "build", "specs/sidarthe.py", "-o", ".")
        cold = least_seconds({"build": build, **scripts}, rounds=1)
        warm = least_seconds(scripts, rounds=10)
        peak = run(folder, "long.py")
    print(machine(), "\n")
    print(f"build SIDARTHE: {cold['build']:.1f} s; first solve, which compiles: {cold['solve']:.1f} s")
    print(
        f"import and solve: {warm['solve']:.2f} s, {warm['solve'] / warm['trivial']:.2f} times a trivial Numba script"
    )
    print(f"peak memory of 1e8 steps with 1,000 output times: {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
