"""A theorem, and the data by which another route can check it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from fraccomp.symbolic.matrices import Entries
from fraccomp.symbolic.proof.region import Cap
from fraccomp.symbolic.proof.statement import Verdict
from fraccomp.typeset.document import Formula, Matrix, Names, Proposition
from fraccomp.typeset.sentences import say
from fraccomp.typeset.text import as_one_line

Passage = Sequence[str | Formula | Matrix]


class Undecided(Exception):
    """No proof was found. The argument says why, as a clause."""


class Certificate(NamedTuple):
    """The gradient of `function` times the rates is at most `bound`, for non-negative states within the `caps`.

    The expressions in `nonnegative` are so there too. A starred state has its value at the theorem's equilibrium.
    """

    function: sp.Expr
    bound: sp.Expr
    caps: tuple[Cap, ...] = ()
    nonnegative: tuple[sp.Expr, ...] = ()


class Stays(NamedTuple):
    """If the model's initial values keep to `start`, their solution exists and keeps to the linear `relations`."""

    start: tuple[sp.Rel, ...]
    relations: tuple[sp.Rel, ...] = ()


class Attracts(NamedTuple):
    """An equilibrium has the `values` that are given, and its `positive` states are above 0. It attracts."""

    values: Mapping[sp.Symbol, sp.Expr]
    positive: tuple[sp.Symbol, ...]
    everywhere: bool
    lyapunov: sp.Expr | None = None
    weights: Mapping[sp.Symbol, sp.Expr] | None = None  # if that function is Volterra's
    totals: tuple[Cap, ...] = ()
    next_generation: Entries | None = None  # of a bound on the infection, if that is above its linearisation


class DiesOut(NamedTuple):
    """No equilibrium has any of these states above 0."""

    states: tuple[sp.Symbol, ...]


class Shadows(NamedTuple):
    """A solution with a residual of at most 1 stays within the Ulam-Hyers constant of the true one."""


Conclusion = Stays | Attracts | DiesOut | Shadows


@dataclass(frozen=True, repr=False)
class Theorem:
    """`verdict` is "proved", "refuted" or "undecided". A `general` one holds for all parameters that meet the
    `hypotheses`, and any other at the model's values only. `applies` tells whether those values meet them.
    """

    title: str
    verdict: Verdict
    general: bool
    hypotheses: tuple[sp.Rel, ...]
    applies: bool
    _statement: Passage
    _steps: Passage
    _names: Names = field(default_factory=Names)
    _lemmas: frozenset[str] = frozenset()
    _certificates: tuple[Certificate, ...] = ()
    _conclusion: Conclusion | None = None

    @property
    def claim(self) -> str:
        """What is proved. If the verdict is "refuted", what holds instead."""
        return as_one_line(self._statement)

    @property
    def proof(self) -> list[str]:
        """The steps, each a paragraph with its formulas. Without a proof, the reason."""
        steps: list[list[str | Formula | Matrix]] = []
        for block in self._steps:
            if isinstance(block, str) and not block[:1].islower():
                steps.append([])
            steps[-1].append(block)
        return list(map(as_one_line, steps))

    def __repr__(self) -> str:
        scope = "" if self.general or self.verdict == "undecided" else " at the model's values"
        return f"{self.title} ({self.verdict}{scope}). {self.claim}"

    def _repr_html_(self) -> str:
        from fraccomp.typeset.html import as_fragment

        return as_fragment(self._blocks(), self._names)

    def _blocks(self) -> list[str | Formula | Matrix | Proposition]:
        if self.verdict == "undecided":
            return list(self._steps)
        kind, title = ("Theorem", self.title) if self.verdict == "proved" else ("Proposition", say("no @", self.title))
        return [Proposition(kind, title, self._statement, self._steps)]
