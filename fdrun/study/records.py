"""The results, as values. Their fields are the JSON format, which docs/results.md describes."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from fdrun.arrays import Floats, Ints
from fdrun.formulas.expression import COORDINATES
from fdrun.immutable import immutable
from fdrun.measures.history import History
from fdrun.measures.norms import LargestError, Numbers

Trend = Literal["monotone", "oscillating", "diverging", "round-off"]


@immutable
class SolverReport:
    name: str
    iterations: int | None = None
    residual: float | None = None
    """max|D⁻¹r| / max|u|, where D holds the size of each row."""
    condition: float | None = None
    abandoned: list[str] = field(default_factory=list)
    """The solvers that `auto` tried first, and gave up."""


@dataclass(frozen=True)
class Run:
    """One method on one grid."""

    method: str
    options: dict[str, Any]
    label: str
    parameters: dict[str, float]
    n: int
    h: float
    unknowns: int | None = None
    status: Literal["ok", "failed"] = "ok"
    message: str | None = None
    reused: bool = False
    seconds: float | None = None
    errors: Numbers | None = None
    orders: Numbers | None = None
    round_off: list[str] = field(default_factory=list)
    """The norms in which the error is at round-off."""
    largest_error: LargestError | None = None
    quantities: Numbers | None = None
    probes: list[float | None] | None = None
    noise: Numbers | None = None
    """For each quantity and probe, the change that round-off alone could make."""
    solver: SolverReport | None = None
    time_steps: int | None = None
    fallbacks: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    imbalance: float | None = None
    """What the flows, sources, sinks and storage fail to add up to, over half their sizes' sum."""
    scales: Numbers | None = None
    """For each quantity and probe, the size that its error is relative to."""
    places: dict[str, list[float]] = field(default_factory=dict)
    """Where each extreme lies."""
    infinite: dict[str, int] = field(default_factory=dict)
    """The sign of each flow that is infinite, and so null; 0 if it diverges in both directions."""
    lines: dict[str, dict[str, list[float | None]]] = field(default_factory=dict)
    """For each line, `distance` and `u`."""
    unserved: float | None = None
    """The least exponent of the singular places that were left to the grid, if there are any."""
    time_error: float | None = None
    """The estimated error in u from the steps in time, if they were controlled and not fixed."""
    unseen: list[float] | None = None
    """A point of an edge that no grid line crosses nearby, so that the run misses a feature."""
    highest_order: float | None = None
    """The order that the initial data leave the run, if it is less than the method's."""
    history: History | None = None

    @property
    def values(self) -> Numbers:
        """The quantities, and the probes as probe_1, probe_2, ..."""
        probes = {f"probe_{k + 1}": value for k, value in enumerate(self.probes or ())}
        return (self.quantities or {}) | probes

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Run":
        solver, largest = data["solver"], data["largest_error"]
        nested: dict[str, Any] = {
            "solver": solver and SolverReport(**solver),
            "largest_error": largest and LargestError(**largest),
            "history": (history := data.get("history")) and History(**history),
        }
        return cls(**data | nested)


@immutable
class Estimate:
    """What a ladder says about one quantity, with no exact solution."""

    trend: Trend
    order: float | None
    extrapolated: float | None
    uncertainty: float | None
    """An absolute bound on the error of the finest grid's value."""


@dataclass(frozen=True)
class Summary:
    """One method over the whole ladder."""

    method: str
    options: dict[str, Any]
    label: str
    parameters: dict[str, float]
    expected_order: float
    orders: Numbers | None
    estimates: dict[str, Estimate | None]


@immutable
class Verdict:
    """One check of an `expect` block."""

    label: str
    parameters: dict[str, float]
    met: bool
    message: str


@dataclass(frozen=True)
class Field:
    """A solution on its grid. Arrays are indexed [x, y, z], and are NaN outside the domain."""

    axes: tuple[Floats, ...]
    u: Floats
    side: Ints
    """k for an unknown in the k-th material, with the rest last; 0 for other nodes."""
    error: Floats | None = None
    """u minus the exact solution, at the unknowns."""
    times: Floats | None = None
    snapshots: Floats | None = None
    """u at each of `times`."""
    modes: Floats | None = None
    """The modes of an eigenproblem, lowest first. u is the first of them."""

    def arrays(self) -> dict[str, Any]:
        """By the names that a `.npz` file gives them."""
        named = dict(zip(COORDINATES, self.axes, strict=False)) | vars(self)
        return {name: array for name, array in named.items() if isinstance(array, np.ndarray)}

    @classmethod
    def from_arrays(cls, arrays: Any) -> "Field":
        axes = tuple(arrays[name] for name in COORDINATES if name in arrays)
        names = (part.name for part in dataclasses.fields(cls))
        return cls(axes, **{name: arrays[name] for name in names if name in arrays})


def to_json(value: Any) -> Any:
    """Plain data in which what is not a finite number is null."""
    if dataclasses.is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
