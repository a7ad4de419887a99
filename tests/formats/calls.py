"""Calls on the stored modules. results.json holds what each gave under the release that wrote format 4."""

import numpy as np


def solved(**options):
    return lambda module: module.solve(steps=200, **options).y[:, [1, 50, -1]]


FUNCTIONS = {
    "rhs": lambda module: module.rhs(0.3, np.linspace(1, 2, len(module.STATES))),
    "jacobian": lambda module: module.jacobian(0.3, np.linspace(1, 2, len(module.STATES)))[:3],
}
EXPLICIT = FUNCTIONS | {
    "pece": solved(method="pece", correctors=2),
    "direct": solved(method="toufik-atangana", history="direct"),
}
COSTS = {
    "cost": lambda module: module.cost(steps=100, controls={"u": 0.25}),
    "gradient": lambda module: module.cost_gradient(steps=20, controls={"u": 0.25})["u"],
}
IMPLICIT = {
    "trapezoid": solved(method="trapezoid"),
    "tol": lambda module: module.solve(tol=1e-12, t_eval=[0.4, 1]).y,
}
SWEEP = {"sweep": lambda module: module.sweep({"k": [-2, -1, 1]}, steps=200, t_eval=[1])[module.STATES[0]]}
CALLS = {
    "format_1": EXPLICIT | {"output": lambda module: module.solve(steps=10, controls={"u": np.cos})["sum"]},
    "format_2": EXPLICIT | COSTS | {"sensitivity": lambda module: module.r0_sensitivity()["beta"]},
    "format_3": FUNCTIONS
    | IMPLICIT
    | {"gradient": lambda module: module.cost_gradient(steps=20, method="trapezoid")["u"]},
    "format_4": EXPLICIT | COSTS | IMPLICIT | SWEEP,
    "format_4_long": EXPLICIT | IMPLICIT | SWEEP,
}
