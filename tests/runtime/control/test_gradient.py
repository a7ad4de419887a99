"""The cost, and its gradient by the slope of Taylor's remainder."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import a, b, t, u, x, y, z

import fraccomp
from fraccomp import Caputo, Model, OptimalControl, SolverError, build
from generated import seqimrp

v, s, r = sp.symbols("v s r")


@cache
def every_operator():
    """Nonlinear in the states and the controls, with both costs, and an order on either side of 1."""
    equations = {
        x: sp.cos(t) * u - x * z / 4,
        y: x * v / 3 - y / 4,
        z: u * sp.sin(s) - z / 2,
        s: y * u**2,
        r: x * v - r,
    }
    operators = {
        x: fraccomp.AtanganaBaleanu(a),
        y: fraccomp.CaputoFabrizio(a),
        z: Caputo(b),
        s: fraccomp.Proportional(a),
    }
    control = OptimalControl({u: (0, 1), v: None}, x**2 + y * z * t + u**2 + u * v * r, x * y + z**2 + s * r * t)
    return build(
        Model(equations, operators, {a: 0.8, b: 0.6}, dict.fromkeys(equations, 1) | {z: (1, 0.5)}, 2, control=control)
    )


@pytest.mark.parametrize("params", [{}, {"b": 1.5}, {"a": 1, "b": 1}], ids=str)
@pytest.mark.parametrize(
    "options",
    [
        {"method": "pece", "steps": 203},
        {"method": "pece", "steps": 5, "correctors": 3},
        {"method": "pece", "steps": 40, "history": "direct"},
        {"method": "toufik-atangana", "steps": 5_000},
        {"method": "toufik-atangana", "steps": 16},
        {"method": "trapezoid", "steps": 37},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:The step h")
def test_taylor_remainders_have_slope_two(params, options):
    module, random = every_operator(), np.random.default_rng(1)
    base, direction = (dict(zip("uv", random.random((2, options["steps"] + 1)), strict=True)) for _ in range(2))

    def cost(step):
        return module.cost(params=params, controls={c: base[c] + step * direction[c] for c in base}, **options)

    gradient = module.cost_gradient(params=params, controls=base, **options)
    slope, steps = sum(gradient[c] @ direction[c] for c in base), 10.0 ** -np.arange(2, 6)
    remainders = [abs(cost(step) - cost(0) - step * slope) for step in steps]
    np.testing.assert_allclose(-np.diff(np.log10(remainders)), 2, atol=0.02)


@pytest.mark.parametrize("method", ["pece", "trapezoid"])
def test_the_gradient_where_many_orders_share_their_tables(method):
    equations = {x: u - x * z, y: x - y, z: u * y - z / 2, s: z - s, r: s * x - r}
    operators = dict(zip(equations, map(Caputo, (0.5, 1, 0.7, 0.8, 0.9)), strict=True))
    control, base = OptimalControl({u: (0, 1)}, r**2 + u**2), np.linspace(0.2, 0.7, 101)
    module = build(Model(equations, operators, {}, dict.fromkeys(equations, 1), 2, control=control))
    above, below = (module.cost(controls={"u": base + change}, method=method) for change in (1e-5, -1e-5))
    gradient = module.cost_gradient(controls={"u": base}, method=method)["u"]
    assert gradient.sum() == pytest.approx((above - below) / 2e-5, abs=1e-8)


@pytest.mark.parametrize("method", ["pece", "toufik-atangana", "trapezoid"])
def test_each_value_of_the_gradient_at_the_ends_and_across_blocks(method):
    module, base = every_operator(), np.linspace(0.2, 0.7, 101)
    gradient = module.cost_gradient(controls={"u": base, "v": 0.3}, method=method)["u"]
    for at in (0, 1, 7, 8, 50, 92, 93, 99, 100):
        change = 1e-5 * (np.arange(101) == at)
        above, below = (module.cost(controls={"u": base + each, "v": 0.3}, method=method) for each in (change, -change))
        assert gradient[at] == pytest.approx((above - below) / 2e-5, abs=1e-9)


def test_the_cost_is_the_trapezoid_rule_on_the_solution():
    options = {"steps": 300, "controls": {"u": np.sin, "v": 0.3}}
    found = every_operator().solve(**options)
    running = found["x"] ** 2 + found["y"] * found["z"] * found.t + found["u"] ** 2 + found["u"] * 0.3 * found["r"]
    terminal = found["x"] * found["y"] + found["z"] ** 2 + 2 * found["s"] * found["r"]
    assert every_operator().cost(**options) == pytest.approx(np.trapezoid(running, found.t) + terminal[-1], rel=1e-13)


def test_the_cost_to_a_tolerance_is_the_limit_of_fine_grids():
    module, options = (
        every_operator(),
        {"params": {"a": 0.9, "b": 1}, "controls": {"u": lambda t: abs(t - 1), "v": 0.3}},
    )
    assert module.cost(tol=1e-10, **options) == pytest.approx(
        module.cost(steps=400_000, method="trapezoid", **options), rel=1e-9
    )
    with pytest.raises(fraccomp.FraccompError, match="Give steps in place of tol"):
        module.cost_gradient(tol=1e-6)


STRATEGIES = [(0, 0, 0, 0), (0.3, 0.5, 0.65, 0.9), (0.3, 0.7, 0.5, 0.9), (0.6, 0.5, 0.3, 0.9)]


@pytest.mark.parametrize(
    ("alpha", "published"),
    [
        (0.8, [6171.69, 9702.47, 9068.92, 9017.57]),
        (0.95, [9622.94, 9724.52, 9090.57, 9040.02]),
        (1, [10815.9, 9732.32, 9098.23, 9047.98]),
    ],
)
def test_razzaqs_table_2_and_the_optimum_that_beats_it(alpha, published):
    costs = [
        seqimrp.cost(params={"alpha": alpha, **dict(zip(seqimrp.CONTROLS, each, strict=True))}) for each in STRATEGIES
    ]
    assert [float(f"{cost:.6g}") for cost in costs] == published
    optimum = seqimrp.optimal_control(params={"alpha": alpha})
    assert optimum.converged and optimum.cost < min(published)


def test_a_cost_or_a_gradient_that_is_undefined_is_an_error():
    module = build(Model({x: -1 + u}, initial={x: 1}, control=OptimalControl({u: (0, 1)}, sp.sqrt(x) + sp.sqrt(u))))
    with pytest.raises(SolverError, match=r"cost is NaN or infinite at t = 1\.2"):
        module.cost(2, steps=10)
    with pytest.raises(SolverError, match="no finite derivative by 'u'"):
        module.cost_gradient(0.5, steps=10)
