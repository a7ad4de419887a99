"""Telling someone at a terminal what they wait for: a solve that turns out to be long, or the compiler."""

import sys
import threading
import time
from typing import Any

from numba.core import event

_QUIET_SECONDS = 1.0


class _Compiling(event.Listener):
    """It hears of every kernel that is compiled and not found in the cache, and keeps those seconds from the bars."""

    def __init__(self) -> None:
        self._seconds, self._has_spoken = 0.0, False
        self._depth, self._start = 0, 0.0

    @property
    def seconds(self) -> float:
        return self._seconds + (time.monotonic() - self._start if self._depth else 0)

    def __enter__(self) -> None:
        self._depth += 1  # Numba's lock lets one thread compile at a time
        if self._depth == 1:
            self._start = time.monotonic()

    def __exit__(self, *_: object) -> None:
        self._seconds = self.seconds if self._depth == 1 else self._seconds
        self._depth -= 1

    def on_start(self, started: Any) -> None:
        self.__enter__()
        home = getattr(started.data["dispatcher"], "__module__", None) or ""  # the user's own kernels are heard too
        if home.startswith("fraccomp.") and not self._has_spoken and _has_terminal():
            self._has_spoken = True
            print("Compiling kernels, which takes some seconds. Later runs reuse them.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        self.__exit__()


COMPILING = _Compiling()  # also a context, for a wait on another process
event.register("numba:compile", COMPILING)


class Progress:
    def __init__(self, steps: float, title: str | None = None) -> None:
        self._steps, self._title = steps, title
        self._start = _working_seconds()
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def reach(self, step: float) -> None:
        if self._bar is not None:
            self._bar.update(self._bar.task_ids[0], completed=step)
        elif step < self._steps and _working_seconds() - self._start > _QUIET_SECONDS and _owns_terminal():
            from rich import console, progress

            self._bar = progress.Progress(console=console.Console(stderr=True), transient=True, redirect_stdout=False)
            self._bar.add_task(self._title or f"Solving {self._steps:,} steps", total=self._steps, completed=step)
            self._bar.start()


def _working_seconds() -> float:
    return time.monotonic() - COMPILING.seconds


def _has_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def _owns_terminal() -> bool:
    return threading.current_thread() is threading.main_thread() and _has_terminal()
