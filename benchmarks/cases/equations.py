"""Modes and Newton's method, each against one linear solve of the same grid."""

from typing import Any

from benchmarks.measure import seconds_of, side_by_side
from benchmarks.rows import Rows, show

SQUARE = {"box": [[0, 1], [0, 1]], "boundary": {"dirichlet": 0}}
DISC = SQUARE | {"box": [[-1.1, 1.1], [-1.1, 1.1]], "domain": "r < 1"}
SIZES = (64, 128, 512)


def _in_linear_solves(work: str, shape: dict[str, Any], keys: dict[str, Any], most: int) -> Rows:
    """Both sides count their set-up, take the default solver, and have no coarser grid to use."""
    for n in SIZES:
        problems = shape | keys, shape | {"source": -1}
        contenders = (seconds_of(problem, "lsq6", n) for problem in problems)
        ours, linear = side_by_side(*contenders, repeats=3 if n > 128 else 5)
        yield (
            f"{work}, `lsq6`, n = {n}",
            f"{show(ours)}; linear {show(linear)}: {ours / linear:.2g} solves",
            f"at most {most} solves",
            ours <= most * linear,
        )


def modes() -> Rows:
    return _in_linear_solves("Six modes of a disc", DISC, {"kind": "eigen"}, 5)


def bratu() -> Rows:
    return _in_linear_solves("Bratu's problem", SQUARE, {"source": "-6*exp(u)"}, 8)


CASES = (modes, bratu)
