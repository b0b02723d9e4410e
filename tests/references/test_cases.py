"""The stored references are many, consistent, and each has its scale."""

import math

import pytest
from references.cases import problems, variations

import fdrun


def test_the_variations_are_many_and_of_each_sort():
    upright = [case for case in variations() if not case.turned]
    assert len(upright) >= 220
    assert sum(case.smooth for case in upright) >= 40
    assert len(variations()) - len(upright) >= 40


def test_reference_flows_balance_where_there_is_no_source():
    sourceless = (0, {"inside": 0, "outside": 0})
    balanced = 0
    for case in variations():
        flows = {name: v for name, (v, _) in case.values.items() if name.startswith("flux")}
        finite = flows and all(map(math.isfinite, flows.values()))
        if finite and case.config["problem"].get("source") in sourceless:
            doubt = sum(case.doubt(name) for name in flows)
            assert abs(sum(flows.values())) <= doubt * case.scale("flux_1"), case
            balanced += 1
    assert balanced >= 100


def test_an_error_is_relative_to_its_scale():
    case = next(case for case in problems() if case.name == "hot-lid")
    assert case.error("probe_1", case.finite["probe_1"] + 1) == pytest.approx(1 / 100)
    assert case.error("flux_2", 0) == 1  # The other two flows are infinite.


def test_every_steady_config_loads():
    steady = [case for case in problems() + variations() if case.needs == ["steady"]]
    assert len(steady) > 300
    for case in steady[::3]:
        assert fdrun.load(case.config).methods
