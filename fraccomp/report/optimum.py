"""An optimum, and the strategies that it is compared with, as sections of a document and as data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fraccomp.runtime.control.optimum import Optimum
from fraccomp.runtime.solving.review import checked
from fraccomp.typeset.document import Block, Section, Table, label

Strategies = Mapping[tuple[str, ...], Optimum | str]  # by the controls that are free; a string is why it failed

_SOLVERS = {"quasi-newton": "a quasi-Newton method", "sweep": "the forward-backward sweep"}
_METHODS = {
    "pece": "the predictor-corrector method",
    "toufik-atangana": "the Toufik-Atangana method",
    "trapezoid": "the trapezoidal rule",
}


def optimum_section(optimum: Optimum) -> Section:
    grid = f"{optimum.steps:,} steps of {_METHODS[optimum.solution.method]} up to t = {optimum.t[-1]:g}"
    rows: list[tuple[str, Any]] = [("cost", optimum.cost), ("cost without control", _uncontrolled_cost(optimum))]
    if optimum.error_estimate is not None:
        rows.append(("relative change from half the steps", f"{optimum.error_estimate:.0e}"))
    elif (error := checked(optimum.solution).error_estimate) is not None:
        rows.append(("relative error of the states, against a finer solve", f"{error:.0e}"))
    blocks: list[Block] = [f"It was found by {_SOLVERS[optimum.solver]}, on {grid}. {optimum.message}"]
    blocks.append(Table((), [row for row in rows if row[1] is not None]))
    summaries = [
        (label(name), *(float(f"{x:.5g}") for x in (u[0], u[-1], u.min(), u.max(), np.trapezoid(u) / optimum.steps)))
        for name, u in optimum.controls.items()
    ]
    if summaries:
        blocks.append(Table(("Control", "start", "end", "min", "max", "mean"), summaries))
    return Section("Optimum" if optimum.converged else "Unconverged result", blocks)


def optimum_data(optimum: Optimum) -> dict[str, Any]:
    solution = optimum.solution
    return {
        **_facts(optimum),
        "uncontrolled_cost": _uncontrolled_cost(optimum),
        "solver": optimum.solver,
        "method": solution.method,
        "parameters": solution._parameters,
        "t": optimum.t.tolist(),
        "controls": {name: values.tolist() for name, values in optimum.controls.items()},
        "states": {name: solution[name].tolist() for name in optimum.adjoint},
        "outputs": {name: solution[name].tolist() for name in solution._outputs},
        "costates": {name: values.tolist() for name, values in optimum.adjoint.items()},
    }


def strategies_section(strategies: Strategies) -> Section:
    none = strategies[()]
    rows: list[tuple[Any, ...]] = []
    for free, found in sorted(strategies.items(), key=lambda pair: getattr(pair[1], "cost", np.inf)):
        if isinstance(found, str):
            rows.append((", ".join(free) or "none", "", "", found))
            continue
        saving = "" if isinstance(none, str) else float(f"{none.cost - found.cost:.6g}")
        rows.append(
            (", ".join(free) or "none", found.cost, saving, "converged" if found.converged else "not converged")
        )
    introduction = "Each optimises the controls that it names, with the others off or held as set."
    return Section("Strategies", [introduction, Table(("Controls", "Cost", "Saving", "Result"), rows)])


def strategies_data(strategies: Strategies) -> list[dict[str, Any]]:
    return [
        {"controls": list(free), **({"converged": False, "error": found} if isinstance(found, str) else _facts(found))}
        for free, found in strategies.items()
    ]


def _facts(optimum: Optimum) -> dict[str, Any]:
    names = ("cost", "converged", "iterations", "residual", "steps", "error_estimate")
    return {name: getattr(optimum, name) for name in names}


def _uncontrolled_cost(optimum: Optimum) -> float | None:
    return None if optimum._uncontrolled is None else optimum._uncontrolled[0]
