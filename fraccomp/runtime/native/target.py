"""What compiled code depends on beside its own text: the processor, the libraries, and the runtime's source."""

import hashlib
import sys
from functools import cache
from pathlib import Path

import llvmlite
import numba
import numpy as np
from numba.core.registry import cpu_target

from fraccomp._version import __version__

_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "USING_SVML")


def _checksum() -> str:
    """Of every file, since kernels are compiled into their callers along with the constants that they read."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


RELEASE = f"{__version__}+{_checksum()}"


@cache
def processor() -> tuple[str, str, str]:
    """LLVM's triple, name and features, as Numba has chosen them."""
    return cpu_target.target_context.codegen().magic_tuple()


@cache
def platform() -> str:
    settings = [getattr(numba.config, name, None) for name in _SETTINGS]
    return repr((processor(), sys.version, numba.__version__, llvmlite.__version__, np.__version__, settings))
