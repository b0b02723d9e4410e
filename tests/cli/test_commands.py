"""The commands, their exit statuses, and what goes to which stream."""

import contextlib
import json
import os
import pty
import subprocess
import sys
import termios

import pytest
from click.shell_completion import ShellComplete
from commands import ROD, finish, numbers, start

from fdrun.cli import main


def test_convergence_prints_the_thesis_table_and_is_silent_when_piped(cli):
    result = cli("convergence", "--methods=iim,mcl,mcq", "--ladder=20,40", "--no-plots")
    assert (result.exit_code, result.stderr) == (0, "")
    assert all(digits in result.stdout for digits in ("5.667e", "3.246e", "4.488e"))


def test_solve_writes_tables_fields_and_pictures(cli, folder):
    assert cli("solve", "configs/pipe-flow.yaml", "--ladder=8,16").exit_code == 0
    suffixes = {path.suffix for path in (folder / "results/pipe-flow").iterdir()}
    assert suffixes >= {".json", ".yaml", ".csv", ".tex", ".npz", ".png", ".html"}


def test_the_stored_config_gives_the_stored_numbers(cli, folder):
    options = ["--no-plots", "--format=json"]
    cli("solve", "star", "--method=mcq", "--ladder=16,24", "--set=a=1/7", "--out=a b", *options)
    stored = json.loads((folder / "a b/results.json").read_text())
    again = json.loads(cli("solve", "a b/resolved-config.yaml", *options).stdout)
    assert numbers(again["runs"]) == numbers(stored["runs"])
    assert "numpy" in json.loads((folder / "a b/provenance.json").read_text())["libraries"]


def test_the_template_passes_check_which_writes_nothing(cli, folder):
    (folder / "mine.yaml").write_text(cli("new").stdout, encoding="utf-8")
    result = cli("check", "mine.yaml")
    assert (result.exit_code, result.stderr) == (0, "")
    assert "source" in result.stdout
    assert [path.name for path in folder.iterdir()] == ["mine.yaml"]


@pytest.mark.parametrize(
    ("what", "item"),
    [("problems", "pipe-flow"), ("methods", "lsq6"), ("solvers", "jacobi"), ("tables", "thesis")],
)
def test_list_shows_what_there_is(cli, what, item):
    assert item in cli("list", what).stdout


@pytest.mark.parametrize(
    "arguments",
    [
        "solve absent.yaml",
        "solve .",
        "solve star --set exact=2x",
        "solve star --set beta=-1",
        "solve star --methods adi",
        "solve star --ladder 20,1000000",
        "solve star --plugin absent.py",
        "solve star --jobs 2 --scheduler unused",
        f"solve star --out {os.devnull}/a",
        "solve star --out " + "a" * 300,
        "solve star --sweep a",
        "solve star --tolerance tight",
        "new sttar",
        "reproduce thesis/9.9",
    ],
    ids=lambda arguments: arguments[:40],
)
def test_wrong_input_gets_one_paragraph_status_2_and_nothing_written(cli, folder, arguments):
    result = cli(*arguments.split())
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith("error: ")
    assert result.stderr.count("\n") == 1
    assert not list(folder.iterdir())


def test_a_missed_expectation_is_status_1_and_keeps_the_results(cli, folder):
    (folder / "rod.yaml").write_text(ROD + "expect: {order: 5}")
    result = cli("solve", "rod.yaml", "--no-plots")
    assert result.exit_code == 1
    assert "mcq missed an expectation: max order at least 5" in result.stderr
    assert (folder / "results/rod/results.json").exists()


@pytest.mark.parametrize("name", ["../../out", "/abs/olute", "..", "a" * 400])
def test_a_name_never_leads_outside_the_results(cli, folder, name):
    (folder / "rod.yaml").write_text(f"{ROD}name: {name}")
    assert cli("convergence", "rod.yaml", "--no-plots").exit_code == 0
    assert len(list(folder.glob("results/*/results.json"))) == 1


