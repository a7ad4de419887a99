"""Controls that are given as data."""

from math import gamma

import numpy as np
import pandas as pd
import pytest
from models import importing, linear

from fraccomp import FraccompError, FraccompWarning

OUTBREAK = {"t_end": 100, "params": {"b": 0.8, "c": 0.2, "k": 0}, "initial": {"S": 1e6 - 10, "I": 10}}
DAYS = pd.date_range("2021-03-20", periods=11, tz="Europe/Rome")  # across a change of the clocks


def integral(control, t_end=10, **options):
    """Of the control over the solve."""
    solution = linear().solve(t_end, params={"a": 1, "k": 0}, initial={"y": 0}, controls={"u": control}, **options)
    return solution["y"][-1]


@pytest.mark.parametrize("length", [1, 2, 11, 101, 5_001])
@pytest.mark.parametrize("options", [{}, {"steps": 50_000}, {"h": 0.002}], ids=str)
def test_an_array_does_not_decide_the_accuracy(length, options):
    solution = importing().solve(**OUTBREAK, controls={"u": np.zeros(length)}, **options)
    assert np.interp(15, solution.t, solution["I"]) == pytest.approx(70_753, rel=1e-3 if length < 100 else 1e-5)


def test_the_result_is_on_the_arrays_times_unless_they_miss_a_peak():
    fine, coarse = (importing().solve(**OUTBREAK, controls={"u": np.zeros(length)}) for length in (101, 11))
    np.testing.assert_array_equal(fine.t, np.arange(101))
    assert np.isin(np.arange(0, 101, 10), coarse.t).all()
    assert coarse["I"].max() == pytest.approx(fine.extremes["I"].max, rel=1e-4)


def test_a_method_keeps_the_arrays_grid_and_says_if_that_is_too_coarse():
    with pytest.warns(FraccompWarning, match="too coarse"):
        solution = importing().solve(**OUTBREAK, controls={"u": np.zeros(101)}, method="pece")
    assert solution["I"][15] == pytest.approx(52_522, abs=1)


def test_the_cost_is_accurate_and_the_gradient_stays_on_the_arrays_grid():
    module, options = importing(), OUTBREAK | {"t_end": 15}
    assert module.cost(**options, controls={"u": np.zeros(16)}) == pytest.approx(module.cost(**options), rel=1e-7)
    with pytest.warns(FraccompWarning, match="array's grid is too coarse"):
        coarse = module.cost_gradient(**options, controls={"u": np.zeros(16)})["u"]
    np.testing.assert_array_equal(coarse, module.cost_gradient(**options, steps=15)["u"])
    assert len(module.cost_gradient(**options, controls={"u": np.zeros(1_001)})["u"]) == 1_001


def test_one_value_among_many_is_not_stepped_over():
    spike = np.where(np.arange(100_001) == 54_321, 1e4, 1.0)
    assert integral(spike) == pytest.approx(np.trapezoid(spike, dx=1e-4), rel=1e-9)
    wave = np.sin(np.linspace(0, 10, 100_001))
    assert integral(wave) == pytest.approx(1 - np.cos(10), rel=1e-7)


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        (pd.Series([0, 0, 1, 1], [0, 1, 2, 10]), 8.5),
        (pd.Series([1, 1, 0, 0], [10, 2, 1, 0]), 8.5),
        (pd.Series([0, 1], [1.0, 2.0]), 8.5),
        (pd.Series([0, 30], [-10, 20]), 150),
        (pd.Series(np.arange(21), pd.RangeIndex(21, name="day")), 50),
        (pd.Series(np.arange(11)), 50),
        (pd.Series(np.arange(11), DAYS), 50),
        (pd.Series(np.arange(11), DAYS.date), 50),
        (pd.Series([0, 0, 1, 1], pd.to_timedelta([0, 24, 48, 240], "h")), 8.5),
    ],
)
@pytest.mark.parametrize("options", [{}, {"steps": 1_000}, {"tol": 1e-9}], ids=str)
def test_a_series_brings_its_own_times(series, expected, options):
    assert integral(series, **options) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("series", "message", "expected"),
    [
        (pd.Series([0, 0, 1, 1]), "no times in its index", 5),
        (pd.Series([1, 2], [2020, 2021]), "outside the solve", 10),
        (pd.Series([0, 7], DAYS[[0, 7]]), "t in days", 45.5),
    ],
)
def test_an_index_that_may_mean_something_else_is_doubted(series, message, expected):
    with pytest.warns(FraccompWarning, match=message):
        assert integral(series) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (pd.Series([0, np.nan, 1], [0, 4, 10]), r"no value at 4\. Use \.dropna"),
        (pd.Series([0, 0, 1], [0, 4, 4]), "two values at 4"),
        (pd.Series([0, 1], [0, np.nan]), "index of the Series"),
        (pd.Series(["a", "b"], [0, 1]), "finite real numbers"),
    ],
)
def test_a_series_that_is_no_function_of_time_is_refused(series, message):
    with pytest.raises(FraccompError, match=message):
        integral(series)


@pytest.mark.parametrize("order", [0.6, 1])
@pytest.mark.parametrize("tol", [None, 1e-9])
def test_a_late_ramp_that_lifts_a_state_from_zero(order, tol):
    ramp, options = pd.Series([0, 3], [5_000.1, 5_000.6]), {"params": {"a": order, "k": 0}, "initial": {"y": 0}}
    expected = 6 * (999.9 ** (1 + order) - 999.4 ** (1 + order)) / gamma(2 + order)
    for control in (ramp, lambda t: np.interp(t, ramp.index, ramp)):
        solution = linear().solve(6_000, tol=tol, controls={"u": control}, **options)
        assert solution.method == "radau" and solution["y"][-1] == pytest.approx(expected, rel=tol or 1e-5)


def test_sweeps_and_fits_take_a_series():
    ramp, times = pd.Series([0, 0, 1, 1], [0, 1, 2, 10]), np.arange(2.0, 9)
    options = {"params": {"a": 1, "k": 0}, "controls": {"u": ramp}}
    for steps in (None, 100):
        runs = linear().sweep({"y": [0, 1]}, t_end=10, steps=steps, keep="final:y", **options)
        assert runs["final:y"] == pytest.approx([8.5, 9.5])
    fit = linear().fit({"t": times, "y": times + 2}, observe={"y": "y"}, estimate={"y": (0, 9)}, starts=1, **options)
    assert fit.params["y"] == pytest.approx(3.5)
