"""Counts for each period, running totals and levels, under each likelihood."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from models import linear
from outbreak import BOUNDS, INCREASE, INITIAL, INTEGRAL, TRUTH, WEEKS, fitted, overdispersed, poisson, weekly
from reference import relaxation
from scipy import optimize, stats
from scipy.integrate import quad

from fraccomp import Caputo, FraccompError, FraccompWarning, Model, build
from fraccomp.runtime.fitting.likelihoods import LIKELIHOODS
from generated import sir

DENSITIES = {
    "normal": lambda data, means, spread: stats.norm.logpdf(data, means, spread),
    "lognormal": lambda data, means, spread: stats.lognorm.logpdf(data, spread, scale=means),
    "poisson": lambda data, means, _: stats.poisson.logpmf(data, means),
    "negative-binomial": lambda data, means, spread: stats.nbinom.logpmf(data, 1 / spread, 1 / (1 + spread * means)),
}


@pytest.mark.parametrize("target", [INCREASE, INTEGRAL, "-1e5*increase(S)", "1e5*(increase(I) + 0.125*integral(I))"])
@pytest.mark.parametrize("accuracy", [{}, {"tol": 1e-9}])
def test_exact_counts_give_the_truth(target, accuracy):
    if "0.125" in target:  # it holds gamma's value
        accuracy = accuracy | {"estimate": {"beta": BOUNDS["beta"]}}
    found = fitted(weekly(), target, **accuracy).params
    assert found == pytest.approx({name: TRUTH[name] for name in found}, rel=1e-5)


def test_with_memory_an_integral_is_over_time_and_an_increase_is_not():
    times = np.array([0.3, 0.5, 1, 1.7, 2, 3])
    spans = list(zip([0, *times], times, strict=False))
    data = {
        "t": times,
        "integral": [quad(lambda t: relaxation(0.6, t, -2), *span)[0] for span in spans],
        "increase": [relaxation(0.6, end, -2) - relaxation(0.6, start, -2) for start, end in spans],
    }
    for kind in ("integral", "increase"):
        fit = linear().fit(data, observe={kind: f"{kind}(y)"}, estimate={"k": (-9, 0), "a": (0.2, 1)}, starts=1)
        assert fit.params == pytest.approx({"k": -2, "a": 0.6}, rel=1e-4)


def test_the_integral_of_a_rate_that_jumps_within_a_period():
    t, y, start, height = sp.symbols("t y start height")
    rate = sp.Piecewise((1, t < start), (height, True))
    module = build(Model({y: rate}, Caputo(0.7), {start: 2, height: 2}, {y: 0}, 6, outputs={"rate": rate}))
    data = {"t": [1, 2, 3, 4, 5], "n": [1, 1, 0.3 + 0.7 * 4, 4, 4]}
    fit = module.fit(data, observe={"n": "integral(rate)"}, estimate={"start": (0.5, 4), "height": (1, 9)}, starts=2)
    assert fit.params == pytest.approx({"start": 2.3, "height": 4}, rel=1e-6)


@pytest.mark.parametrize("noise", DENSITIES)
def test_the_estimate_and_the_aic_are_those_of_scipy(noise):
    data = poisson(0) if noise == "poisson" else overdispersed(0)
    with warnings.catch_warnings(action="ignore"):
        fit = fitted(data, noise=noise)

    def cost(point):
        return -DENSITIES[noise](data, weekly(*point[:2]), np.exp(point[2])).sum()

    start = [*TRUTH.values(), np.log(fit.spreads["cases"] or 1)]
    best = optimize.minimize(cost, start, method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-6})
    assert (np.abs([*fit.params.values()] - best.x[:2]) < 0.05 * np.array([*fit.standard_errors.values()])).all()
    assert fit.aic == pytest.approx(2 * best.fun + 2 * (2 + (noise != "poisson")), abs=0.2)
    assert all(low < TRUTH[name] < high for name, (low, high) in fit.intervals.items())


@pytest.mark.parametrize("noise", DENSITIES)
def test_residuals_are_the_roots_of_the_deviance_and_have_those_slopes(noise):
    likelihood, spread = LIKELIHOODS[noise], 1e-30 if noise == "poisson" else 0.3
    data, means = np.array([noise == "lognormal", 3, 7, 7, 1e6]), np.array([2.5, 9, 7, 7.001, 1.001e6])
    density = DENSITIES[noise]
    deviance = 2 * (density(data, np.maximum(data, 1e-12), spread) - density(data, means, spread))
    assert likelihood.log_densities(data, means, spread) == pytest.approx(density(data, means, spread), rel=1e-6)
    assert likelihood.residuals(data, means, spread) ** 2 == pytest.approx(deviance, rel=1e-6, abs=1e-8)
    below, above = (likelihood.residuals(data, means * factor, spread) for factor in (1 - 1e-4, 1 + 1e-4))
    assert likelihood.slopes(data, means, spread) == pytest.approx((below - above) / (2e-4 * means), rel=1e-5)


def test_each_column_has_its_own_likelihood():
    logs = np.random.default_rng(3).normal(0, 0.05, 14)
    level = sir.solve(98, params={"alpha": 1, **TRUTH}, initial=INITIAL, t_eval=WEEKS, tol=1e-9)["I"]
    data = {"t": WEEKS, "cases": overdispersed(3), "sick": level * np.exp(logs), "n": poisson(3)}
    observe, noise = {"cases": INTEGRAL, "sick": "I", "n": INCREASE}, {"sick": "lognormal", "n": "poisson"}
    fit = sir.fit(data, observe=observe, estimate=BOUNDS, noise=noise, params={"alpha": 1}, initial=INITIAL, starts=2)
    assert fit.noise == noise | {"cases": "negative-binomial"} and fit.params == pytest.approx(TRUTH, rel=0.02)
    assert fit.spreads == {
        "cases": pytest.approx(0.1, rel=0.6),
        "sick": pytest.approx(np.sqrt(np.mean(logs**2)), rel=0.05),
        "n": None,
    }


def test_running_totals_are_fitted_by_their_differences():
    counts = overdispersed(1)
    assert fitted(counts.cumsum(), cumulative=["cases"]).params == fitted(counts).params
    # A level may hold cases from before the start, so its first total only sets the base.
    level = fitted(500 + counts.cumsum(), "1e5*(I + R)", cumulative=True)
    assert level.params == pytest.approx(fitted([np.nan, *counts[1:]]).params, rel=1e-9)
    totals = np.where(WEEKS == 35, np.nan, counts.cumsum())
    joined = fitted(totals, cumulative="cases").to_dataframe().set_index("t")
    assert joined.data[42] == counts[4:6].sum() and joined.fitted[42] == pytest.approx(weekly()[4:6].sum(), rel=0.2)


@pytest.mark.parametrize("target", ["1e5*(I + R)", INCREASE])
def test_undeclared_running_totals_always_draw_a_warning(target):
    for seed in range(8):
        totals = overdispersed(seed).cumsum()
        totals[9] -= (totals[9] - totals[8] + 3) * (seed % 2)  # a correction
        with warnings.catch_warnings(action="ignore"):
            assert any("cumulative=['cases']" in each for each in fitted(totals, target).warnings)
    with warnings.catch_warnings(action="ignore"):
        assert "cumulative=" in " ".join(fitted(overdispersed(0).cumsum()[:7] / 1e5, "I + R", WEEKS[:7]).warnings)


def test_levels_and_counts_that_rise_are_declared_by_what_they_observe():
    assert not fitted(poisson(0)[:6], times=WEEKS[:6], estimate={"beta": BOUNDS["beta"]}).warnings
    sizes = 100 + weekly().cumsum() + np.random.default_rng(0).normal(0, 30, 14)
    assert not fitted(sizes, "level(1e5*(I + R))").warnings


@pytest.mark.parametrize(
    ("values", "options", "message", "kept"),
    [
        (np.where(WEEKS == 70, -99, poisson(0)), {"missing": []}, "negative at t = 70", 13),
        (np.where(WEEKS == 70, 100, poisson(0).cumsum()), {"cumulative": True}, "falls at t = 70", 11),
        (np.append(40, poisson(0)), {"times": np.append(0, WEEKS)}, "first row .* origin", 14),
        (weekly(), {"noise": "poisson"}, "no whole numbers", 14),
    ],
)
def test_what_a_likelihood_cannot_weigh_is_pointed_out(values, options, message, kept):
    with pytest.warns(FraccompWarning, match=message):
        fit = fitted(values, **options)
    assert len(fit.to_dataframe()) == kept and fit.params == pytest.approx(TRUTH, rel=0.02)


def test_a_gap_keeps_the_next_period_and_a_missing_row_is_noticed():
    assert fitted(np.where(WEEKS == 42, np.nan, weekly())).params == pytest.approx(TRUTH, rel=1e-5)
    with warnings.catch_warnings(action="ignore"):
        found = fitted(np.delete(poisson(0), 5), times=np.delete(WEEKS, 5)).warnings
    assert "at t = 49 is taken to cover the 14" in found[0]


def test_a_period_that_straddles_a_later_origin_is_left_out():
    data = pd.Series([5, 9, *weekly(weeks=8)], pd.date_range("2020-02-23", periods=10, freq="7D"))
    options = {"observe": {"cases": INTEGRAL}, "estimate": BOUNDS, "params": {"alpha": 1}, "initial": INITIAL}
    with pytest.warns(FraccompWarning, match="1 row is before the origin"):
        assert sir.fit(data, origin="2020-03-01", starts=2, **options).params == pytest.approx(TRUTH, rel=1e-4)
    with warnings.catch_warnings(action="ignore"):
        assert sir.fit(data, origin="2020-03-02", starts=2, **options).to_dataframe().t[0] == 13
        assert "cover the 3 since" in sir.fit(data[2:], origin="2020-03-05", starts=2, **options).warnings[0]


def test_weekly_reports_in_a_daily_file():
    days, counts = np.arange(1, 99), np.zeros(98)
    counts[6::7] = poisson(0)
    for values, options in ((counts, {}), (counts.cumsum(), {"cumulative": True})):
        with pytest.warns(FraccompWarning, match="changes in one row of every 7"):
            fit = fitted(values, times=days, **options)
        assert fit.params == pytest.approx(TRUTH, rel=0.02) and fit.forecast(115).t.tolist()[-3:] == [98, 105, 112]
    with warnings.catch_warnings(action="ignore"):
        assert "remove the empty rows" in fitted(np.where(counts, counts, np.nan), times=days).warnings[0]


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (poisson(0), {"target": "7e5*incidence"}, "seems a rate at one instant.*integral"),
        (overdispersed(0), {"noise": "poisson"}, "times that of Poisson counts"),
        (overdispersed(0), {"target": "integral(incidence)"}, "units differ"),
        (
            poisson(0),
            {"params": {"alpha": 0.7, "beta": 1, "gamma": 0.3}, "estimate": {"I": (1e-4, 0.01)}},
            "need not rise",
        ),
    ],
)
def test_a_wrong_kind_of_observation_is_pointed_out(values, options, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fitted(values, **options)
    assert pd.Series([str(each.message) for each in caught]).str.contains(message).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "increase(integral(I))"}, "nor increase"),
        ({"target": "diff(I)"}, "and not diff"),
        ({"target": "increase(beta*I)"}, "'beta' in observe is a parameter"),
        ({"noise": "gamma"}, "noise must be one of"),
        ({"noise": {"case": "poisson"}}, "Did you mean 'cases'"),
        ({"noise": "poisson", "log": True}, "Keep one"),
        ({"noise": "poisson", "weights": {"cases": 2}}, "sets its own weights"),
        ({"cumulative": ["total"]}, "not an observed column"),
        ({"cumulative": True, "noise": "poisson"}, "no running total"),
        ({"cumulative": True, "times": WEEKS // 14}, "several values at t = 1"),
        ({"target": "I", "count_per": 7}, "Observe increase"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(FraccompError, match=message):
        fitted(poisson(0), **options)
