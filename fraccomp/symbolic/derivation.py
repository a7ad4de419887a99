"""The symbolic results of a model, each worked out when it is first asked for."""

import os
from functools import cached_property
from pathlib import Path

import sympy as sp

from fraccomp.errors import FraccompError
from fraccomp.spec.loading import load_spec
from fraccomp.spec.model import Model
from fraccomp.spec.system import System
from fraccomp.symbolic.conservation import Total, conserved_totals
from fraccomp.symbolic.jacobian import jacobian


class Derivation:
    """Public attributes are in the modeller's own symbols; private ones, for later stages, in the System's."""

    def __init__(self, system: System) -> None:
        self._system = system

    @cached_property
    def jacobian(self) -> sp.ImmutableMatrix:
        """The derivatives of the right sides (rows) by the states (columns)."""
        return sp.ImmutableMatrix(self._jacobian.xreplace(self._system.as_written))

    @cached_property
    def _jacobian(self) -> sp.ImmutableSparseMatrix:
        return jacobian(list(self._system.equations.values()), self._system.states)

    @cached_property
    def _conserved_totals(self) -> list[Total]:
        return conserved_totals(self._system)


def derive(model: Model | str | os.PathLike[str]) -> Derivation:
    """The symbolic results of a Model, or of the spec file at a path, as SymPy objects."""
    if isinstance(model, Model):
        return Derivation(model._system)
    if isinstance(model, str | os.PathLike):
        return Derivation(load_spec(Path(model)))
    raise FraccompError(f"Expected a fraccomp.Model or the path of a spec file, not a {type(model).__name__}.")
