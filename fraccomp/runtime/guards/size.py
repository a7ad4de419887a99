"""Refusing a request that memory cannot hold, before any of it is touched."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fraccomp.errors import FraccompError

_ALWAYS_GRANTED = 2**28
_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def require_memory(size: int, remedy: str) -> None:
    if size <= _ALWAYS_GRANTED:
        return
    if size > (available := _available()):
        raise FraccompError(
            f"This needs {size / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is free. {remedy}"
        )


def _available() -> int:
    import psutil

    limits = [psutil.virtual_memory().available]
    for path in _limit_files():
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()) - psutil.Process().memory_info().rss)
    return max(0, min(limits))


def _limit_files() -> Iterator[Path]:
    """Of this process's control group and of all above it: a container limits the top one, and Slurm a job's own."""
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += _OWN_GROUPS.read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in lines if line.count(":") > 1):
        for folder in (own := Path(group.lstrip("/")), *own.parents):
            if not controllers:
                yield _GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _GROUPS / "memory" / folder / "memory.limit_in_bytes"
