"""Every key, through all that reads, writes or sends a config.

The files in `every_key/` use each key between them. So a new key fails the first test until it is
added there, and then goes through the others.
"""

import copy
import json
import re
import unicodedata
from pathlib import Path

import jsonschema
import pytest
import yaml
from commands import numbers

from fdrun.config.json_schema import json_schema
from fdrun.config.loading import load
from fdrun.config.schema import Config
from fdrun.errors import ConfigError
from fdrun.study.one_run import Task
from fdrun.study.records import to_json
from fdrun.study.runner import run_study
from fdrun.study.store import Store

FOLDER = Path(__file__).parent / "every_key"
SAMPLES = sorted(FOLDER.glob("*.yaml"))
each_sample = pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
USERS_OWN = ("parameters", "integrals", "lines", "sweep")
"""The keys of these sections are names, which keep their case."""


def data_of(sample):
    return yaml.safe_load(sample.read_text(encoding="utf-8"))


def places(data, path=()):
    """The path to every value, and the value."""
    yield path, data
    if isinstance(data, dict | list):
        for key, item in data.items() if isinstance(data, dict) else enumerate(data):
            yield from places(item, (*path, key))


def results(experiment, **options):
    """Each number and word of the runs, by its place."""
    runs = run_study(experiment, **options).runs
    assert {run.status for run in runs} == {"ok"}
    found = places(numbers(to_json(runs)))
    return {path: value for path, value in found if not isinstance(value, dict | list)}


def serial_results(sample):
    """To round-off: in one process, Newton's method starts from the grid before."""
    return {
        path: pytest.approx(value, rel=1e-11, abs=1e-11) if isinstance(value, float) else value
        for path, value in results(load(sample)).items()
    }


def test_the_samples_use_every_key():
    schema = Config.model_json_schema()
    keys = {key for part in (schema, *schema["$defs"].values()) for key in part["properties"]}
    used = {path[-1] for sample in SAMPLES for path, _ in places(data_of(sample)) if path}
    assert keys - used == set()


def test_an_editor_accepts_them_as_typed_and_as_resolved():
    validator = jsonschema.Draft202012Validator(json_schema(["star"]))
    for sample in SAMPLES:
        validator.validate(data_of(sample))
        validator.validate(load(sample).resolved())


def with_capital_keys(data, parent=""):
    if isinstance(data, list):
        return [with_capital_keys(item) for item in data]
    if not isinstance(data, dict):
        return data
    return {
        key if parent in USERS_OWN else key.upper(): with_capital_keys(item, key)
        for key, item in data.items()
    }


@each_sample
def test_the_way_a_file_was_saved_does_not_matter(folder, sample):
    text, data = sample.read_text(encoding="utf-8"), data_of(sample)
    in_blocks = yaml.safe_dump(with_capital_keys(data), allow_unicode=True, sort_keys=False)
    forms = {
        "Notepad": text.replace("\n", "\r\n").encode("cp1252"),
        "PowerShell": text.replace("\n", "\r\n").encode("utf-16"),
        "accents apart": unicodedata.normalize("NFD", text).encode(),
        "capital keys, in blocks": in_blocks.encode(),
        "JSON": json.dumps(data, indent="\t").encode("utf-8-sig"),
        "no quotes on names": re.sub(r'"([\w.]+)"', r"\1", text).encode(),
    }
    clean = load(sample).resolved()
    for form, content in forms.items():
        (folder / sample.name).write_bytes(content)
        assert load(sample.name).resolved() == clean, form


@each_sample
def test_the_resolved_config_is_the_same_config(folder, sample):
    first = load(sample)
    (folder / "resolved.yaml").write_text(first.resolved_yaml(), encoding="utf-8")
    assert load("resolved.yaml").config.model_dump() == first.config.model_dump()


@pytest.mark.slow
@each_sample
def test_the_resolved_config_gives_the_same_numbers(folder, sample):
    first = load(sample)
    (folder / "resolved.yaml").write_text(first.resolved_yaml(), encoding="utf-8")
    assert results(load("resolved.yaml")) == results(first)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wall", "slab", "radiator"])
def test_jobs_give_the_serial_numbers(name):
    sample = FOLDER / f"{name}.yaml"
    assert results(load(sample), jobs=2) == serial_results(sample)


@pytest.mark.slow
def test_a_cluster_gives_the_serial_numbers(cluster):
    cluster.worker()
    for sample in SAMPLES:
        assert results(load(sample), scheduler=cluster.address) == serial_results(sample), sample


OTHER_WORDS = {
    True: False,
    "point": "average",
    "cylindrical": "spherical",
    "left": "x < 1e-3",
    "exact": "1",
    "nusselt_t": "nusselt",
}
NOT_PART_OF_A_RUN = ("format", "name", "norms", "expect", "ladder", "tolerance", "sweep")
"""The last three only choose which runs there are."""


def changes(value):
    """Values near this one. The first that the config takes is tried."""
    if isinstance(value, bool | str) and value in OTHER_WORDS:
        return [OTHER_WORDS[value]]
    if not isinstance(value, str):
        return [value + 1e-9, value + 1]
    if re.fullmatch(r"\d+\.\d+", value):  # A name, whose last zero counts.
        return [value + "0"]
    return [f"{value} + 1e-9", "fv", "auto", "max"]


@each_sample
def test_a_change_of_any_value_misses_the_store(tmp_path, sample):
    def entry(config):
        return Store(tmp_path, load(config))._path(Task(0, 0, 20))

    config = data_of(sample) | {"sweep": None, "expect": None}
    config["methods"], original, tried = config["methods"][:1], entry(config), 0
    for path, value in places(config):
        if isinstance(value, dict | list) or path[0] in NOT_PART_OF_A_RUN:
            continue
        changed = parent = copy.deepcopy(config)
        for key in path[:-1]:
            parent = parent[key]
        for parent[path[-1]] in changes(value):
            try:
                assert entry(changed) != original, path
            except ConfigError:
                continue
            tried += 1
            break
        else:
            # These cannot change alone: other keys depend on them.
            assert {"kind", "name", "between", "methods"} & set(path), path
    assert tried >= 5


def test_an_editor_gets_the_docstring_of_a_key_as_its_description():
    keys = json_schema([])["properties"]
    assert "numbers of intervals" in keys["ladder"]["description"]
    assert len({key.get("description") for key in keys.values()}) > len(keys) / 2
