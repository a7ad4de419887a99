"""Work that another process does meanwhile. Unlike multiprocessing, this never runs the user's script again."""

import pickle
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from fraccomp.runtime.native.target import cores

_Result = TypeVar("_Result")

_HELPER = """
import gc, os, pickle, sys
gc.set_threshold(200_000, 50, 100)
sys.path[:], call = pickle.load(sys.stdin.buffer)
out = os.fdopen(os.dup(1), "wb")
os.dup2(2, 1)
function, arguments = pickle.loads(call)
pickle.dump(function(*arguments), out)
out.close()
os._exit(0)
"""


@contextmanager
def meanwhile(function: Callable[..., _Result], *arguments: Any) -> Iterator[Callable[[], _Result]]:
    """It gives what waits for the result. With one core, or if the other process fails, that does the work itself."""
    helper = None

    def result() -> _Result:
        if helper is not None and helper.stdout is not None:
            content = helper.stdout.read()
            if helper.wait() == 0:
                return pickle.loads(content)
        return function(*arguments)

    with ExitStack() as stack:
        if cores() > 1 and sys.executable and not hasattr(sys, "frozen"):
            with suppress(OSError, AttributeError, TypeError, RecursionError, pickle.PicklingError):
                helper = stack.enter_context(_started(pickle.dumps((sys.path, pickle.dumps((function, arguments))))))
        yield result


@contextmanager
def _started(message: bytes) -> Iterator[subprocess.Popen]:
    command, pipe = [sys.executable, "-P", "-c", _HELPER], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as helper:
        assert helper.stdin is not None
        try:
            helper.stdin.write(message)
            helper.stdin.close()
            yield helper
        finally:
            helper.kill()
