"""Users' scripts and stored configs outlive a release. Never regenerate the files in format-1/."""

import json
import re
from pathlib import Path

import pytest

KEPT = Path(__file__).parent / "format-1"
ESTIMATED = re.compile(r".*\.estimates\..*: number")


def fields(data, path=""):
    """Every path through the data, with the type of each value that is not null."""
    if isinstance(data, dict):
        return {path}.union(*(fields(value, f"{path}.{key}") for key, value in data.items()))
    if isinstance(data, list):
        return {path}.union(*(fields(item, f"{path}[]") for item in data))
    kind = "number" if type(data) in (int, float) else type(data).__name__
    return {path} if data is None else {path, f"{path}: {kind}"}


def test_a_format_1_config_still_gives_every_field_and_the_same_errors(cli):
    result = cli("convergence", KEPT / "resolved-config.yaml", "--no-plots", "--format=json")
    then, now = json.loads((KEPT / "results.json").read_text()), json.loads(result.stdout)
    # An estimate's numbers are null or not according to its trend.
    assert {field for field in fields(then) - fields(now) if not ESTIMATED.match(field)} == set()
    errors = [[run["errors"]["max"] for run in results["runs"]] for results in (then, now)]
    assert errors[1] == pytest.approx(errors[0], rel=1e-8)
