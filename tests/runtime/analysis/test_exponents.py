"""Lyapunov exponents, against exact solutions and the known spectrum of Lorenz's system."""

import math
from functools import cache

import numpy as np
import pytest
from models import LORENZ, a, every_operator, linear, y
from reference import relaxation

from fraccomp import AtanganaBaleanu, Caputo, FraccompError, FraccompWarning, Model, SolverError, build

RESTARTING = {"method": "danca-kuznetsov"}


@cache
def lorenz():
    return build(Model(LORENZ, Caputo(a), {a: 1}, dict.fromkeys(LORENZ, 1), 2_000))


@pytest.mark.parametrize("options", [{}, RESTARTING | {"h_norm": 4}], ids=["memory", "restarting"])
def test_lorenz(options):
    found = lorenz().lyapunov_exponents(transient=20, **options)
    np.testing.assert_allclose(found.exponents, [0.906, 0, -14.57], atol=0.02)
    assert found.exponents.sum() == pytest.approx(-41 / 3, abs=1e-3)
    assert found.history.shape == (3, len(found.t)) and found.t[0] > 20 and found.t[-1] == 2_000


@pytest.mark.parametrize(("h_norm", "published"), [(0.02, -2.336), (0.2, -1.434)])
def test_restarting_gives_a_result_that_depends_on_the_restarts(h_norm, published):
    (found,) = linear().lyapunov_exponents(10, params={"a": 0.8}, h_norm=h_norm).exponents
    assert round(found, 3) == published
    assert found == pytest.approx(math.log(relaxation(0.8, h_norm)) / h_norm, rel=1e-4)


@pytest.mark.parametrize(("order", "rate", "t_end"), [(0.8, -1, 1_000), (0.3, -1, 10), (0.5, 2, 20)])
def test_with_the_memory_kept_it_is_that_of_the_exact_solution(order, rate, t_end):
    found = linear().lyapunov_exponents(t_end, params={"a": order, "k": rate})
    exact = [math.log(relaxation(order, time, rate)) / time for time in found.t[99::100]]
    np.testing.assert_allclose(found.history[0, 99::100], exact, rtol=1e-4)


def test_the_jump_of_atangana_baleanu():
    (found,) = linear(AtanganaBaleanu(a, 1)).lyapunov_exponents(params={"k": -4}).exponents
    assert found == pytest.approx(math.log(0.17976147), rel=1e-6)


def test_the_tangents_are_the_solutions_derivatives_for_every_operator():
    module, step = every_operator(), 1e-5
    start = module.solve(steps=8).y[:, 0]

    def end(initial):
        return module.solve(3, steps=200_000, initial=dict(zip(module.STATES, initial, strict=True)), t_eval=[3]).y[
            :, 0
        ]

    derivatives = np.array([end(start + step * each) - end(start - step * each) for each in np.eye(5)]).T / (2 * step)
    expected = np.sort(np.log(np.abs(np.linalg.qr(derivatives)[1].diagonal())))[::-1] / 3
    np.testing.assert_allclose(module.lyapunov_exponents(3).exponents, expected, atol=1e-4)


def test_against_order():
    found = lorenz().lyapunov_exponents_by_order([0.9, 1], 300)
    assert abs(found.exponents[0, 0]) < 0.05 and found.exponents[0, 1] > 0.8
    assert len(found.plot().axes[0].lines) == 4


def test_a_step_that_is_too_coarse_warns_and_a_blow_up_fails():
    with pytest.warns(FraccompWarning, match="does not resolve"):
        linear().lyapunov_exponents(10, params={"a": 1, "k": -1_000}, steps=1_000)
    with pytest.raises(SolverError, match="blow-up") as caught:
        build(Model({y: y**2}, initial={y: 1})).lyapunov_exponents(2)
    assert caught.value.time == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"a": 1.5}}, "orders up to 1"),
        (RESTARTING, "needs h_norm"),
        ({"method": "memory", "h_norm": 0.1}, "belongs to"),
        (RESTARTING | {"h_norm": 2}, "longer than t_end"),
        ({"transient": 1}, "below t_end"),
        ({"method": "wolf"}, "must be one of"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(FraccompError, match=message):
        linear().lyapunov_exponents(**options)