@pytest.mark.parametrize("command", ["", *main.commands])
def test_every_help_has_an_example(cli, command):
    text = cli(*command.split(), "--help").stdout
    assert f"  fdrun {command}" in text.partition("Example")[2]
    assert text.isascii()


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "fdrun", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.split("|")[-1].strip() for line in lines}
    assert "click" in loaded
    assert not loaded & {"numpy", "scipy", "sympy", "matplotlib", "pydantic"}


@pytest.mark.parametrize(
    ("words", "typed", "offers"),
    [
        ([], "conv", ["convergence"]),
        (["solve"], "pipe-fl", ["pipe-flow"]),
        (["solve"], "min", ["mine.yaml"]),
        (["new"], "duct-t", ["duct-triangle"]),
        (["solve", "star", "--methods"], "mcq,lsq", ["mcq,lsq2", "mcq,lsq4", "mcq,lsq6"]),
        (["solve", "star", "--solver"], "ja", ["jacobi"]),
        (["solve", "star", "--format"], "la", ["latex"]),
    ],
)
def test_the_shell_completes_commands_configs_and_options(folder, words, typed, offers):
    (folder / "mine.yaml").touch()
    found = ShellComplete(main, {}, "fdrun", "_FDRUN_COMPLETE").get_completions(words, typed)
    assert [item.value for item in found] == offers


def test_a_terminal_that_is_not_utf8_gets_whole_and_valid_output(folder):
    (folder / "condução.yaml").write_text(f"{ROD}name: π ação 😀", encoding="utf-8")
    ascii_only = {"LC_ALL": "C", "PYTHONIOENCODING": "ascii"}
    command = ["solve", "condução.yaml", "--no-plots"]
    status, out, err = finish(*command, "--format=json", env=ascii_only)
    assert (status, json.loads(out)["name"], err) == (0, "π ação 😀", "")
    status, out, err = finish(*command, env={"PYTHONIOENCODING": "cp1252"}, encoding="cp1252")
    assert (status, err) == (0, "")
    assert "ação" in out


def test_redirected_csv_is_utf8_and_a_notebooks_backend_does_no_harm(folder):
    (folder / "rod.yaml").write_text(f"{ROD}name: α", encoding="utf-8")
    env = {"PYTHONIOENCODING": "cp1252", "MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    status, out, err = finish("convergence", "rod.yaml", "--format=csv", "--out=o", env=env)
    assert (status, out.splitlines()[1][:2], err) == (0, "α,", "")
    assert (folder / "o/convergence.png").exists()


def test_a_terminal_sees_a_bar_with_the_current_run(folder):
    (folder / "rod.yaml").write_text(ROD)
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    shown = b""
    with start("convergence", "rod.yaml", "--no-plots", stderr=terminal) as process:
        os.close(terminal)
        with contextlib.suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
        assert "2/3" not in process.stdout.read()
    assert b"2/3" in shown
    assert b"mcq, n = 40" in shown


def test_a_closed_pipe_does_not_cost_the_files(folder):
    (folder / "rod.yaml").write_text(ROD)
    with start("convergence", "rod.yaml", "--no-plots") as process:
        process.stdout.close()
        assert process.stderr.read() == ""
    assert (folder / "results/rod/results.json").exists()


def test_the_sweep_option_takes_a_dotted_key(cli, folder):
    (folder / "rod.yaml").write_text(
        "problem:\n  box: [0, 1]\n  materials: [{name: brick, where: x < 0.5, beta: 1}]\n"
        "  boundary: {dirichlet: x}\nprobes: 0.5\nladder: 20\nmethods: lsq2\n"
    )
    options = "--sweep", "materials.brick.beta=1,3", "--no-plots", "--format=json"
    runs = json.loads(cli("solve", "rod.yaml", *options).stdout)["runs"]
    assert [run["probes"][0] for run in runs] == pytest.approx([1 / 2, 1 / 4])
