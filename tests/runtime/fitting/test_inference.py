"""Intervals, the test of order 1, posteriors and forecasts, against closed forms, quadrature and repeated trials."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import sympy as sp
from outbreak import BOUNDS, INCREASE, INITIAL, INTEGRAL, WEEKS, fitted, overdispersed, poisson, weekly
from scipy import optimize, stats

import fraccomp
from fraccomp import AtanganaBaleanu, Caputo, FraccompError, FraccompWarning, Model, OptimalControl, build
from fraccomp.runtime.fitting import posterior, sampler
from fraccomp.runtime.fitting.ensemble import Ensemble
from fraccomp.runtime.fitting.transport import Transport
from generated import sir

TIMES = np.arange(1.0, 13)
FREE = BOUNDS | {"alpha": (0.5, 1)}
y, u, slope, alpha = sp.symbols("y u slope alpha")


@pytest.fixture(scope="module")
def line():
    """A straight line with normal noise, whose intervals, posterior and bands are all Student's."""
    values = 9 - 0.3 * TIMES + np.random.default_rng(0).normal(0, 0.5, 12)
    module = build(Model({y: slope}, None, {slope: 0}, {y: 0}, 12))
    fit = module.fit({"t": TIMES, "y": values}, observe={"y": "y"}, estimate={"slope": (-9, 9), "y": (-50, 50)})
    return fit, stats.linregress(TIMES, values), values


@pytest.fixture(scope="module")
def counted():
    return fitted(poisson(0), INTEGRAL, noise="poisson")


def test_the_profile_of_a_line_is_students_interval(line):
    fit, exact, _ = line
    for level in (0.8, 0.95):
        expected = stats.t.interval(level, 10, exact.slope, exact.stderr)
        assert fit.profile("slope", level).interval == pytest.approx(expected, rel=1e-4)
    profile = fit.profile("y(0)")
    assert profile.interval == pytest.approx(fit.intervals["y"], rel=1e-4) and len(profile.plot().axes) == 1


def test_the_profile_of_early_counts_is_that_of_scipy_and_mends_the_interval():
    data = poisson(1)[:5]
    with warnings.catch_warnings(action="ignore"):
        fit = fitted(data, times=WEEKS[:5], noise="poisson")

    def deviance(beta):
        def cost(gamma):
            return -2 * stats.poisson.logpmf(data, weekly(beta, gamma, 5)).sum()

        return optimize.minimize_scalar(cost, bounds=(0.02, 0.5), options={"xatol": 1e-8}).fun

    profile, least = fit.profile("beta"), deviance(fit.params["beta"])
    assert [deviance(end) - least for end in profile.interval] == pytest.approx([3.841] * 2, abs=0.1)
    assert fit.intervals["beta"] == pytest.approx(profile.interval, abs=0.07 * np.ptp(profile.interval))


def test_an_interval_that_linearising_gets_wrong_is_the_profiles():
    values = weekly() + np.random.default_rng([2, 1, 0]).normal(0, 200, 14)
    fit = fitted(values, estimate=FREE)
    assert fit.params["alpha"] < 0.9  # the search ends on a local optimum at 1, from which a profile leads here
    linearised = fit.params["gamma"] + stats.t.ppf(0.975, 11) * fit.standard_errors["gamma"]
    assert fit.intervals["gamma"][1] == pytest.approx(fit.profile("gamma").interval[1], rel=0.01)
    assert fit.intervals["gamma"][1] > 1.05 * linearised


def test_a_profile_that_reaches_a_bound_says_so():
    with warnings.catch_warnings(action="ignore"):
        fit = fitted(overdispersed(0), estimate=BOUNDS | {"beta": (0.24, 2)})
    with pytest.warns(FraccompWarning, match="do not rule out beta = 0.24"):
        assert fit.profile("beta").interval[0] == 0.24


