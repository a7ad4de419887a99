"""A verification that can be sent to another process. Only that one imports Hypothesis."""

from pathlib import Path
from typing import Any

from fraccomp.spec.system import System
from fraccomp.storage import modules
from fraccomp.symbolic.derivation import Derivation
from fraccomp.verification.outcome import Verification


def verify_source(system: System, source: str, given: dict[str, Any], seed: int) -> Verification:
    """Of the module with this text. `given` has verify's params, initial, t_end and method."""
    from fraccomp.verification.run import POINTS, outcomes

    module = modules.load(Path("model.py"), source)
    return Verification(module.NAME, seed, list(outcomes(Derivation(system), module, given, None, None, seed, POINTS)))
