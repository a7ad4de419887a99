"""Blow-up, NaN and unstable steps are reported; sound solves are left in peace."""

import pickle
import re
import warnings
from functools import cache

import numpy as np
import pytest
import reference
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st
from models import METHODS, a, b, k, linear, quadratic, t, w, x, y
from scipy.integrate import solve_ivp

from fraccomp import AtanganaBaleanu, Caputo, FraccompError, FraccompWarning, Model, SolverError, build
from fraccomp.runtime.guards import size


@cache
def rotation():
    pulse = b * sp.exp(-50 * (t - 5) ** 2) * (sp.sin(t) - y)
    return build(
        Model({x: k * x + w * y, y: k * y - w * x + pulse}, Caputo(a), {a: 1, k: 0, w: 1, b: 0}, {x: 1, y: 0}, 10)
    )


def test_an_unstable_step_is_an_error_whose_remedy_works():
    params = {"a": 0.3, "k": -5}
    assert reference.pece(lambda t, y: -5 * y, [1], 0.3, 1, 100)[0, -1] > 1e6
    with pytest.raises(SolverError, match=r"h = 0\.01 is unstable in the state 'y' at t = 0") as caught:
        linear().solve(h=0.01, params=params)
    steps = int(re.search(r"at least ([\d,]+) steps", str(caught.value))[1].replace(",", ""))
    assert linear().solve(steps=steps, params=params)["y"][-1] == pytest.approx(0.13708087, abs=1e-3)
    assert 'method="trapezoid"' in str(caught.value)
    assert linear().solve(h=0.01, params=params, method="trapezoid")["y"][-1] == pytest.approx(0.13708087, abs=1e-3)


@pytest.mark.parametrize("order", [0.5, 1])
def test_the_trapezoid_rules_ringing_is_doubted(order):
    with pytest.warns(FraccompWarning, match="halving it changes.*tol"):
        assert linear().solve(steps=100, params={"a": order, "k": -1e4}, method="trapezoid")["y"][1] < -0.4


@pytest.mark.parametrize(
    ("order", "rate", "message"), [(1.5, -1e4, "unstable.*or use tol"), (1, 300, "too long for the growth")]
)
def test_what_the_trapezoid_rule_cannot_follow_is_an_error(order, rate, message):
    with pytest.raises(SolverError, match=message):
        linear().solve(steps=100, params={"a": order, "k": rate}, initial={"y": (1, 0)}, method="trapezoid")


def test_the_trapezoid_rule_stops_at_a_blow_up():
    with pytest.raises(SolverError, match=r"no value for the state 'y' at t = 0\.6.*blew up"):
        quadratic().solve(steps=1_000, method="trapezoid")


def test_the_trapezoid_rule_follows_a_state_that_keeps_to_a_threshold():
    solution = build(Model({y: -sp.sign(y)}, initial={y: 1}, t_end=3)).solve(steps=1_000, method="trapezoid")
    np.testing.assert_allclose(solution["y"], np.maximum(1 - solution.t, 0), atol=0.003)


@given(st.floats(0.2, 1), st.floats(0.01, 3), st.floats(0, 2), st.integers(1, 300), st.sampled_from(METHODS))
def test_no_decaying_solution_grows_in_silence(order, damping, frequency, steps, method):
    params = {"a": order, "k": -damping, "w": frequency}
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        try:
            radius = np.hypot(*rotation().solve(steps, steps=steps, params=params, method=method).y).max()
        except SolverError:
            plain = reference.SCHEMES[method]
            matrix = np.array([[-damping, frequency], [-frequency, -damping]])
            with np.errstate(all="ignore"):
                assert not np.hypot(*plain(lambda t, y: matrix @ y, [1, 0], order, 600, 600)).max() < 2
        else:
            assert doubts or radius < 2


