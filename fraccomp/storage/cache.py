"""The cache of built modules and compiled code. Whatever goes wrong with it costs time, and nothing else."""

import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import platformdirs

from fraccomp.errors import FraccompError
from fraccomp.storage.files import replacing

MAX_BYTES = 250_000_000
MAX_FILES = 5_000

_OUR_FOLDERS = re.compile("code|hypothesis|[0-9a-f]{16}")  # the last, for each module
_KEPT_SHARE = 0.9  # of the limits, so that the next few writes need no search
_DIGEST_BYTES = 32

_room = (0, 0)  # the bytes and the files that this process may add before it looks at the cache again


class Entry(NamedTuple):
    last_used: float
    size: int
    path: Path


def module_folder() -> Path:
    return platformdirs.user_cache_path("fraccomp")


def code_folder() -> Path:
    """Those who have moved Numba's cache, as to a cluster's scratch disk, want this one there too."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return (Path(chosen) / "fraccomp" if chosen else module_folder()) / "code"


def folders() -> list[Path]:
    return list(dict.fromkeys([module_folder(), code_folder().parent]))


def read(key: str) -> bytes | None:
    """What was written under this key, or None if it is missing or damaged."""
    try:
        content = (path := _path(key)).read_bytes()
    except OSError:
        return None
    if content[:_DIGEST_BYTES] != _digest(key, content[_DIGEST_BYTES:]):
        return None
    mark_used(path)
    return content[_DIGEST_BYTES:]


def write(key: str, content: bytes) -> None:
    with suppress(FraccompError), replacing(_path(key)) as scratch:
        make_room(len(content) + _DIGEST_BYTES)
        scratch.write_bytes(_digest(key, content) + content)


def is_writable() -> bool:
    with suppress(OSError):
        code_folder().mkdir(parents=True, exist_ok=True)
    return os.access(code_folder(), os.W_OK)


def mark_used(path: Path) -> None:
    with suppress(OSError):
        os.utime(path)


def make_room(size: int) -> None:
    """Before a file of this size is added: past a limit, the files that were used longest ago go."""
    global _room
    _room = _room[0] - size, _room[1] - 1
    if min(_room) >= 0:
        return
    found = sorted(entries(), reverse=True)
    total = size + sum(entry.size for entry in found)
    if total > MAX_BYTES or len(found) >= MAX_FILES:
        while found and (total > _KEPT_SHARE * MAX_BYTES or len(found) >= _KEPT_SHARE * MAX_FILES):
            total -= found[-1].size
            _remove(found.pop().path)
    # Other processes add files too, so this one takes only a part of the room.
    _room = (MAX_BYTES - total) // 10, (MAX_FILES - len(found) - 1) // 10


def entries() -> Iterator[Entry]:
    for folder in folders():
        for own in (each for each in _children(folder) if _OUR_FOLDERS.fullmatch(each.name)):
            yield from _files_in(own)


def clear() -> None:
    for entry in list(entries()):
        _remove(entry.path)


def _children(folder: Path | str) -> list[os.DirEntry]:
    try:
        with os.scandir(folder) as found:
            return list(found)
    except OSError:
        return []


def _files_in(place: os.DirEntry) -> Iterator[Entry]:
    """Links are not followed, so nothing outside the cache is ever removed."""
    with suppress(OSError):
        if place.is_dir(follow_symlinks=False):
            for child in _children(place.path):
                yield from _files_in(child)
        else:
            status = place.stat(follow_symlinks=False)
            yield Entry(status.st_mtime, status.st_size, Path(place.path))


def _remove(path: Path) -> None:
    """With the folders that this leaves empty."""
    with suppress(OSError):
        path.unlink()
        for parent in path.parents:
            if parent in (*folders(), code_folder()):
                break
            parent.rmdir()


def _path(key: str) -> Path:
    """A short name, since Windows limits the length of a path."""
    return code_folder() / hashlib.sha256(key.encode()).hexdigest()[:24]


def _digest(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()
