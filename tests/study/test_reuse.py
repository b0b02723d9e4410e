"""A sweep of the data keeps its operator, and gives the numbers of separate runs."""

from dataclasses import dataclass

import numpy as np
import pytest

import fdrun
from fdrun.formulas import Formula
from fdrun.geometry.partition import Partition
from fdrun.geometry.shelf import Shelf, kept, kept_if_room
from fdrun.methods import METHODS
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem
from fdrun.solvers.direct import Direct
from fdrun.study.likeness import left_side
from fdrun.study.records import to_json

BOX = {"box": [[-1, 1], [-1, 1]], "parameters": {"k": 1}}
DISC = BOX | {"domain": "r < 0.9", "source": "-k*exp(x)", "boundary": {"dirichlet": "sin(k*y)"}}
ELL = DISC | {"domain": "x < 0 or y > 0"}
CORED = DISC | {"interface": "r < 0.4", "jump": {"value": "k*x", "flux": "k"}}
INSULATED = DISC | {"source": "k*x", "boundary": {"neumann": "k*y"}}
ROBIN = {"robin": {"a": 2, "b": 1, "value": "k^2*x"}}
HEATED = DISC | {"kind": "heat", "initial": "k", "end_time": 0.1, "times": [0.02, 0.05]}
CELL = BOX | {"periodic": {"x": 1, "y": 0}, "interface": "r < 0.4", "source": "k*sin(pi*x)"}
CELL |= {"beta": {"inside": 3, "outside": 1}}
CAN = DISC | {"box": [[0, 1], [-1, 1]], "coordinates": "cylindrical"}
STREAM = DISC | {"velocity": [1, "x"]}
REFINED = {"name": "lsq4", "refine": True}


@pytest.fixture
def count(monkeypatch):
    """How often something has been called on a class."""

    def counted(cls, name):
        calls, real = [], getattr(cls, name)
        monkeypatch.setattr(cls, name, lambda *a, **k: calls.append(1) or real(*a, **k))
        return calls

    return counted


def numbers(run):
    assert run.status == "ok", run.message
    return to_json(run) | {"seconds": None}


def discretisations(count, problem, method, values=(1, 2.5), n=20, jobs=1):
    """How many the sweep made, once its results have been compared with separate runs'."""
    config = {"problem": problem, "methods": [method], "ladder": [n], "probes": [[0.3, 0.5]]}
    alone = [config | {"problem": problem | {"parameters": {"k": k}}} for k in values]
    alone = [numbers(fdrun.run(fdrun.load(each)).runs[0]) for each in alone]
    calls = count(METHODS[method["name"] if method is REFINED else method], "discretise_fully")
    swept = fdrun.run(fdrun.load(config | {"sweep": {"k": list(values)}}), jobs=jobs)
    assert list(map(numbers, swept.runs)) == alone
    assert alone[0]["probes"] != alone[1]["probes"]
    return len(calls)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (DISC, "mcq"),
        (DISC, "compact4"),
        (CORED, "lsq4"),
        (CORED | {"boundary": ROBIN}, "fv"),
        (INSULATED, "lsq2"),
        (ELL, REFINED),
        (CELL, "lsq2"),
        (CAN, "fv"),
        (STREAM, "lsq2"),
        pytest.param(CAN | {"velocity": [0, 1]}, "lsq4", marks=pytest.mark.slow),
        pytest.param(STREAM, "fv", marks=pytest.mark.slow),
        pytest.param(ELL, "fv", marks=pytest.mark.slow),
        pytest.param(HEATED, "lsq4", marks=pytest.mark.slow),
        pytest.param(HEATED | {"source": "sin(k*t)"}, "fv", marks=pytest.mark.slow),
    ],
)
def test_a_sweep_of_the_data_discretises_once(count, problem, method):
    assert discretisations(count, problem, method) == 1


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (DISC | {"domain": "r < 0.7 + k/10"}, "mcq"),
        (DISC | {"beta": "1 + k*x^2"}, "mcq"),
        (DISC | {"boundary": {"robin": {"a": "k", "b": 1, "value": 1}}}, "lsq2"),
        (DISC | {"source": "where(x < k/10, 1, 0)"}, "fv"),
        pytest.param(
            DISC | {"source": "exp(-((x - k/5)^2 + y^2)/0.04^2)"}, REFINED, marks=pytest.mark.slow
        ),
        (CORED | {"domain": None}, "iim"),
        (CELL | {"source": 0, "periodic": {"x": "k", "y": 0}}, "lsq2"),
        (STREAM | {"velocity": ["k", 0]}, "lsq2"),
    ],
    ids=["shape", "beta", "robin", "jump", "patch", "corrections", "gain", "velocity"],
)
def test_nothing_is_kept_when_the_scheme_changes(count, problem, method):
    assert discretisations(count, problem, method) >= 2


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("change", "method"),
    [
        ({"source": "k*u^3 - 1"}, "lsq2"),
        ({"beta": "1 + u^2"}, "lsq2"),
        pytest.param({"source": "u^3 - k"}, "lsq4", marks=pytest.mark.slow),
        pytest.param({"beta": "1 + k*u^2"}, "fv", marks=pytest.mark.slow),
        pytest.param({"boundary": {"flux": "k - u - u^3"}}, "fv", marks=pytest.mark.slow),
        pytest.param({"boundary": {"flux": "1 - u - k*u^3"}}, "lsq2", marks=pytest.mark.slow),
        pytest.param(HEATED | {"source": "k*u^2"}, "lsq2", marks=pytest.mark.slow),
    ],
)
def test_a_nonlinear_sweep_gives_the_numbers_of_separate_runs(count, change, method):
    assert discretisations(count, DISC | change, method) >= 1


