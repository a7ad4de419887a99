"""The value of each control, within its bounds, at which the Hamiltonian is least."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

import sympy as sp
from sympy.utilities.iterables import connected_components

from fraccomp.spec.functions import KINKS
from fraccomp.symbolic.arithmetic import node_count
from fraccomp.symbolic.control.costates import collected
from fraccomp.symbolic.jacobian import Gradient, gradients
from fraccomp.symbolic.matrices import determinant
from fraccomp.symbolic.proof.certificates import certificate
from fraccomp.symbolic.proof.region import Cap, Region
from fraccomp.symbolic.scenario import Scenario

_MOST_COUPLED = 3  # the formula grows as the factorial
_MOST_NODES = 3_000

Bounds = tuple[sp.Expr, sp.Expr]


class Kind(StrEnum):
    STATIONARY = "stationary"
    BANG_BANG = "bang-bang"
    NONE = "no closed form"


class Law(NamedTuple):
    """`value` may hold other controls, if they are coupled. `slope` is dH/du: the switching function, if bang-bang."""

    kind: Kind
    value: sp.Expr | None
    slope: sp.Expr


def control_laws(hamiltonian: sp.Expr, slopes: Gradient, scenario: Scenario) -> dict[sp.Symbol, Law]:
    controls = list(slopes)
    curvatures = dict(zip(controls, gradients(slopes.values(), controls), strict=True))
    links = [(u, other) for u in controls for other in controls if slopes[u].has(other)]
    laws = {}
    for members in connected_components((controls, links)):
        group = [control for control in controls if control in members]
        joint = _joint_minimum(group, slopes, curvatures, scenario) if 1 < len(group) <= _MOST_COUPLED else None
        for u in group:
            laws[u] = Law(Kind.STATIONARY, joint[u], slopes[u]) if joint else _law(u, hamiltonian, slopes[u], scenario)
    return {control: laws[control] for control in controls}


def _law(control: sp.Symbol, hamiltonian: sp.Expr, slope: sp.Expr, scenario: Scenario) -> Law:
    low, high = bounds = scenario.system.controls[control]
    none = Law(Kind.NONE, None, slope)
    kinked = any(kink.has(control) for kink in hamiltonian.atoms(*KINKS) if not _is_guard(kink, control))
    if kinked or node_count(slope) > _MOST_NODES:
        return none
    if slope == 0:  # any value will do
        return Law(Kind.STATIONARY, _clipped(sp.S.Zero, bounds), slope)
    if not slope.has(control):
        slope = collected(slope)
        return Law(Kind.BANG_BANG, _cases((high, _below(slope, 0)), low), slope)
    curvature = gradients([slope], [control])[0][control]
    if any(value == 0 for piecewise in curvature.atoms(sp.Piecewise) for value, _ in piecewise.args):
        return none
    is_convex = _is_positive(curvature, scenario)
    if not curvature.has(control):
        stationary = _clipped(_vertex(slope, curvature, control), bounds)
        if is_convex:
            return Law(Kind.STATIONARY, stationary, slope)
        if low.is_infinite or high.is_infinite:
            return none
        # Where H is concave, the slope at the middle tells which end is lower.
        at_middle = slope.xreplace({control: (low + high) / 2})
        return Law(
            Kind.STATIONARY, _cases((stationary, _below(0, curvature)), (high, _below(at_middle, 0)), low), slope
        )
    if not is_convex or (root := _inverse(slope, sp.S.Zero, control, scenario)) is None:
        return none
    ends = []
    for bound, sign in ((low, 1), (high, -1)):
        at_bound = slope.xreplace({control: bound}) if bound.is_finite is not False else sp.nan
        if not at_bound.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            ends.append((bound, _below(0, sign * at_bound)))
    return Law(Kind.STATIONARY, _cases(*ends, root if len(ends) == 2 else _clipped(root, bounds)), slope)


def _is_guard(kink: sp.Expr, control: sp.Symbol) -> bool:
    """A Piecewise that holds the control in its branches only, as one that guards an incidence against 0/0 does."""
    return isinstance(kink, sp.Piecewise) and not any(condition.has(control) for _, condition in kink.args)


def _vertex(slope: sp.Expr, curvature: sp.Expr, control: sp.Symbol) -> sp.Expr:
    return collected(-slope.xreplace({control: sp.S.Zero})) / curvature


def _joint_minimum(
    group: Sequence[sp.Symbol], slopes: Gradient, curvatures: Mapping[sp.Symbol, Gradient], scenario: Scenario
) -> dict[sp.Symbol, sp.Expr] | None:
    """For a convex quadratic. Clipping each part of its free minimum would be wrong once any bound is met."""
    matrix = {(u, v): curvatures[u].get(v, sp.S.Zero) for u in group for v in group}
    if node_count(*(slopes[u] for u in group)) > _MOST_NODES // 10:
        return None
    if any(entry.has(*group) for entry in matrix.values()) or any(
        kink.has(*group) for u in group for kink in slopes[u].atoms(*KINKS)
    ):
        return None
    numbered = {(group.index(u), group.index(v)): entry for (u, v), entry in matrix.items()}
    if not all(_is_positive(determinant(numbered, range(k + 1), range(k + 1)), scenario) for k in range(len(group))):
        return None
    at_zero = {u: collected(slopes[u].xreplace(dict.fromkeys(group, sp.S.Zero))) for u in group}
    return _box_minimum(matrix, at_zero, scenario.system.controls)


def _box_minimum(
    matrix: Mapping[tuple[sp.Symbol, sp.Symbol], sp.Expr], at_zero: Gradient, bounds: Mapping[sp.Symbol, Bounds]
) -> dict[sp.Symbol, sp.Expr]:
    """Each control is its best reply, clipped, to what the others would be if it alone had no bounds."""
    found = {}
    for free in at_zero:
        shares = {u: matrix[u, free] / matrix[free, free] for u in at_zero if u != free}
        reduced = {(u, v): matrix[u, v] - shares[u] * matrix[free, v] for u in shares for v in shares}
        others = _box_minimum(reduced, {u: at_zero[u] - shares[u] * at_zero[free] for u in shares}, bounds)
        reply = -(at_zero[free] + sp.Add(*(matrix[free, u] * others[u] for u in others))) / matrix[free, free]
        found[free] = _clipped(reply, bounds[free])
    return found


def _inverse(node: sp.Expr, target: sp.Expr, control: sp.Symbol, scenario: Scenario) -> sp.Expr | None:
    """Where the control occurs once, undo one operation after another."""
    if node == control:
        return target
    inner = [argument for argument in node.args if argument.has(control)]
    if len(inner) != 1:
        return None
    rest = [argument for argument in node.args if argument is not inner[0]]
    if node.is_Add:
        undone = collected(target - sp.Add(*rest))
    elif node.is_Mul:
        undone = target / sp.Mul(*rest)
    elif isinstance(node, sp.exp | sp.log):
        undone = sp.log(target) if isinstance(node, sp.exp) else sp.exp(target)
    elif node.is_Pow and inner[0] is node.base and _is_positive(node.base, scenario):
        undone = target ** (1 / node.exp)
    elif node.is_Pow and inner[0] is node.base and node.exp.is_odd:
        undone = sp.sign(target, evaluate=False) * sp.Abs(target, evaluate=False) ** (1 / node.exp)
    else:
        return None
    return _inverse(inner[0], undone, control, scenario)


def _is_positive(expression: sp.Expr, scenario: Scenario) -> bool:
    """Proved not negative, and not always 0, with the controls in their bounds and the states as they start."""
    signs = {
        state for state, value in scenario.initial.items() if scenario.number(value) >= 0 and scenario.system.infected
    }
    expression, caps = scenario.at_parameters(expression), []
    for control, bounds in scenario.system.controls.items():
        low, high = map(scenario.at, bounds)
        if expression.has(control) and low.is_finite:
            expression = expression.xreplace({control: control + low})
            signs.add(control)
            caps += [Cap((control,), high - low)] if high.is_finite else []
    return expression != 0 and certificate(expression, Region(frozenset(signs), tuple(caps)), {}) is not None


def _clipped(value: sp.Expr, bounds: Bounds) -> sp.Expr:
    # Unevaluated, since SymPy would try at length to compare the arguments.
    low, high = bounds
    value = value if low.is_infinite else sp.Max(low, value, evaluate=(low + value).is_Number)
    return value if high.is_infinite else sp.Min(high, value, evaluate=(high + value).is_Number)


def _below(smaller: sp.Expr | int, larger: sp.Expr | int) -> sp.Basic:
    return sp.Lt(smaller, larger, evaluate=sp.sympify(smaller - larger).is_Number)


def _cases(*branches: tuple[sp.Expr, sp.Basic] | sp.Expr) -> sp.Expr:
    """The last has no condition."""
    pieces = [*(piece for piece in branches[:-1] if piece[1] is not sp.false), (branches[-1], sp.true)]
    return pieces[0][0] if pieces[0][1] is sp.true else sp.Piecewise(*pieces, evaluate=False)
