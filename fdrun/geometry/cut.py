"""A grid cut by a domain and its materials: the unknowns, their materials, and the crossings."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from fdrun.arrays import Bools, Floats, Ints, Nodal, batches, distinct, subset
from fdrun.clock import load
from fdrun.errors import IllPosedError
from fdrun.geometry.crossings import Crossings, Line, trace_lines
from fdrun.geometry.grid import Grid
from fdrun.geometry.intersections import boundary_crossings, each_step, with_interfaces
from fdrun.geometry.partition import Partition
from fdrun.geometry.region import EDGE, INSIDE, Region, points_around
from fdrun.geometry.roots import find_gaps
from fdrun.geometry.survey import locate_nodes, nodes_near


@dataclass(frozen=True)
class Cut:
    grid: Grid
    domain: Region | None
    partition: Partition
    side: Ints
    """For each node: its material, counted from 1, or 0 if it is not an unknown."""
    edge_nodes: Ints
    """The nodes on the boundary, to within round-off. They are not unknowns."""
    interface_nodes: Ints
    """The unknowns on an interface."""
    _near_boundary: Ints
    _near_interface: Ints
    periodic: tuple[int, ...] = field(default=(), kw_only=True)
    """The axes along which the two walls of the box are one."""

    @classmethod
    def of(cls, grid: Grid, domain: Region | None, partition: Partition | None = None) -> "Cut":
        partition = partition or Partition(grid.box)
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
        side: Ints = (state == INSIDE).view(np.int8)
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
        if partition.regions:
            materials, close = nodes_near(partition.survey, grid, partition.dtype)
            near_interface = close[side.ravel()[close] > 0]
            materials.ravel()[near_interface], exactly = _materials(partition, grid, near_interface)
            side, on_interface = side * materials, near_interface[exactly]
        return cls(grid, domain, partition, side, edge_nodes, on_interface, near, near_interface)

    @cached_property
    def unknown(self) -> Bools:
        return np.asarray(self.side > 0) if self.partition.regions else self.side.view(bool)

    @cached_property
    def region(self) -> Region:
        """The domain, cut by the box."""
        return Region.of_box(self.grid.box) & self.domain

    @cached_property
    def _regions(self) -> dict[int, Region]:
        return {}

    def region_of(self, material: int) -> Region:
        """The part of the domain that a material fills."""
        if material not in self._regions:
            self._regions[material] = self.region & self.partition.region_of(material)
        return self._regions[material]

    def into_material(self, points: Floats, side: Ints) -> Floats:
        """For points on an interface, a tiny step into the material that each belongs to."""
        steps = np.zeros(points.shape)
        for material in np.unique(side).tolist() if self.partition.regions else ():
            region, chosen = self.partition.region_of(material), side == material
            if region is not None:
                steps[:, chosen] = -16 * self.grid.roundoff * region.normal(points[:, chosen])
        return steps

    def in_sight(self, nodes: Ints, points: Floats) -> Bools:
        """Whether the straight way from each unknown to its point stays in its material."""
        start, seen = self.grid.points(nodes), np.ones(len(nodes), dtype=bool)
        for material in np.unique(self.side.ravel()[nodes]).tolist():
            chosen, region = self.side.ravel()[nodes] == material, self.region_of(material)
            step = 0.999 * subset(points - start, chosen)
            seen[chosen] = np.isnan(
                find_gaps(region, subset(start, chosen), step, self.grid.roundoff, 4)
            )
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

    def crossings_along(self, steps: Ints) -> Crossings:
        """The crossings in the directions that the columns of `steps` give."""
        grid, side = self.grid, self.side.ravel()
        boundary = boundary_crossings(
            grid, self.domain, side, self._near_boundary, self.edge_nodes, steps
        )
        if not self.partition.regions:
            return boundary
        return with_interfaces(boundary, grid, self.partition, side, self._near_interface, steps)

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
        node, step = each_step(origin[unknown[origin]], np.hstack([-axes, axes]))
        target, met = node + grid.strides @ step, c.find(node, step)
        links = np.array([node, target])[:, ((met < 0) | c.on_interface[met]) & unknown[target]]
        links = np.hstack([links, *map(self._links_across, self.periodic)])
        pieces = label(links)
        if pieces.max() > 1:
            # A node in a sharp tip can belong to the rest without a grid line that joins them.
            stray = np.flatnonzero((np.bincount(pieces) < 4**grid.dimension)[pieces] & unknown)
            offsets = np.indices((9,) * grid.dimension).reshape(grid.dimension, -1) - 4
            offset, which = np.nonzero(self.pairs_in_sight(stray, offsets))
            more = stray[which], stray[which] + grid.strides @ offsets[:, offset]
            pieces = label(np.hstack([links, more]))
        return pieces.reshape(grid.shape)

    def _links_across(self, axis: int) -> Ints:
        """The pairs of unknowns that face each other across a periodic wall."""
        c, grid = self.crossings, self.grid
        at_wall = (c.axis == axis) & (c.theta == 1) & ~c.on_interface
        index, last = grid.index(c.node)[axis], grid.intervals[axis] - 1
        low = c.node[at_wall & (c.direction < 0) & (index == 1)]
        high = c.node[at_wall & (c.direction > 0) & (index == last)]
        span = (last - 1) * grid.strides[axis]
        low = np.intersect1d(low, high - span)
        return np.array([low, low + span])

    def floating_pieces(self, held: Ints, sigma: Nodal) -> tuple[int, ...]:
        """The pieces with no sigma, and no crossing among `held`, whose conditions involve u."""
        boundary = np.count_nonzero(~self.crossings.on_interface)
        if len(held) == boundary or (not isinstance(sigma, np.ndarray) and sigma != 0):
            return ()
        pieces = self.pieces
        fixed = [pieces.ravel()[self.crossings.node[held]], pieces[np.asarray(sigma) != 0].ravel()]
        anchored = np.bincount(np.concatenate(fixed), minlength=pieces.max() + 1) > 0
        return tuple(piece for piece in np.flatnonzero(~anchored).tolist() if piece)


def _materials(partition: Partition, grid: Grid, nodes: Ints) -> tuple[Ints, Bools]:
    """The material at nodes that are near an interface, and whether they lie on it."""
    side, on_interface = np.zeros(len(nodes), dtype=np.intp), np.zeros(len(nodes), dtype=bool)
    for part in batches(len(nodes), 1 << 15):
        around = points_around(grid.points(nodes[part]), grid.roundoff)
        beside = partition.side_at(around.reshape(grid.dimension, -1)).reshape(around.shape[1:])
        side[part], on_interface[part] = beside[0], np.any(beside != beside[0], axis=0)
    side[on_interface] = partition.side_of(grid.points(nodes[on_interface]))
    return side, on_interface


def _layer(grid: Grid, depth: int) -> Ints:
    """The nodes at this many steps from a wall, with repeats at the corners."""
    layers = []
    for axis, count in enumerate(grid.intervals):
        ranges = [np.arange(size) for size in grid.shape]
        ranges[axis] = np.array([depth, count - depth])
        layers.append(np.ravel_multi_index(np.ix_(*ranges), grid.shape).ravel())
    return np.concatenate(layers)
