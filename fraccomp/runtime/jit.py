"""Compiling kernels, with a disk cache that cannot serve the wrong one."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from fraccomp._version import __version__
from fraccomp.errors import FraccompError

NEWEST_FORMAT = 4
# Kernels are compiled into their callers, and Numba's cache notices a change only in the caller's own file.
_SHARED_FILES = (
    *("exponentials", "frames", "history", "jit", "layout", "linear", "methods", "simd", "watch"),
    *("lanes/history", "lanes/layout", "lanes/watch", "adaptive/records", "adaptive/stages", "adaptive/tableau"),
)
_SOURCES = b"".join((Path(__file__).parent / f"{name}.py").read_bytes() for name in _SHARED_FILES)
_RELEASE = f"{zlib.crc32(_SOURCES + __version__.encode()):08x}"


def kernel_compiler(format_number: int, fingerprint: str) -> Callable[..., Callable[[FunctionType], Any]]:
    """The decorator for the kernels of one module."""
    if format_number > NEWEST_FORMAT:
        raise FraccompError(
            f"This module has format {format_number}, and fraccomp {__version__} reads formats up to {NEWEST_FORMAT}. "
            "Upgrade fraccomp, or build the spec again."
        )
    # Numba's cache imports a kernel's module by name, and names its machine code after it. A name made from the
    # content holds however the file is imported, and is never shared by two models.
    tag = f"{fingerprint}_{_RELEASE}"
    home = f"_fraccomp_{tag}"
    sys.modules.setdefault(home, ModuleType(home))

    def kernel(**choices: bool) -> Callable[[FunctionType], Any]:
        def compile_lazily(function: FunctionType) -> Any:
            function.__module__ = home
            return _compiled(function, tag, **choices)

        return compile_lazily

    return kernel


def shared_kernel(function: Any) -> Any:
    """The decorator for the runtime's own kernels, which compile once for all models."""
    return _compiled(function, _RELEASE, reorder_sums=True)


def passed_kernel(function: Any) -> Any:
    """For those that reach a shared kernel as a pointer."""
    return _compiled(function, _RELEASE, reorder_sums=True, inner=True, passed=True)


def exact_kernel(function: Any) -> Any:
    """For those that must round as they are written."""
    return _compiled(function, _RELEASE)


def inlined_kernel(function: Any) -> Any:
    """For those that become part of a model's kernels. Each has one signature, since the cache takes no lock."""
    return _compiled(function, _RELEASE, inline=True, inner=True)


def inlined_helper(function: Any) -> Any:
    """For those that only an inlined kernel calls."""
    return numba.njit(**_options(inline=True, inner=True))(function)


def inner_kernel(function: Any) -> Any:
    """For those that only a shared kernel calls."""
    return numba.njit(**_options(reorder_sums=True, inner=True), pipeline_class=_ForCallers)(function)


class _LinkedLibrary(JITCodeLibrary):
    """Code that is only linked into its callers. Numba would optimise it and make machine code for nothing."""

    def _optimize_final_module(self) -> None:
        for_linking = self._final_module.clone()
        for own, linked in zip(self._final_module.functions, for_linking.functions, strict=True):
            if not own.is_declaration:
                own.linkage, linked.linkage = "internal", "linkonce_odr"
        self._shared_module = for_linking
        super()._optimize_final_module()  # which finds all of it unused


class _ForCallers(Compiler):
    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        library = _LinkedLibrary(target.codegen(), "inner")
        library.enable_object_caching()
        super().__init__(typing, target, library, *others)


def _compiled(function: Any, tag: str, cached: bool = True, **choices: bool) -> Any:
    function.__qualname__ = f"{function.__name__}_{tag}"
    try:
        return numba.njit(cache=cached, **_options(**choices))(function)
    except (OSError, RuntimeError):  # no folder can hold the cache
        return numba.njit(**_options(**choices))(function)


def _options(
    inline: bool = False, reorder_sums: bool = False, passed: bool = False, inner: bool = False
) -> dict[str, Any]:
    """Only kernels may call an `inner` one. With no way in from Python, it compiles sooner."""
    return {
        "nogil": True,
        "error_model": "numpy",
        # Never all of fastmath: it assumes that there is no NaN, and so removes the guards.
        "fastmath": {"contract", "reassoc"} if reorder_sums else {"contract"},
        "forceinline": inline,
        "no_cfunc_wrapper": not passed,
        "no_cpython_wrapper": inner,
        "_nrt": False,  # kernels allocate nothing, so they need not count references
    }
