"""What keeps the rates from being locally Lipschitz in the states."""

from collections.abc import Iterable, Iterator

import sympy as sp
from sympy.core.relational import Relational

from fraccomp.symbolic.proof.assumptions import Assumptions
from fraccomp.symbolic.proof.estimates import Estimates
from fraccomp.symbolic.proof.region import Cap

_LIPSCHITZ = (sp.exp, sp.sin, sp.cos, sp.sinh, sp.cosh, sp.tanh, sp.atan, sp.erf, sp.erfc, sp.Abs, sp.Max, sp.Min)
_STEPS = (sp.Heaviside, sp.sign, sp.floor, sp.ceiling, sp.Mod)


def poles(assumptions: Assumptions) -> list[sp.Expr]:
    """The expressions that must stay above 0: denominators, and what has its logarithm or a low power taken."""
    found = []
    for node in _varying_nodes(assumptions):
        if isinstance(node, sp.log):
            found.append(node.args[0])
        elif node.is_Pow and not (node.exp.is_Integer and node.exp > 0):
            least = 1 if node.base.has(*assumptions.scenario.states) else 0
            fixed = assumptions.is_constant(node.exp)
            if not (fixed and assumptions.grants(node.exp - least) and assumptions.grants(node.base)):
                found.append(node.base)
    return [each for each in dict.fromkeys(found) if not assumptions.grants(each, strict=True)]


def obstacle(assumptions: Assumptions, caps: Iterable[Cap]) -> str | None:
    """Why the rates may not be locally Lipschitz on the region, as a clause."""
    if jump := first_jump(assumptions):
        return jump
    estimates = Estimates(assumptions, caps)
    for pole in poles(assumptions):
        if not ((least := estimates.lower(pole)).is_finite is not False and assumptions.grants(least, strict=True)):
            return "a denominator, or the argument of a root or a logarithm, is not known to stay away from 0"
    return None


def first_jump(assumptions: Assumptions) -> str | None:
    """A jump in time does no harm."""
    states = assumptions.scenario.states
    for node in _varying_nodes(assumptions):
        if isinstance(node, sp.Piecewise):
            if node.args[-1].cond != sp.true:
                return "a Piecewise has no value where none of its conditions holds"
            if not _is_continuous(node, assumptions):
                return "a rate may jump as the states change"
        elif isinstance(node, _STEPS):
            if node.has(*states):
                return "a rate may jump as the states change"
        elif node.is_Function and not isinstance(node, (*_LIPSCHITZ, sp.log)):
            return f"the function {type(node).__name__} may have a pole"
    return None


def has_a_root(assumptions: Assumptions) -> bool:
    """Whether a rate has a power below 1 of something that may vanish. Solutions can branch there."""
    bases = poles(assumptions.copy())
    powers = (node for node in _varying_nodes(assumptions) if node.is_Pow and node.base in bases)
    return any(not x.exp.is_Integer and x.base.has(*assumptions.scenario.states) for x in powers)


def _varying_nodes(assumptions: Assumptions) -> Iterator[sp.Expr]:
    seen, pending = set(), list(assumptions.scenario.rates.values())
    for node in pending:
        if node not in seen and node.args and not assumptions.is_constant(node):
            seen.add(node)
            pending += [value for value, _ in node.args] if isinstance(node, sp.Piecewise) else node.args
            yield node


def _is_continuous(piecewise: sp.Piecewise, assumptions: Assumptions) -> bool:
    states = assumptions.scenario.states
    if not any(condition.has(*states) for _, condition in piecewise.args):
        return True
    (first, condition), *others = piecewise.args
    if len(others) != 1 or not isinstance(condition, Relational):
        return False
    gap = condition.lhs - condition.rhs
    if isinstance(condition, sp.Eq | sp.Ne):  # a guard against 0/0, which a bound on that denominator makes idle
        return any(each.base in (gap, -gap) and each.exp.is_negative for each in piecewise.atoms(sp.Pow))
    for state in states:
        rest, own = gap.as_independent(state, as_Add=True)
        if own in (state, -state):
            return assumptions.grants_zero((first - others[0].expr).xreplace({state: -rest * state / own}))
    return False
