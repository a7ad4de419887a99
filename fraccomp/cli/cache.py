"""fraccomp cache."""

from typing import Annotated

import typer

from fraccomp.errors import FraccompError
from fraccomp.storage import cache as stored


def cache(clear: Annotated[bool, typer.Option("--clear", help="Remove all that it holds.")] = False) -> None:
    """Show the cache of built modules and compiled code, or clear it."""
    if clear:
        before = list(stored.entries())
        stored.clear()
        if left := list(stored.entries()):
            raise FraccompError(f"Cannot remove {left[0].path}. Check that you may write to its folder.")
        print(f"removed {_amount(before)}")
        return
    print(*stored.folders(), sep="\n")
    limits = f"{stored.MAX_FILES:,} files or {stored.MAX_BYTES / 1e6:g} MB"
    print(f"{_amount(list(stored.entries()))}; past {limits}, those unused for longest are removed")


def _amount(entries: list[stored.Entry]) -> str:
    return f"{len(entries):,} file{'s' * (len(entries) != 1)}, {sum(entry.size for entry in entries) / 1e6:.1f} MB"
