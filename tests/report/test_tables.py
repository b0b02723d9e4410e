import csv
import json
import re
from dataclasses import replace

import pytest

from fdrun.errors import ConfigError
from fdrun.report.blocks import Items, Table
from fdrun.report.text import markup
from fdrun.report.text.numbers import figures
from fdrun.report.text.tables import FORMATS, render
from fdrun.study.records import Estimate, Run


@pytest.fixture(scope="module")
def thesis(study_of):
    return study_of("cosine-off-grid", methods="iim,mcl,mcq", ladder=[20, 40, 80])


def rows(text: str) -> list[list[str]]:
    return [line.split() for line in text.splitlines()]


def test_each_error_has_its_order_beside_it_and_the_fit_below(thesis):
    lines = rows(render(thesis, "table"))
    assert lines[3] == ["20", "5.667e-05", "-", "3.246e-04", "-", "4.488e-05", "-"]
    assert lines[4] == ["40", "1.371e-05", "2.05", "1.025e-04", "1.66", "1.239e-05", "1.86"]
    assert lines[7] == ["fit", *(f"{s.summary.orders['max']:.2f}" for s in thesis.series)]


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_is_ascii_and_labels_the_mode_that_reads_exact(thesis, format):
    text = render(thesis, format)
    assert text.isascii()
    assert "iim (exact flux)" in text


def test_an_unknown_format_is_refused(thesis):
    with pytest.raises(ConfigError, match="Did you mean 'latex'"):
        render(thesis, "latx")


def test_json_is_the_study(thesis):
    assert json.loads(render(thesis, "json"), parse_constant=pytest.fail) == thesis.to_json()


def test_csv_has_one_row_for_each_run_with_all_digits(thesis):
    table = list(csv.DictReader(render(thesis, "csv").splitlines()))
    assert [float(row["error_max"]) for row in table] == [r.errors["max"] for r in thesis.runs]
    assert all(None not in row and None not in row.values() for row in table)


def test_an_error_at_round_off_gets_no_order(study_of):
    lines = rows(render(study_of("pipe-flow", methods="mcq", ladder=[8, 16]), "table"))
    assert [lines[3][2], lines[4][2], lines[6]] == ["round-off", "round-off", ["fit", "-"]]


def test_a_failed_run_is_marked_and_explained(thesis):
    first, *others = thesis.series
    failed = Run("iim", {}, "iim", {}, 80, 0.1, status="failed", message="out of memory")
    study = replace(thesis, series=[replace(first, runs=[*first.runs[:2], failed]), *others])
    assert rows(render(study, "table"))[5][:3] == ["80", "failed", "-"]
    assert all("out of memory" in render(study, format) for format in FORMATS)


def test_without_an_exact_solution_each_grid_shows_its_values(study_of):
    problem = {"box": [0, 1], "source": "exp(x)", "boundary": {"dirichlet": 0}}
    study = study_of({"problem": problem, "methods": "mcq", "ladder": [8, 16, 32], "probes": 0.5})
    text = render(study, "table", "ladder")
    head = rows(text)[1]
    column = {line[0]: line[head.index("probe_1")] for line in rows(text)[3:9]}
    assert [float(column[str(run.n)]) for run in study.runs] == pytest.approx(
        [run.probes[0] for run in study.runs], abs=1e-6
    )
    assert column["order"] == "2.00"


def test_an_uncertainty_is_rounded_up(thesis):
    first, *others = thesis.series
    summary = replace(first.summary, estimates={"mean": Estimate("monotone", 2, 0.5, 1.201e-5)})
    assert "1.3e-05" in render(
        replace(thesis, series=[replace(first, summary=summary), *others]), "table"
    )


def test_iterations_and_condition_numbers_show_when_there_are_any(study_of, thesis):
    solver = {"name": "jacobi", "tolerance": 1e-11, "condition": True}
    lines = rows(render(study_of("pipe-flow", ladder=[8], solver=solver), "table"))
    assert ["8", "251"] in lines
    assert any(line[:1] == ["8"] and line[1].startswith("21.96") for line in lines)
    assert "iterations" not in render(thesis, "table")


def test_a_name_stays_text(hostile):
    assert "\x1b" not in render(hostile, "table")
    assert list(csv.reader(render(hostile, "csv").splitlines()))[1][0].startswith("'=1+1")
    title = render(hostile, "markdown").splitlines()[0][2:-2]
    assert not re.search(r"[<>$|*\[\]]", re.sub(r"\\.", "", title))


def test_negative_numbers_in_csv_stay_numbers():
    assert markup.to_csv(["a", "b"], [[-1.5, "-1.5"]]) == "a,b\n-1.5,'-1.5\n"


def test_latex_compiles_whatever_the_text_holds(hostile, thesis, pdflatex):
    letters = "".join(map(chr, [*range(0x250), *range(0x370, 0x400), 0x2014, 0x1F600]))
    pieces = [letters[k : k + 40] for k in range(0, len(letters), 40)]
    awkward = Table("]", ["[", "*"], [["[1]", p] for p in pieces] * 3, [["*", "x"]], pieces)
    many = markup.write([Items("%", ["[a", *pieces]), *[awkward] * 30], "latex")
    done = pdflatex(render(hostile, "latex") + render(thesis, "latex") + many)
    assert done.returncode == 0, done.stdout[-1500:]


@pytest.mark.parametrize(("value", "shown"), [(79.2071929, "79.20719"), (100.000000001, "100")])
def test_a_value_at_round_off_is_shown_within_its_bar(value, shown):
    assert figures(value, Estimate("round-off", None, value, 1.8e-4)) == shown
