"""Shuai and van den Driessche's Lyapunov function for the disease-free equilibrium."""

import numpy as np
import sympy as sp

from fraccomp.symbolic.epidemic.radius import spectral_radius
from fraccomp.symbolic.matrices import Entries
from fraccomp.symbolic.outcomes import NoClosedForm
from fraccomp.symbolic.scenario import Scenario


def perron_function(matrix: Entries, scenario: Scenario) -> sp.Expr:
    """The infected states x, weighted by the left Perron vector of F V^-1. It is w V^-1 x, for that w of V^-1 F."""
    rows = sorted({row for row, _ in matrix})
    values = _reproductive_values(matrix, rows, scenario)
    # One more product with the matrix extends the vector to the states that no new infection enters.
    return sp.Add(
        *(
            sp.Add(*(values[row] * matrix.get((row, column), 0) for row in rows)) * state
            for column, state in enumerate(scenario.system.infected)
        )
    )


def _reproductive_values(matrix: Entries, rows: list[int], scenario: Scenario) -> dict[int, sp.Expr]:
    if len(rows) <= 1:
        return dict.fromkeys(rows, sp.S.One)
    first, second = rows[:2]
    if len(rows) == 2 and (first, second) in matrix and (second, first) in matrix:
        return {first: matrix[second, first], second: spectral_radius(matrix) - matrix.get((first, first), 0)}
    numbers = np.array([[scenario.number(matrix.get((i, j), sp.S.Zero)) for j in rows] for i in rows])
    if not np.isfinite(numbers).all():
        raise NoClosedForm("the next-generation matrix has no numeric value")
    # Inverse iteration keeps to non-negative vectors, also where several strains tie.
    shifted = (np.abs(np.linalg.eigvals(numbers)).max() * (1 + 1e-9) or 1) * np.eye(len(rows)) - numbers.T
    vector = np.linalg.solve(shifted, np.linalg.solve(shifted, np.ones(len(rows))))
    # What the other strains keep is of the size of the shift, squared.
    shares = (sp.Float(f"{value:.6g}") if value > 1e-9 else sp.S.Zero for value in vector / vector.max())
    return {row: sp.S.One if float(share) == 1 else share for row, share in zip(rows, shares, strict=True)}
