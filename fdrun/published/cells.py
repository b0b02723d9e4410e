"""The printed values, each with the interval in which a correct program lands.

printed.csv holds them. A cell's `kind` is its verdict when the computed value is in the interval.
"""

import csv
import functools
import itertools
from pathlib import Path
from typing import Any

from fdrun.immutable import immutable
from fdrun.published.bench import Bench
from fdrun.published.catalogue import Entry
from fdrun.study.records import Run

DIFFERS = "differs"
VERDICTS = {
    "match": "agrees to the digits printed",
    "round-off": "agrees, apart from floating-point noise",
    "comparable": "agrees in size and order; the source leaves the set-up partly open",
    "misprint": "the printed value is wrong",
    "inconsistent": "the method as described cannot give the printed value",
    DIFFERS: "the computed value is not what it should be",
}

_SOLVERS: dict[str, tuple[dict[str, Any], str]] = {
    "condition": ({"name": "direct", "condition": True}, "condition"),
    "jacobi_iterations": ({"name": "jacobi", "tolerance": 1e-11}, "iterations"),
    "gauss_seidel_iterations": ({"name": "gauss-seidel", "tolerance": 1e-11}, "iterations"),
}
"""For the measures that are not errors: the solver to use, and what to read from its report."""


@immutable
class Printed:
    table: str
    method: str
    n: int
    measure: str
    printed: str
    printed_order: str
    kind: str
    low: float
    high: float
    explanation: str


@immutable
class Cell:
    printed: Printed
    run: Run

    @property
    def computed(self) -> float | None:
        measure = self.printed.measure
        if measure in _SOLVERS:
            return getattr(self.run.solver, _SOLVERS[measure][1], None)
        return (self.run.errors or {}).get(measure)

    @property
    def order(self) -> float | None:
        return (self.run.orders or {}).get(self.printed.measure)

    @property
    def verdict(self) -> str:
        computed, printed = self.computed, self.printed
        return (
            printed.kind
            if computed is not None and printed.low <= computed <= printed.high
            else DIFFERS
        )

    def to_json(self) -> dict[str, Any]:
        printed = self.printed
        keys = {key: getattr(printed, key) for key in ("table", "method", "n", "measure")}
        published = (int if printed.printed.isdecimal() else float)(printed.printed)
        return keys | {"published": published, "computed": self.computed, "verdict": self.verdict}


@functools.cache
def printed_values() -> tuple[Printed, ...]:
    text = Path(__file__).with_name("printed.csv").read_text(encoding="utf-8")
    rows: list[dict[str, Any]] = list(csv.DictReader(text.splitlines()))
    for row in rows:
        row.update(n=int(row["n"]), low=float(row["low"]), high=float(row["high"]))
    return tuple(Printed(**row) for row in rows)


def compare(table: Entry, bench: Bench) -> list[Cell]:
    """Compute a table, column by column."""
    own = (value for value in printed_values() if value.table == table.id)
    cells = []
    for (method, measure), values in itertools.groupby(own, lambda v: (v.method, v.measure)):
        column = list(values)
        solver = _SOLVERS[measure][0] if measure in _SOLVERS else None
        ladder = [value.n for value in column]
        study = bench.study(table.config, methods=[method], ladder=ladder, solver=solver)
        cells += [Cell(value, run) for value, run in zip(column, study.runs, strict=True)]
    return cells