@pytest.mark.parametrize("steps", [5, 100, 100_000, None])
def test_a_large_local_term_diverges_at_every_step(steps):
    with pytest.raises(SolverError, match=r'diverges at every step size.*method="trapezoid"'):
        linear(AtanganaBaleanu(a, 1)).solve(steps=steps, method="toufik-atangana", params={"k": -4})


@pytest.mark.parametrize("steps", [1_000, 100_000, None])
@pytest.mark.parametrize("method", METHODS)
def test_a_blow_up_names_the_state_and_the_time(steps, method):
    with pytest.raises(SolverError, match="blew up in the state 'y'") as caught:
        quadratic().solve(steps=steps, params={"a": 1}, method=method)
    assert caught.value.time == pytest.approx(1, abs=8 * 10 / (steps or 4_096_000))  # a block of 8 steps


def test_a_fractional_blow_up():
    with pytest.raises(SolverError, match=r"blew up in the state 'y' at t = 0\.6") as caught:
        quadratic().solve()
    assert pickle.loads(pickle.dumps(caught.value)).time == caught.value.time


def test_a_blow_up_is_caught_before_it_overflows():
    with pytest.raises(SolverError, match="blew up"):
        quadratic().solve(1.05, steps=20, params={"a": 1})


def test_a_false_equilibrium_of_a_coarse_step_is_doubted():
    with pytest.warns(FraccompWarning, match="halving it changes the state 'y'"):
        quadratic().solve(100, steps=60, params={"a": 1, "k": 1, "b": -1}, initial={"x": 0, "y": 0.1})


def test_a_stiff_state_at_rest_is_no_instability():
    solution = quadratic().solve(steps=100, params={"k": -1e4}, initial={"y": 0})
    assert solution["x"][-1] == pytest.approx(reference.relaxation(0.8, 10), abs=1e-3)


def test_a_short_stiff_pulse_is_found():
    with pytest.raises(SolverError, match="unstable") as caught:
        rotation().solve(steps=1_000, params={"b": 400})
    assert (caught.value.state, caught.value.time) == ("y", pytest.approx(5, abs=0.2))


def test_a_slow_instability_over_many_periods_is_doubted():
    with pytest.warns(FraccompWarning, match="halving it changes"):
        rotation().solve(1_000, steps=5_000)


def test_a_slow_instability_at_order_two_is_doubted():
    with pytest.warns(FraccompWarning, match="halving it changes"):
        linear().solve(2_000, h=0.2, params={"a": 2}, initial={"y": (1, 0)}, method="toufik-atangana")


def test_a_long_damped_solve_above_order_one_is_left_in_peace():
    solution = linear().solve(5_000, h=0.25, params={"a": 1.9}, initial={"y": (1, 0)})
    np.testing.assert_allclose(solution["y"][:400], reference.relaxation(1.9, solution.t[:400]), atol=0.02)


def test_a_huge_bystander_hides_nothing():
    with pytest.raises(SolverError, match="unstable in the state 'y'"):
        quadratic().solve(1, h=0.01, params={"a": 0.3, "k": -5, "b": 0}, initial={"x": 6e23})


def test_a_second_wave_out_of_a_deep_trough_is_doubted_and_the_remedy_works():
    contact = sp.Piecewise((0.5, t < 10), (0, t < 150), (0.5, True))
    module = build(Model({x: -contact * x * y, y: contact * x * y - y / 5}, initial={x: 0.999, y: 0.001}, t_end=300))
    with pytest.warns(FraccompWarning, match='halving it changes.*method="toufik-atangana"'):
        module.solve(h=0.1)
    solution = module.solve(h=0.01, method="toufik-atangana")
    in_logs = solve_ivp(
        lambda t, v: module.rhs(t, np.exp(v)) / np.exp(v), (0, 300), np.log([0.999, 0.001]), max_step=0.1, rtol=1e-9
    )
    assert solution.t[solution["y"].argmax()] == pytest.approx(in_logs.t[in_logs.y[1].argmax()], abs=0.2)


