"""The arguments and the result of solve()."""

import math
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import reference
import sympy as sp
from matplotlib import pyplot
from models import a, b, c, k, linear, t, u, w, x, y
from numba.core import event

from fraccomp import Caputo, FraccompError, FraccompWarning, Model, OptimalControl, build
from generated import sidarthe, sir


@pytest.fixture(scope="module")
def linked():
    """Values that follow other values."""
    positive = sp.Symbol("p", positive=True)
    return build(
        Model(
            {x: b**a - positive * x + u},
            parameters={c: 3 * b, b: 2 * k, k: 1, a: 2, w: 0.25, positive: 1},
            initial={x: c + 1},
            t_end=5 * k,
            outputs={"drive": u * t + x},
            control=OptimalControl({u: (w, 1)}),
        )
    )


@pytest.mark.parametrize(("t_end", "h", "steps"), [(1.05, 0.1, 11), (0.07, 0.01, 7), (0.3, 0.1, 3), (0.01, 5, 1)])
def test_h_is_shortened_to_end_on_t_end(t_end, h, steps):
    solution = linear().solve(t_end, h=h)
    assert (solution.steps, len(solution.t), solution.t[-1]) == (steps, steps + 1, t_end)
    assert solution["y"][-1] == pytest.approx(reference.relaxation(0.5, t_end), abs=5e-3)


def test_t_eval_on_the_grid_gives_the_grid_values():
    whole = sidarthe.solve(steps=100_000)
    sampled = sidarthe.solve(steps=100_000, t_eval=np.linspace(0, 300, 1_001))
    np.testing.assert_array_equal(sampled.y, whole.y[:, ::100])


def test_t_eval_between_steps_in_any_order():
    whole = sidarthe.solve(steps=50_000)
    times = np.concatenate([np.random.default_rng(0).uniform(0, 300, 200_000), [300, 0, 0]])
    sampled = sidarthe.solve(steps=50_000, t_eval=times)
    np.testing.assert_array_equal(sampled.t, times)
    np.testing.assert_allclose(
        sampled["total_infected"], np.interp(times, whole.t, whole["total_infected"]), rtol=1e-12
    )


def test_memory_does_not_grow_with_the_steps():
    def peak(steps):
        tracemalloc.start()
        linear().solve(steps=steps, t_eval=[0.5, 1], controls={"u": np.sin})
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    linear().solve(steps=10)
    assert peak(10**7) < 1.2 * peak(10**6)


def test_solves_are_repeatable_and_thread_safe():
    def solve(q):
        return sidarthe.solve(steps=50_000, params={"q": q}).y

    orders = [0.7, 0.8] * 4
    with ThreadPoolExecutor(4) as pool:
        for together, alone in zip(pool.map(solve, orders), map(solve, orders), strict=True):
            np.testing.assert_array_equal(together, alone)


def test_values_follow_the_parameters_they_mention(linked):
    solution = linked.solve(steps=10_000, params={"k": 2})
    assert (solution.t[-1], solution["x"][0]) == (10, 13)
    np.testing.assert_allclose(solution["x"], 16.25 - 3.25 * np.exp(-solution.t), rtol=1e-7)
    assert linked.solve(steps=100, params={"c": 0})["x"][0] == 1
    assert linked.solve(steps=100, initial={x: 4})["x"][0] == 4


def test_overrides_compile_nothing(linked):
    linked.solve(steps=100)
    with event.install_recorder("numba:compile") as heard:
        linked.solve(1, steps=10, params={"k": 3}, initial={"x": np.float32(2)}, controls={"u": math.sin}, t_eval=[1])
        linked.solve(2.5, h=0.1, params={"u": 1})
    assert not heard.buffer


def test_a_control_rests_at_zero_clipped_to_its_bounds(linked):
    assert linked.solve(steps=100)["u"][0] == 0.25
    assert linked.solve(steps=100, params={"w": -1})["u"][0] == 0
    assert linked.rhs(0, [0], {"u": 0.5}) == [4.5]


def test_a_value_against_its_assumption_is_doubted(linked):
    with pytest.warns(FraccompWarning, match="p is negative"):
        linked.rhs(0, [0], {"p": -1})


@pytest.mark.parametrize(
    "control", [np.cos, math.cos, np.cos(np.linspace(0, 1, 201)), lambda t: math.cos(t) if t else 1]
)
def test_controls_as_functions_and_arrays(control):
    expected = reference.pece(lambda t, y: np.cos(t) - y, [1], 0.5, 1, 200)
    np.testing.assert_allclose(linear().solve(steps=200, controls={"u": control}).y, expected, rtol=1e-11)


