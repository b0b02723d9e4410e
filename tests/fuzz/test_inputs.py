"""Whatever the input, nothing but a ConfigError comes out."""

import contextlib
import copy

import numpy as np
import yaml
from formula_text import formula, texts
from hypothesis import given, settings
from hypothesis import strategies as st

from fdrun.config import bundled
from fdrun.config.loading import load
from fdrun.config.schema import Config
from fdrun.errors import ConfigError
from fdrun.formulas.functions import ARGUMENTS, ELEMENTARY
from fdrun.kinds import KINDS
from fdrun.study.admission import admit

PIECES = [
    *ARGUMENTS,
    *"xyrek0129.,+-*/^()[]<>= ²√π½−",
    " and ",
    " not ",
    "1e308",
    "1e-320",
    "theta",
]
SOUP = st.lists(st.sampled_from(PIECES), max_size=12).map("".join)
FORMULAS = texts(sorted(ELEMENTARY), ["({0}/{1})", "({0})^({1})", "where({0} < 0, {1}, 1e300)"])
KEYS = sorted(
    {*Config.model_fields, "inside", "outside", "dirichlet", "neumann", "where", "value", "a", "0"}
    | {key for kind in KINDS.values() for key in kind.schema.model_fields}
)
WORDS = [*KINDS, "exact", "star", "mcq", "iim", "adi", "jacobi", "x < 0.3", "r > 0.2", "t", "h", ""]
NUMBERS = [0, 1, -1, 2, 3, 0.5, 1e-300, 1e300, 1e99, float("nan"), float("inf"), 10**30, True, None]
SCALARS = st.sampled_from(WORDS + NUMBERS) | FORMULAS | FORMULAS.map("{} < 0.4".format)
VALUES = st.recursive(
    SCALARS | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2)
    ),
    max_leaves=4,
)
SAMPLES = {
    name: load(name, ladder=[8, 12]).resolved()
    for name in (
        *("template", "pipe-flow", "cooling-disc", "two-materials"),
        *("heated-plate", "first-derivative-hole", "circle-two-materials"),
    )
}


def check(source, settings=(), **overrides):
    """A refusal is a few lines of advice, and what is accepted survives being written out."""
    try:
        experiment = load(source, settings, **overrides)
        admit(experiment)
    except ConfigError as error:
        assert 1 <= len(str(error).split("\n")) <= 21
    else:
        written = yaml.safe_load(experiment.resolved_yaml())
        assert load(written).resolved() == experiment.resolved()


@settings(max_examples=400)
@given(SOUP | FORMULAS | st.text(max_size=10), st.booleans())
def test_any_text_is_a_formula_or_is_refused(text, region):
    with contextlib.suppress(ConfigError):
        f, points = formula(text, region=region), np.array([[0.0, 1.0], [0.0, -1.0]])
        assert f.derivative(0)(points).shape == f.bounds(points, points + 1)[0].shape == (2,)


def places(data):
    for key in list(data) if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from places(data[key])


@settings(max_examples=200)
@given(st.sampled_from(list(SAMPLES)), st.integers(0, 999), VALUES)
def test_any_value_in_any_place_is_taken_or_refused(name, place, value):
    config = copy.deepcopy(SAMPLES[name])
    options = list(places(config))
    parent, key = options[place % len(options)]
    parent[key] = value
    check(config, ladder=None if "ladder" in config else [8])


@settings(max_examples=150)
@given(
    st.sampled_from(list(SAMPLES)),
    st.sampled_from(
        ["domain", "interface", "beta", "sigma", "exact", "source", "boundary.neumann"]
    ),
    SCALARS,
)
def test_any_formula_in_a_problem_is_taken_or_refused(name, key, value):
    check(SAMPLES[name], [f"{key}={value}"])


@settings(max_examples=150)
@given(st.lists(st.sampled_from(KEYS), min_size=1, max_size=3), VALUES)
def test_any_setting_is_taken_or_refused(path, value):
    check(SAMPLES["two-materials"], [f"{'.'.join(path)}={yaml.safe_dump(value)}"])


@settings(max_examples=150)
@given(
    name=st.sampled_from(list(SAMPLES)),
    place=st.floats(0, 1),
    cut=st.integers(0, 9),
    noise=st.binary(max_size=4) | st.text(":-[]{},&*!|>'\"#%? \t\n<", max_size=4).map(str.encode),
)
def test_any_damage_to_a_file_is_taken_or_refused(tmp_path, name, place, cut, noise):
    data = bundled.path_of(name).read_bytes()
    start = int(place * len(data))
    (tmp_path / "a.yaml").write_bytes(data[:start] + noise + data[start + cut :])
    check(tmp_path / "a.yaml", ladder=[8, 12])
