"""fdrun from Python."""

import json
import runpy
import threading
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

import fdrun

DISC = {
    "problem": {"box": np.array([[-1, 1], [-1, 1]]), "domain": "r < 0.8", "exact": "exp(x)*y"},
    "methods": ["mcq"],
    "ladder": range(10, 31, 10),
}
CUBIC = (Path(__file__).parents[1] / "examples" / "cubic.py").read_text(encoding="utf-8")


def test_every_public_name_exists_and_no_other_is_offered():
    assert all(getattr(fdrun, name) for name in fdrun.__all__)
    assert dir(fdrun) == sorted(fdrun.__all__)
    assert not hasattr(fdrun, "run_study")


def test_results_give_tables_and_fields_and_write_nothing(folder):
    results = fdrun.run(fdrun.load(DISC))
    field, finest = results.field(), results.runs[-1]
    x, y = np.meshgrid(*field.axes, indexing="ij")
    assert results.ok
    assert np.nanmax(np.abs(field.u - np.exp(x) * y)) == pytest.approx(finest.errors["max"])
    assert np.isnan(field.u[0, 0])
    assert results.field(results.runs[0]).u.shape == (11, 11)
    assert results.summary[0].orders["max"] > 1.7
    assert json.loads(results.table("json"))["runs"][-1]["errors"] == finest.errors
    assert "mcq" in repr(results)
    assert not list(folder.iterdir())


def test_a_store_is_reused_and_results_are_saved_on_request(folder):
    first, second = (fdrun.run(fdrun.load(DISC), store="kept") for _ in range(2))
    assert all(run.reused for run in second.runs)
    assert np.array_equal(first.field().u, second.field().u, equal_nan=True)
    assert Path("out/results.json") in second.save("out", plots=False)


@pytest.mark.parametrize("method", ["mcq", "iim", "compact4", "lsq4"])
def test_the_assembled_system_has_the_runs_solution(method):
    experiment = fdrun.load(DISC, methods=method, ladder=[20])
    system, field = fdrun.assemble(experiment, 20), fdrun.run(experiment).field()
    assert spsolve(system.matrix, system.right_side) == pytest.approx(field.u[field.side > 0])
    assert np.all(np.hypot(*system.points.T) < 0.8)


@pytest.mark.parametrize(
    "wrong",
    [
        lambda: fdrun.load(DISC, settings=["exact=2x"]),
        lambda: fdrun.run(fdrun.load(DISC), jobs=0),
        lambda: fdrun.run(fdrun.load(DISC)).table("html"),
        lambda: fdrun.assemble(fdrun.load("star"), 20),
        lambda: fdrun.assemble(fdrun.load("hot-square"), 20),
        lambda: fdrun.assemble(fdrun.load(DISC), 10**7),
    ],
)
def test_wrong_input_raises_config_error(wrong):
    with pytest.raises(fdrun.ConfigError):
        wrong()


def test_doubts_and_missed_expectations_are_warnings():
    experiment = fdrun.load(DISC, settings=["source=1", "expect.order=2"])
    with pytest.warns(UserWarning) as caught:
        assert not fdrun.run(experiment).ok
    messages = " ".join(str(warning.message) for warning in caught)
    assert "disagrees with 'exact'" in messages
    assert "missed an expectation" in messages


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_run_takes_a_path_with_settings_and_gives_values_with_their_bars(folder):
    rod = "problem: {box: [0, 1], source: exp(x), boundary: {dirichlet: 0}}\nprobes: 0.5\n"
    (folder / "rod.yaml").write_text(rod + "name: <b>rod")
    settings = {"sweep.beta": np.array([1, 4]), "problem.sigma": 0}
    results = fdrun.run("rod.yaml", methods="mcq,lsq4", ladder=[8, 16, 32], settings=settings)
    true = (np.exp(0.5) - (1 + np.e) / 2) / 4
    best, second_order = (results.value("probe_1", method, beta=4) for method in (None, "mcq"))
    assert abs(best.value - true) <= best.uncertainty < second_order.uncertainty / 10
    assert abs(second_order.value - true) <= second_order.uncertainty
    assert "<table>" in results._repr_html_()
    assert "<b>rod" not in results._repr_html_()
    for name, point, advice in [("probe_1", {}, "beta = 4"), ("prob_1", {"beta": 1}, "'probe_1'")]:
        with pytest.raises(fdrun.ConfigError, match=advice):
            results.value(name, **point)


def test_a_field_is_as_accurate_between_the_nodes_as_on_them_and_is_drawn(folder):
    field = fdrun.run(DISC, methods="lsq6", ladder=[32], store="kept").field()
    x, y = np.linspace(-0.55, 0.55, 7)[:, None], np.array([-0.57, 0.013, 0.3])
    assert field(x, y) == pytest.approx(np.exp(x) * y, abs=1e-8)
    assert (type(field(0.1, 0.2)), np.isnan(field([0.9, 7, np.nan], 0)).all()) == (float, True)
    assert field.plot("u.pdf")._repr_png_().startswith(b"\x89PNG")
    assert (folder / "u.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_example_script_runs(folder, capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "examples" / "plate.py"))
    assert "With k = 167, the peak is 9" in capsys.readouterr().out
    assert (folder / "plate.png").exists()


def run_cell(source, **variables):
    exec(source, {"__name__": "__main__", **variables})


@pytest.mark.usefixtures("own_registries")
def test_a_notebooks_method_runs_in_parallel_and_is_never_stale(folder):
    run_cell(CUBIC.replace("self.degree + 1", "POINTS"), POINTS=4)
    serial = fdrun.run(fdrun.load(DISC, methods="cubic"), store="kept")
    parallel = fdrun.run(fdrun.load(DISC, methods="cubic"), jobs=2)
    assert [run.errors for run in parallel.runs] == [run.errors for run in serial.runs]
    run_cell(CUBIC.replace("self.degree + 1", "POINTS"), POINTS=3)
    edited = fdrun.run(fdrun.load(DISC, methods="cubic"), store="kept")
    assert edited.runs[0].errors != serial.runs[0].errors


@pytest.mark.usefixtures("own_registries")
def test_a_notebooks_method_that_cannot_travel_is_told_so():
    run_cell(CUBIC.replace("self.degree + 1", "LOCK and 4"), LOCK=threading.Lock())
    with pytest.raises(fdrun.ConfigError, match="Cubic cannot be sent to other processes"):
        fdrun.run(fdrun.load(DISC, methods="cubic"), jobs=2)
