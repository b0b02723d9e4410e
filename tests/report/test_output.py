import json
import re
import subprocess
import sys
import threading
import warnings
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from fdrun.config.loading import load
from fdrun.errors import OutputError
from fdrun.report.figures.chart import style_of
from fdrun.report.figures.convergence import convergence_chart
from fdrun.report.figures.solutions import field_map
from fdrun.report.files.fields import write_vtk
from fdrun.report.files.folder import locked
from fdrun.report.output import folder_name, write_study
from fdrun.study.records import Field, Run
from fdrun.study.runner import run_study

TEXT = {
    "results.json",
    "resolved-config.yaml",
    "tables.csv",
    "tables.md",
    "tables.tex",
    "provenance.json",
    "report.html",
}


def write(study, folder, solutions=True, plots=True) -> set[str]:
    with warnings.catch_warnings(action="error"):
        paths = write_study(study, folder, solutions=solutions, plots=plots, command="fdrun solve")
    assert all(path.parent == folder and path.stat().st_size for path in paths)
    return {path.name for path in paths}


def tags(folder) -> list[tuple[str, dict]]:
    found = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: found.append((tag, dict(attributes)))
    parser.feed((folder / "report.html").read_text("utf-8"))
    return found


@pytest.fixture(scope="module")
def pipe(study_of):
    return study_of("pipe-flow", ladder=[8, 16])


def test_solve_writes_tables_fields_and_pictures_and_leaves_other_files(pipe, tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "results.json").write_text("{damaged")
    fields = {f"solution-mcl.{suffix}" for suffix in ("npz", "vti", "png", "svg")}
    figures = {f"{name}.{suffix}" for name in ("convergence", "shape") for suffix in ("png", "svg")}
    assert write(pipe, tmp_path) == TEXT | fields | figures
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert json.loads((tmp_path / "results.json").read_text()) == pipe.to_json()
    with np.load(tmp_path / "solution-mcl.npz", allow_pickle=False) as arrays:
        np.testing.assert_array_equal(arrays["u"], pipe.series[0].field(16).u)
    again = run_study(load(tmp_path / "resolved-config.yaml"))
    assert [run.errors for run in again.runs] == [run.errors for run in pipe.runs]
    record = json.loads((tmp_path / "provenance.json").read_text())
    assert (record["command"], record["libraries"]["numpy"]) == ("fdrun solve", np.__version__)


def test_the_page_is_self_contained_and_names_stay_text_in_it(hostile, tmp_path):
    names = write(hostile, tmp_path)
    found = tags(tmp_path)
    links = [a[key] for _, a in found for key in ("src", "href") if key in a]
    assert all(link.startswith(("data:image/", "#")) for link in links)
    assert not re.search(r"https?://|url\(|@import", (tmp_path / "report.html").read_text("utf-8"))
    kinds = [tag for tag, _ in found]
    assert (kinds.count("script"), kinds.count("img"), "math" in kinds) == (0, 4, True)
    assert len([name for name in names if name.endswith(".npz")]) == 2


