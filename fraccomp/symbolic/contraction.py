"""A Lipschitz bound on the rates, and the contraction condition that gives one solution and no other."""

import math
from typing import NamedTuple

import sympy as sp
from sympy.core.relational import Relational

from fraccomp.symbolic.arithmetic import node_count
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.proof.intervals import value_range
from fraccomp.symbolic.proof.region import Region
from fraccomp.symbolic.proof.statement import Statement
from fraccomp.symbolic.scenario import Scenario

_MOST_NODES = 60_000


class Contraction(NamedTuple):
    """`constant` is L (c0 + c1 T^a / Gamma(a + 1)), and `longest` the T at which that reaches 1."""

    constant: float
    longest: float
    statement: Statement


def switches_on_states(scenario: Scenario, *others: sp.Expr) -> bool:
    """Whether a rate, or another expression, may jump with the states. A test for equality only guards a point."""
    jumps = (sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod, Relational)
    found = set().union(*(rate.atoms(*jumps) for rate in (*scenario.rates.values(), *others)))
    return any(not isinstance(jump, sp.Eq | sp.Ne) and jump.has(*scenario.states) for jump in found)


def lipschitz_bound(scenario: Scenario, region: Region) -> float:
    """In the maximum norm. Infinite where none is found."""
    if node_count(*(slope for row in scenario.slopes.values() for slope in row.values())) > _MOST_NODES:
        raise NoClosedForm("the Jacobian is past the bound on size")
    if switches_on_states(scenario):
        return math.inf
    largest = sp.S.Zero
    for row in scenario.slopes.values():
        total = sp.S.Zero
        for slope in row.values():
            if (total := total + magnitude(scenario.at(slope), region)) == sp.oo:
                return math.inf
        largest = max(largest, total)
    return float(largest)


def magnitude(expression: sp.Expr, region: Region) -> sp.Expr:
    return max(map(abs, value_range(expression, region)))


def contraction(scenario: Scenario, lipschitz: float, t_end: float) -> Contraction:
    forms = [tuple(map(scenario.number, each._integral_form()[:3])) for each in scenario.system.distinct_operators]
    constant = lipschitz * max(c0 + c1 * t_end**a / math.gamma(a + 1) for c0, c1, a in forms)
    longest = min(_longest(lipschitz, *form) for form in forms)
    claim = f"the integral equation is a contraction up to t = {t_end:g}"
    if lipschitz == math.inf:
        return Contraction(constant, longest, Statement(claim, "undecided", "since no Lipschitz bound was found"))
    if constant < 1 - 1e-12:
        return Contraction(constant, longest, Statement(claim, "proved", f"with the constant {constant:.4g}"))
    # The bound on L is not sharp, so a constant past 1 refutes nothing.
    reason = f"since the constant is {constant:.4g}"
    if longest > 0:
        reason += f". It is below 1 up to t = {longest:.4g}, and one such stretch after another gives uniqueness"
    else:
        reason += ", and c0 L alone is 1 or more"
    return Contraction(constant, longest, Statement(claim, "undecided", reason))


def _longest(lipschitz: float, local: float, memory: float, order: float) -> float:
    if lipschitz == 0:
        return math.inf
    try:
        return (max(0.0, 1 / lipschitz - local) * math.gamma(order + 1) / memory) ** (1 / order)
    except OverflowError:
        return math.inf
