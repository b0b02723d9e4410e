"""A coefficient or datum of a problem: one formula, or one for each material."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdrun import threads
from fdrun.arrays import Bools, Floats, Ints, Nodal, show_point, subset
from fdrun.errors import IllPosedError
from fdrun.formulas import Expr, Formula
from fdrun.formulas.expression import COMPARISONS, COORDINATES, variables, walk
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Window
from fdrun.geometry.region import Region

_SPARSE = 8
"""A formula that is needed at fewer than one node in this many is evaluated at those alone."""


@dataclass(frozen=True)
class Data:
    """Each formula is evaluated in its own material only, and must be finite there."""

    key: str
    """The key of the config that the values come from, for messages."""
    formulas: tuple[Formula, ...]
    """One for all materials, or one for each."""
    positive: bool = False
    on_edge: bool = False
    """Typed for an edge itself, so that `where(y >= 1, 1, 0)` selects the wall y = 1. Other data
    take on an edge their limit from the material in question."""
    keys: tuple[str, ...] = ()
    """The dotted key of each material's formula, if they were typed in different places."""

    @classmethod
    def of(cls, key: str, formula: Formula | float) -> "Data":
        return cls(key, (formula if isinstance(formula, Formula) else Formula(formula),))

    @classmethod
    def combined(cls, key: str, build: Callable[..., Formula], *data: "Data") -> "Data":
        """In each material, `build` of the formulas that the data have there."""
        built: dict[tuple[Expr, ...], Formula] = {}
        formulas = []
        for material in range(1, max(len(d.formulas) for d in data) + 1):
            parts = [d.formula(material) for d in data]
            same = tuple(part.expr for part in parts)
            if same not in built:
                built[same] = build(*parts)
            formulas.append(built[same])
        return cls(key, tuple(formulas))

    def formula(self, material: int) -> Formula:
        return self.formulas[material - 1 if len(self.formulas) > 1 else 0]

    def key_of(self, material: int) -> str:
        return self.keys[material - 1] if self.keys else self.key

    @cached_property
    def distinct(self) -> list[Formula]:
        return list({formula.expr: formula for formula in self.formulas}.values())

    @property
    def sided(self) -> bool:
        """Whether the formula differs between materials."""
        return len(self.distinct) > 1

    @property
    def constant(self) -> float | None:
        return None if self.sided else self.formulas[0].constant

    @cached_property
    def piecewise_constant(self) -> bool:
        return all(formula.constant is not None for formula in self.distinct)

    @cached_property
    def _table(self) -> Floats | None:
        """The value in each material, after 0 for no material; None unless all are valid."""
        if not self.piecewise_constant:
            return None
        table = np.array([0.0, *(formula.constant for formula in self.formulas)])
        return None if self._faults(table[1:]).any() else table

    @cached_property
    def branches(self) -> bool:
        return any(formula.program.branches for formula in self.distinct)

    def uses(self, name: str) -> bool:
        return any(name in formula.program.variables for formula in self.distinct)

    def jumps(self) -> list[Region]:
        """The regions on whose edges the data may jump, at t = 0."""
        parts = (part for f in self.distinct for part in walk(f.substitute(t=Formula(0.0)).expr))
        steps = (part for part in parts if part.op in COMPARISONS)
        return [Region(step) for step in steps if variables(step) <= set(COORDINATES)]

    def map(self, change: Callable[[Formula], Formula]) -> "Data":
        return replace(
            self, formulas=Data.combined(self.key, change, self).formulas, positive=False
        )

    def derivative(self, axis: int | str) -> "Data":
        return self.map(lambda formula: formula.derivative(axis))

    def at(
        self,
        points: Floats,
        side: Ints | int = 1,
        *,
        normal: Floats | None = None,
        nudge: Floats | None = None,
        t: float = 0.0,
    ) -> Floats:
        """The values at points. On an edge, the branch of a formula is the one at point + nudge."""
        materials = np.broadcast_to(side, points.shape[1:])
        if self._table is not None:
            return self._table.take(materials, mode="clip")
        values = np.empty(points.shape[1])
        for formula, chosen in self._by_formula(materials):
            values[chosen] = formula(
                subset(points, chosen),
                normal=None if normal is None else subset(normal, chosen),
                nudge=None if nudge is None else subset(nudge, chosen),
                straddle=self.on_edge,
                t=t,
            )
        bad = self._faults(values)
        if bad.any():
            raise self._error(values[bad][0], points[:, bad][:, 0], materials[bad][0])
        return values

    def on(self, cut: Cut, t: float = 0.0) -> Nodal:
        """The values at the unknowns, with zero at other nodes; or one number for all."""
        if self._table is not None:
            return self._table[cut.side] if self.sided else float(self._table[1])
        values = np.zeros(cut.grid.shape)

        def fill(slab: slice) -> None:
            window = occupied(cut, slab)
            self.fill(values[window], cut, window, t)

        threads.each(fill, cut.grid.slabs())
        return values

    def fill(self, values: Floats, cut: Cut, window: Window, t: float = 0.0) -> None:
        """Write the values at the unknowns within a window of the grid."""
        mesh, side = cut.grid.mesh(window), cut.side[window]
        for formula, chosen in self._by_formula(side):
            if np.count_nonzero(chosen) * _SPARSE < chosen.size:
                points = [np.broadcast_to(axis, side.shape)[chosen] for axis in mesh]
                values[chosen] = formula(points, t=t)
            else:
                np.copyto(values, formula(mesh, needed=chosen, t=t), where=chosen)
        if self.branches and len(cut.interface_nodes):
            index = cut.grid.index(cut.interface_nodes)
            local = index - np.array([[part.start] for part in window])
            here = np.all((local >= 0) & (local < np.array(side.shape)[:, None]), axis=0)
            points_on, spot = cut.grid.at(index[:, here]), tuple(local[:, here])
            nudge = cut.into_material(points_on, side[spot])
            values[spot] = self.at(points_on, side[spot], nudge=nudge, t=t)
        bad = self._faults(values) & (side > 0)
        if bad.any():
            point = np.array([np.broadcast_to(axis, bad.shape)[bad][0] for axis in mesh])
            raise self._error(values[bad][0], point, side[bad][0])

    @cached_property
    def _numbers(self) -> Ints:
        """The place in `distinct` of each material's formula, after -1 for no material."""
        place = {formula.expr: k for k, formula in enumerate(self.distinct)}
        return np.array([-1, *(place[formula.expr] for formula in self.formulas)], dtype=np.int16)

    def _by_formula(self, side: Ints) -> Iterator[tuple[Formula, Bools]]:
        """Each formula that is needed, and where."""
        if not self.sided:
            yield self.formulas[0], side > 0
            return
        numbers = self._numbers[side]
        for k, formula in enumerate(self.distinct):
            if (chosen := numbers == k).any():
                yield formula, chosen

    def _faults(self, values: Floats) -> Bools:
        bad = ~np.isfinite(values)
        return np.asarray(bad | ~(values > 0) if self.positive else bad)

    def _error(self, value: float, point: Floats, material: int) -> IllPosedError:
        if np.isfinite(value):
            what, fix = f"{value:g}", "It must be positive throughout the domain."
        else:
            what = "undefined (NaN)" if np.isnan(value) else "infinite"
            fix = (
                "It and the derivatives taken of it must be finite there: change the formula, "
                "or keep that point out of the domain."
            )
        message = f"{self.key} is {what} at {show_point(point)}. {fix}"
        return IllPosedError(message, self.key_of(material))


def occupied(cut: Cut, slab: slice) -> Window:
    """The smallest window that holds the unknowns of a slab."""
    mask = cut.unknown[slab]
    window = []
    for axis in range(mask.ndim):
        used = np.flatnonzero(mask.any(axis=tuple(k for k in range(mask.ndim) if k != axis)))
        first = slab.start if axis == 0 else 0
        window.append(slice(first + used[0], first + used[-1] + 1) if len(used) else slice(1, 1))
    return tuple(window)
