"""The results of a verification."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from fraccomp.errors import FraccompError, abridged
from fraccomp.runtime.problem.arguments import looked_up
from fraccomp.typeset.document import Table, Verbatim, printable
from fraccomp.typeset.notebook import html_table
from fraccomp.typeset.text import formula_text

RESULT_FORMAT = 1
_BAD = ("failed", "refuted")
_INDENT = " " * 11
_WRAPPER = textwrap.TextWrapper(110, _INDENT, _INDENT + "    ", break_long_words=False, break_on_hyphens=False)
_MOST_SHOWN = 40


class VerificationError(FraccompError, AssertionError):
    """A property failed, or a claim was refuted."""


@dataclass(frozen=True)
class Counterexample:
    """At `point`, `subject` is `found` and should be `expected`. `changed` names the values that are not the spec's."""

    subject: str
    found: float
    expected: float
    point: Mapping[str, float]
    changed: tuple[str, ...]
    right: Mapping[str, sp.Expr]
    remark: str
    _shown: tuple[str, ...]
    _relation: str

    def __str__(self) -> str:
        # Enough digits to show the difference.
        digits = next((n for n in (6, 10, 17) if f"{self.found:.{n - 2}g}" != f"{self.expected:.{n - 2}g}"), 17)
        return f"{self.subject} is {self.found:.{digits}g}, but should be {self._relation}{self.expected:.{digits}g}"

    def _lines(self) -> Iterator[str]:
        values = abridged([f"{name} = {self.point[name]:.15g}" for name in self._shown], _MOST_SHOWN)
        yield f"at {values}; all else as in the spec" if values else "at the spec's values"
        if self.remark:
            yield self.remark
        yield from (f"right: {name} = {formula_text(expression)}" for name, expression in self.right.items())


@dataclass(frozen=True)
class Outcome:
    """A property is "passed", "failed" or "skipped". A claim is "confirmed", "refuted" or "undecided"."""

    name: str
    status: str
    reason: str
    points: int = 0
    proved: bool = False
    counterexample: Counterexample | None = None

    def __str__(self) -> str:
        details = () if self.counterexample is None else self.counterexample._lines()
        first = printable(f"{self.status:<{len(_INDENT)}}{self.name}: {self.reason}")
        return "\n".join([first, *(_WRAPPER.fill(printable(line)) for line in details)])


@dataclass(frozen=True, repr=False)
class Verification:
    """Iterate over it for the outcomes, or look one up by name."""

    model: str
    seed: int
    outcomes: Sequence[Outcome]

    @property
    def passed(self) -> bool:
        return not any(outcome.status in _BAD for outcome in self)

    def raise_on_failure(self) -> None:
        __tracebackhide__ = True
        if not self.passed:
            raise VerificationError(f"\n{self}")

    def __bool__(self) -> bool:
        return self.passed

    def __iter__(self) -> Iterator[Outcome]:
        return iter(self.outcomes)

    def __getitem__(self, name: str) -> Outcome:
        return looked_up(name, {outcome.name: outcome for outcome in self}, "The verification has no outcome")

    def __repr__(self) -> str:
        return "\n".join([*map(str, self), "", self._summary()])

    def _repr_html_(self) -> str:
        return html_table(self._summary(), *self._table())

    def _table(self) -> Table:
        rows = []
        for each in self:
            details = () if each.counterexample is None else each.counterexample._lines()
            rows.append((Verbatim(each.name), each.status, "; ".join([each.reason, *details])))
        return Table(("Check", "Result", "How"), rows)

    def _summary(self) -> str:
        counts = ", ".join(f"{count} {status}" for status, count in Counter(each.status for each in self).items())
        return printable(f"{self.model}: {counts} (seed {self.seed})")

    def _data(self) -> dict[str, Any]:
        head = {"format": RESULT_FORMAT, "model": self.model, "seed": self.seed, "passed": self.passed}
        return head | {"outcomes": [vars(each) | {"counterexample": _data(each.counterexample)} for each in self]}


def _data(example: Counterexample | None) -> dict[str, Any] | None:
    if example is None:
        return None
    public = {name: value for name, value in vars(example).items() if not name.startswith("_")}
    return public | {"right": {name: formula_text(expression) for name, expression in example.right.items()}}
