"""A module's functions and all results go through pickle, and through a pool of processes."""

import copy
import pickle
import shutil

import numpy as np
import pytest
from models import ROOT

import fraccomp
from generated import reservoir, seiqr_harmonic, sir

SPEC = ROOT / "specs/sir.py"
RESULTS = {
    "plain": lambda: sir.solve(),
    "steps": lambda: sir.solve(steps=500, t_eval=[1, 2]),
    "lambda": lambda: seiqr_harmonic.solve(controls={seiqr_harmonic.CONTROLS[0]: lambda t: 0.1 + 0 * t}),
    "equilibria": lambda: reservoir.equilibria(),
    "measure": lambda: sir.lozinskii_measure(2),
    "exponents": lambda: sir.lyapunov_exponents(),
    "by order": lambda: sir.lyapunov_exponents_by_order([0.9, 1]),
    "optimum": lambda: seiqr_harmonic.optimal_control(steps=2000, controls={seiqr_harmonic.CONTROLS[0]: lambda t: 0.1}),
    "sweep": lambda: sir.sweep({"beta": [0.3, 0.4]}, steps=500),
    "sobol": lambda: sir.sobol({"beta": (0.3, 0.4), "gamma": (0.1, 0.2)}, 16),
    "fit": lambda: sir.fit(
        ROOT / "specs/sir_outbreak.csv",
        observe={"infected": "I"},
        estimate={"beta": (0.1, 2), "gamma": (0.01, 1)},
        starts=1,
    ),
    "series": lambda: fraccomp.series(SPEC),
    "verification": lambda: fraccomp.verify(SPEC, claims={"r0": 3}, points=3),
    "derivation": lambda: fraccomp.derive(SPEC),
}


@pytest.mark.filterwarnings("ignore::fraccomp.FraccompWarning")
@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_comes_back_whole(kind):
    from matplotlib import pyplot

    result = RESULTS[kind]()
    shown = result._repr_html_() if hasattr(result, "_repr_html_") else repr(result)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy._repr_html_() if hasattr(copy, "_repr_html_") else repr(copy)) == shown
    if hasattr(result, "to_dataframe"):
        assert copy.to_dataframe().equals(result.to_dataframe())
    if hasattr(result, "plot"):
        assert len(copy.plot().axes) == len(result.plot().axes)
        pyplot.close("all")


def test_a_copy_still_works_things_out():
    solution, equilibrium = sir.solve(steps=500), reservoir.equilibria()[-1]
    copies = pickle.loads(pickle.dumps((solution, equilibrium)))
    assert copies[0].estimate_error() == solution.estimate_error() and copies[0].extremes == solution.extremes
    assert copies[1].critical_order == equilibrium.critical_order


def test_a_solution_says_why_it_cannot_solve_again():
    with pytest.raises(fraccomp.FraccompError, match="could not be pickled"):
        pickle.loads(pickle.dumps(RESULTS["lambda"]())).estimate_error()


def test_errors_keep_their_place():
    with pytest.raises(fraccomp.SolverError) as caught:
        sir.solve(steps=10, params={"gamma": 50})
    error = pickle.loads(pickle.dumps(caught.value))
    assert (type(error), str(error), error.state, error.time) == (
        caught.type,
        str(caught.value),
        "I",
        caught.value.time,
    )


@pytest.mark.parametrize("start", ["spawn", "fork"])
def test_a_pool_takes_the_functions_of_any_module(python, tmp_path, start):
    """The built module's file is gone by then, and the stored one is of format 3."""
    shutil.copy(ROOT / "tests/formats/format_3.py", tmp_path)
    (tmp_path / "pool.py").write_text(
        "import multiprocessing, os, fraccomp\n"
        "if __name__ == '__main__':\n"
        "    import format_3\n"
        f"    sir = fraccomp.build({str(SPEC)!r}, 'out')\n"
        "    os.remove('out/sir.py')\n"
        f"    with multiprocessing.get_context({start!r}).Pool(1) as pool:\n"
        "        print(*pool.map(sir.r0, [{'beta': 0.2}, {'beta': 0.3}]))\n"
        "        print(*(each['S'][-1] for each in pool.map(sir.solve, [10, 20])))\n"
        "        print(pool.apply(format_3.solve).y[-1, -1])\n"
    )
    result = python("pool.py")
    expected = [2, 3, *(sir.solve(end)["S"][-1] for end in (10, 20)), np.e]
    assert [*map(float, result.stdout.split())] == pytest.approx(expected), result.stderr


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_a_lambda_for_a_control(copied):
    solution = RESULTS["lambda"]()
    assert copied(solution).estimate_error() == solution.estimate_error()
    assert (copied(solution).y is solution.y) == (copied is copy.copy)
