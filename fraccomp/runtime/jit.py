"""Compiling a generated module's kernels, with a disk cache that cannot serve the wrong one."""

import sys
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numba

from fraccomp._version import __version__
from fraccomp.errors import FraccompError

NEWEST_FORMAT = 2


def kernel_compiler(format_number: int, fingerprint: str) -> Callable[..., Callable[[FunctionType], Any]]:
    """The decorator for the kernels of one module."""
    if format_number > NEWEST_FORMAT:
        raise FraccompError(
            f"This module has format {format_number}, and fraccomp {__version__} reads formats up to {NEWEST_FORMAT}. "
            "Upgrade fraccomp, or build the spec again."
        )
    # Numba's cache imports a kernel's module by name, and names its machine code after it. A name made from the
    # content holds however the file is imported, and is never shared by two models.
    tag = f"{fingerprint}_{__version__.replace('.', '_')}"
    home = f"_fraccomp_{tag}"
    sys.modules.setdefault(home, ModuleType(home))

    def kernel(*, inline: bool = False, reorder_sums: bool = False) -> Callable[[FunctionType], Any]:
        options = {
            "nogil": True,
            "error_model": "numpy",
            # Never all of fastmath: it assumes that there is no NaN, and so removes the guards.
            "fastmath": {"contract", "reassoc"} if reorder_sums else {"contract"},
            "forceinline": inline,
            "no_cfunc_wrapper": True,
            "_nrt": False,  # kernels allocate nothing, so they need not count references
        }

        def compile_lazily(function: FunctionType) -> Any:
            function.__module__ = home
            function.__qualname__ = f"{function.__name__}_{tag}"
            try:
                return numba.njit(cache=True, **options)(function)
            except (OSError, RuntimeError):  # no folder can hold the cache
                return numba.njit(**options)(function)

        return compile_lazily

    return kernel
