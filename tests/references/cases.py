"""Problems whose reference values fdrun did not compute.

problems.jsonl holds benchmarks and everyday problems of every kind, with each value's origin.
variations.jsonl holds seeded variations of the steady ones in 2D, some of them turned and
shifted; `python -m benchmarks.references` computes it with NGSolve.

    for case in variations():
        run = fdrun.run(case.config).runs[-1]
        error = case.error("mean", run.quantities["mean"])
"""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Case:
    """`values` gives each quantity's value and its trusted digits. A flow may be infinite.

    `smooth` means no singular point, and no feature too small for an ordinary grid. `needs` has
    one of steady, heat and eigen, and any of nonlinear, cylindrical, periodic and 3D.
    """

    name: str
    family: str
    smooth: bool
    turned: bool
    config: dict[str, Any]
    values: dict[str, tuple[float, int]]
    needs: list[str] = field(default_factory=lambda: ["steady"])
    origins: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return self.name

    @property
    def finite(self) -> dict[str, float]:
        return {name: value for name, (value, _) in self.values.items() if math.isfinite(value)}

    def scale(self, name: str, computed: Mapping[str, float] | None = None) -> float:
        """max|u| for a value of u, the largest finite flow for a flow, and else its own size.

        Where the references lack `min` or `max`, a run's `computed` quantities stand in.
        """
        of_u, known = ("probe", "mean", "min", "max"), self.finite
        if name.startswith("flux"):
            return max(abs(value) for key, value in known.items() if key.startswith("flux"))
        if name.startswith(of_u):
            known = {key: (computed or {}).get(key, 0) for key in ("min", "max")} | known
            return max(abs(value) for key, value in known.items() if key.startswith(of_u))
        return abs(known[name])

    def error(self, name: str, value: float, computed: Mapping[str, float] | None = None) -> float:
        """A value's distance from its reference, relative to its scale."""
        return abs(value - self.values[name][0]) / self.scale(name, computed)

    def doubt(self, name: str) -> float:
        """How far the reference itself may be off, relative to its scale."""
        return 10.0 ** (1 - self.values[name][1])


def problems() -> list[Case]:
    return _read("problems.jsonl")


def variations() -> list[Case]:
    return _read("variations.jsonl")


def _read(file: str) -> list[Case]:
    cases = []
    for line in Path(__file__).with_name(file).read_text(encoding="utf-8").splitlines():
        fields = json.loads(line)
        values = {name: (float(v), digits) for name, (v, digits) in fields["values"].items()}
        cases.append(Case(**fields | {"values": values}))
    return cases
