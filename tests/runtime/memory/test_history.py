"""The fast sum against the direct one, and both against the printed schemes."""

from functools import cache
from math import gamma

import mpmath
import numpy as np
import pytest
import reference
import sympy as sp
from hypothesis import example, given
from hypothesis import strategies as st
from models import METHODS, coupled, every_operator, linear

from fraccomp import Caputo, Model, build
from fraccomp.runtime.memory.exponentials import fewest_exponentials, sum_of_exponentials
from fraccomp.runtime.memory.methods import PECE, lag_weights
from fraccomp.runtime.memory.records import MAX_MODES, MAX_SLOW_MODES, RECENT
from fraccomp.runtime.memory.slow import SLOW
from fraccomp.runtime.memory.weights import repays_reduction
from fraccomp.runtime.problem.grid import MAX_STEPS
from generated import sidarthe

pytestmark = pytest.mark.filterwarnings("ignore::fraccomp.FraccompWarning")  # some grids are coarse on purpose

EDGES = [0.5, 1 - 1e-12, 1 - 1e-6, 1.0, 1 + 1e-12, 1 + 1e-6, 2 - 1e-9, 2.0]
orders = st.floats(0.3, 2) | st.sampled_from(EDGES)
step_counts = st.integers(1, 40) | st.integers(41, 3_000)
methods = st.sampled_from(METHODS)


def assert_sums_agree(module, **arguments):
    fast, direct = (module.solve(history=history, **arguments).y for history in ("fast", "direct"))
    assert (np.abs(fast - direct).max(axis=1) <= 1e-12 * np.abs(direct).max(axis=1)).all()


@given(orders, orders, orders, step_counts, methods)
@example(0.7, 0.7, 0.7, 20_000, "pece")
@example(1.9, 0.6, 1.9, 20_000, "toufik-atangana")
def test_fast_equals_direct_for_unequal_caputo_orders(a, b, c, steps, method):
    assert_sums_agree(coupled(), t_end=min(3, steps / 500), steps=steps, method=method, params={"a": a, "b": b, "c": c})


@given(st.floats(0.3, 1), st.floats(0.05, 1), orders, step_counts, st.sampled_from(list(reference.SCHEMES)))
def test_fast_equals_direct_for_every_operator(a, b, c, steps, method):
    params = {"a": a, "b": b, "c": c}
    assert_sums_agree(every_operator(), t_end=min(3, steps / 500), steps=steps, method=method, params=params)


@cache
def chain():
    y, a = sp.symbols("y:16"), sp.Symbol("a")
    equations = {state: (y[i - 1] if i else 0) - state for i, state in enumerate(y)}
    return build(Model(equations, Caputo(a), {a: 0.5}, dict.fromkeys(y, (1, 0)), 5))


@cache
def ring():
    y, orders = sp.symbols("y:7"), sp.symbols("a:7")
    equations = {state: sp.sin(y[i - 1]) / 4 - state / 4 for i, state in enumerate(y[:6])} | {y[6]: y[0]}
    operators = {state: Caputo(order) for state, order in zip(y, orders, strict=True)}
    return build(Model(equations, operators, dict.fromkeys(orders, 0.5), dict.fromkeys(y, (1, 0)), 3))


@given(st.lists(st.floats(0.05, 1) | st.sampled_from(EDGES), min_size=7, max_size=7), step_counts, methods)
@example([0.6, 0.65, 0.7, 1 - 1e-12, 0.8, 1.5, 0.9], 30_000, "pece")
def test_fast_equals_direct_where_many_orders_share_their_tables(orders, steps, method):
    params = {f"a{i}": order for i, order in enumerate(orders)}
    assert_sums_agree(ring(), t_end=min(3, steps / 500), steps=steps, method=method, params=params)


@given(st.floats(1e-9, 0.3), step_counts, methods)
def test_fast_equals_direct_for_orders_near_zero(a, steps, method):
    assert_sums_agree(linear(), steps=steps, method=method, params={"a": a, "k": -0.2, "w": 1})


@given(st.floats(0.5, 1), st.integers(1_000, 3_000), st.integers(1, 3))
def test_fast_equals_direct_through_seven_decades_of_growth(q, steps, correctors):
    assert_sums_agree(sidarthe, steps=steps, params={"q": q}, correctors=correctors)


