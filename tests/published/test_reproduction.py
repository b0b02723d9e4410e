import csv
import json
import re
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import pytest

from fdrun import published
from fdrun.errors import ConfigError
from fdrun.published.catalogue import ENTRIES, FIGURE, select
from fdrun.published.cells import printed_values
from fdrun.published.findings import Finding
from fdrun.published.reproduction import Reproduction
from fdrun.report.text.markup import FORMATS

TABLES = list(dict.fromkeys(value.table for value in printed_values()))


@pytest.fixture(scope="module")
def pipe():
    return published.reproduce(["pipe"])


def test_there_are_392_printed_values_in_21_tables_and_each_misprint_is_explained():
    kinds = {"match": 326, "comparable": 38, "round-off": 11, "misprint": 11, "inconsistent": 6}
    assert (len(TABLES), Counter(value.kind for value in printed_values())) == (21, kinds)
    assert all(bool(v.explanation) == (v.kind == "misprint") for v in printed_values())


@pytest.mark.parametrize("table", TABLES)
def test_every_cell_lands_in_its_interval(table):
    cells = published.reproduce([table]).cells
    assert [cell.printed for cell in cells] == [v for v in printed_values() if v.table == table]
    assert [c.to_json() for c in cells if not c.printed.low <= c.computed <= c.printed.high] == []


@pytest.mark.parametrize("name", [e.id for e in ENTRIES if FIGURE in e.id and e.source != "pipe"])
def test_every_figure_is_computed_and_its_checks_hold(name):
    reproduction = published.reproduce([name])
    [finding] = reproduction.findings.values()
    assert finding.panels
    assert reproduction.ok


def test_the_pipe_papers_order_is_corrected_and_its_averages_are_found(pipe):
    text = " ".join(pipe.render("table").split())
    assert pipe.ok
    assert "order 3 is wrong" in text
    assert "16 printed 3.78e-3 3.15 computed 3.785e-03 2.15" in text
    assert "0.126 0.1263 holds mean over the 797 nodes" in text
    assert re.search(r"printed 5222.75 \d+ \d+ computed 5220.75 \d+ \d+ verdict misprint", text)


def test_json_and_csv_are_keyed_as_the_printed_values(pipe):
    data = json.loads(pipe.render("json"))
    keys = ["table", "method", "n", "measure", "published", "computed", "verdict"]
    assert (list(data), data["format"], len(data["cells"])) == (["format", "cells"], 1, 16)
    last = ["pipe/2", "mcl", 64, "gauss_seidel_iterations", 6682, 6682, "match"]
    assert data["cells"][-1] == dict(zip(keys, last, strict=True))
    rows = list(csv.reader(pipe.render("csv").splitlines()))
    assert (rows[0], rows[-1]) == (keys, list(map(str, last)))


@pytest.mark.parametrize("errors", [{"l2_rel": 1.0}, None])
@pytest.mark.parametrize("format", FORMATS)
def test_a_value_outside_its_interval_or_missing_differs(pipe, format, errors):
    cell = replace(pipe.cells[0], run=replace(pipe.cells[0].run, errors=errors))
    wrong = Reproduction({select(["pipe/1"])[0]: Finding([cell])})
    assert (wrong.ok, cell.verdict) == (False, "differs")
    assert "differs" in wrong.render(format)


def test_the_written_markdown_links_every_figure_and_names_no_path(pipe, tmp_path):
    names = {path.name for path in pipe.write(tmp_path, plots=True, command="fdrun reproduce")}
    text = (tmp_path / "reproduction.md").read_text("utf-8")
    linked = re.findall(r"\]\((.*)\)", text)
    assert linked == [f"pipe-figure-{k}.png" for k in range(4, 11)]
    assert names == {
        *linked,
        *(name.replace(".png", ".svg") for name in linked),
        "reproduction.md",
        "results.json",
        "provenance.json",
        "report.html",
    }
    assert str(tmp_path) not in text


def test_without_plots_no_picture_is_written_or_linked(pipe, tmp_path):
    pipe.write(tmp_path, plots=False, command="")
    assert not list(tmp_path.glob("*.png"))
    assert "![" not in (tmp_path / "reproduction.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (["4.4", "THESIS/4.4"], ["thesis/4.4"]),
        (["pipe/2", "4.10"], ["thesis/4.10", "pipe/2"]),
        (
            ["2.1", "adi/3", "figure-4.4"],
            ["thesis/figure-2.1", "thesis/figure-4.4", "adi/figure-3"],
        ),
        (["Jump2D"], ["jump2d/1", "jump2d/figure-1"]),
    ],
)
def test_an_id_names_a_source_a_table_or_a_figure(typed, meant):
    assert [entry.id for entry in select(typed)] == meant


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("tesis", "Did you mean 'thesis'"),
        ("4.12", "thesis/4"),
        ("1", "pipe/1, jump2d/1"),
        ("", "ID"),
    ],
)
def test_a_wrong_or_ambiguous_id_is_refused_with_advice(typed, advice):
    with pytest.raises(ConfigError, match=advice):
        published.reproduce([typed])


def test_listing_the_tables_loads_no_numerics():
    script = "import sys, fdrun.published as p; print(len(p.tables()), 'numpy' in sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == [str(len(ENTRIES)), "False"]
