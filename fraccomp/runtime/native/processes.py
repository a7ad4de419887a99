"""Work that another process does meanwhile. Unlike multiprocessing, this never runs the user's script again."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_HELPER = """
import gc, os, pickle, sys
gc.set_threshold(700_000, 50, 100)
out = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
sys.path[:], modules = pickle.load(sys.stdin.buffer)
list(map(__import__, modules))
function, arguments = pickle.load(sys.stdin.buffer)
pickle.dump(function(*arguments), out)
out.close()
os._exit(0)
"""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Helper(AbstractContextManager):
    """A process for one call. It imports `modules` while the caller gets that call ready."""

    def __init__(self, *modules: str) -> None:
        self._process: Any = None
        if cores() > 1 and sys.executable and not hasattr(sys, "frozen"):
            with suppress(OSError):
                command, pipe = [sys.executable, "-P", "-c", _HELPER], subprocess.PIPE
                env = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # idle threads would spin on the caller's core
                self._process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=env)
        self._send(sys.path, modules)

    def submit(self, function: Callable[..., _Result], *arguments: Any) -> Callable[[], _Result]:
        """It gives what waits for the result. With one core, or if the process fails, that does the work itself."""
        self._send(function, arguments)

        def result() -> _Result:
            if self._process is not None and (content := self._process.stdout.read()) and self._process.wait() == 0:
                return pickle.loads(content)
            return function(*arguments)

        return result

    def __exit__(self, *_: Any) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:
                process.kill()

    def _send(self, *message: Any) -> None:
        try:
            if self._process is not None:
                self._process.stdin.write(pickle.dumps(message))
                self._process.stdin.flush()
        except (OSError, AttributeError, TypeError, RecursionError, pickle.PicklingError):
            self.__exit__()
