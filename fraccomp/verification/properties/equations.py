"""The generated right sides and the Jacobian."""

from dataclasses import replace

import numpy as np
import sympy as sp

from fraccomp.runtime.problem.problem import resolve_inputs
from fraccomp.verification import oracles
from fraccomp.verification.findings import Mismatch, Unusable
from fraccomp.verification.formulas import agreement_with, check_slope
from fraccomp.verification.judging import Plan, against
from fraccomp.verification.precise import symbols_in
from fraccomp.verification.search import Check, Trial
from fraccomp.verification.space import Point
from fraccomp.verification.subject import Subject, some_of

_ROUNDING = 1e-13  # of the size of the terms
_UNDERFLOW = 1e-250
_MOST_COLUMNS = 24


def right_side(subject: Subject) -> Plan:
    system, module = subject.system, subject.module
    sides = {f"the right side of {state}": side for state, side in system.equations.items()}
    sides |= {f"the output {name}": output for name, output in system.outputs.items()}

    def check(point: Point) -> None:
        exact = [point.at(side) for side in sides.values()]
        found = [*module.rhs(point.t, point.states, point.params), *_outputs(subject, point)]
        for (name, side), value, expected in zip(sides.items(), found, exact, strict=True):
            if not abs(value - expected) <= _ROUNDING * (size := point.at.size(side)) + _UNDERFLOW and size < np.inf:
                raise Mismatch(name, value, expected, [side])

    return against(_everywhere(subject, check), "the module against the spec in 100 digits")


def jacobian(subject: Subject) -> Plan:
    system, formulas = subject.system, subject.as_built.scenario.slopes
    share = agreement_with(system)

    def check(point: Point) -> None:
        at, found = point.at, subject.module.jacobian(point.t, point.states, point.params)
        for side in system.equations.values():
            at(side)
        for column, by in some_of(list(enumerate(system.states)), _MOST_COLUMNS, point.dials[0]):
            for row, (state, side) in enumerate(system.equations.items()):
                entry = f"the derivative of {state}'s right side by {by}"
                try:
                    slope, blur = oracles.two_sided_slope(at, side, by)
                    formula = formulas[state].get(by, sp.S.Zero)
                    check_slope(at, formula, subject.rates[state], by, share, f"the formula for {entry}")
                except Unusable:  # at the edge of the model's domain
                    continue
                error = abs(found[row, column] - slope) - blur - _ROUNDING * abs(slope)
                size = at.slope_size(side, by) if not error <= 0 and by in symbols_in(side) else 0
                if not error <= 10 * _ROUNDING * size + _UNDERFLOW and size < np.inf:
                    raise Mismatch(entry, found[row, column], slope, [side])

    return against(_everywhere(subject, check, 0.5), "the module and the formulas against differences in 100 digits")


def _everywhere(subject: Subject, check: Check, share: float = 1.0) -> Trial:
    space = subject.space
    return Trial(check, [*space.parameters, *space.controls, *space.variables], subject.points(share), far=True)


def _outputs(subject: Subject, point: Point) -> np.ndarray:
    parameters, controls = resolve_inputs(subject.problem.model, point.params, None, [])
    problem = replace(subject.problem, parameters=parameters)
    return problem.outputs(np.array([point.t]), np.array(point.states)[:, None], controls.constants)[:, 0]
