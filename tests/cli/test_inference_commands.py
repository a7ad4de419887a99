"""fraccomp fit from a published file to a forecast, and the commands that take up its result."""

import json
from datetime import date, timedelta

import pandas as pd
import pytest
from models import ROOT
from outbreak import poisson, weekly

import fraccomp
from fraccomp import FraccompError, FraccompWarning
from generated import sir

STORED = ROOT / "tests/formats/fit_1.json"
SPEC = """
import sympy as sp
from fraccomp import Caputo, Model, OptimalControl

S, I, R, u, beta, gamma, alpha = sp.symbols("S I R u beta gamma alpha")
new = beta * (1 - u) * S * I
model = Model(
    {S: -new, I: new - gamma * I, R: gamma * I}, Caputo(alpha), {beta: 0.5, gamma: 0.1, alpha: 0.9},
    {S: 0.999, I: 0.001, R: 0}, 98, infected=[I], outputs={"incidence": new},
    control=OptimalControl({u: (0, 0.5)}, I + u**2),
    descriptions={
        beta: ("transmission <b>rate</b> & 100%", "1/day", "a guess"),
        "gamma": {"unit": "1/day", "source": "Smith_2020"},
        I: "infectious share",
    },
)
"""
FIT = "fit flu.py weekly.csv --where region=North --origin 2021-W39 --observe all=integral(1e5*incidence) "
FIT += "--cumulative all --noise poisson --set alpha=1 --set gamma=0.125 --estimate beta=0.05:2 --starts 2"


@pytest.fixture
def fit(cli, tmp_path):
    rows = [
        f"{region},{date(2021, 10, 4) + timedelta(weeks=week):%G%V},{total}"
        for seed, region in enumerate(("North", "South"))
        for week, total in enumerate(poisson(seed).cumsum())
    ]
    (tmp_path / "weekly.csv").write_text("\n".join(["region,year_week,all", *rows]))
    (tmp_path / "flu.py").write_text(SPEC)
    return lambda flags: cli(*FIT.split(), *flags.split())


def test_a_forecast_is_saved_with_its_band(fit, tmp_path):
    status, out, err = fit("--t-end 126 -o fit.csv --forecast wide.csv --plot fit.png --json")
    assert status == 0 and "warning" not in err
    long, wide = (pd.read_csv(tmp_path / name).iloc[14:] for name in ("fit.csv", "wide.csv"))
    assert long.t.tolist() == [105, 112, 119, 126] and long.data.isna().all()
    assert ((long.low < weekly(weeks=18)[14:]) & (weekly(weeks=18)[14:] < long.high)).all()
    assert wide.all_increase_high.tolist() == long.high.tolist() and wide.date.iloc[-1] == "2022-01-31"
    assert json.loads(out)["forecast"]["all_low"][14:] == wide.all_low.tolist()


def test_profiles_a_posterior_and_other_operators(fit, tmp_path):
    flags = "--estimate alpha=0.5:1 --profile --sample 400 --prior beta=normal:0.25:0.1 --keep peak:I --compare"
    status, out, _ = fit(f"{flags} -o fit.json --plot fit.png")
    found = json.loads((tmp_path / "fit.json").read_text())
    assert status == 0 and "no reason to leave order 1" in out and len(found["compared"]) == 4
    for low, high in (found["intervals"]["beta"], found["profiles"]["beta"], found["posterior"]["intervals"]["beta"]):
        assert 0.245 < low < 0.2505 and 0.2495 < high < 0.255
    assert found["derived"]["r0"]["estimate"] == pytest.approx(8 * found["posterior"]["params"]["beta"], rel=1e-4)
    assert {path.name for path in tmp_path.glob("*.png")} == {"fit.png", "fit-profiles.png", "fit-posterior.png"}


def test_other_commands_take_the_values_of_a_saved_fit(cli, fit, tmp_path):
    beta = json.loads(fit("-o fit.json --json")[1])["params"]["beta"]
    by_hand = ["--set", f"beta={beta!r}", "--set", "gamma=0.125", "--set", "alpha=1"]
    for command in (["run"], ["analyze"], ["control", "--steps", 200]):
        assert cli(*command, "flu.py", "--fit", "fit.json", "--json") == cli(*command, "flu.py", *by_hand, "--json")
    assert (
        json.loads(cli("run", "flu.py", "--fit", "fit.json", "--set", "beta=1", "--json")[1])["parameters"]["beta"] == 1
    )

    skipped = ["--skip", "analysis,solutions,control,verification"]
    assert cli("report", "flu.py", "--fit", "fit.json", *skipped)[0] == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8").partition("Reproducing this report</h2>")[0]
    for text in (
        "Fit to data",
        "95% interval",
        "fitted",
        "transmission &lt;b&gt;rate",
        "infectious share",
        "residuals",
    ):
        assert text in page
    assert "a guess" not in page and "Smith" not in page  # those are the sources of other values
    assert cli("report", "flu.py", "-o", "plain.tex", *skipped)[0] == 0
    assert r"Smith\_2020" in (tmp_path / "plain.tex").read_text(encoding="utf-8")

    (tmp_path / "flu.py").write_text(SPEC.replace("new - gamma * I", "new - 1.01 * gamma * I"))
    assert "fitted with, in its equations" in cli("run", "flu.py", "--fit", "fit.json")[2]
    (tmp_path / "flu.py").write_text(SPEC.replace("I: 0.001", "I: 0.002").replace("Caputo", "CaputoFabrizio"))
    assert "fitted with, in the operator, I" in cli("run", "flu.py", "--fit", "fit.json")[2]


