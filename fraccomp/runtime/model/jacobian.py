"""The Jacobian for Newton's method, which ends at the same values with an inexact one."""

from typing import Any

from fraccomp.runtime.native import simd
from fraccomp.runtime.native.calls import call
from fraccomp.runtime.native.jit import exact_kernel


@exact_kernel
def set_jacobian(rhs: int, jacobian: int, t: float, y: Any, p: Any, u: Any, out: Any) -> None:
    """Set the entries that are not always zero. With 0 for the Jacobian's address, they come from differences."""
    if jacobian:
        call(jacobian, t, y, p, u, out)
        return
    size, largest = len(out), 0.0
    moved, rates, moved_rates = simd.scratch(size), simd.scratch(size), simd.scratch(size)
    call(rhs, t, y, p, u, rates)
    for j in range(size):
        moved[j], largest = y[j], max(largest, abs(y[j]))
    for j in range(size):
        moved[j] += 1e-6 * (max(abs(y[j]), 1e-6 * largest) if largest > 1e-200 else 1.0)
        call(rhs, t, moved, p, u, moved_rates)
        for i in range(size):
            out[i, j] = (moved_rates[i] - rates[i]) / (moved[j] - y[j])
        moved[j] = y[j]
