"""The cost of a gradient against that of a solve, and the optimum against a direct transcription solved by IPOPT."""

import math
import tempfile
import time
from pathlib import Path
from types import ModuleType

import casadi
import numpy as np
import sympy as sp

import fraccomp
from benchmarks.timing import least_seconds, machine
from generated import sidarthe

SPEC = Path(__file__).resolve().parent.parent / "specs/sidarthe.py"
ORDER, T_END = 0.9, 60


def transcription(steps: int) -> tuple[float, float]:
    """The optimal running cost, and IPOPT's seconds, with the states tied together by the product trapezoid rule."""
    system = fraccomp.derive(SPEC)._system
    h, a = T_END / steps, ORDER
    y, u = casadi.SX.sym("y", len(system.states)), casadi.SX.sym("u", len(system.controls))
    formulas = [each.subs(system.parameters) for each in (*system.equations.values(), system.running_cost)]
    *sides, running = sp.lambdify([*system.states, *system.controls], formulas)(*casadi.vertsplit(casadi.vertcat(y, u)))
    model = casadi.Function("model", [y, u], [casadi.vertcat(*sides), running]).map(steps + 1)

    n, lag = np.arange(1, steps + 1.0), np.arange(1, steps + 1)[:, None] - np.arange(steps + 1.0)
    power = [np.maximum(lag + shift, 0) ** (a + 1) for shift in (1, 0, -1)]
    weights = power[0] - 2 * power[1] + power[2]
    weights[:, 0] = (n - 1) ** (a + 1) - (n - 1 - a) * n**a
    weights = casadi.sparsify(casadi.DM(weights.T * h**a / math.gamma(a + 2)))

    problem = casadi.Opti()
    start = np.array([float(value) for value in system.initial.values()])
    states, controls = problem.variable(len(start), steps), problem.variable(len(system.controls), steps + 1)
    rates, costs = model(casadi.horzcat(start, states), controls)
    problem.minimize(h * (casadi.sum2(costs) - (costs[0] + costs[-1]) / 2))
    problem.subject_to(casadi.vec(states - casadi.repmat(start, 1, steps) - rates @ weights) == 0)
    problem.subject_to(problem.bounded(0, casadi.vec(controls), 0.2))
    problem.set_initial(states, sidarthe.solve(T_END, steps=steps).y[:, 1:])
    problem.solver("ipopt", {"print_time": False, "detect_simple_bounds": True}, {"print_level": 0, "sb": "yes"})
    began = time.perf_counter()
    cost = float(problem.solve().value(problem.f))
    return cost, time.perf_counter() - began


def without_terminal_cost(folder: str) -> ModuleType:
    spec = Path(folder) / "running.py"
    spec.write_text(SPEC.read_text().replace("terminal_cost=burden,", ""))
    return fraccomp.build(spec, Path(folder) / "generated")


def gradients() -> None:
    for steps in (1_000, 10_000, 100_000, 1_000_000):
        options = {"steps": steps, "controls": dict.fromkeys(sidarthe.CONTROLS, np.full(steps + 1, 0.01))}
        names = ("solve", "cost", "cost_gradient")
        calls = {name: lambda name=name, options=options: getattr(sidarthe, name)(T_END, **options) for name in names}
        calls["plain"] = lambda steps=steps: sidarthe.solve(T_END, steps=steps)
        solve, cost, gradient, plain = least_seconds(calls, rounds=3 + 300_000 // steps).values()
        print(
            f"{steps:>9,} steps: cost {cost / solve:.2f} solves, gradient {gradient / solve:.2f}, both "
            f"{(cost + gradient) / solve:.2f}, or {(cost + gradient) / plain:.2f} solves with the controls off; "
            f"gradient {gradient / steps * 1e9:.0f} ns a step"
        )


def optima(module: ModuleType) -> None:
    theirs = {steps: transcription(steps) for steps in (120, 240)}
    for steps in (120, 240, 1_000, 10_000):
        found = module.optimal_control(T_END, steps=steps)
        ours = least_seconds({"": lambda steps=steps: module.optimal_control(T_END, steps=steps)}, rounds=5)[""]
        line = f"{steps:>9,} steps: cost {found.cost:.6f} in {found.iterations} iterations and {ours * 1e3:.0f} ms"
        if steps in theirs:
            cost, seconds = theirs[steps]
            line += f"; IPOPT {cost:.6f} in {seconds:.1f} s, {seconds / ours:,.0f} times as long"
        print(line + "; not converged" * (not found.converged))


def main() -> None:
    print(machine(), f"CasADi {casadi.__version__}\n")
    gradients()
    print()
    with tempfile.TemporaryDirectory() as folder:
        optima(without_terminal_cost(folder))


if __name__ == "__main__":
    main()
