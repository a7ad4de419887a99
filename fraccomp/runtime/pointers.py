"""Handing functions to a shared kernel by their addresses, so that it compiles once for all models."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache, partial
from typing import Any

import numba
from numba.core import event

from fraccomp.runtime.progress import COMPILING

A_ROW, A_MATRIX = numba.float64[::1], numba.float64[:, ::1]
# What a model's functions take: (t, y, p, u, out), where `out` is a row or a matrix.
SETS_A_ROW, SETS_A_MATRIX = ((numba.float64, A_ROW, A_ROW, A_ROW, out) for out in (A_ROW, A_MATRIX))

_ENTRIES: dict[Any, Callable[..., Any]] = {}  # by kernel. Numba takes as long as 20 steps to look one up
_HELPER = """
import gc, importlib, os, pickle, sys
gc.disable()
sys.path[:], module, name = pickle.load(sys.stdin.buffer)
getattr(importlib.import_module(module), name).compile(pickle.load(sys.stdin.buffer))
os._exit(0)
"""
_LONGEST_WAIT = 120  # seconds


class _Pointer(numba.types.WrapperAddressProtocol):
    def __init__(self, function: Any, taken: tuple) -> None:
        self._signature = numba.void(*taken)
        self._compiled = function.get_compile_result(self._signature)
        self._address = self._compiled.library.get_pointer_to_function(self._compiled.fndesc.llvm_cfunc_wrapper_name)

    def __wrapper_address__(self) -> int:
        return self._address

    def signature(self) -> Any:
        return self._signature


pointer = lru_cache(maxsize=256)(_Pointer)


def pointer_type(taken: tuple) -> Any:
    return numba.types.FunctionType(numba.void(*taken))


def for_any_model(kernel: Any, functions: dict[Any, tuple], arguments: tuple) -> Callable[..., Any]:
    """A shared kernel, given a model's functions and the types that each takes. The rest will be like `arguments`.

    It is typed by hand, or Numba would compile it again for each model.
    """
    if kernel not in _ENTRIES:
        _ENTRIES[kernel] = kernel.compile((*map(pointer_type, functions.values()), *map(numba.typeof, arguments)))
    return partial(_ENTRIES[kernel], *map(pointer, functions, functions.values()))


@contextmanager
def compiling_beside(kernel: Any, taken: tuple, sibling: Any) -> Iterator[None]:
    """If the block has to compile `sibling`, another process meanwhile compiles `kernel` into the cache.

    Numba compiles one kernel at a time. If that process fails, the kernel is simply compiled on its first use.
    """
    helpers: list[subprocess.Popen] = []

    class Starter(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"] is sibling and cores() > 1 and not hasattr(sys, "frozen"):
                with suppress(OSError):
                    helpers.append(stack.enter_context(_helper(kernel, taken)))

        def on_end(self, _: Any) -> None:
            pass

    with ExitStack() as stack:
        with event.install_listener("numba:compile", Starter()):
            yield
        for helper in helpers:
            with COMPILING, suppress(subprocess.TimeoutExpired):
                helper.wait(_LONGEST_WAIT)


@contextmanager
def _helper(kernel: Any, taken: tuple) -> Iterator[subprocess.Popen]:
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-P", "-c", _HELPER], stdin=subprocess.PIPE, **quiet) as helper:  # type: ignore[call-overload]
        try:
            names = sys.path, kernel.py_func.__module__, kernel.py_func.__name__
            helper.stdin.write(pickle.dumps(names) + pickle.dumps(numba.void(*taken)))
            helper.stdin.close()
            yield helper
        finally:
            helper.kill()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
