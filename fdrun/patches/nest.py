"""One grid of a composite: the base grid, or a finer one nested in it.

Its nodes have one of three parts to play (Chesshire and Henshaw 1990):

- active: where the grid's own values count, and one step beyond. These have the method's rows.
- tied: the next few layers, which those rows reach. These take their values from other patches.
- the rest are not used. No fit is made for them, so what lies there cannot make one fail.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, take
from fdrun.formulas.formula import Points
from fdrun.geometry.crossings import Crossings
from fdrun.geometry.cut import Cut
from fdrun.geometry.grid import Grid, Window
from fdrun.operators.discretisation import Discretisation
from fdrun.operators.operator import Operator, Sparse
from fdrun.operators.reconstruction import Reconstruction
from fdrun.operators.stencil import Stencil
from fdrun.operators.stencil_rows import stencil_rows
from fdrun.patches.interpolation import grid_weights
from fdrun.patches.placement import Layout
from fdrun.patches.rows import Rows
from fdrun.problems.data import Data
from fdrun.problems.diffusion import Problem

Discretise = Callable[[Problem, Cut], Discretisation]

_MORE_AT_EDGES = 2
"""Further layers of tied nodes near an edge, where the fits reach farther than the stencil."""
_DEPTH_OF_FITS = 8


@dataclass(frozen=True)
class _PartOfCut(Cut):
    """A cut with only some of its unknowns and crossings. No cloud of nodes leaves the part."""

    kept: Crossings
    fences: Ints

    @cached_property
    def crossings(self) -> Crossings:
        return self.kept

    @cached_property
    def blocked(self) -> Ints:
        return self.fences


class Nest:
    def __init__(self, problem: Problem, cut: Cut, layout: Layout, number: int, order: int) -> None:
        """`number` is that of its zone in the layout."""
        self.problem, self.cut, self.order = problem, cut, order
        self.owned = _owned(layout, number)
        self.active = _crossed(self.owned) & cut.unknown
        near_edge = _grown(cut.blocked.reshape(cut.grid.shape) > 0, _DEPTH_OF_FITS)
        reached = _grown(self.owned, order // 2 + 1)
        for axis in cut.periodic:
            _reach_across(reached, axis, depth=order + 2)
        self.used = (reached | _grown(reached, _MORE_AT_EDGES) & near_edge) & cut.unknown
        self.part = _part(cut, self.used)

    @cached_property
    def active_cut(self) -> Cut:
        """For sampling data, which need not be finite under another patch."""
        return _part(self.cut, self.active)

    @cached_property
    def nodes(self) -> Ints:
        """The active and the tied ones."""
        return np.flatnonzero(self.used)

    @cached_property
    def tied(self) -> Ints:
        return np.flatnonzero(self.used & ~self.active)

    @cached_property
    def _places(self) -> Ints:
        """Of the used nodes, among `nodes`. Any other node gets some place too."""
        return np.maximum(np.cumsum(self.used, dtype=np.int32) - 1, 0)

    def in_stencils(self) -> Ints:
        """The tied nodes that the centred stencil of some active node reaches."""
        distances = np.arange(-self.order // 2, self.order // 2 + 1)
        around = self.tied[:, None] + np.outer(self.cut.grid.strides, distances).ravel()
        return np.asarray(self.tied[self.active.take(around, mode="clip").any(axis=1)])

    def weights(self, points: Floats, side: Ints) -> Sparse:
        """u at points of these materials, as weights on the grid's nodes."""
        return grid_weights(self.part, points, side, self.order)

    def function(self, values: Floats, t: float | None) -> Reconstruction:
        """From a value for each node of the grid."""
        known = np.full(len(self.part.crossings), np.nan)
        if t is not None and len(known):
            known = self.problem.trace(self.part, t)
        return Reconstruction(self.part, values.reshape(self.cut.grid.shape), known, self.order)

    def closure(self, discretise: Discretise) -> Discretisation:
        """The method on this grid. Only its rows at active nodes have a meaning."""
        c, grid = self.part.crossings, self.cut.grid
        behind = c.node - np.arange(self.order // 2)[:, None] * (grid.strides @ c.step)
        needed = np.asarray(self.active.take(behind, mode="clip").any(axis=0))
        part = replace(self.part, kept=c[needed])
        if needed.any():
            return discretise(self.problem, part)
        nothing = np.zeros(0)
        empty = sparse.csr_array((0, grid.size)), sparse.csr_array((0, 0))
        stencil = Stencil.of(self.problem, part, self.order)
        operator = Operator(part, stencil, c.node[:0], *empty, nothing)
        return Discretisation(
            problem=self.problem, operator=operator, order=self.order, data=lambda t: nothing
        )

    def rows(self, closure: Discretisation) -> Rows:
        """The equations at the active nodes, with the used nodes as the unknowns."""
        operator, nodes, grid = closure.operator, self.nodes, self.cut.grid
        active = self.active.ravel()[nodes]
        at_edges = np.flatnonzero(self.active.ravel()[operator.rows])
        regular = np.setdiff1d(nodes[active], operator.rows, assume_unique=True)
        both = sparse.vstack(
            [operator.coupling[at_edges], stencil_rows(operator.stencil, regular, grid.size)],
            format="csr",
        )
        places = np.searchsorted(nodes, np.append(operator.rows[at_edges], regular))
        points, side = grid.points(nodes), self.cut.side.ravel()[nodes].astype(np.intp)
        nudge = np.zeros(points.shape)
        on_interface = np.isin(nodes, self.cut.interface_nodes)
        nudge[:, on_interface] = self.cut.into_material(points[:, on_interface], side[on_interface])

        def sample(data: Data, t: float = 0.0) -> Floats:
            vector = np.zeros(len(nodes))
            vector[active] = data.at(points[:, active], side[active], nudge=nudge[:, active], t=t)
            return vector

        return Rows(
            coupling=spread_rows(self.on_used(both), places, len(nodes)),
            lift=spread_rows(operator.lift[at_edges], places[: len(at_edges)], len(nodes)),
            reaction=active * take(operator.stencil.reaction, nodes),
            data=closure.data,
            sample=sample,
            points=points,
            side=side,
            held=np.searchsorted(nodes, held_nodes(operator)),
        )

    def on_used(self, rows: Sparse) -> Sparse:
        """Rows on all the grid's nodes, as rows on the used ones."""
        columns = self._places.take(rows.indices)
        return sparse.csr_array((rows.data, columns, rows.indptr), (rows.shape[0], len(self.nodes)))


def held_nodes(operator: Operator) -> Ints:
    """The nodes beside a wall whose condition involves u itself."""
    c = operator.cut.crossings
    return np.asarray(c.node[np.isfinite(operator.gap) & ~c.on_interface])


def spread_rows(rows: Sparse, places: Ints, count: int) -> Sparse:
    """The matrix with `count` rows that has these at the given places, and none elsewhere."""
    order, lengths = np.argsort(places), np.zeros(count + 1, dtype=np.intp)
    rows = rows[order]
    lengths[places[order] + 1] = np.diff(rows.indptr)
    return sparse.csr_array((rows.data, rows.indices, np.cumsum(lengths)), (count, rows.shape[1]))


def _owned(layout: Layout, number: int) -> Bools:
    """The nodes, within the domain or not, at which a zone's own values count."""
    zone = layout.zones[number]
    owned = zone.covers(zone.grid.mesh())

    def give_up(low: Floats, high: Floats, covers: Callable[[Points], Bools]) -> None:
        window = _window(zone.grid, low, high)
        if owned[window].size:
            owned[window] &= ~covers(zone.grid.mesh(window))

    for finer in layout.zones[number + 1 :]:
        low, high = np.transpose(finer.grid.box)
        give_up(low, high, finer.covers)
    for core in layout.cores:
        give_up(*core.bounds, core.covers)
    return owned


def _window(grid: Grid, low: Floats, high: Floats) -> Window:
    steps = grid.steps(np.column_stack([low, high]))
    return tuple(slice(max(int(a) - 1, 0), max(int(b) + 2, 0)) for a, b in steps)


def _shifted_into(target: Bools, source: Bools, axis: int) -> None:
    target, source = np.moveaxis(target, axis, 0), np.moveaxis(source, axis, 0)
    target[1:] |= source[:-1]
    target[:-1] |= source[1:]


def _reach_across(reached: Bools, axis: int, depth: int) -> None:
    """The rows at a periodic wall use the fits at the opposite wall, and so the nodes there."""
    lines = np.moveaxis(reached, axis, 0)
    at_low, at_high = lines[1].copy(), lines[-2].copy()
    lines[:depth] |= at_high
    lines[-depth:] |= at_low


def _crossed(mask: Bools) -> Bools:
    """The mask with its neighbours along the axes."""
    result = mask.copy()
    for axis in range(mask.ndim):
        _shifted_into(result, mask, axis)
    return result


def _grown(mask: Bools, steps: int) -> Bools:
    """The mask with all that is within so many steps along every axis."""
    result = mask.copy()
    for axis in range(mask.ndim):
        for _ in range(steps):
            _shifted_into(result, result.copy(), axis)
    return result


def _part(cut: Cut, used: Bools) -> _PartOfCut:
    flat, fences = used.ravel(), cut.blocked.copy()
    for axis, stride in enumerate(cut.grid.strides.tolist()):
        fences[stride:][flat[stride:] & ~flat[:-stride]] |= 1 << 2 * axis
        fences[:-stride][flat[:-stride] & ~flat[stride:]] |= 2 << 2 * axis
    same = {field.name: getattr(cut, field.name) for field in fields(Cut)}
    same |= {
        "side": cut.side * used,
        "interface_nodes": cut.interface_nodes[flat[cut.interface_nodes]],
    }
    return _PartOfCut(**same, kept=cut.crossings[flat[cut.crossings.node]], fences=fences)
