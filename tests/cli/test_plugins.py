"""Outside methods and solvers, from a file and from an installed package."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from commands import ROD, numbers

from fdrun.config import plugins

CUBIC = Path(__file__).parents[2] / "examples" / "cubic.py"
STUDY = ["convergence", "circle-poisson", "--methods=cubic,mcq", "--ladder=20,40,80", "--no-plots"]

SOLVER = """
import fdrun
from scipy.sparse.linalg import spsolve

@fdrun.register_solver
class Mine(fdrun.MatrixSolver):
    name = "mine"

    def factor(self, matrix):
        return lambda b: {answer}
"""


def runs(result):
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)["runs"]


@pytest.fixture
def install(folder, monkeypatch):
    """Makes a package look installed, with these entry points."""
    site = folder / "site"
    (site / "schemes-1.0.dist-info").mkdir(parents=True)
    (site / "schemes-1.0.dist-info/METADATA").write_text("Name: schemes\nVersion: 1.0\n")
    shutil.copy(CUBIC, site / "schemes.py")
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site))
    plugins.load_installed.cache_clear()
    yield (site / "schemes-1.0.dist-info/entry_points.txt").write_text
    plugins.load_installed.cache_clear()
    sys.modules.pop("schemes", None)


@pytest.mark.parametrize("way", ["file", "entry point"])
def test_the_cubic_example_is_listed_tabulated_and_run_in_parallel(cli, install, way):
    options = ["--plugin", CUBIC] if way == "file" else []
    install("" if options else "[fdrun.methods]\ncubic = schemes:Cubic\n")
    assert "A cubic through the boundary value" in cli("list", "methods", *options).stdout
    assert "cubic" in cli("schema", *options).stdout
    assert "cubic" in cli(*STUDY, *options).stdout
    serial = runs(cli(*STUDY, *options, "--format=json"))
    parallel = runs(cli(*STUDY, *options, "--format=json", "--fresh", "--jobs=2"))
    assert numbers(parallel) == numbers(serial)
    assert all(run["reused"] for run in serial)
    assert serial[2]["orders"]["max"] == pytest.approx(2, abs=0.2)


def test_the_cubic_closure_is_exact_for_a_cubic_and_checks_its_option(cli, folder):
    (folder / "rod.yaml").write_text(ROD.replace("exp(x)", "x^3").replace("mcq", "cubic"))
    command = ["solve", "rod.yaml", "--plugin", CUBIC, "--no-plots", "--format=json"]
    assert all(run["errors"]["max"] < 1e-13 for run in runs(cli(*command)))
    assert runs(cli(*command, "--set=methods.degree=2"))[0]["errors"]["max"] > 1e-6
    assert "must be from 1 to 5" in cli(*command, "--set=methods.degree=9").stderr


def test_editing_a_plugin_invalidates_its_stored_runs_only(cli, folder):
    shutil.copy(CUBIC, "mine.py")
    command = [*STUDY, "--plugin=mine.py", "--format=json"]
    before = runs(cli(*command))
    (folder / "mine.py").write_text(CUBIC.read_text().replace("self.degree + 1", "2"))
    after = runs(cli(*command))
    assert [run["reused"] for run in after] == [False] * 3 + [True] * 3
    assert after[0]["errors"] != before[0]["errors"]


@pytest.fixture
def solve_with(cli, folder):
    def solve(answer):
        (folder / "mine.py").write_text(SOLVER.format(answer=answer))
        (folder / "rod.yaml").write_text(ROD)
        options = ["--plugin=mine.py", "--solver=mine", "--no-plots", "--format=json"]
        return cli("solve", "rod.yaml", *options)

    return solve


def test_a_solver_plugin_gives_the_direct_solvers_errors(cli, solve_with):
    ours = runs(solve_with("(spsolve(matrix, b), 7)"))[-1]
    direct = runs(cli("solve", "rod.yaml", "--no-plots", "--format=json"))[-1]
    assert (ours["solver"]["name"], ours["solver"]["iterations"]) == ("mine", 7)
    assert ours["errors"] == pytest.approx(direct["errors"], rel=1e-6)


@pytest.mark.parametrize(
    "answer",
    [
        "1.001 * spsolve(matrix, b)",
        "0 * b",
        "b * float('nan')",
        "b[1:]",
        "None",
        "spsolve(matrix, b.__imul__(2))",
        "spsolve(matrix.__imul__(2), b)",
    ],
)
def test_a_solver_plugins_wrong_answer_is_a_failed_run(solve_with, answer):
    result = solve_with(answer)
    assert result.exit_code == 1
    assert {run["status"] for run in json.loads(result.stdout)["runs"]} == {"failed"}


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("import fdrun", "import fdrun(", "SyntaxError"),
        ("import fdrun", "import absent_module", "at line 10 and was skipped: ModuleNotFound"),
        ("import fdrun", "raise SystemExit(3)", "SystemExit"),
        ("@fdrun.register_method", "", "registers nothing"),
        ('"cubic"', '"mcq"', "'mcq' is taken"),
        ('"cubic"', '"../x"', "lower case"),
        ("order = 2", "", "needs `order`"),
        ("order = 2", "order: int = 2", "not an option"),
        ("def ghosts", "def ghost", "must define ghosts"),
        ("degree: int", "degree: fdrun.FdrunError", "Unable to generate"),
    ],
)
def test_a_broken_plugin_is_named_and_stops_nothing(cli, folder, old, new, reason):
    (folder / "broken.py").write_text(CUBIC.read_text().replace(old, new))
    result = cli("list", "methods", "--plugin=broken.py", "--plugin", CUBIC)
    assert result.exit_code == 0
    assert result.stderr.startswith("warning: the plugin broken.py ")
    assert reason in result.stderr
    assert result.stdout.count("A cubic through") == 1


def test_a_broken_entry_point_is_named_and_stops_nothing(cli, install):
    install("[fdrun.methods]\na = absent:A\nb = schemes\nc = schemes:Absent\n")
    result = cli("list", "methods")
    assert "the plugin a (absent:A) is broken" in result.stderr
    assert "the plugin c (schemes:Absent) is broken" in result.stderr
    assert "cubic" in result.stdout
