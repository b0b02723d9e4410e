"""A coefficient or datum of a problem: one formula for each side of the interface."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fdrun import threads
from fdrun.arrays import Bools, Floats, Ints, Nodal, show_point
from fdrun.errors import IllPosedError
from fdrun.formulas import Formula
from fdrun.formulas.expression import COMPARISONS, COORDINATES, variables, walk
from fdrun.geometry.cut import INNER, OUTER, Cut
from fdrun.geometry.grid import Window
from fdrun.geometry.region import Region


@dataclass(frozen=True)
class Data:
    """Each formula is evaluated on its own side only, and must be finite there."""

    key: str
    """The key of the config that the values come from, for messages."""
    inside: Formula
    outside: Formula
    positive: bool = False
    on_edge: bool = False
    """Typed for an edge itself, so that `where(y >= 1, 1, 0)` selects the wall y = 1. Other data
    take on an edge their limit from the side in question."""

    @classmethod
    def of(cls, key: str, formula: Formula | float) -> "Data":
        formula = formula if isinstance(formula, Formula) else Formula(formula)
        return cls(key, formula, formula)

    @property
    def sided(self) -> bool:
        return self.inside.expr is not self.outside.expr

    @property
    def constant(self) -> float | None:
        return None if self.sided else self.inside.constant

    @property
    def _valid_constant(self) -> float | None:
        return None if self.positive and (self.constant or 0) <= 0 else self.constant

    @property
    def branches(self) -> bool:
        return self.inside.program.branches or self.outside.program.branches

    def uses(self, name: str) -> bool:
        return name in self.inside.program.variables | self.outside.program.variables

    def jumps(self) -> list[Region]:
        """The regions on whose edges the data may jump, at t = 0."""
        formulas = (self.inside, self.outside) if self.sided else (self.inside,)
        parts = (part for f in formulas for part in walk(f.substitute(t=Formula(0.0)).expr))
        steps = (part for part in parts if part.op in COMPARISONS)
        return [Region(step) for step in steps if variables(step) <= set(COORDINATES)]

    def map(self, change: Callable[[Formula], Formula]) -> "Data":
        inside = change(self.inside)
        outside = change(self.outside) if self.sided else inside
        return replace(self, inside=inside, outside=outside, positive=False)

    def derivative(self, axis: int | str) -> "Data":
        return self.map(lambda formula: formula.derivative(axis))

    def at(
        self,
        points: Floats,
        side: Ints | int = INNER,
        *,
        normal: Floats | None = None,
        nudge: Floats | None = None,
        t: float = 0.0,
    ) -> Floats:
        """The values at points. On an edge, `nudge` says which branch of a formula is meant."""
        if (constant := self._valid_constant) is not None:
            return np.full(points.shape[1], constant)
        values = np.empty(points.shape[1])
        for formula, own in self._sides(np.broadcast_to(side, values.shape)):
            values[own] = formula(
                points[:, own],
                normal=None if normal is None else normal[:, own],
                nudge=None if nudge is None else nudge[:, own],
                straddle=self.on_edge,
                t=t,
            )
        bad = self._faults(values)
        if bad.any():
            raise self._error(values[bad][0], points[:, bad][:, 0])
        return values

    def on(self, cut: Cut, t: float = 0.0) -> Nodal:
        """The values at the unknowns, with zero at other nodes; or one number for all."""
        if (constant := self._valid_constant) is not None:
            return constant
        values = np.zeros(cut.grid.shape)

        def fill(slab: slice) -> None:
            window = occupied(cut, slab)
            self.fill(values[window], cut, window, t)

        threads.each(fill, cut.grid.slabs())
        return values

    def fill(self, values: Floats, cut: Cut, window: Window, t: float = 0.0) -> None:
        """Write the values at the unknowns within a window of the grid."""
        mesh, side = cut.grid.mesh(window), cut.side[window]
        needed = side > 0
        for formula, own in self._sides(side):
            np.copyto(values, formula(mesh, needed=own, t=t), where=own)
        if self.branches and cut.interface is not None:
            index = cut.grid.index(cut.interface_nodes)
            local = index - np.array([[part.start] for part in window])
            here = np.all((local >= 0) & (local < np.array(side.shape)[:, None]), axis=0)
            points, spot = cut.grid.at(index[:, here]), tuple(local[:, here])
            towards = np.where(side[spot] == INNER, -16, 16) * cut.grid.roundoff
            nudge = towards * cut.interface.normal(points)
            values[spot] = self.at(points, side[spot], nudge=nudge, t=t)
        bad = self._faults(values) & needed
        if bad.any():
            point = np.array([np.broadcast_to(axis, bad.shape)[bad][0] for axis in mesh])
            raise self._error(values[bad][0], point)

    def _sides(self, side: Ints) -> list[tuple[Formula, Bools]]:
        if not self.sided:
            return [(self.inside, side > 0)]
        return [(self.inside, side == INNER), (self.outside, side == OUTER)]

    def _faults(self, values: Floats) -> Bools:
        bad = ~np.isfinite(values)
        return np.asarray(bad | ~(values > 0) if self.positive else bad)

    def _error(self, value: float, point: Floats) -> IllPosedError:
        if np.isfinite(value):
            what, fix = f"{value:g}", "It must be positive throughout the domain."
        else:
            what = "undefined (NaN)" if np.isnan(value) else "infinite"
            fix = (
                "It and the derivatives taken of it must be finite there: change the formula, "
                "or keep that point out of the domain."
            )
        return IllPosedError(f"{self.key} is {what} at {show_point(point)}. {fix}", self.key)


def occupied(cut: Cut, slab: slice) -> Window:
    """The smallest window that holds the unknowns of a slab."""
    mask = cut.unknown[slab]
    window = []
    for axis in range(mask.ndim):
        used = np.flatnonzero(mask.any(axis=tuple(k for k in range(mask.ndim) if k != axis)))
        first = slab.start if axis == 0 else 0
        window.append(slice(first + used[0], first + used[-1] + 1) if len(used) else slice(1, 1))
    return tuple(window)
