import json

import pandas as pd
import pytest
from models import ROOT

from generated import sir

SIR, DATA = ROOT / "specs/sir.py", ROOT / "specs/sir_outbreak.csv"
FIT = ("--observe", "infected=I", "--observe", "recovered=R", "--log", "--starts", 2)
ESTIMATES = ("--estimate", "beta=0.1:2", "--estimate", "gamma=0.01:1", "--estimate", "alpha=0.5:1")


def test_a_sweep_saves_tidy_rows_and_keeps_the_runs_that_work(cli, tmp_path):
    flags = "--vary beta=0.3:0.5:3 --vary alpha=0,0.8 --set I=0.02 --steps 800 --points 5 --keep I,peak:I"
    status, out, err = cli("sweep", SIR, *flags.split(), "-o", "runs.csv", "--plot", "runs.png")
    assert status == 1 and "3 of 6 runs failed" in err and "failed" in out and (tmp_path / "runs.png").exists()
    table = pd.read_csv(tmp_path / "runs.csv")
    solution = sir.solve(steps=800, params={"beta": 0.4, "alpha": 0.8}, initial={"I": 0.02})
    own = table.query("beta == 0.4 and alpha == 0.8")
    assert own.I.tolist() == pytest.approx(solution["I"][::200], rel=1e-12) and own.failure.isna().all()
    assert table.query("alpha == 0").failure.str.contains("must be in").all()


def test_rows_from_a_file_and_from_ranges(cli, tmp_path):
    (tmp_path / "rows.csv").write_text("beta;gamma\n0,3;0,1\n0,5;0,25\n")
    listed = json.loads(cli("sweep", SIR, "--samples", "rows.csv", "--keep", "r0", "--json")[1])
    assert listed["values"]["r0"] == pytest.approx([3, 2])
    (tmp_path / "starts.csv").write_text("beta,I(0)\n0.3,0.01\n0.3,0.02\n")
    ends = json.loads(cli("sweep", SIR, "--samples", "starts.csv", "--keep", "final:R", "--steps", 500, "--json")[1])
    alone = [sir.solve(steps=500, params={"beta": 0.3}, initial={"I": start})["R"][-1] for start in (0.01, 0.02)]
    assert ends["values"]["final:R"] == pytest.approx(alone, rel=1e-11)
    drawn = json.loads(cli("sweep", SIR, "--vary", "beta=0.2:0.4", "--samples", 50, "--keep", "r0", "--json")[1])
    assert drawn["values"]["r0"] == pytest.approx([10 * beta for beta in drawn["axes"][0]["beta"]])


@pytest.mark.parametrize(("flag", "column", "expected"), [("--sobol", "total", 1), ("--prcc", "prcc", -1)])
def test_sensitivity(cli, tmp_path, flag, column, expected):
    status, out, _ = cli(
        "sweep", SIR, "--vary", "gamma=0.1:0.2", "--vary", "alpha=0.5:1", flag, 256, "--json", "-o", "x.csv"
    )
    indices = json.loads(out)["indices"]["r0"]
    assert status == 0 and [indices[name][column] for name in ("gamma", "alpha")] == pytest.approx(
        [expected, 0], abs=0.02
    )
    assert pd.read_csv(tmp_path / "x.csv").input.tolist() == ["gamma", "alpha"]


def test_the_shipped_example_gives_the_values_that_made_it(cli, tmp_path):
    status, out, _ = cli("fit", SIR, DATA, *FIT, *ESTIMATES, "--json", "-o", "fit.csv", "--plot", "fit.png")
    found, truth = json.loads(out), {"beta": 0.6, "gamma": 0.15, "alpha": 0.8}
    assert status == 0 and all(low < truth[name] < high for name, (low, high) in found["intervals"].items())
    assert found["aic"] < found["order_one"]["aic"] and len(pd.read_csv(tmp_path / "fit.csv")) == 81

    saved = "Ausbruch;;\n" + DATA.read_text().partition("\n")[2].replace(",", ";").replace(".", ",")
    (tmp_path / "saved.csv").write_text(saved, encoding="utf-16")
    assert json.loads(cli("fit", SIR, "saved.csv", *FIT, *ESTIMATES, "--json")[1]) == found


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep", "nothing to sweep"),
        ("sweep --vary beta", "write NAME=LOW:HIGH:N"),
        ("sweep --vary beta=1:2", "has no N"),
        ("sweep --vary beta=1:2:x", "write LOW:HIGH:N"),
        ("sweep --vary beta=1,2 --vary beta=3", "twice"),
        ("sweep --vary beta=1:2:3 --sobol 64", "with no N"),
        ("sweep --vary beta=1:2 --sobol 64 --keep I", "is a trajectory"),
        ("sweep --samples none.csv", "Cannot read none.csv"),
        ("sweep --vary beta=1,2 --kind pie", "--kind must be"),
        ("fit none.csv --observe a=I --estimate beta=1:2", "Cannot read none.csv"),
        (f"fit {DATA} --observe infected=I --estimate beta=1", "two finite numbers"),
        (f"fit {DATA} --observe infected --estimate beta=1:2", "write COLUMN=NAME"),
    ],
)
def test_bad_input(cli, arguments, message):
    command, *flags = arguments.split()
    status, out, err = cli(command, SIR, *flags)
    assert (status, out) == (2, "") and message in err
