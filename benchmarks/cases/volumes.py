"""The conservative method, against the fastest scheme of the same order."""

from benchmarks.cases.solves import BALL, DISC
from benchmarks.measure import seconds_of, side_by_side
from benchmarks.rows import Rows, faster


def finite_volumes() -> Rows:
    for name, problem, n in (("Disc", DISC, 2048), ("Ball", BALL, 128)):
        contenders = (seconds_of(problem, method, n) for method in ("fv", "mcq"))
        ours, theirs = side_by_side(*contenders, repeats=3)
        yield faster(f"{name}, `fv`, n = {n}", ours, "`mcq`", theirs, 1 / 2)


CASES = (finite_volumes,)