def test_a_control_that_was_fitted_is_still_optimised(cli, fit):
    fit("--set u=0.1 -o fit.json")
    flags = "control flu.py --fit fit.json --steps 200 --json"
    (_, free, err), (_, held, _) = cli(*flags.split()), cli(*flags.split(), "--set", "u=0.1")
    assert "optimised here" in err and json.loads(free)["cost"] < json.loads(held)["cost"]


def test_a_fit_that_the_first_release_saved_still_serves(cli, tmp_path):
    stored = json.loads(STORED.read_text())
    with pytest.warns(FraccompWarning, match="only the estimates"):
        values = fraccomp.read_fit(STORED, sir)
    assert (
        values["params"] | values["initial"] == stored["params"]
        and sir.solve(**values)["I"][0] == stored["params"]["I"]
    )
    assert cli("report", ROOT / "specs/sir.py", "--fit", STORED, "--skip", "analysis,solutions,verification")[0] == 0
    assert "lognormal" in (tmp_path / "report.html").read_text(encoding="utf-8")

    options = {"observe": {"infected": "I", "recovered": "R"}, "log": True, "starts": 2}
    bounds = {"beta": (0.1, 2), "gamma": (0.01, 1), "alpha": (0.5, 1), "I": (0.001, 0.1)}
    again = sir.fit(ROOT / "specs/sir_outbreak.csv", estimate=bounds, **options)
    assert again.params == pytest.approx(stored["params"], rel=1e-6) and again.aic == pytest.approx(stored["aic"])
    again.save(tmp_path / "again.json")
    assert fraccomp.read_fit(tmp_path / "again.json", sir) == again.arguments


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-20], "no JSON file"),
        (lambda text: "[1, 2]", "no saved fit"),
        (lambda text: text.replace('"params"', '"parameters"'), "'params' is missing"),
        (lambda text: text.replace('"level": 0.95', '"level": "high"'), "'level' is missing or wrong"),
        (lambda text: text.replace('"data": [', '"data": [1, '), "the column 'infected'"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "Upgrade"),
        (lambda text: text.replace('"beta"', '"b"'), "sets b, which sir does not have"),
    ],
)
def test_a_file_that_is_no_fit_of_the_model(tmp_path, change, message):
    (tmp_path / "fit.json").write_text(change(STORED.read_text()))
    with pytest.raises(FraccompError, match=message):
        fraccomp.read_fit(tmp_path / "fit.json", sir)


def test_a_fit_of_another_model_is_pointed_out(tmp_path):
    (tmp_path / "fit.json").write_text(STORED.read_text().replace('"model": "sir"', '"model": "seir"'))
    with pytest.warns(FraccompWarning, match="a fit of seir"):
        fraccomp.read_fit(tmp_path / "fit.json", sir)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--where North", "write COLUMN=VALUE"),
        ("--noise normal", "twice for all columns"),
        ("--prior beta=normal:1:1", "Add --sample"),
        ("--sample 9 --prior beta=beta:1:1", "write normal:MEAN:SD"),
        ("--keep peak:J", "no state or output"),
        ("--forecast later.csv", "Give --t-end"),
        ("--forecast weekly.csv --t-end 200", "overwrite the data"),
    ],
)
def test_bad_flags(fit, flags, message):
    status, out, err = fit(flags)
    assert (status, out) == (2, "") and message in err


@pytest.mark.parametrize(
    ("descriptions", "message"),
    [
        ({"bta": "rate"}, "Did you mean 'beta'"),
        ({"beta": ("a", "b", "c", "d")}, "up to three"),
        ({"beta": 3}, "a text"),
    ],
)
def test_bad_descriptions(descriptions, message):
    with pytest.raises(FraccompError, match=message):
        fraccomp.Model({"y": 1}, None, {"beta": 1}, {"y": 0}, descriptions=descriptions)
