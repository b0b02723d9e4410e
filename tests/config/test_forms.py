"""Files as people save and type them give the clean file's experiment."""

import codecs
import json
import re

import jsonschema
import pytest
import yaml

from fdrun.config import bundled
from fdrun.config.loading import load
from fdrun.errors import ConfigError
from fdrun.study.runner import run_study

CLEAN = """\
# Condução num disco
name: condução
problem:
  parameters: {a: 0.5}
  box: [[-1, 1], [-1, 1]]
  domain: r < a
  exact: exp(x)*y
methods: [mcq, {name: miis, flux: exact}]
ladder: [10, 20, 40]
"""


@pytest.fixture
def read(folder):
    def resolved(content, *settings, **overrides):
        path = folder / "um teste.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, settings, **overrides).resolved()

    return resolved


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \t\n\t\n"),
        CLEAN.replace("  ", "\xa0\xa0"),
        f"---\n{CLEAN}...\n",
        CLEAN + "\x1a",
        f"```yaml\n{CLEAN}```\n",
        json.dumps(yaml.safe_load(CLEAN), indent="\t"),
    ],
    ids=range(15),
)
def test_encodings_and_line_ends_do_not_matter(read, content):
    assert read(content) == read(CLEAN)


@pytest.mark.parametrize(
    ("plain", "typed"),
    [
        ("[10, 20, 40]", "10, 20, 40"),
        ("[10, 20, 40]", "10 20 40"),
        ("[10, 20, 40]", "[10,20, 40]"),
        ("[10, 20, 40]", "[40, '10', 20, 20]"),
        ("[10, 20, 40]", "[010, 2e1, 40.0]"),
        ("[10, 20, 40]", "{Start: 10, levels: 3}"),
        ("0.5", "'0.5'"),
        ("problem", "PROBLEM"),
        ("methods", "Method"),
        ("mcq", "Shortley-Weller"),
        ("mcq", "mcq, quadratic"),
        ("name: miis, flux: exact", "Name: MIIS, Flux: Exact"),
        ("  domain", "  kind: Elliptic\n  sigma:\n  Domain"),
        ("[[-1, 1], [-1, 1]]", "[&side [-1, 1], *side]"),
        ("problem:", "shared: &shared {Beta: 1, domain: x < 0}\nproblem:\n  <<: *shared"),
    ],
)
def test_other_spellings_give_the_same_experiment(read, plain, typed):
    assert read(CLEAN.replace(plain, typed)) == read(CLEAN)


@pytest.mark.parametrize(
    ("typed", "value"), [("1e-10", 1e-10), ("1.0e10", 1e10), ("010", 10), ("2*b", 6), ("π/π", 1)]
)
def test_numbers_are_decimal_and_may_be_formulas(folder, typed, value):
    text = f"problem: {{parameters: {{a: {typed}, b: 3}}, box: [0, 1], exact: a*x + b}}"
    (folder / "a.yaml").write_text(text, encoding="utf-8")
    assert load("a.yaml").variant().parameters["a"] == value


def test_names_that_yaml_or_python_reserve_are_plain_parameters(folder):
    names = "beta: 1, gamma: 2, λ: 3, E: 4, N: 5, S: 6, no: 7, on: 8"
    source = "beta + gamma + lambda + E + N + S + no + on"
    text = f"problem: {{parameters: {{{names}}}, box: [0, 1], exact: x, source: {source}}}"
    (folder / "a.yaml").write_text(text, encoding="utf-8")
    problem = load("a.yaml").variant().case.problem
    assert (problem.source.constant, problem.beta.constant) == (36, 1)


def test_defaults_are_filled_in_and_the_choice_of_method_is_told(folder):
    (folder / "rod.yaml").write_text("problem: {box: [0, 2], exact: x}")
    experiment = load("rod.yaml")
    assert (experiment.name, experiment.ladder) == ("rod", (20, 40, 80, 160))
    assert experiment.notes == ("no method is named, so fdrun uses lsq6 (refined).",)


def test_a_preset_takes_changes_key_by_key():
    changes = {"preset": "two-materials", "parameters": {"right": 5}, "beta": {"inside": 3}}
    problem = load({"problem": changes}).resolved()["problem"]
    assert problem["parameters"] == {"alpha": "1/2", "left": 1, "right": 5}
    assert problem["beta"] == {"inside": 3, "outside": "right"}


def test_a_bundled_config_is_found_from_any_folder_and_a_file_comes_first(folder):
    assert load("configs/pipe-flow.yaml") == load("Pipe-Flow")
    (folder / "pipe-flow").write_text("problem: {box: [0, 2], exact: x}")
    assert load("pipe-flow").variant().case.problem.kind == "elliptic"