def test_a_field_that_is_not_known_by_name_sets_problems_apart():
    @dataclass(frozen=True, kw_only=True, eq=False)
    class Richer(Problem):
        novelty: object

    @dataclass(frozen=True)
    class Law(Data):
        power: int = 1

    def key(novelty=None, **changes):
        return left_side(Richer(**plain | changes, novelty=novelty))

    box, one = ((0.0, 1.0),), (Formula(1),)
    plain = {"kind": "elliptic", "box": box, "partition": Partition(box)}
    assert key({0: 1.0}) == key({0: 1.0}, source=Data.of("source", 2))
    assert key({0: 1.0}) != key({0: 2.0})
    assert key(Data.of("new", 1)) != key(Data.of("new", 2))
    assert key(source=Law("source", one)) != key(source=Law("source", one, power=2))
    assert key(print) != key(print)


def test_the_factors_are_kept_for_each_grid_and_shape(count):
    calls = count(Direct, "prepare")
    problem = DISC | {"parameters": {"k": 1, "a": 0.8}, "domain": "r < a"}
    sweep = {"k": [1, 2, 3], "a": [0.8, 0.9]}
    config = {"problem": problem, "methods": ["mcq"], "ladder": [12, 16], "sweep": sweep}
    assert len(fdrun.run(fdrun.load(config)).runs) == 12
    assert len(calls) == 4


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_workers_give_the_same_numbers(count):
    discretisations(count, ELL, REFINED, values=(1, 2, 3, 4, 5), jobs=2)


def test_a_shelf_compares_whole_arrays_and_stays_within_its_size():
    shelf, points = Shelf(100_000), np.zeros(1000)
    with shelf.in_use():
        first = kept(("sum", points), lambda: np.array(points.sum()))
        assert kept(("sum", points.copy()), lambda: None) is first
        points[1] = 1  # An entry that the hash passes over.
        assert kept(("sum", points), lambda: np.array(points.sum())) == 1
        for k in range(50):
            assert kept(("filler", k), lambda k=k: np.full(1000, k))[0] == k
        assert kept_if_room(("large",), 50_000, lambda: np.zeros(1)) is None
    assert 90_000 < shelf.bytes <= 100_000
    shelf.tidy()
    shelf.tidy()
    assert shelf.bytes == 0


def test_a_sweep_table_leaves_out_the_value_of_a_held_wall(cli, folder):
    wall = "problem: {box: [0, 1], source: -1, boundary: {dirichlet: 2}}\nmethods: mcq\n"
    for asked, shown in (("", False), ("quantities: [min]", True)):
        (folder / "rod.yaml").write_text(wall + asked)
        table = cli("solve", "rod.yaml", "--sweep", "source=-1,-2", "--no-plots").stdout
        assert " max " in table
        assert (" min " in table) == shown
