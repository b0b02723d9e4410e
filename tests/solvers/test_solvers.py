import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numerics import WIDE, error, run, solve

import fdrun
from fdrun.config.loading import load
from fdrun.errors import SolveError
from fdrun.solvers import auto, multigrid
from fdrun.solvers.base import Solved
from fdrun.solvers.direct import Direct, condition_number
from fdrun.study.runner import run_study

DISC = {"box": WIDE, "domain": "r < 1", "exact": "cos(x + y)*exp(x)"}
BALL = DISC | {"box": [[-1.1, 1.1]] * 3}
CASES = {
    "disc": (DISC, "mcq", 127),
    "staircase": (DISC, "mc", 90),
    "variable": (DISC | {"beta": "exp(2*x*y)", "sigma": "1 + x"}, "mcl", 101),
    "strip": ({"box": [[0, 1], [0, 0.037]], "exact": "exp(3*x + y)"}, "mcq", 400),
    "holes": (DISC | {"domain": "r < 1 and hypot(x - 0.3, y) > 0.03"}, "miis", 100),
    "compact": (DISC, "compact4", 75),
    "high order": (DISC | {"beta": "2 + x"}, "lsq4", 75),
    "neumann": (DISC | {"boundary": {"neumann": "exact"}}, "lsq4", 75),
    "robin": ("star-robin", "lsq6", 100),
    "stiff": ("star-stiff-inclusion", "iim", 70),
    "tiny units": (DISC | {"beta": 1e-20}, "mcq", 70),
    "heat": ({"preset": "cooling-disc", "time_step": 0.1}, "mcq", 70),
    "ball": (BALL, "mcq", 21),
    "ball, high order": (BALL, "lsq4", 16),
    "line": ("cosine-off-grid", "mcq", 2000),
    "few nodes": (DISC, "mcq", 3),
}


@pytest.mark.parametrize("case", CASES)
def test_an_iterative_error_is_within_one_percent_of_the_direct_one(case):
    direct = error(*CASES[case])
    for solver in ("multigrid", "amg"):
        assert error(*CASES[case], solver) == pytest.approx(direct, rel=0.01)


@pytest.mark.parametrize("solver", ["jacobi", "gauss-seidel"])
def test_sweeps_go_on_until_they_do_not_show_in_the_error(solver):
    case = "cosine-off-grid", "mcq", 100
    assert error(*case, solver) == pytest.approx(error(*case), rel=0.01)


def test_cycles_do_not_grow_with_n():
    counts = [solve(DISC, "mcq", n, "multigrid")[0].solved.iterations for n in (100, 333, 700)]
    assert max(counts) <= 12


@pytest.mark.parametrize("contrast", [1e-4, 1, 1e4])
@pytest.mark.parametrize("n", [128, pytest.param(1024, marks=pytest.mark.slow)])
def test_high_contrast_takes_at_most_forty_iterations(contrast, n):
    problem = {"preset": "star-stiff-inclusion", "beta": {"inside": contrast}}
    assert solve(problem, "lsq4", n, "multigrid")[0].solved.iterations <= 40


@pytest.mark.parametrize("solver", ["jacobi", "gauss-seidel", "multigrid", "amg"])
def test_not_converging_is_a_failed_run(solver):
    config = {"problem": DISC, "methods": "mcq", "ladder": [80]}
    result = run_study(load(config | {"solver": {"name": solver, "max_iterations": 2}}))
    assert not result.ok
    assert "did not converge" in result.runs[0].message
    assert result.runs[0].errors is None


def test_a_diverging_iteration_is_a_failed_run():
    with pytest.raises(SolveError, match="diverges"):
        solve(DISC | {"sigma": -30}, "mcq", 20, "jacobi")


def test_a_loose_tolerance_that_shows_in_the_error_is_not_called_round_off():
    result = run(DISC, "mcq", 40, solver={"name": "jacobi", "tolerance": 1e-4})
    assert result.round_off == []
    assert "tolerance" in result.warnings[0]


def test_auto_records_what_it_used_and_what_it_gave_up(monkeypatch):
    assert run(DISC, "mcq", 40).solver.name == "direct"
    monkeypatch.setitem(auto._SMALL, (2, 2), 100)
    assert run(DISC, "mcq", 40).solver.name == "multigrid"
    monkeypatch.setattr(multigrid.Cycle, "improve", lambda self, e, r: e.fill(1) or 1.0)
    result = run(DISC, "mcq", 40)
    assert (result.solver.name, result.solver.abandoned) == ("amg", ["multigrid"])
    assert result.errors["max"] == pytest.approx(error(DISC, "mcq", 40), rel=1e-6)


def test_auto_spares_a_small_ball_the_loading_of_numba():
    result = run(BALL, "mcq", 30)
    assert (result.solver.name, result.solver.abandoned) == ("amg", [])
    direct = run(BALL, "mcq", 30, solver="direct")
    assert result.errors["max"] == pytest.approx(direct.errors["max"], rel=1e-4)


@pytest.mark.parametrize("n", [12, 30])
def test_the_condition_number_is_that_of_the_dense_matrix(n):
    matrix = solve(DISC, "mcq", n)[0].discretisation.operator.matrix()
    assert condition_number(matrix) == pytest.approx(np.linalg.cond(matrix.toarray()), rel=1e-6)


def python(code, **settings):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, check=True, **settings).stdout


def test_small_runs_import_neither_numba_nor_pyamg():
    code = "import fdrun, sys; fdrun.run(fdrun.load('star', ladder=[32, 48]))"
    assert python(f"{code}; print({{'numba', 'pyamg'}} & set(sys.modules))") == "set()\n"


def test_the_compiled_cache_works_when_neither_the_install_nor_home_can_be_written(tmp_path):
    package = tmp_path / "site" / "fdrun"
    shutil.copytree(
        Path(fdrun.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file in the folder's place stops the superuser too, as permissions would not.
    for blocked in (package / "solvers" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    folders = {"HOME": tmp_path / "home", "XDG_CACHE_HOME": tmp_path / "home", "TMPDIR": tmp_path}
    code = (
        "import numpy as np; from fdrun.solvers.kernels import add_term; out = np.zeros(3);"
        "add_term(np.array([0., 1, 4]), out, None, (-1, 1), (1., 1.), np.array([[1, 2]]));"
        "print(out[1])"
    )
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    assert (
        python(code, cwd=package.parent, env=environment | {k: str(v) for k, v in folders.items()})
        == "2.0\n"
    )
    assert list(tmp_path.glob("fdrun-numba-*/**/*.nbi"))


@pytest.mark.parametrize("problem", [DISC, "cooling-disc"], ids=["steady", "heat"])
def test_a_wrong_answer_from_the_solver_is_a_failed_run(problem, monkeypatch):
    monkeypatch.setattr(
        Direct, "prepare", lambda *_: lambda b, rough=False: Solved(-1e-4 * b, "direct")
    )
    result = run_study(load({"problem": problem, "methods": "mcq", "ladder": [12]}))
    assert "left a residual" in result.runs[0].message
