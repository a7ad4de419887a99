"""A model's functions as machine code, against NumPy's own values."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from models import a, k, y
from numba.core import event

from fraccomp import Caputo, Model, OptimalControl, build
from fraccomp.runtime.native import functions, special, tracing
from fraccomp.runtime.native.functions import Function

EDGES = [0.0, 1.0, -1.0, 2.5, -2.5, 1e-300, 1e300, np.inf, -np.inf, np.nan]
ONE = "exp log sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arccosh arctanh sqrt sign floor ceil abs"
FORMULAS = {
    **{name: lambda x, _, name=name: getattr(np, name)(x) for name in ONE.split()},
    **{name: getattr(np, name) for name in ("maximum", "minimum", "mod", "arctan2", "power", "heaviside")},
    **{name: lambda x, _, name=name: getattr(special, name)(x) for name in ("gamma", "lgamma", "erf", "erfc")},
    "whole powers": lambda x, z: x**5 + z**-2 + 2.0**x,
    "select": lambda x, z: np.select([(x > z) & ~(z == 0), (x <= -1) | (z != z)], [x, 3.0], np.nan),
}


def compiled(formula, points):
    """By the code for numbers, and by that for vectors."""

    def python(t, y, p, u, out):
        out[0] = formula(y[0], y[1])

    function, one_by_one, none = Function(python), np.empty((len(points), 1)), np.zeros(0)
    for point, out in zip(points, one_by_one, strict=True):
        function(0, point, none, none, out)
    return one_by_one[:, 0], function.along(np.zeros(len(points)), points.T, none, none[None], 1)[0]


@pytest.mark.parametrize("name", FORMULAS)
def test_each_operation_at_the_edges(name):
    points = np.array([(x, z) for x in EDGES for z in EDGES])
    with np.errstate(all="ignore"):
        expected = FORMULAS[name](*points.T)
    for found in compiled(FORMULAS[name], points):
        np.testing.assert_allclose(found, expected, rtol=1e-14)


def test_values_and_truths_pass_between_the_parts_of_a_long_function(monkeypatch):
    def formula(x, z):
        early, small = x * z, x < z
        for step in range(40):
            x = np.sin(x) + np.where(small, z, step) * early
        return x

    monkeypatch.setattr(tracing, "_LINES_PER_PART", 7)
    points = np.random.default_rng(0).random((11, 2)) / 4
    for found in compiled(formula, points):
        np.testing.assert_allclose(found, formula(*points.T), rtol=1e-13)


def test_editing_a_value_or_a_description_compiles_nothing(monkeypatch):
    def use(rate, description):
        model = Model({y: -k * y**3}, Caputo(a), {k: rate, a: rate / 2}, {y: rate}, rate, description=description)
        module = build(model)
        return [module.solve(**options)["y"][-1] for options in ({}, {"steps": 500})]

    first = use(1, "One line.")
    monkeypatch.setattr(functions, "_ADDRESSES", {})
    monkeypatch.setattr(functions._llvm()[0], "emit_object", None)
    with event.install_recorder("numba:compile") as heard:
        second = use(1.25, "Two\nlines.")
    assert not heard.buffer and second[0] == pytest.approx(second[1], rel=1e-2) and second != first


def test_a_new_model_needs_numba_for_its_own_two_kernels_alone():
    def use(power):
        control = OptimalControl({a: (0, 1)}, y**2 + a**2)
        module = build(
            Model({y: a - k * y**power}, Caputo(0.8), {k: 1}, {y: 1}, 1, outputs={"z": y**2}, control=control)
        )
        data = {"t": [0.3, 0.6, 1], "y": module.solve(t_eval=[0.3, 0.6, 1])["y"] + [0.01, -0.01, 0.01]}
        module.fit(data, observe={"y": "y"}, estimate={"k": (0.1, 2)}, starts=1)
        module.solve(steps=100, method="trapezoid")
        module.sweep({"k": [1, 2]}, steps=200)
        module.lyapunov_exponents()
        return module.optimal_control()

    use(2)
    with event.install_recorder("numba:compile") as heard:
        assert use(5).converged
    assert not heard.buffer


def test_the_kernels_compile_for_neon_with_the_history_sum_in_registers():
    command, root = [sys.executable, "-m", "benchmarks.neon"], Path(__file__).parents[3]
    printed = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stdout
    rows = {name: counts for name, *counts in map(str.split, printed.splitlines())}
    for kernel in ("take_chunk", "take_batches", "advance"):
        _, multiply_adds, instructions, spills = map(int, rows[kernel])
        assert multiply_adds >= instructions / 3 and spills == 0