def test_small_later_waves_count_too():
    births = 1 / (70 * 365)
    equations = {x: births * (1 - x) - x * y / 2, y: x * y / 2 - (0.1 + births) * y}
    with pytest.warns(FraccompWarning, match="halving it changes the state 'y'"):
        build(Model(equations, initial={x: 0.999, y: 0.001}, t_end=60 * 365)).solve(h=0.1)


def test_gross_errors_in_the_first_steps_are_doubted():
    with pytest.warns(FraccompWarning, match="halving it changes"):
        linear().solve(1_800, steps=1_000, params={"a": 1.3}, initial={"y": (1, 0)})


@pytest.mark.parametrize("start", [30, 45])
@pytest.mark.parametrize("steps", [None, 100_000])
def test_a_return_from_rounding_error_is_doubted(start, steps):
    module = build(Model({x: x * (1 - y), y: y * (x - 1)}, initial={x: 1, y: 1}, t_end=200))
    with pytest.warns(FraccompWarning, match="rounding error|halving it changes|has not settled"):
        module.solve(steps=steps, method="pece", initial={"x": start})


def test_a_state_that_decays_into_rounding_error_is_left_in_peace():
    assert abs(linear().solve(100, steps=10_000, params={"a": 1}, method="toufik-atangana")["y"][-1]) < 1e-13


def test_a_state_that_breaks_its_assumption_is_doubted():
    positive = sp.Symbol("y", positive=True)
    with pytest.warns(FraccompWarning, match="y is negative"):
        build(Model({positive: -sp.Abs(positive) - 1}, initial={positive: 1}, t_end=3)).solve()


def test_a_model_too_stiff_for_any_step_says_so():
    with pytest.raises(SolverError, match="too stiff"):
        linear().solve(method="pece", params={"a": 0.2, "k": -1e4})
    assert linear().solve(params={"a": 0.2, "k": -1e4})["y"][-1] == pytest.approx(reference.relaxation(0.2, 1.0, -1e4))


def test_nan_is_traced_to_its_state():
    module = build(Model({x: -1, y: sp.Max(sp.sqrt(x), 0.5)}, initial={x: 1, y: 0}, t_end=2, outputs={"r": 1 / y}))
    with pytest.raises(SolverError, match=r"NaN or infinite in the state 'y' at t = 1\.01.*x = -0\.005"):
        module.solve(steps=200, initial={"x": 1.005})
    with pytest.raises(SolverError, match="'y' at t = 0, where x = -1"):
        module.solve(initial={"x": -1})
    with pytest.warns(FraccompWarning, match="output 'r' is NaN or infinite at t = 0"):
        module.solve(0.5, steps=10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"steps": 10**11}, "the limit is"),
        ({"h": 1e-320}, "the limit is"),
        ({"steps": 10**7, "history": "direct"}, "quadratic"),
    ],
)
def test_requests_past_a_limit_are_refused(arguments, message):
    with pytest.raises(FraccompError, match=message):
        linear().solve(**arguments)


def test_a_result_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr("fraccomp.runtime.guards.size._available", lambda: 10**9)
    with pytest.raises(FraccompError, match=r"needs 16\.0 GB.*t_eval"):
        linear().solve(steps=10**9)


@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:memory:/slurm/job_7", "memory/slurm/memory.limit_in_bytes"),
    ],
)
def test_the_memory_of_a_slurm_job_counts(tmp_path, monkeypatch, line, limit):
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("1000\n")
    (tmp_path / "own").write_text(f"{line}\n")
    monkeypatch.setattr(size, "_GROUPS", tmp_path)
    monkeypatch.setattr(size, "_OWN_GROUPS", tmp_path / "own")
    with pytest.raises(FraccompError, match=r"needs 0\.3 GB of memory, and 0\.0 GB is free"):
        size.require_memory(3 * 10**8, "")
