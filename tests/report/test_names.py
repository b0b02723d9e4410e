"""The names of materials, walls, integrals and lines stay text in all that is written."""

import csv
import json
import re
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest

from fdrun.report.output import write_study

MARKUP = '=<script>x</script> $\\frac{$ a_b & 5% #|*[x](y) ~^ ../../é\\λ "中", `c`'
MATERIAL, WALL, INTEGRAL, LINE = (f"{MARKUP} {k}" for k in range(4))

STEADY = {"box": [[0, 1], [0, 1]], "source": 1}
IN_TIME = {"box": [0, 1], "kind": "heat", "initial": 1, "end_time": 0.1, "times": [0.05]}


@pytest.fixture(
    scope="module",
    params=[
        pytest.param(STEADY, id="steady", marks=pytest.mark.slow),
        pytest.param(IN_TIME, id="in time"),
    ],
)
def study(request, study_of):
    dimension = 1 if request.param is IN_TIME else 2
    problem = request.param | {
        "materials": [{"name": MATERIAL, "where": "x < 0.43", "beta": 2}],
        "contacts": [{"between": [MATERIAL, "outside"], "resistance": 0.1}],
        "boundary": [{"name": WALL, "convection": {"h": 1, "ambient": 0}}],
    }
    ends = [[0.1] * dimension, [0.9] * dimension]
    return study_of(
        {
            "problem": problem,
            "methods": "fv",
            "ladder": [6, 8, 12],
            "integrals": {INTEGRAL: "u"},
            "lines": {LINE: ends, LINE.upper(): ends, "nul": ends},
            "sweep": {f"materials.{MATERIAL}.beta": [2, 3]},
        }
    )


def written(study, folder, *, plots):
    with warnings.catch_warnings(action="error"):
        paths = write_study(study, folder / "out", solutions=True, plots=plots, command="fdrun")
    assert [path.name for path in folder.iterdir()] == ["out"]
    assert all(path.parent == folder / "out" for path in paths)
    assert all(re.fullmatch(r"\w[\w.+-]*", path.name) for path in paths)
    assert len({path.name.casefold() for path in paths}) == len(paths)
    return {path.name: path for path in paths}


def test_names_stay_text_in_pages_tables_and_file_names(study, tmp_path):
    files = written(study, tmp_path, plots=False)

    tags, texts, parser = [], [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed(files["report.html"].read_text("utf-8"))
    assert "script" not in tags
    assert all(name in "".join(texts) for name in (MATERIAL, WALL, INTEGRAL))

    run = json.loads(files["results.json"].read_text("utf-8"))["runs"][0]
    assert {f"flux_{WALL}", INTEGRAL} <= set(run["quantities"])
    assert LINE in run["lines"]

    sheets = {name: path for name, path in files.items() if path.suffix == ".csv"}
    assert len([name for name in sheets if name.startswith("line-")]) == 3
    for name, path in sheets.items():
        head, *rows = csv.reader(path.read_text("utf-8-sig").splitlines())
        assert {len(row) for row in rows} == {len(head)}
        assert not any(cell.startswith("=") for row in (head, *rows) for cell in row)
        assert name.startswith("line-") or f"'{INTEGRAL}" in head

    unescaped = re.sub(r"\\.", "", files["tables.md"].read_text("utf-8"))
    assert not re.search(r"<script|\$|\]\(|`", unescaped)


@pytest.mark.slow
def test_names_stay_text_in_pictures(study, tmp_path):
    files = written(study, tmp_path, plots=True)
    assert {"shape.svg", "sweep.svg"} <= set(files)
    for path in files.values():
        if path.suffix == ".svg":
            assert not ElementTree.parse(path).findall(".//{*}script")


def test_names_stay_text_in_latex(study, tmp_path_factory, pdflatex):
    files = written(study, tmp_path_factory.mktemp("latex"), plots=False)
    done = pdflatex(files["tables.tex"].read_text("ascii"))
    assert done.returncode == 0, done.stdout[-1500:]
