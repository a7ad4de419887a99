"""Slips in a spec file, and in the way that it is used, are named with their remedy."""

import pytest
from models import ROOT, y

from fraccomp import FraccompError, FraccompWarning, Model, OptimalControl, derive
from generated import sir

HEAD = "import sympy as sp\nfrom fraccomp import Model\nt, S, I, beta = sp.symbols('t S I beta')\n"
MODEL = "model = Model({S: -beta * S}, None, {beta: 1}, {S: 1})\n"


@pytest.fixture
def spec(tmp_path):
    def write(text):
        (path := tmp_path / "spec.py").write_text(HEAD + text + MODEL * ("model =" not in text))
        return path

    return write


@pytest.mark.parametrize(
    ("text", "line", "message"),
    [
        ("N = 10^6\n", 4, r"10\^6 gives 12 here\. Write powers with \*\*"),
        ("\nrate = 2*10^-3\n", 5, "gives -23"),
        ("N, n = 1000, 2\nsize = [N^n for _ in range(3)]\n", 5, r"1000\^2 gives 1002"),
        ("model = Model({\n S: -S,\n I: S,\n S: I}, initial={S: 1, I: 0})\n", 7, "'S' .* twice.* line 5 is lost"),
        ("values = {**{}, beta: 1, 'a': 2,\n sp.Symbol('beta'): 3}\n", 5, "'beta' .* twice"),
        ("rate = beta * S\n+ beta * I\n", 5, "thrown away"),
        ("gamma = 1//14\n", 4, "Write 1/14"),
        ("mu = 1//(70*365)\n", 4, "Write 1/25550"),
        ("dose = 1 if t == 2 else 0\n", 4, r"sp\.Eq"),
        ("E, R, Q = sp.symbols('E Q R')\n", 4, "R gets the symbol named 'Q'"),
        ("dose = sp.Piecewise((1, sp.floor(t) == 5), (0, True))\n", 4, r"sp\.Eq"),
    ],
)
def test_what_python_accepts_draws_one_warning_with_its_line(spec, text, line, message):
    with pytest.warns(FraccompWarning, match=rf"(?s)spec\.py, line {line}:.*{message}") as caught:
        derive(spec(text))
    assert len(caught) == 1


def test_sound_python_is_left_as_it_is(spec):
    text = (
        "assert [i ^ 1 for i in range(2)] == [1, 0] and {1} ^ {2} == {1, 2} and (True ^ True) is False\n"
        "base = {beta: 1}\nassert {**base, beta: 2} == {beta: 2} and 7//2 == 3\n"
        "tables = [{i: 0, i + 1: 1} for i in range(3)]\n"
        "def nested(n):\n    return {n: nested(n - 1) if n else 0, n - 1: 0}\nnested(3)\n"
        "lam, d = sp.symbols('lambda delta')\nn = 2\nside = sp.Piecewise((1, n == 2), (0, True))\n"
        f"total = {' + '.join(['S'] * 1_500)} + (2 ^ 1)\n"
    )
    assert derive(spec(text)).jacobian.shape == (1, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rate = beta(1 - S)\n", r"Write \* for each product"),
        ("rate = (1 - S)(1 - I)\n", r"Write \* for each product"),
        ("rate = 2S\n", r"Write \* for each product"),
        ("on = t > 1 & t < 2\n", r"\(t > 1\) & \(t < 2\)"),
        ("on = 1 < t < 2\n", r"\(t > 1\) & \(t < 2\)"),
        ("rate = (t > 2) * S\n", "A condition is no number"),
        ("model = Model({S: -S}, None, {beta: 1, 'beta': 2}, {S: 1})\n", "'beta' is given twice"),
        ("rate = S^2\n", r"powers with \*\*"),
        ("model = Model({S: S^I, I: 0}, initial={S: 1, I: 0})\n", r"powers with \*\*"),
        ("model = Model({S: -S}, initial={S: 1}, tmax=5)\n", "Did you mean 't_end'"),
    ],
)
def test_what_python_refuses_gets_its_remedy(spec, text, message):
    with pytest.raises(FraccompError, match=rf"(?s)line 4:.*{message}"):
        derive(spec(text))


@pytest.mark.parametrize(
    ("call", "meant"),
    [
        (lambda: Model({y: -y}, y0={y: 1}), "initial"),
        (lambda: Model({y: -y}, params={}), "parameters"),
        (lambda: OptimalControl({}, runing_cost=1), "running_cost"),
        (lambda: sir.solve(rtol=1e-6), "tol"),
        (lambda: sir.solve(t_max=5), "t_end"),
    ],
)
def test_an_unknown_argument_names_the_one_that_was_meant(call, meant):
    with pytest.raises(TypeError, match=f"Did you mean '{meant}'") as caught:
        call()
    assert isinstance(caught.value, FraccompError)


def test_a_data_file_in_place_of_the_spec(cli):
    data, spec = ROOT / "specs/sir_outbreak.csv", ROOT / "specs/sir.py"
    status, _, err = cli("fit", data, spec, "--observe", "infected=I", "--estimate", "beta=0:1")
    assert status == 2 and "The spec comes first" in err