@pytest.mark.filterwarnings("ignore::fraccomp.FraccompWarning")
def test_running_totals_give_honest_intervals_bands_and_tests():
    """The truth is at order 1. benchmarks/inference.py has this for 200 data sets of every kind."""
    hits, rejections = [], 0
    for seed in range(40):
        totals = overdispersed(seed, 16).cumsum()
        free = fitted(totals[:14], "1e5*(I + R)", cumulative=["cases"], estimate=FREE)
        fit, rejections = free.order_one, rejections + (free.order_test.p_value < 0.05)
        ends = [*fit.intervals.values(), fit.derived()["r0"][1:], fit.forecast(112).iloc[-1, 2:4]]
        hits.append(
            [low <= truth <= high for truth, (low, high) in zip([0.25, 0.125, 2, totals[-1]], ends, strict=True)]
        )
    assert (np.sum(hits, axis=0) >= stats.binom.ppf(0.01, 40, 0.95)).all() and np.mean(hits) < 0.995
    assert rejections <= stats.binom.ppf(0.99, 40, 0.05)


def test_the_test_of_order_one_allows_for_the_bound():
    times = np.linspace(0.2, 3, 15)
    data = {"t": times, "y": 1 - times**0.97 + np.random.default_rng(0).normal(0, 0.02, 15)}
    module = build(Model({y: slope}, Caputo(alpha), {slope: -1, alpha: 0.9}, {y: (1, 0)}, 3))
    tests = {}
    for high in (1, 1.5):
        fit = module.fit(data, observe={"y": "y"}, estimate={"slope": (-9, 0), "alpha": (0.5, high)}, starts=1)
        tests[high] = fit.order_test
    full, ordinary = (
        ((own.data - own.fitted) ** 2).sum() for own in (fit.to_dataframe(), fit.order_one.to_dataframe())
    )
    assert tests[1.5].p_value == pytest.approx(stats.f.sf(13 * (ordinary / full - 1), 1, 13), rel=1e-6)
    assert tests[1].p_value == pytest.approx(tests[1.5].p_value / 2, rel=0.05) and tests[1].p_value < 0.05
    assert (
        module.fit(data, observe={"y": "y"}, estimate={"slope": (-9, 0)}, starts=1, params={"alpha": 0.97}).order_test
        is None
    )


def test_the_test_of_order_one_allows_for_a_model_that_curves():
    """Chi-squared alone rejects 8.3% of 1,200 such ordinary data sets at the level of 5%."""
    counts = np.random.default_rng([6, 3, 2]).poisson(weekly())
    test = fitted(counts.cumsum(), "1e5*(I + R)", cumulative=True, noise="poisson", estimate=FREE).order_test
    assert test.p_value / (stats.chi2.sf(test.statistic, 1) / 2) == pytest.approx(8.3 / 5, rel=0.15)


def test_exact_ordinary_data_show_no_memory():
    assert fitted(weekly(), estimate=FREE).order_test.p_value == 1


def test_the_posterior_of_a_line_is_students(line):
    fit, exact, _ = line
    posterior = fit.sample(4_000, seed=1)
    expected = stats.t.interval(0.95, 10, exact.slope, exact.stderr)
    assert posterior.intervals["slope"] == pytest.approx(expected, abs=0.2 * exact.stderr)
    assert max(posterior.r_hat.values()) < 1.01 and min(posterior.effective_size.values()) >= 4_000
    assert posterior.to_dataframe().shape == (4_000, 2) and len(posterior.plot().axes) == 3


@pytest.mark.parametrize("prior", [None, stats.norm(0.245, 0.001), stats.uniform(0.26, 0.1)])
def test_the_posterior_of_counts_is_that_of_quadrature(counted, prior):
    posterior = counted.sample(1_500, prior and {"beta": prior})
    draws = posterior.to_dataframe()
    beta, growth = np.meshgrid(
        *(np.linspace(own.min(), own.max(), 61) for own in (draws.beta, draws.beta - draws.gamma))
    )
    logs = stats.poisson.logpmf(poisson(0), weekly(beta, beta - growth)).sum(axis=-1) + (
        prior.logpdf(beta) if prior else 0
    )
    weights = np.exp(logs - logs.max())
    weights[:, 0] /= 2
    for values, own in ((beta, draws.beta), (beta / (beta - growth), draws.beta / draws.gamma)):
        mean = np.average(values, weights=weights)
        deviation = np.average((values - mean) ** 2, weights=weights) ** 0.5
        assert own.mean() == pytest.approx(mean, abs=0.15 * deviation) and own.std() == pytest.approx(
            deviation, rel=0.1
        )
    assert posterior.derived()["r0"].estimate == pytest.approx(own.median(), abs=0.15 * deviation)


