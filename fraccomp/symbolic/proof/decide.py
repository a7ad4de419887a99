"""The verdict on an inequality."""

from collections.abc import Mapping

import sympy as sp

from fraccomp.symbolic.arithmetic import exactly, node_count
from fraccomp.symbolic.one_sided import is_finite
from fraccomp.symbolic.proof.certificates import certificate
from fraccomp.symbolic.proof.counterexamples import counterexample
from fraccomp.symbolic.proof.region import Region
from fraccomp.symbolic.proof.statement import Statement

_MOST_NODES = 5_000
_LONG = 40  # nodes, past which a counterexample is far cheaper to seek than a proof that fails


def decide(
    claim: str, expression: sp.Expr, region: Region, centre: Mapping[sp.Symbol, sp.Rational], sign: int = 1
) -> Statement:
    """Whether `sign` times the expression, which holds no parameters, is at least 0 throughout the region."""
    if not is_finite(expression):
        return Statement(claim, "undecided", "since it is undefined at these values")
    if (size := node_count(expression)) > _MOST_NODES:
        return Statement(claim, "undecided", "since it is past the bound on size")
    sampled = refutation(claim, expression, region, centre, sign) if size > _LONG else None
    if (sampled is None or sampled.verdict != "refuted") and (method := certificate(sign * expression, region, centre)):
        return Statement(claim, "proved", method)
    return sampled if sampled is not None else refutation(claim, expression, region, centre, sign)


def refutation(
    claim: str,
    expression: sp.Expr,
    region: Region,
    centre: Mapping[sp.Symbol, sp.Rational],
    sign: int = 1,
    subject: str = "it is",
) -> Statement:
    if (point := counterexample(sign * expression, region, centre)) is None:
        return Statement(claim, "undecided", "since neither a proof nor a counterexample was found", _sampled=True)
    named = {symbol.name: float(value) for symbol, value in point.items()}
    where = ", ".join(f"{name} = {value:.15g}" for name, value in named.items())
    value = float(exactly(expression, point))
    return Statement(claim, "refuted", f"since {subject} {value:.4g}{f' at {where}' if where else ''}", named)