def test_a_missing_file_is_not_replaced_by_a_bundled_config_of_its_name(folder):
    with pytest.raises(ConfigError, match=r"no such file.*Did you mean 'star'"):
        load("star.yaml")


@pytest.mark.parametrize(
    ("setting", "old", "new"),
    [
        ("a=0.7", "0.5", "0.7"),
        ("problem.parameters.a=0.7", "0.5", "0.7"),
        ("Domain=r <= a", "r < a", "r <= a"),
        ("domain=", "  domain: r < a\n", ""),
        ("box[1][0]=0", "[-1, 1]]", "[0, 1]]"),
        ("ladder=8,16", "[10, 20, 40]", "[8, 16]"),
        ("methods.1.flux=estimated", ", flux: exact", ""),
        ("solver.name=jacobi", "ladder", "solver: jacobi\nladder"),
        ("sweep.a=[0.5, 0.6]", "ladder", "sweep: {a: [0.5, 0.6]}\nladder"),
    ],
)
def test_set_is_the_same_as_editing_the_file(read, setting, old, new):
    assert read(CLEAN, setting) == read(CLEAN.replace(old, new))


def test_set_changes_one_use_of_an_anchor_only(read):
    shared = CLEAN.replace("[[-1, 1], [-1, 1]]", "[&side [-1, 1], *side]")
    assert read(shared, "box.0.0=-2")["problem"]["box"] == [[-2, 1], [-1, 1]]


def test_a_chosen_method_keeps_the_configs_options_and_expectations(read):
    config = read(CLEAN + "expect: [{method: mcq, order: 2}, {order: 1}]", methods="MIIS,mcl")
    assert config["methods"] == [{"name": "miis", "flux": "exact"}, "mcl"]
    assert config["expect"] == [{"order": 1}]


def test_asking_for_one_grid_sets_the_expected_orders_aside():
    experiment = load("star", ladder="64")
    assert [(e.order, e.error) for e in experiment.config.expect] == [(None, 1e-8), (None, 1e-10)]
    assert "one grid gives no order" in experiment.notes[0]


def test_a_sweep_is_every_combination_and_moves_dependent_parameters():
    problem = {"parameters": {"a": 1, "b": "2*a"}, "box": [0, 1], "sigma": "b", "exact": "x"}
    experiment = load({"problem": problem, "sweep": {"a": "1, 2", "beta": [3, "8/2", 4]}})
    cases = [experiment.variant(k).case for k in range(len(experiment.sweep))]
    found = [(case.problem.sigma.constant, case.problem.beta.constant) for case in cases]
    assert found == [(2, 3), (2, 4), (4, 3), (4, 4)]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("star", ["methods=mcq", "sweep.a=[0.1, 1/7]", "probes=[[0, a/3]]"]),
        ("pipe-flow", ["sweep.viscosity=[0.1, 0.3]", "solver={name: jacobi, tolerance: 1e-9}"]),
        ("cooling-disc", ["methods=mcq"]),
        ("everything-jumps", []),
        ("first-derivative-hole", []),
    ],
)
def test_the_resolved_config_gives_the_same_numbers(folder, name, settings):
    first = load(name, settings, ladder="20,24")
    (folder / "resolved.yaml").write_text(first.resolved_yaml(), encoding="utf-8")
    numbers = [
        [(run.status, run.errors, run.values) for run in run_study(experiment).runs]
        for experiment in (first, load("resolved.yaml"))
    ]
    assert numbers[0] == numbers[1]
    assert {status for status, _, _ in numbers[0]} == {"ok"}


def test_every_bundled_config_and_its_resolved_form_fit_the_schema(cli):
    schema = json.loads(cli("schema").stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for name in bundled.names():
        # An editor reads 1e-8 as a number, as YAML 1.2 does. PyYAML reads it as text.
        typed = yaml.load(bundled.text_of(name), ModernNumbers)
        resolved = load(name).resolved()
        assert validator.is_valid(typed), name
        assert validator.is_valid(resolved), name
        assert load(resolved).resolved() == resolved, name
    assert not validator.is_valid({"problem": "star", "methds": ["mcq"]})
    assert not validator.is_valid({"problem": "star", "methods": [{"name": "mcq", "flux": "x"}]})
    for keys in (
        {"probes": None},
        {"solver": {"condition": True}},
        {"probes": 0.5},
        {"methods": "mc, lsq2"},
    ):
        assert validator.is_valid({"problem": "star", **keys}), keys
    assert not validator.is_valid({"problem": "star", "methods": "mcqq"})
    two_kinds = {"box": [0, 1], "boundary": {"dirichlet": 0, "neumann": 0}}
    assert not validator.is_valid({"problem": two_kinds})


class ModernNumbers(yaml.SafeLoader):
    pass


ModernNumbers.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[0-9.]+e-?[0-9]+$"), list("0123456789")
)
