"""Fans, against closed forms and against references from graded finite elements."""

import pytest
from patches.refining import probe, solve
from references.cases import problems

REFERENCES = {case.name: case for case in problems()}


@pytest.mark.parametrize(
    ("name", "n", "bound"),
    [
        ("l-challenge", 48, 1e-10),
        ("motz", 48, 2e-8),
        ("notch", 32, 2e-7),
        ("triangle", 32, 1e-6),
        ("half-buried-pipe", 48, 2e-7),
        ("hot-lid", 32, 2e-8),
    ],
)
def test_problems_with_corners_match_their_references(name, n, bound):
    case = REFERENCES[name]
    solution, _ = solve(case.config["problem"], n)
    assert case.error("probe_1", probe(solution, *case.config["probes"])[0]) < bound
