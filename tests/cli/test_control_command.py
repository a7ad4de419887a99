"""fraccomp control."""

import json

import pandas as pd
import pytest
from models import ROOT

SINAN = ROOT / "specs/seiqr_harmonic.py"


@pytest.fixture
def control(python):
    return lambda *arguments: python("-m", "fraccomp", "control", *arguments)


def test_the_system_the_optimum_and_its_files(control, tmp_path):
    result = control(SINAN, "--steps", "300", "-o", "optimum.csv", "--plot", "optimum.png")
    assert result.returncode == 0 and (tmp_path / "optimum.png").stat().st_size
    for piece in ("right-sided Riemann-Liouville", "u3 = Min(1, Max(0, E*(lambda_E - lambda_R)/c3))", "Converged"):
        assert piece in " ".join(result.stdout.split())
    table = pd.read_csv(tmp_path / "optimum.csv")
    by_law = (table["E"] * (table["lambda_E"] - table["lambda_R"]) / 50).clip(0, 1)
    assert len(table) == 301 and (table["u3"] - by_law).abs().max() < 0.01


def test_strategies_in_one_table(control):
    data = json.loads(
        control(SINAN, "--steps", "300", "--off", "u5", "--compare", "--strategy", "u4,u3", "--json").stdout
    )
    costs = {tuple(each["controls"]): each["cost"] for each in data["strategies"]}
    assert len(costs) == 7 and set(data["controls"]["u5"]) == {0}
    assert data["cost"] == costs["u1", "u2", "u3", "u4"] < costs["u3", "u4"] < costs["u3",] < costs[()]
    assert costs[()] == pytest.approx(data["uncontrolled_cost"]) and data["system"]["transversality"]["S"] == "0"


def test_an_unconverged_result_exits_with_1_and_is_not_called_optimal(control):
    result = control(SINAN, "--steps", "300", "--max-iterations", "1")
    assert result.returncode == 1 and "Unconverged result" in result.stdout and "not an optimum" in result.stderr


def test_latex_of_the_system_alone(control):
    result = control(ROOT / "specs/sidarthe.py", "--derive-only", "--latex")
    assert result.returncode == 0 and r"D^{*} \lambda_{H} &= -1" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([SINAN, "--off", "u9"], "no control of"),
        ([SINAN, "--off", "u1", "--strategy", "u1"], "holds fixed"),
        ([SINAN, "--solver", "ipopt"], "must be one of"),
        ([SINAN, "--derive-only", "--plot", "x.png"], "solves nothing"),
        ([ROOT / "specs/sir.py"], "has no cost"),
    ],
)
def test_bad_input(control, arguments, message):
    result = control(*arguments)
    assert (result.returncode, result.stdout) == (2, "") and message in result.stderr
