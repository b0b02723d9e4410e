"""What is printed first, and the files of lines and sweeps."""

import csv
import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdrun.report.text.numbers import bound, figures
from fdrun.report.text.tables import failures, render
from fdrun.study.records import Estimate

ROD = """problem: {box: [0, 1], source: -exp(x), boundary: {dirichlet: 0}}
methods: mcq
ladder: 16, 32, 64
probes: 0.5
integrals: {heat: u}
lines: {all: [0, 1]}
"""


def true_u(x, beta=1):
    return (1 + (math.e - 1) * x - math.exp(x)) / beta


def records(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


@given(st.floats(-1e9, 1e9), st.floats(1e-5, 1e7))
def test_rounding_a_value_costs_a_small_part_of_its_bar(value, uncertainty):
    estimate = Estimate("monotone", 2, None, uncertainty)
    assert abs(float(figures(value, estimate)) - value) <= 0.11 * uncertainty
    assert uncertainty <= float(bound(estimate)) <= 1.11 * uncertainty


def test_solve_prints_a_line_for_each_number_on_one_screen(cli, folder):
    (folder / "rod.yaml").write_text(ROD)
    text = cli("solve", "rod.yaml", "--no-plots").stdout
    lines = {line.split()[0]: line.split()[1:] for line in text.splitlines() if line}
    value, uncertainty = map(float, lines["probe_1"][:2])
    assert abs(value - true_u(0.5)) <= uncertainty < 1e-4
    assert float(lines["max"][-1].strip("()")) == pytest.approx(math.log(math.e - 1), abs=1e-3)
    assert (len(text.splitlines()) < 16, max(map(len, text.splitlines())) <= 80) == (True, True)
    assert ("boundary_integral" in text, "results/rod" in text) == (False, True)
    assert "it is not a flow" in cli("solve", "rod.yaml", "--no-plots", "--details").stdout
    run = records(folder / "results/rod/tables.csv")[-1]
    assert list(run).index("heat") > list(run).index("message")
    assert float(run["heat"]) == pytest.approx(float(run["integral"]))


def test_a_sweep_gives_a_table_and_files_against_its_parameter(cli, folder):
    (folder / "rod.yaml").write_text(ROD)
    text = cli("solve", "rod.yaml", "--sweep", "beta=1,2,4", "--out=o", "--no-plots").stdout
    assert [line.split()[0] for line in text.splitlines()[3:6]] == ["1", "2", "4"]
    swept, line = records(folder / "o/sweep.csv"), records(folder / "o/line-all.csv")
    assert (len(swept), len(line)) == (3, 3 * 201)
    for row in swept:
        error = float(row["probe_1"]) - true_u(0.5, float(row["parameter_beta"]))
        assert abs(error) <= float(row["uncertainty_probe_1"])
    wanted = [true_u(float(row["x"]), float(row["parameter_beta"])) for row in line]
    assert [float(row["u"]) for row in line] == pytest.approx(wanted, abs=1e-4)


def test_an_infinite_flow_is_called_so(study_of):
    walls = [{"dirichlet": 1, "where": "top"}, {"dirichlet": 0}]
    study = study_of(
        {"problem": {"box": [[0, 1]] * 2, "boundary": walls}}, methods="mcq", ladder=[8]
    )
    assert "flux_1 +infinite" in " ".join(render(study, "table", "answer").split())


def test_a_fixed_time_step_is_named_as_the_reason_for_no_bar(study_of):
    problem = {"kind": "heat", "box": [0, 1], "initial": "sin(pi*x)", "boundary": {"dirichlet": 0}}
    problem |= {"end_time": 0.1, "time_step": 0.01}
    text = render(study_of({"problem": problem}, methods="mcq", ladder=[8, 12, 16, 24]), "table")
    assert ("time step does not shrink" in text, "Three grids" in text) == (True, False)


def test_runs_that_fail_alike_share_one_message(study_of):
    study = study_of("two-materials", ladder=[20, 40])
    runs = [replace(run, status="failed", message="no") for run in study.runs]
    failed = replace(study, series=[replace(study.series[0], runs=runs)])
    assert failures(failed) == ["iim, n = 20, 40 failed: no"]


def test_a_table_of_eight_methods_is_split_to_fit_the_page_and_the_screen(study_of, pdflatex):
    methods = "mc,mcl,mcq,iim,mfim,lsq2,lsq4,lsq6"
    study = study_of("cosine-off-grid", methods=methods, ladder=[20, 40], norms=["max"])
    assert max(map(len, render(study, "table").splitlines())) <= 80
    latex = render(study, "latex", "ladder")
    assert (latex.count(" order"), "quantit" in latex) == (8, False)
    assert r"\label{tab:cosine-off-grid-error-max}" in latex
    done = pdflatex(render(study, "latex"))
    assert (done.returncode, "Overfull" in done.stdout) == (0, False), done.stdout[-1500:]
