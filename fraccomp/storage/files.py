"""Finding the templates, and writing files so that a failure never leaves half of one."""

import math
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fraccomp.errors import FraccompError


def template_folder() -> Path:
    """A wheel holds the templates inside the package, a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    return package / "templates" if (package / "templates").is_dir() else package.parent / "templates"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path whose content replaces `path` once the block has ended well."""
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".fraccomp-{secrets.token_hex(6)}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise FraccompError(f"Cannot write {path}: it is not a regular file. Choose another path.")
        target.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
    except OSError as error:
        reason = "part of the path is a file" if isinstance(error, FileExistsError) else error.strerror or error
        raise FraccompError(f"Cannot write {path}: {reason}. Choose another path.") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def with_nulls(data: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(data, dict):
        return {key: with_nulls(value) for key, value in data.items()}
    if isinstance(data, list):
        return list(map(with_nulls, data))
    return None if isinstance(data, float) and not math.isfinite(data) else data