@pytest.mark.parametrize("method", [None, "pece"])
def test_an_array_reaches_outputs_and_sets_the_steps_of_a_method(linked, method):
    array = np.linspace(0, 5, 300_001)
    solution = linked.solve(controls={"u": array}, t_eval=[1.00001, 4], method=method)
    assert solution.steps == 300_000 if method else solution.steps < 100
    np.testing.assert_allclose(solution["x"], 3 + solution.t + 4 * np.exp(-solution.t), rtol=1e-9)
    np.testing.assert_allclose(solution["drive"], solution.t**2 + solution["x"], rtol=1e-12)
    assert list(solution) == ["x", "drive", "u"]


def test_a_function_that_mishandles_arrays_is_called_for_each_time():
    solution = linear().solve(steps=100, controls={"u": lambda t: t * np.max(t)})
    np.testing.assert_allclose(solution["u"], solution.t**2)


def test_misspelt_names_are_listed_together():
    with pytest.raises(FraccompError) as caught:
        sir.solve(params={"betta": 1, "gama": 1, "S": 1}, initial={"i": 0}, controls={"beta": np.sin})
    for text in ("5 problems", "mean 'beta'", "mean 'gamma'", "mean 'I'", "It is a state", "make it a control"):
        assert text in str(caught.value)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 10, "h": 0.1}, "Both steps and h"),
        ({"steps": 0}, "whole number"),
        ({"steps": 2.5}, "whole number"),
        ({"h": -1}, "h must be positive"),
        ({"t_end": 0}, "t_end must be positive"),
        ({"t_end": 1e200}, "Rescale time"),
        ({"t_end": math.inf}, "finite"),
        ({"method": "euler"}, "one of 'pece', 'toufik-atangana'"),
        ({"method": "trapezoid", "correctors": 2}, "no corrector"),
        ({"tol": 1e-6, "steps": 10, "method": "pece"}, "Leave out steps and method, or else tol"),
        ({"tol": 1e-6, "history": "direct"}, "Leave out history"),
        ({"tol": 1e-16}, "from 1e-13 to 0.1"),
        ({"tol": 0}, "tol must be positive"),
        ({"history": "slow"}, "one of 'fast', 'direct'"),
        ({"correctors": 0}, "whole number"),
        ({"correctors": 2, "method": "toufik-atangana"}, "no corrector"),
        ({"params": {"a": 0}}, r"order a is 0, but must be in \(0, 2\]"),
        ({"params": {"a": 1.5}}, r"needs its initial slope y'\(0\)"),
        ({"params": {"k": math.nan}}, "value of k must be a finite real"),
        ({"params": {"k": "1"}}, "value of k must be a finite real"),
        ({"params": {"k": 1j}}, "value of k must be a finite real"),
        ({"params": [1]}, "must be a dict"),
        ({"initial": {"y": None}}, "initial value of y"),
        ({"t_eval": [0, 2]}, "outside"),
        ({"t_eval": []}, "row of finite"),
        ({"controls": {"u": np.ones((2, 10))}}, "row of finite"),
        ({"controls": {"u": lambda t: 1 / t}}, "failed at t = 0: ZeroDivisionError"),
        ({"controls": {"u": lambda t: math.nan}}, "u at t = 0 must be a finite"),
        ({"controls": {"u": 1}, "params": {"u": 1}}, "both params and controls"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with np.errstate(all="ignore"), pytest.raises(FraccompError, match=message):
        linear().solve(**arguments)


def test_a_spec_without_t_end_asks_for_one():
    with pytest.raises(FraccompError, match="no t_end"):
        build(Model({y: -y}, Caputo(0.5), initial={y: 1})).solve()


def test_rhs_checks_the_number_of_states():
    with pytest.raises(FraccompError, match="each of the 3 states"):
        sir.rhs(0, [1, 2])


def test_the_result_by_name_as_a_table_and_pickled():
    solution = pickle.loads(pickle.dumps(sir.solve(steps=200)))
    assert solution.y.shape == (3, 201)
    np.testing.assert_allclose(solution["incidence"], 0.5 * solution["S"] * solution[sp.Symbol("I")])
    table = solution.to_dataframe()
    assert list(table) == ["t", "S", "I", "R", "incidence"]
    np.testing.assert_array_equal(table["R"], solution.y[2])
    with pytest.raises(FraccompError, match="Did you mean 'incidence'"):
        solution["incidense"]


def test_a_plot_of_many_steps_keeps_the_peak():
    solution = sir.solve(steps=200_001)
    figure = solution.plot(["I", "incidence"])
    assert [panel.get_title() for panel in figure.axes] == ["I", "incidence"]
    times, values = figure.axes[0].lines[0].get_data()
    assert (len(times) < 30_000, times[-1], values.max()) == (True, 160, solution["I"].max())
    assert [panel.get_title() for panel in solution.plot(sp.Symbol("S")).axes] == ["S"]
    pyplot.close("all")
