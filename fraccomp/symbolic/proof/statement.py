"""A claim and what became of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

Verdict = Literal["proved", "refuted", "undecided"]


@dataclass(frozen=True)
class Statement:
    """`verdict` is "proved", "refuted" or "undecided". A refutation by a point has it in `point`, by state name.

    A statement that stands or falls with several others has them in `parts`.
    """

    claim: str
    verdict: Verdict
    reason: str
    point: Mapping[str, float] | None = None
    parts: tuple["Statement", ...] = ()
    _sampled: bool = field(default=False, repr=False, compare=False)  # undecided, though no point tried refutes it

    def __str__(self) -> str:
        return f"{self.claim}: {self.verdict}, {self.reason}"


def all_of(claim: str, parts: Sequence[Statement]) -> Statement:
    for verdict in ("refuted", "undecided"):
        for part in parts:
            if part.verdict == verdict:
                reason = f"as is '{part.claim}', {part.reason}"
                return Statement(claim, part.verdict, reason, part.point, tuple(parts), _sampled=part._sampled)
    reasons = {part.reason for part in parts}
    return Statement(claim, "proved", reasons.pop() if len(reasons) == 1 else "part by part", None, tuple(parts))