@pytest.mark.parametrize("history", ["fast", "direct"])
@pytest.mark.parametrize(
    ("method", "options"), [*((method, {}) for method in reference.SCHEMES), ("pece", {"correctors": 3})]
)
def test_kernels_match_the_printed_schemes(history, method, options):
    def f(t, state):
        x, y, z, s, v = state
        proportional = (np.sin(y) * 0.5 - 0.25 * s) / 0.75
        return np.array([-x / 2 + np.cos(3 * t), x * z / 8 - y / 4, -z / 2 + s / 4, proportional, x - v])

    normalization = 0.5 + 0.5 / gamma(0.5)
    forms = {"c0": [0.5 / normalization, 0.2, 0, 0, 0], "c1": [0.5 / normalization, 0.8, 1, 1, 1]}
    expected = reference.SCHEMES[method](
        f, [1, 0, 2, 1, 0], [0.5, 1, 1.3, 1, 1], 2, 150, dy0=[0, 0, -1, 0, 0], **forms, **options
    )
    solution = every_operator().solve(
        2, steps=150, params={"c": 1.3}, initial={"z": (2, -1)}, method=method, history=history, **options
    )
    np.testing.assert_allclose(solution.y, expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize("order", [0.01, 0.5, 0.999, 1.5])
def test_a_constant_rate_is_integrated_exactly_over_ten_million_steps(order):
    times = np.linspace(0, 1, 11)
    solution = linear().solve(steps=10**7, params={"a": order, "k": 0, "u": 1}, initial={"y": (0, 0)}, t_eval=times)
    np.testing.assert_allclose(solution["y"], times**order / gamma(order + 1), rtol=0, atol=1e-12)


@pytest.mark.parametrize("order", [1e-6, 0.3, 0.8, 1 - 1e-9])
def test_exponentials_match_the_kernel_on_the_longest_grid(order):
    longest = 2 * MAX_STEPS
    rates, weights = sum_of_exponentials(order, 2, longest)
    x = np.geomspace(2, longest, 2_000)
    np.testing.assert_allclose(np.exp(-np.outer(x, rates)) @ weights, x ** (order - 1) / gamma(order), rtol=2e-12)
    assert 1 + len(rates) + RECENT < MAX_MODES and np.count_nonzero(rates <= SLOW) <= MAX_SLOW_MODES


@given(st.floats(1e-6, 1), st.sampled_from([2, 3]), st.floats(1.3, 7))
def test_the_fewest_exponentials_match_the_kernel(order, shortest, digits):
    rates, weights = fewest_exponentials(order, shortest, 10**digits)
    x = np.geomspace(shortest, 10**digits, 2_000)
    np.testing.assert_allclose(np.exp(-np.outer(x, rates)) @ weights, x ** (order - 1) / gamma(order), rtol=2e-12)
    if order < 1 and digits <= 4:  # on longer grids, rounding may leave them as they are
        assert len(rates) <= len(sum_of_exponentials(order, shortest, 10**digits)[0]) - 3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("q", [0.5, 0.8, 0.99])
def test_fast_equals_direct_with_the_fewest_exponentials(q, method):
    assert repays_reduction(8 * 13_000) and repays_reduction(16 * 7_000)
    assert_sums_agree(sidarthe, steps=13_000, params={"q": q}, method=method)
    for order in (q, 1 + q):
        assert_sums_agree(chain(), steps=7_000, params={"a": order}, method=method)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("order", [1e-6, 0.3, 0.8, 1 - 1e-9])
def test_fast_equals_direct_with_stand_ins_for_the_slow_modes(order, method, monkeypatch):
    monkeypatch.setattr("fraccomp.runtime.memory.weights._STEPS_TO_REPAY_STAND_INS", 0)
    params = {"a": order, "k": -0.2, "w": 1}
    assert_sums_agree(linear(), t_end=300, steps=100_003, params=params, controls={"u": np.cos}, method=method)


@pytest.mark.parametrize("order", [0.1, 0.8, 1.7])
def test_weights_keep_their_digits_at_long_lags(order):
    weights = lag_weights(PECE, order, 10**6 + 1)
    with mpmath.workdps(50):
        p = mpmath.mpf(order) + 1
        for lag in (1, 2, 100, 10**6):
            exact = ((lag + 1) ** p - 2 * lag**p + (lag - 1) ** p) / mpmath.gamma(p + 1)
            assert weights[1, lag] == pytest.approx(float(exact), rel=1e-14, abs=0)
