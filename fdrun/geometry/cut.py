"""A grid cut by a domain and an interface: its unknowns, their sides, and the crossings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, distinct
from fdrun.clock import load
from fdrun.errors import IllPosedError
from fdrun.geometry.crossings import Crossings, Line, trace_lines
from fdrun.geometry.grid import Grid
from fdrun.geometry.region import EDGE, INSIDE, OUTSIDE, Region
from fdrun.geometry.roots import find_gaps, find_roots
from fdrun.geometry.survey import locate_nodes

INNER, OUTER = 1, 2
"""The sides of an interface. Without one, every unknown is INNER."""

_LEAST_THETA = 1e-15


@dataclass(frozen=True)
class Cut:
    grid: Grid
    domain: Region | None
    interface: Region | None
    side: Ints
    """For each node: INNER, OUTER, or 0 if it is not an unknown."""
    edge_nodes: Ints
    """The nodes on the boundary, to within round-off. They are not unknowns."""
    interface_nodes: Ints
    """The unknowns on the interface."""
    _near_boundary: Ints
    _near_interface: Ints

    @classmethod
    def of(cls, grid: Grid, domain: Region | None, interface: Region | None = None) -> "Cut":
        state: Ints
        near: Ints
        if domain is None:
            state, near = np.full(grid.shape, INSIDE, dtype=np.int8), np.zeros(0, dtype=np.intp)
        else:
            state, near = locate_nodes(domain, grid)
        walls, beside_walls = _layer(grid, 0), _layer(grid, 1)
        flat = state.ravel()
        edge_nodes = distinct(near[flat[near] == EDGE], walls[flat[walls] == INSIDE])
        flat[edge_nodes] = EDGE
        side = (state == INSIDE).view(np.int8)
        if not side.any():
            fix = (
                "Check that the domain is not empty and meets the box; if it is small, use finer "
                "grids or a smaller box."
                if min(grid.intervals) > 1
                else "The box is less than two steps wide: use finer grids."
            )
            n = max(grid.intervals)
            raise IllPosedError(
                f"no node of the grid with n = {n} lies inside the domain. {fix}", "domain"
            )
        near = distinct(near[flat[near] == INSIDE], beside_walls[flat[beside_walls] == INSIDE])
        on_interface = near_interface = near[:0]
        if interface is not None:
            state, close = locate_nodes(interface, grid)
            near_interface = close[side.ravel()[close] > 0]
            on_interface = near_interface[state.ravel()[near_interface] == EDGE]
            taken = interface.contains(grid.points(on_interface), grid.roundoff)
            state.ravel()[on_interface[~taken]] = OUTSIDE
            side = side * (INNER + (state == OUTSIDE).view(np.int8))
        return cls(grid, domain, interface, side, edge_nodes, on_interface, near, near_interface)

    @cached_property
    def unknown(self) -> Bools:
        return self.side.view(bool) if self.interface is None else np.asarray(self.side > 0)

    @cached_property
    def region(self) -> Region:
        """The domain, cut by the box."""
        return Region.of_box(self.grid.box) & self.domain

    @cached_property
    def parts(self) -> dict[int, Region]:
        """The region of each side."""
        if self.interface is None:
            return {INNER: self.region}
        return {INNER: self.region & self.interface, OUTER: self.region & ~self.interface}

    def in_sight(self, nodes: Ints, points: Floats) -> Bools:
        """Whether the straight way from each unknown to its point stays on the unknown's side."""
        start, seen = self.grid.points(nodes), np.ones(len(nodes), dtype=bool)
        for side, region in self.parts.items():
            own = self.side.ravel()[nodes] == side
            step = 0.999 * (points - start)[:, own]
            seen[own] = np.isnan(find_gaps(region, start[:, own], step, self.grid.roundoff, 4))
        return seen

    def pairs_in_sight(self, nodes: Ints, offsets: Ints, wanted: Bools | bool = True) -> Bools:
        """Of shape (offsets, nodes): whether an unknown of the same side is in sight there."""
        index = self.grid.index(nodes)[:, None, :] + offsets[:, :, None]
        others = np.ravel_multi_index(tuple(index), self.grid.shape, mode="clip")
        seen = (self.side.ravel()[others] == self.side.ravel()[nodes]) & wanted
        seen[seen] = self.in_sight(nodes[np.nonzero(seen)[1]], self.grid.points(others[seen]))
        return np.asarray(seen)

    @cached_property
    def crossings(self) -> Crossings:
        """The crossings along the axes."""
        axes = np.eye(self.grid.dimension, dtype=np.intp)
        return self.crossings_along(np.hstack([-axes, axes]))

    def line(self, points: int, crossings: Crossings | None = None) -> Line:
        """The first `points` known values on the grid line behind each crossing."""
        crossings = self.crossings if crossings is None else crossings
        return trace_lines(crossings, self.grid.strides, self.grid.size, points)

    @cached_property
    def blocked(self) -> Ints:
        """For each node, bit 2·axis + (direction > 0) is set if that step meets an edge."""
        c = self.crossings
        bits = np.zeros(self.grid.size, dtype=np.uint8)
        np.bitwise_or.at(bits, c.node, (1 << (2 * c.axis + (c.direction > 0))).astype(np.uint8))
        return bits

    def side_of(self, points: Floats) -> Ints:
        if self.interface is None:
            return np.full(points.shape[1], INNER)
        return np.where(self.interface.contains(points, self.grid.roundoff), INNER, OUTER)

    def crossings_along(self, steps: Ints) -> Crossings:
        """The crossings in the directions that the columns of `steps` give."""
        boundary = Crossings.join([self._boundary_crossings(steps)])
        if self.interface is None:
            return boundary
        # A line may cross the interface on its last, partial step to the boundary.
        side = self.side.ravel()
        other = self.side_of(boundary.point) != side[boundary.node]
        other &= self.interface.locate(boundary.point, self.grid.roundoff) != EDGE
        parts = [boundary[~other]]
        for own in (INNER, OUTER):
            last = boundary[other & (side[boundary.node] == own)]
            parts.append(self._interface_crossings(last.node, last.step, last.theta, own))

        node, step = _fan(self._near_interface[side[self._near_interface] == INNER], steps)
        target = node + self.grid.strides @ step
        across = side[target] == OUTER
        node, step, target = node[across], step[:, across], target[across]
        clear = (boundary.find(node, step) < 0) & (boundary.find(target, -step) < 0)
        out = self._interface_crossings(node[clear], step[:, clear], 1.0, INNER)
        back = Crossings(
            target[clear], -out.step, 1 - out.theta, out.point, -out.normal, out.on_interface
        )
        return Crossings.join([*parts, out, back])

    def _interface_crossings(
        self, node: Ints, step: Ints, end: Floats | float, side: int
    ) -> Crossings:
        assert self.interface is not None
        level = self.interface.level * (1 if side == INNER else -1)
        start, stride = self._segments(node, step)
        theta = find_roots(level.raw, start, stride, end)
        point = start + theta * stride
        normal = self._normal(self.interface, point, step, 1 if side == INNER else -1)
        return Crossings(node, step, theta, point, normal, np.ones(len(node), dtype=bool))

    def _boundary_crossings(self, steps: Ints) -> Crossings:
        grid = self.grid
        node, step = _fan(self._near_boundary, steps)
        target = node + grid.strides @ step
        cut = ~self.unknown.ravel()[target]
        # A step can meet a thin wall only if the edge is near both of its ends.
        keep = cut | np.isin(target, self._near_boundary) if self.domain else cut
        node, step, target, cut = node[keep], step[:, keep], target[keep], cut[keep]
        start, stride = self._segments(node, step)
        theta = np.ones(len(node))
        between = cut & ~np.isin(target, self.edge_nodes)
        if self.domain is not None:
            level = self.domain.level.raw
            theta[between] = find_roots(level, start[:, between], stride[:, between])
            reach = np.where(cut, 0.95 * theta, 1.0)
            gap = find_gaps(self.domain, start, reach * stride, grid.roundoff) * reach
            thin = ~np.isnan(gap)
            theta[thin] = find_roots(level, start[:, thin], stride[:, thin], gap[thin])
            cut, between = cut | thin, between | thin
        node, step, theta, between = node[cut], step[:, cut], theta[cut], between[cut]
        index = grid.index(target[cut])
        point = np.where(between, start[:, cut] + theta * stride[:, cut], grid.at(index))

        walls = (index == np.array(grid.intervals)[:, None]) * 1.0 - (index == 0)
        on_wall = ~between & walls.any(axis=0)
        normal = walls / np.sqrt(np.maximum(np.abs(walls).sum(axis=0), 1))
        if self.domain is not None:
            normal[:, ~on_wall] = self._normal(self.domain, point[:, ~on_wall], step[:, ~on_wall])
        theta = np.maximum(theta, _LEAST_THETA)
        return Crossings(node, step, theta, point, normal, np.zeros(len(node), dtype=bool))

    def _segments(self, node: Ints, step: Ints) -> tuple[Floats, Floats]:
        index = self.grid.index(node)
        start = self.grid.at(index)
        return start, self.grid.at(index + step) - start

    def _normal(self, region: Region, point: Floats, step: Ints, sign: int = 1) -> Floats:
        normal = sign * region.normal(point, nudge=-4 * self.grid.roundoff * step)
        along = step / np.sqrt(np.sum(step**2, axis=0))
        # Where the level jumps, as theta does, its gradient can point back into the region.
        normal = np.where(np.sum(normal * along, axis=0) < -1e-6, -normal, normal)
        return np.where(normal.any(axis=0), normal, along)

    @cached_property
    def pieces(self) -> Ints:
        """For each unknown, the number of its connected piece, counted from 1."""
        c, grid, unknown = self.crossings, self.grid, self.unknown.ravel()
        # Each unbroken run of unknowns along the last axis is one vertex of a small graph.
        starts = c.node[(c.axis == grid.dimension - 1) & (c.direction < 0)]
        lengths = np.diff([0, *starts, grid.size])

        def label(links: Ints) -> Ints:
            runs = np.searchsorted(starts, links, side="right") - 1
            graph = sparse.coo_array((np.ones(links.shape[1]), runs), shape=(len(starts),) * 2)
            labels = load("scipy.sparse.csgraph").connected_components(graph, directed=False)[1]
            return np.asarray(
                np.repeat(np.append(0, labels + 1).astype(np.int32), lengths) * unknown
            )

        origin, axes = distinct(c.node, c.node + 1), np.eye(grid.dimension, dtype=np.intp)
        node, step = _fan(origin[unknown[origin]], np.hstack([-axes, axes]))
        target, met = node + grid.strides @ step, c.find(node, step)
        links = np.array([node, target])[:, ((met < 0) | c.on_interface[met]) & unknown[target]]
        pieces = label(links)
        if pieces.max() > 1:
            # A node in a sharp tip can belong to the rest without a grid line that joins them.
            stray = np.flatnonzero((np.bincount(pieces) < 4**grid.dimension)[pieces] & unknown)
            offsets = np.indices((9,) * grid.dimension).reshape(grid.dimension, -1) - 4
            offset, which = np.nonzero(self.pairs_in_sight(stray, offsets))
            more = stray[which], stray[which] + grid.strides @ offsets[:, offset]
            pieces = label(np.hstack([links, more]))
        return pieces.reshape(grid.shape)


def _fan(nodes: Ints, steps: Ints) -> tuple[Ints, Ints]:
    """Every node paired with every step."""
    return np.repeat(nodes, steps.shape[1]), np.tile(steps, len(nodes))


def _layer(grid: Grid, depth: int) -> Ints:
    """The nodes at this many steps from a wall, with repeats at the corners."""
    layers = []
    for axis, count in enumerate(grid.intervals):
        ranges = [np.arange(size) for size in grid.shape]
        ranges[axis] = np.array([depth, count - depth])
        layers.append(np.ravel_multi_index(np.ix_(*ranges), grid.shape).ravel())
    return np.concatenate(layers)