def test_without_plots_matplotlib_is_never_loaded(tmp_path):
    script = (
        "import sys, fdrun; fdrun.run(fdrun.load('pipe-flow', ladder=[8])).save('.', plots=False);"
        "print({'matplotlib', 'sympy'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.stdout.strip() == b"set()", done.stderr
    assert "img" not in [tag for tag, _ in tags(tmp_path)]


@pytest.mark.parametrize(
    ("problem", "picture"),
    [
        ({"box": [[-1, 1]] * 3, "domain": "r < 0.8", "exact": "x*y + sin(z)"}, "solution"),
        ({"box": [[0, 9], [0, 1]], "exact": 1}, "solution"),
        ({"box": [[0, 1]] * 2, "boundary": {"dirichlet": 0}}, "solution"),
        (
            {"kind": "heat", "box": [0, 1], "exact": "x*t", "end_time": 1, "snapshots": 0},
            "snapshots",
        ),
    ],
)
def test_flat_thin_and_3d_fields_get_pictures(study_of, tmp_path, problem, picture):
    study = study_of({"problem": problem, "methods": "mcq", "ladder": 18})
    assert f"{picture}-mcq.png" in write(study, tmp_path)


def test_a_study_in_which_every_run_failed_still_gets_its_report(pipe, tmp_path):
    runs = [Run("mcl", {}, "mcl", {}, n, 2 / n, status="failed", message="no") for n in (8, 16)]
    study = replace(pipe, series=[replace(pipe.series[0], runs=runs)])
    assert write(study, tmp_path) >= TEXT
    assert "0 of 2 runs succeeded" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("shape", [(4, 3), (5, 4, 3)])
def test_vtk_reads_each_value_at_its_point(tmp_path, shape):
    reader = pytest.importorskip("vtkmodules.vtkIOXML").vtkXMLImageDataReader()
    axes = tuple(np.linspace(k - 1, 2 * k + 1, count) for k, count in enumerate(shape))
    u = sum(10**k * axis for k, axis in enumerate(np.meshgrid(*axes, indexing="ij")))
    field = Field(axes, u, np.ones(shape, np.int8), -u, np.array([0.5]), np.array([2 * u]))
    reader.SetFileName(str(write_vtk(tmp_path / "a.b.vti", field)))
    reader.Update()
    image = reader.GetOutput()
    wanted = np.array([image.GetPoint(k) for k in range(u.size)]) @ [1, 10, 100]
    for name, values in {"u": wanted, "side": 1, "error": -wanted, "u(t=0.5)": 2 * wanted}.items():
        array = image.GetPointData().GetArray(name)
        np.testing.assert_allclose([array.GetTuple1(k) for k in range(u.size)], values, atol=1e-12)


def test_thinning_a_large_error_field_keeps_its_spike(pipe):
    error = np.full((2001, 2001), 1e-9)
    error[:5], error[1003, 77] = np.nan, -1.0
    [layer] = field_map("", pipe.series[0].variant.case.problem, error, signed=True).layers
    assert (max(layer.values.shape) <= 400, np.nanmin(layer.values)) == (True, -1.0)


def test_a_guide_has_the_slope_of_the_order_it_names(pipe):
    [guide] = (curve for curve in convergence_chart(pipe).panels[0].curves if curve.note)
    assert guide.note == "order 2"
    assert np.diff(np.log(guide.y)) / np.diff(np.log(guide.x)) == pytest.approx(-2)


def test_variants_of_a_method_differ_only_in_their_line():
    methods = load("string-point-load").methods
    iim, hat, cosine = (style_of(method, methods) for method in methods)
    assert replace(hat, line=cosine.line) == cosine != hat
    assert (iim.colour != hat.colour, iim.marker != hat.marker) == (True, True)


@pytest.mark.parametrize(
    "name",
    ["..", ".", "", "../../etc", "/a\\b", "CON", "nul.txt", "a\0b\n", "é" * 500, "-rf", "C:"],
)
def test_any_name_gives_one_safe_component(name):
    safe = folder_name(name)
    assert re.fullmatch(r"\w[\w.+-]*", safe)
    assert len(safe.encode()) <= 101
    assert safe.split(".")[0].lower() not in ("con", "nul")


def test_folder_names_keep_accents_and_tell_long_names_apart():
    assert folder_name("seção 1") == "seção-1"
    assert folder_name("a" * 300 + "1") != folder_name("a" * 300 + "2")


def test_a_second_writer_waits_for_the_first(pipe, tmp_path):
    second = threading.Thread(target=write, args=(pipe, tmp_path, False, False))
    with locked(tmp_path):
        second.start()
        second.join(0.3)
        assert not (tmp_path / "results.json").exists()
    second.join()
    assert (tmp_path / "report.html").exists()


def test_a_folder_that_cannot_be_made_is_an_output_error(pipe, tmp_path):
    (tmp_path / "file").write_text("")
    with pytest.raises(OutputError, match="cannot write"):
        write(pipe, tmp_path / "file" / "out")
