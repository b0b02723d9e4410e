"""A steady problem, div(beta grad u) = source, described apart from any solver."""

from dataclasses import dataclass, field

from benchmarks.references.regions import Box, Ellipse, Region

Datum = float | str
"""A number, or a formula in x and y."""


@dataclass(frozen=True)
class Material:
    name: str = "outside"
    beta: float = 1
    where: Region | None = None
    source: Datum = 0


@dataclass(frozen=True)
class Dirichlet:
    """u = value."""

    value: Datum
    where: Region | None = None


@dataclass(frozen=True)
class Flux:
    """beta du/dn = value."""

    value: Datum
    where: Region | None = None


@dataclass(frozen=True)
class Convection:
    """beta du/dn = h (ambient - u)."""

    h: float
    ambient: Datum
    where: Region | None = None


Condition = Dirichlet | Flux | Convection
INSULATED = Flux(0)


@dataclass(frozen=True)
class Problem:
    """Among materials, and among conditions, the first whose `where` holds applies.

    `resistance` is that of a contact between the last material and the one before it, which must
    be the only one that it touches. `closed_forms` are the quantities that are known exactly.
    """

    box: Box
    conditions: list[Condition]
    probes: list[complex]
    domain: Region | None = None
    materials: list[Material] = field(default_factory=lambda: [Material()])
    resistance: float = 0
    closed_forms: dict[str, float] = field(default_factory=dict)

    @property
    def curved(self) -> bool:
        return bool(self.domain) and any(isinstance(c, Ellipse) for c in self.domain.curves())

    @property
    def body(self) -> Region:
        """The domain, cut by the box. A curved domain must lie within the box."""
        if self.domain is None:
            return self.box.whole()
        return self.domain if self.curved else self.box.whole() & self.domain

    def material_at(self, point: complex) -> int:
        """Counted from 1. It is 0 outside the body."""
        return _first(self.materials, point) if self.body.contains(point) else 0

    def condition_at(self, point: complex) -> int:
        """Counted from 1."""
        return _first(self.conditions, point)


def _first(parts: list[Material] | list[Condition], point: complex) -> int:
    return next(k for k, p in enumerate(parts, 1) if p.where is None or p.where.contains(point))
