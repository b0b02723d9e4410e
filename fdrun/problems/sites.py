"""Data that depend on u: the points at which they are read, and the data with u put in."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, Nodal
from fdrun.formulas import Formula
from fdrun.geometry.cut import Cut
from fdrun.immutable import immutable
from fdrun.problems.data import Data


@immutable
class Sites:
    """Points of given materials. `normal` and `nudge` are as in `Data.at`."""

    points: Floats
    side: Ints
    normal: Floats | None = None
    nudge: Floats | None = None

    @classmethod
    def of(cls, points: Floats, side: Ints | int, **edge: Any) -> "Sites":
        """From the arguments of `Data.at`."""
        sides = np.broadcast_to(side, points.shape[1:])
        return cls(points, sides, edge.get("normal"), edge.get("nudge"))

    def __len__(self) -> int:
        return len(self.side)

    def __getitem__(self, which: Ints | Bools | slice) -> "Sites":
        normal, nudge = (v if v is None else v[:, which] for v in (self.normal, self.nudge))
        return Sites(self.points[:, which], self.side[which], normal, nudge)

    def same_as(self, other: "Sites") -> bool:
        return all(
            np.array_equal(getattr(self, field.name), getattr(other, field.name))
            for field in fields(self)
        )

    @cached_property
    def _by_material(self) -> list[tuple[int, Ints, "Sites"]]:
        materials = np.flatnonzero(np.bincount(self.side)).tolist()
        groups = ((material, np.flatnonzero(self.side == material)) for material in materials)
        return [(material, which, self[which]) for material, which in groups]

    def values(self, data: Data, t: float, **fields: Floats) -> Floats:
        """With a value at each site for u and any other field. The result need not be finite."""
        if not data.sided:
            return self._of_formula(data.formulas[0], data.on_edge, t, fields)
        values = np.empty(len(self))
        for material, which, part in self._by_material:
            own = {name: field[which] for name, field in fields.items()}
            values[which] = part._of_formula(data.formula(material), data.on_edge, t, own)
        return values

    def _of_formula(
        self, formula: Formula, on_edge: bool, t: float, fields: dict[str, Any]
    ) -> Floats:
        if formula.constant is not None:
            return np.full(len(self), formula.constant)
        edge: dict[str, Any] = {"normal": self.normal, "nudge": self.nudge, "straddle": on_edge}
        return formula(self.points, **edge, t=t, **fields)


@dataclass(frozen=True)
class _Extended(Data):
    @classmethod
    def like(cls, data: Data, **more: Any) -> Self:
        return cls(**{field.name: getattr(data, field.name) for field in fields(Data)}, **more)


Listener = Callable[["Traced", Sites], Floats]
_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def answering(listener: Listener) -> Iterator[None]:
    """Meanwhile, `Traced` data take their values from the listener."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


@dataclass(frozen=True, kw_only=True)
class Traced(_Extended):
    """Data on an edge, whose formulas stand in for a `law` that depends on u there.

    By answering in their place, a driver learns where any method reads them and what it makes of
    them. So a method needs no code for nonlinear problems.
    """

    law: Data

    @property
    def constant(self) -> float | None:
        return None

    def at(self, points: Floats, side: Ints | int = 1, **edge: Any) -> Floats:
        if (listener := _LISTENER.get()) is None:
            return super().at(points, side, **edge)
        return listener(self, Sites.of(points, side, **edge))


@dataclass(frozen=True, kw_only=True)
class Mapped(_Extended):
    """Data whose values pass through a function of the sites, the values and the time."""

    function: Callable[[Sites, Floats, float], Floats]

    @property
    def constant(self) -> float | None:
        return None

    def at(self, points: Floats, side: Ints | int = 1, **edge: Any) -> Floats:
        values = super().at(points, side, **edge)
        return self.function(Sites.of(points, side, **edge), values, edge.get("t", 0.0))


@dataclass(frozen=True, kw_only=True)
class WithSolution(_Extended):
    """Data that are evaluated with a solution's u. They are zero where it is not known."""

    u_at: Callable[[Sites], Floats]
    u_at_nodes: Floats

    def at(self, points: Floats, side: Ints | int = 1, **edge: Any) -> Floats:
        sites = Sites.of(points, side, **edge)
        return self._at(sites, self.u_at(sites), edge.get("t", 0.0)) if len(sites) else np.zeros(0)

    def on(self, cut: Cut, t: float = 0.0) -> Nodal:
        nodes, values = np.flatnonzero(cut.unknown), np.zeros(cut.grid.shape)
        sites = Sites(cut.grid.points(nodes), cut.side.ravel()[nodes])
        values.ravel()[nodes] = self._at(sites, self.u_at_nodes.ravel()[nodes], t)
        return values

    def _at(self, sites: Sites, u: Floats, t: float) -> Floats:
        values = sites.values(self, t, u=u)
        return np.where(np.isfinite(values), values, 0.0)


def rewritten(data: Data, build: Callable[..., Formula], *others: Data) -> Data:
    """The data with `build` of its formula and the others', in each material."""
    formulas = Data.combined(data.key, build, data, *others).formulas
    return replace(data, formulas=formulas, keys=data.keys if len(data.keys) > 1 else ())
