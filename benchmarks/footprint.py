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
_SWEEP = ("--vary", "I=1e-6:1e-5:16", "--steps", "2000", "--keep", "final")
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


def waits(folder: Path) -> dict[str, float]:
    """From empty caches on, in the order in which a user would meet them."""
    edited = (ROOT / "specs/sidarthe.py").read_text().replace("a: 0.57", "a: 0.5")
    (folder / "edited").mkdir()
    (folder / "edited/sidarthe.py").write_text(edited)
    sir, sidarthe, seqimrp = (str(ROOT / f"specs/{name}.py") for name in ("sir", "sidarthe", "seqimrp"))
    commands = {
        "run, the first ever": ("run", sir),
        "run, a new model": ("run", sidarthe),
        "run, an edited value": ("run", "edited/sidarthe.py"),
        "run by PECE, the first ever": ("run", sir, "--method", "pece"),
        "run by PECE, a new model": ("run", sidarthe, "--method", "pece"),
        "control, the first ever": ("control", seqimrp),
        "control, a new model": ("control", sidarthe),
        "sweep, the first ever": ("sweep", sir, *_SWEEP),
        "sweep, a new model": ("sweep", sidarthe, *_SWEEP),
        "verify, the first ever": ("verify", seqimrp),
        "verify, a new model": ("verify", sidarthe),
        "report": ("report", sidarthe),
    }
    calls = {what: partial(run, folder, "-m", "fraccomp", *words) for what, words in commands.items()}
    return least_seconds(calls, rounds=1)


def main() -> None:
    rounds = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as empty:
            rounds.append(waits(Path(empty)))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for script, source in SCRIPTS.items():
            (folder / f"{script}.py").write_text(source)
        shutil.copytree(ROOT / "specs", folder / "specs")
        scripts = {script: partial(run, folder, f"{script}.py") for script in ("trivial", "solve")}
        run(folder, "-m", "fraccomp", "build", "specs/sidarthe.py", "-o", ".")
        warm = least_seconds(scripts, rounds=10)
        run(folder, "-c", "import sidarthe; sidarthe.solve(steps=100)")  # so that the compiler's memory is not counted
        peak = run(folder, "long.py")
    print(machine(), "\n")
    for what in rounds[0]:
        least = min(each[what] for each in rounds)
        print(f"{what}: {least:.1f} s, {least / warm['trivial']:.1f} times a trivial Numba script")
    print(
        f"import and solve: {warm['solve']:.2f} s, {warm['solve'] / warm['trivial']:.2f} times a trivial Numba script"
    )
    print(f"peak memory of 1e8 steps with 1,000 output times: {peak / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
