"""Modules as users stored them. Those in tests/formats are never built again."""

import json
import sys
import warnings
import zipfile

import numpy as np
import pytest
from formats.calls import CALLS
from models import ROOT
from reference import relaxation
from scipy.optimize import brentq

from fraccomp import FraccompError, FraccompWarning
from fraccomp.storage import modules

FORMATS = ROOT / "tests/formats"


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.syspath_prepend(FORMATS)


@pytest.mark.parametrize(("name", "call"), [(name, call) for name, calls in CALLS.items() for call in calls])
def test_a_stored_module_gives_the_results_that_it_gave(name, call):
    expected = json.loads((FORMATS / "results.json").read_text())[name][call]
    with warnings.catch_warnings(action="ignore"):  # some of these steps are coarse
        found = CALLS[name][call](__import__(name))
    np.testing.assert_allclose(np.ravel(found), expected, rtol=1e-11, atol=1e-14)


def test_a_stored_module_that_branches_needs_its_text():
    exec((FORMATS / "format_4.py").read_text(), names := {})
    assert names["rhs"](0, [1, 1]).shape == (2,)
    with pytest.raises(FraccompError, match=r"from its \.py file"):
        exec((FORMATS / "format_3.py").read_text(), {})


def test_what_a_later_release_describes_is_not_passed_over(tmp_path):
    source = (ROOT / "generated/sir.py").read_text().replace('"uses_time"', '"lags": (1,), "uses_time"')
    with pytest.raises(FraccompError, match=r"does not know\. Upgrade"):
        modules.load(tmp_path / "sir.py", source)


def test_a_module_from_a_later_release_asks_for_an_upgrade(tmp_path):
    source = (ROOT / "generated/sir.py").read_text().replace("\nFORMAT = ", "\nFORMAT = 999 or ")
    with pytest.raises(FraccompError, match=r"format 999.*Upgrade"):
        modules.load(tmp_path / "sir.py", source)


@pytest.mark.parametrize("history", ["fast", "direct"])
@pytest.mark.parametrize("method", ["pece", "toufik-atangana"])
def test_a_stored_module_of_format_1_still_solves(method, history):
    import format_1

    solution = format_1.solve(steps=5_000, method=method, history=history, controls={"u": np.cos})
    exact = [relaxation(0.5, 1.0), relaxation(1.5, 1.0), 0.47768754, np.exp(-3), np.sin(1)]
    np.testing.assert_allclose(solution.y[:, -1], exact, atol=1e-4)
    assert solution["sum"][0] == 2
    np.testing.assert_allclose(format_1.solve(controls={"u": np.cos}).y[:, -1], exact, atol=1e-5)
    assert format_1.jacobian(0, np.ones(5)).diagonal().tolist() == [-1, -1, -1, -1, 0]
    assert sys.modules["format_1"].FORMAT == 1
    with pytest.raises(FraccompError, match="Build its spec again"):
        format_1.solve(tol=1e-6)
    implicit = format_1.solve(steps=5_000, method="trapezoid", history=history, controls={"u": np.cos})
    np.testing.assert_allclose(implicit.y[:, -1], exact, atol=1e-4)


def test_a_stored_module_of_format_2_still_analyses_and_optimises():
    import format_2

    assert format_2.FORMAT == 2 and format_2.solve(steps=5_000)["x"][-1] == pytest.approx(relaxation(0.9, 1.0))
    assert (format_2.r0(), format_2.r0_threshold("beta")) == pytest.approx((3, 0.1))
    assert format_2.equilibria()[1].y == pytest.approx([1 / 3, 2 / 3, 0])
    assert format_2.lyapunov_exponents().exponents[-1] == pytest.approx(np.log(relaxation(0.9, 1.0)))
    for solver in ("quasi-newton", "sweep"):
        assert format_2.optimal_control(solver=solver).cost == pytest.approx(0.1795285, abs=1e-7)


def test_a_stored_module_of_format_3_still_solves_implicitly():
    import format_3

    exact = [0.46738995, relaxation(0.5, 2.0, -2 / 3) / 3, np.e]
    assert format_3.FORMAT == 3 and format_3.solve(tol=1e-9).y[:, -1] == pytest.approx(exact, abs=1e-8)
    assert format_3.solve(steps=20_000, method="trapezoid").y[:, -1] == pytest.approx(exact, abs=1e-4)
    # The final x is the integral of order 1/2 of u, up to t = 2.
    assert format_3.cost_gradient(steps=50, method="trapezoid")["u"].sum() == pytest.approx(np.sqrt(8 / np.pi))


def test_a_stored_module_of_format_4_still_sweeps_and_fits():
    import format_4

    rates, times = np.linspace(-2, -0.5, 24), np.linspace(0.1, 1, 10)
    ends = format_4.sweep({"k": rates}, steps=5_000, keep="final:x")["final:x"]
    assert format_4.FORMAT == 4 and ends == pytest.approx([relaxation(0.5, 1.0, rate) for rate in rates], abs=1e-5)
    data = {"t": times, "x": [relaxation(0.5, time, -2) for time in times]}
    fit = format_4.fit(data, observe={"x": "x"}, estimate={"k": (-9, 0)}, starts=1)
    assert fit.params["k"] == pytest.approx(-2, rel=1e-4) and fit.solution["total"][0] == 1
    assert format_4.lyapunov_exponents(params={"a": 1, "k": 2}).exponents.sum() == pytest.approx(2, rel=1e-3)
    # The final total is the integral of order 1/2 of u, up to t = 1.
    assert format_4.cost_gradient(steps=50)["u"].sum() == pytest.approx(np.sqrt(4 / np.pi))


def test_a_stored_module_of_format_5_still_does_everything():
    import format_5

    x, times = relaxation(0.5, 1.0), np.linspace(0.1, 1, 10)
    assert format_5.FORMAT == 5 and format_5.solve(tol=1e-9)["x"][-1] == pytest.approx(x, abs=1e-8)
    for method in ("pece", "toufik-atangana", "trapezoid"):
        solution = format_5.solve(steps=5_000, method=method)
        assert (solution["x"][-1], solution["total"][-1]) == pytest.approx((x, 1), abs=1e-4)
    # z has the rate 1 until x falls to 0.6, where erfcx(sqrt(t)) = 0.6.
    switch = brentq(lambda time: relaxation(0.5, time) - 0.6, 0.01, 1)
    assert format_5.solve()["z"][-1] == pytest.approx(2 * (1 - np.sqrt(1 - switch)) / np.sqrt(np.pi), rel=1e-4)
    assert format_5.r0() == pytest.approx(3)
    with pytest.warns(FraccompWarning, match="cross a jump"):
        assert format_5.cost_gradient(steps=50)["u"].sum() == pytest.approx(np.sqrt(4 / np.pi))
    ends = format_5.sweep({"k": [-2, -1]}, steps=5_000, keep="final:x")["final:x"]
    assert ends == pytest.approx([relaxation(0.5, 1.0, -2), x], abs=1e-5)
    data = {"t": times, "x": [relaxation(0.5, time, -2) for time in times]}
    assert format_5.fit(data, observe={"x": "x"}, estimate={"k": (-9, 0)}, starts=1).params["k"] == pytest.approx(
        -2, rel=1e-4
    )


def test_a_stored_module_that_branches_loads_from_a_zip(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "models.zip", "w") as archive:
        archive.write(FORMATS / "format_3.py", "zipped.py")
    monkeypatch.syspath_prepend(tmp_path / "models.zip")
    assert __import__("zipped").solve(tol=1e-9).y[0, -1] == pytest.approx(0.46738995, abs=1e-8)
