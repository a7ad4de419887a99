"""How long the papers' models take to build with all their derivations, and a large one to reach R0."""

import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import sympy as sp

import fraccomp
from benchmarks.size import contacts
from benchmarks.timing import machine

ROOT = Path(__file__).resolve().parent.parent
PROPERTIES = (
    *("jacobian", "disease_free", "F", "V", "next_generation", "r0", "r0_sensitivity", "r0_conditions", "equilibria"),
    *("conserved_totals", "positivity", "invariant_region", "lipschitz_bound", "theorems"),
)


def measure(case: str, folder: str) -> str:
    start = time.perf_counter()
    if case == "contacts":
        module = fraccomp.build(contacts(100), folder)
        module.r0()
        to_r0 = time.perf_counter() - start
        module.solve(steps=1_000)
        return (
            f"100 states in dense contact: R0 after {to_r0:.0f} s, a solution after {time.perf_counter() - start:.0f} s"
        )
    fraccomp.build(case, folder)
    built = time.perf_counter() - start
    derivation = fraccomp.derive(case)
    for name in PROPERTIES:
        getattr(derivation, name)
    derivation.characteristic_polynomial(sp.Dummy())
    derivation.routh_hurwitz()
    derivation.contraction()
    derivation.check_compound(2)
    derivation.check_lyapunov(derivation.lyapunov_function)
    return f"{Path(case).stem}: build {built:.1f} s; with every derivation {time.perf_counter() - start:.1f} s"


def main() -> None:
    if len(sys.argv) > 1:
        warnings.simplefilter("ignore", fraccomp.FraccompWarning)
        with tempfile.TemporaryDirectory() as folder:
            print(measure(sys.argv[1], folder))
        return
    print(machine(), "\n", flush=True)
    for case in (*sorted(ROOT.glob("specs/*.py")), "contacts"):  # each in a new process, with SymPy's cache empty
        subprocess.run([sys.executable, "-m", "benchmarks.derivation", str(case)], check=True)


if __name__ == "__main__":
    main()
