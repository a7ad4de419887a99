"""Compiling kernels side by side. Numba compiles one at a time, so other processes put theirs into the cache."""

import threading
from contextlib import ExitStack, nullcontext
from importlib import import_module

from fraccomp.runtime.native.jit import Kernel, Types
from fraccomp.runtime.native.processes import Helper, cores
from fraccomp.runtime.native.progress import COMPILING
from fraccomp.storage import cache

Job = tuple[Kernel, Types]

_LOCK = threading.Lock()  # or each thread of a sweep would start processes


def compile_together(long_jobs: list[Job], short_jobs: list[Job], *with_the_first: Job) -> None:
    """A long job is one of the runtime's kernels that repays a process of its own. The first may take others along."""
    with _LOCK if _missing(long_jobs) else nullcontext(), ExitStack() as stack:
        long, short = _missing(long_jobs), _missing(short_jobs)
        given_away = min(cores() - 1, len(long) - (not short)) if long and cache.is_writable() else 0
        loads = [[job, *with_the_first] if at == 0 else [job] for at, job in enumerate(long[:given_away])]
        named = [
            [(kernel.py_func.__module__, kernel.py_func.__name__, types) for kernel, types in load] for load in loads
        ]
        waits = [stack.enter_context(Helper()).submit(_compile, load) for load in named]
        for kernel, types in (*long[given_away:], *short):
            kernel.compile(types)
        for wait in waits:
            with COMPILING:
                wait()


def _missing(jobs: list[Job]) -> list[Job]:
    return [(kernel, types) for kernel, types in jobs if not kernel.is_ready(types)]


def _compile(load: list[tuple[str, str, Types]]) -> None:
    for module, name, types in load:
        getattr(import_module(module), name).compile(types)
