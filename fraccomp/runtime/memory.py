"""Refusing a request that memory cannot hold, before any of it is touched."""

from contextlib import suppress
from pathlib import Path

from fraccomp.errors import FraccompError

_ALWAYS_GRANTED = 2**28
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def require(size: int, remedy: str) -> None:
    if size <= _ALWAYS_GRANTED:
        return
    if size > (available := _available()):
        raise FraccompError(
            f"This needs {size / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is free. {remedy}"
        )


def _available() -> int:
    import psutil

    limits = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()) - psutil.Process().memory_info().rss)
    return min(limits)
