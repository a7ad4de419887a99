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
    caches = {"NUMBA_CACHE_DIR": str(folder / "numba"), "XDG_CACHE_HOME": str(folder / "cache")}
    command = [sys.executable, *arguments]
    process = subprocess.Popen(command, cwd=folder, env=os.environ | caches, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return usage.ru_maxrss * 1024


def first_solution() -> None:
    with tempfile.TemporaryDirectory() as empty:
        run(Path(empty), "-m", "fraccomp", "run", str(ROOT / "specs/sidarthe.py"))


def main() -> None:
    from_spec = least_seconds({"run": first_solution}, rounds=5)["run"]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for script, source in SCRIPTS.items():
            (folder / f"{script}.py").write_text(source)
        shutil.copytree(ROOT / "specs", folder / "specs")
        scripts = {script: partial(run, folder, f"{script}.py") for script in ("trivial", "solve")}
        build = partial(run, folder, "-m", "fraccomp", "build", "specs/sidarthe.py", "-o", ".")
        cold = least_seconds({"build": build, **scripts}, rounds=1)
        warm = least_seconds(scripts, rounds=10)
        run(folder, "-c", "import sidarthe; sidarthe.solve(steps=100)")  # so that the compiler's memory is not counted
        peak = run(folder, "long.py")
    print(machine(), "\n")
    print(f"fraccomp run on SIDARTHE, with every cache empty: {from_spec:.1f} s")
    print(f"build SIDARTHE: {cold['build']:.1f} s; first solve, which compiles: {cold['solve']:.1f} s")
    print(
        f"import and solve: {warm['solve']:.2f} s, {warm['solve'] / warm['trivial']:.2f} times a trivial Numba script"
    )
    print(f"peak memory of 1e8 steps with 1,000 output times: {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
