"""The grounds for trusting a report, and the way to make it again."""

import hashlib
import platform
import tokenize
from collections.abc import Callable, Iterator
from importlib.metadata import version

from fraccomp._version import __version__
from fraccomp.report.paper.subject import Subject
from fraccomp.runtime.native.processes import Helper
from fraccomp.typeset.document import Block, Code, Verbatim
from fraccomp.verification.background import verify_source
from fraccomp.verification.outcome import Verification

_LIBRARIES = ("SymPy", "Numba", "NumPy", "SciPy", "Matplotlib", "Hypothesis")
_LONGEST_LISTING = 20_000  # characters


def start_verifying(subject: Subject, helper: Helper) -> Callable[[], Verification]:
    """It takes as long as the rest of the report, so another process does it meanwhile."""
    request = subject.request
    given = {"params": request.params, "initial": request.initial, "t_end": request.t_end, "method": request.method}
    return helper.submit(verify_source, subject.system, subject.module._SOURCE, given, request.seed)


def verification(subject: Subject, result: Verification) -> Iterator[Block]:
    if not result.passed:
        names = ", ".join(outcome.name for outcome in result if outcome.status == "failed")
        yield subject.failed(f"The verification fails for {names}. Do not rely on those results.")
    yield "Each property is checked by an independent route, at points drawn around the spec's values."
    yield result._table()


def reproduction(subject: Subject) -> Iterator[Block]:
    request = subject.request
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    yield Verbatim(f"With fraccomp {__version__}, on Python {platform.python_version()}, {libraries}:")
    yield Code(request.command)
    with tokenize.open(request.spec) as file:
        source = file.read()
    digest = hashlib.sha256(request.spec.read_bytes()).hexdigest()[:16]
    listed = len(source) <= _LONGEST_LISTING
    yield Verbatim(
        f"The spec {request.spec.name}, whose SHA-256 starts with {digest}, is "
        f"{'this:' if listed else 'too long to list.'}"
    )
    if listed:
        yield Code(source.expandtabs(4))