def test_a_seed_gives_the_same_draws_and_ctrl_c_stops_them_quietly(counted, monkeypatch, capsys):
    first, again, other = (counted.sample(10, seed=seed).to_dataframe() for seed in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    calls, series = [], Ensemble.series

    def interrupted(self, values):
        calls.append(len(values))
        if len(calls) > 5:
            raise KeyboardInterrupt
        return series(self, values)

    monkeypatch.setattr(Ensemble, "series", interrupted)
    with pytest.raises(KeyboardInterrupt):
        counted.sample()
    assert min(calls) > 8 and capsys.readouterr() == ("", "")  # the walkers are solved together


def test_chains_that_have_not_mixed_say_so(counted, monkeypatch):
    monkeypatch.setattr(posterior, "_THOROUGH", sampler.Goal(400, 1.01, 1))
    monkeypatch.setattr(sampler, "_independent", lambda points, _: (points, np.zeros(len(points))))
    with pytest.warns(FraccompWarning, match="have not mixed"):
        assert not counted.sample(10).converged


def test_a_curved_ridge_is_straightened_without_a_change_of_volume():
    wide, narrow = np.random.default_rng(0).normal(size=(2, 4_000))
    sample = np.transpose([wide, wide + 0.1 * wide**2 + 0.01 * narrow])
    transport = Transport(sample, 2)
    straight = transport.straightened(sample)
    assert transport.points(straight) == pytest.approx(sample, abs=1e-10)
    volumes = [
        np.linalg.det(transport.straightened(at + 1e-7 * np.eye(2)) - transport.straightened(at[None]))
        for at in sample[:5]
    ]
    assert volumes == pytest.approx([volumes[0]] * 5, rel=1e-4, abs=0)
    assert 1e-14 / abs(volumes[0]) < np.linalg.det(np.cov(sample.T)) ** 0.5 / 3  # than an ellipse about the sample


@pytest.mark.parametrize(("rate", "in_lanes"), [(-1, True), (-1e6, False)])
def test_the_walkers_sweep_equals_single_solves_even_if_stiff(rate, in_lanes):
    t = sp.Symbol("t")
    module = build(Model({y: rate * (y - slope * sp.cos(t))}, Caputo(alpha), {slope: 1, alpha: 0.8}, {y: 1}, 12))
    values = module.solve(t_eval=TIMES)["y"] + np.random.default_rng(0).normal(0, 0.05, 12)
    predictor = module.fit(
        {"t": TIMES, "y": values}, observe={"y": "y"}, estimate={"slope": (0, 3)}, starts=1, tol=1e-7
    )._estimate.misfit.predictor
    ensemble, points = Ensemble(predictor, np.ones(1)), np.array([[0.8], [1.1], [1.3]])
    ensemble.refine(points[:1], lambda rough, exact: np.abs(rough - exact).max() < 1e-4)
    exact = [module.solve(12, params={"slope": own}, t_eval=TIMES, tol=1e-9).y for own in points[:, 0]]
    assert ensemble.series(points) == pytest.approx(np.array(exact), abs=2e-4) and bool(ensemble.steps) == in_lanes


@pytest.mark.filterwarnings("ignore:The data cannot tell")
def test_the_interval_of_r0_is_the_profile_of_a_model_that_has_it_as_a_parameter():
    S, I, R, r0, gamma = sp.symbols("S I R r0 gamma")
    new = r0 * gamma * S * I
    module = build(Model({S: -new, I: new - gamma * I, R: gamma * I}, None, {r0: 2, gamma: 0.1}, INITIAL | {"R": 0}))
    data, bounds = {"t": WEEKS, "cases": overdispersed(4)}, {"r0": (1, 20), "gamma": BOUNDS["gamma"]}
    low, high = module.fit(data, observe={"cases": INCREASE}, estimate=bounds, starts=1).profile("r0").interval
    found = fitted(overdispersed(4)).derived(["r0", "peak:I", "peak_time:I"])
    assert found["r0"][1:] == pytest.approx((low, high), abs=0.01 * (high - low))
    peaks = [1 - (1 + np.log(0.999 * each)) / each for each in found["r0"]]  # it depends on R0 alone
    assert found["peak:I"] == pytest.approx(peaks, abs=0.01 * np.ptp(peaks))
    assert found["peak_time:I"].low < 54.07 < found["peak_time:I"].high


@pytest.mark.filterwarnings("ignore:The data cannot tell")
def test_what_the_data_determine_has_an_interval_though_its_parts_have_none(line):
    a, b = sp.symbols("a b")
    module = build(Model({y: -a * b}, None, {a: 1, b: 1}, {y: 9}, 12, outputs={"product": a * b, "part": a}))
    bounds = {"a": (0.1, 5), "b": (0.1, 5), "y": (0, 50)}
    found = module.fit({"t": TIMES, "y": line[2]}, observe={"y": "y"}, estimate=bounds, starts=1).derived(
        ["final:product", "final:part"]
    )
    assert found["final:product"][:0:-1] == pytest.approx(-np.array(line[0].intervals["slope"]), rel=0.01)
    assert found["final:part"].low == pytest.approx(0.1, abs=1e-3) and found["final:part"].high > 3


def test_the_band_of_a_line_is_students_prediction_interval(line):
    fit, exact, values = line
    deviation = np.std(values - exact.intercept - exact.slope * TIMES, ddof=2)
    for source in (fit, fit.sample(2_000)):
        table = source.forecast(20.5, level=0.9)
        assert [*table.columns] == ["t", "y", "y_low", "y_high"] and table.t.tolist() == [*range(1, 21), 20.5]
        spread = deviation * np.sqrt(1 + 1 / 12 + (table.t - TIMES.mean()) ** 2 / (12 * TIMES.var()))
        for name, expected in zip(
            ("y_low", "y_high"), stats.t.interval(0.9, 10, exact.intercept + exact.slope * table.t, spread), strict=True
        ):
            assert (np.abs(table[name] - expected) < 0.13 * spread).all()


def test_a_forecast_from_before_the_peak_is_not_linearised():
    """Few weeks fix the rate of growth and not the size of the wave, on which later counts depend unevenly."""
    data = overdispersed(2)[:6]
    with warnings.catch_warnings(action="ignore"):
        fit = fitted(data, times=WEEKS[:6])
    assert fit._forecast(98, 0.95).is_from_posterior
    later = fit.forecast(100).iloc[6:]
    assert later.t.iloc[-1] == 98 and ((later.cases_low <= weekly()[6:]) & (weekly()[6:] <= later.cases_high)).all()


def test_a_running_total_goes_on_from_the_last_one_with_its_dates():
    totals = pd.Series(poisson(0).cumsum(), pd.date_range("2020-03-08", periods=14, freq="7D"))
    options = {"estimate": BOUNDS, "params": {"alpha": 1}, "initial": INITIAL, "starts": 2, "origin": "2020-03-01"}
    fit = sir.fit(totals, observe={"all": INTEGRAL}, cumulative=True, noise="poisson", **options)
    later = pickle.loads(pickle.dumps(fit)).forecast(126).iloc[14:]
    assert later["all"].tolist() == pytest.approx(
        totals.iloc[-1] + weekly(*fit.params.values(), 18)[14:].cumsum(), abs=0.1
    )
    assert later.date.iloc[-1] == pd.Timestamp("2020-07-05") and len(fit.plot(126).axes) == 2
    width = later.all_high.iloc[-1] - later.all_low.iloc[-1]
    assert 1 < width / (2 * 1.96 * later.all_increase.sum() ** 0.5) < 1.2


def test_a_forecast_does_not_go_on_from_a_total_that_was_left_out():
    totals = poisson(0).cumsum()
    with pytest.warns(FraccompWarning, match="falls at t = 98"):
        last = fitted([*totals[:-1], totals[-1] // 10], cumulative=True).forecast(105).iloc[-1]
    assert last.cases == pytest.approx(totals[-1] + weekly(weeks=15)[-1], rel=0.005)


def test_a_fit_with_nothing_to_estimate_has_the_band_of_its_noise():
    ordinary = fitted(poisson(0), INTEGRAL, noise="poisson", estimate={"alpha": (0.5, 1)}).order_one
    last = ordinary.forecast(105).iloc[-1]
    assert (last.cases_low, last.cases_high) == pytest.approx(stats.poisson.interval(0.95, weekly(weeks=15)[-1]), abs=1)


def test_monthly_rows_go_on_by_the_month(line):
    data = pd.Series(line[2], pd.date_range("2020-02-01", periods=12, freq="MS"))
    fit = build(Model({y: slope}, None, {slope: 0}, {y: 9})).fit(data, observe={"y": "y"}, estimate={"slope": (-1, 1)})
    assert fit.forecast(450).date.tolist()[12:15] == [*pd.date_range("2021-02-01", periods=3, freq="MS")]


def test_a_peak_that_is_still_to_come_is_not_taken_from_the_end(counted):
    with pytest.warns(FraccompWarning, match="I may still be rising at t = 30"):
        counted.derived("peak:I", t_end=30)


def test_a_forecast_keeps_the_times_of_an_array_of_controls():
    module = build(Model({y: slope * u}, None, {slope: 1}, {y: 0}, 12, control=OptimalControl({u: None})))
    data = {"t": TIMES, "y": -(TIMES**2)}
    fit = module.fit(data, observe={"y": "y"}, estimate={"slope": (-9, 0)}, controls={"u": np.arange(13.0)}, starts=1)
    with pytest.warns(FraccompWarning, match="keeps its last value"):
        assert fit.forecast(14).y.iloc[-1] == pytest.approx(-144 - 2 * 24)


def test_the_operator_that_made_the_data_has_the_lowest_aic():
    def model(operator):
        return Model({y: slope * y}, operator(alpha), {slope: -1, alpha: 0.6}, {y: 1}, 12)

    values = build(model(AtanganaBaleanu)).solve(t_eval=TIMES / 3, tol=1e-9)["y"]
    data = {"t": TIMES / 3, "y": values + np.random.default_rng(0).normal(0, 1e-3, 12)}
    options = {"observe": {"y": "y"}, "estimate": {"slope": (-9, 0), "alpha": (0.2, 1)}, "starts": 2}
    with warnings.catch_warnings(action="ignore"):
        found = fraccomp.compare_operators(model(Caputo), data, **options)
    table = found.to_dataframe()
    assert (
        table.operator[0] == "Atangana-Baleanu" and table.operator[3] == "order 1" and table.aic.is_monotonic_increasing
    )
    assert found.fits["Atangana-Baleanu"].params == build(model(AtanganaBaleanu)).fit(data, **options).params
    assert table.alpha[0] == pytest.approx(0.6, rel=0.02)
    with pytest.raises(FraccompError, match="no operator to compare"):
        fraccomp.compare_operators(model(lambda _: None), data, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.profile("alpha"), "not estimated"),
        (lambda fit: fit.sample(0), "1 or more"),
        (lambda fit: fit.sample(10**6), "the limit is"),
        (lambda fit: fit.sample(9, {"beta": (0.2, 0.1)}), "must be a distribution"),
        (lambda fit: fit.sample(9, {"alpha": stats.norm()}), "not estimated"),
        (lambda fit: fit.sample(9, {"beta": stats.uniform(5, 1)}), "overlaps its bounds"),
        (lambda fit: fit.forecast(3), "No period ends"),
        (lambda fit: fit.forecast(1e9), "over 100,000 rows"),
        (lambda fit: fit.forecast(120, 95), "between 0 and 1"),
        (lambda fit: fit.derived("I"), "is a trajectory"),
    ],
)
def test_bad_requests(counted, call, message):
    with pytest.raises(FraccompError, match=message):
        call(counted)
