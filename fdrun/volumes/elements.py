"""The elements in the cut cells, and their unknowns.

An element is the part of a cell that one material fills. On it u is multilinear, with a value at
each corner of the cell, even at a corner outside the material. So a node has one unknown for each
material in the cells around it (Hansbo and Hansbo 2002), and one more for each part of a material
that a gap sets apart there. The node's own material takes the node's place in a vector. The other
unknowns are the extras, which follow the grid's.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from fdrun.arrays import Floats, Ints, batches, distinct
from fdrun.clock import load
from fdrun.geometry.cut import Cut
from fdrun.geometry.quadrature import Rule
from fdrun.geometry.quadrature_edges import ranges
from fdrun.geometry.region import points_around
from fdrun.immutable import immutable
from fdrun.operators.operator import sparse_rows
from fdrun.problems.diffusion import Problem
from fdrun.volumes.cells import Cells, cell_at, sides_along
from fdrun.volumes.gaps import Gaps, beside_gaps

_NEGLIGIBLE = 1e-11
"""The share of a cell below which a part of it is round-off, and is left out."""
_SEARCH = (1e-9, 1e-3)
"""In steps: how far from a point its element is looked for, if its own cell has none."""


@immutable
class Fragments:
    """The parts of the cut cells: one for each material, or around a gap several (see `gaps`)."""

    key: Ints
    """cell · materials + side, in order."""
    materials: int
    """One more than the highest side."""
    point: Floats
    """A point well inside each."""
    gaps: Gaps | None

    @cached_property
    def cell(self) -> Ints:
        return self.key // self.materials

    @cached_property
    def side(self) -> Ints:
        return self.key % self.materials

    def matching(self, keys: Ints) -> tuple[Ints, Ints]:
        """Every fragment with one of some keys: the key's place among them, and the fragment."""
        first = np.searchsorted(self.key, keys)
        return ranges(first, np.searchsorted(self.key, keys, side="right") - first)


@immutable
class Elements:
    """One element for each fragment. Those of a cell that no gap separates share their unknowns."""

    cells: Cells
    fragments: Fragments
    rule: Rule
    """A point's owner is its element."""
    entries: Ints
    """The place in a vector of each corner's unknown; shape (corners, elements)."""
    extra_nodes: Ints
    extra_sides: Ints

    @classmethod
    def of(cls, problem: Problem, cut: Cut) -> "Elements":
        cells, materials = Cells.of(problem, cut.grid), problem.partition.count + 1
        doubtful = beside_gaps(cells, materials)
        fragments, rule = _fragments(problem, cells, doubtful)
        keys = fragments.key + materials * cells.offsets[:, None]
        node, side = np.divmod(keys, materials)
        part = np.zeros_like(keys)
        if fragments.gaps is not None:
            part = np.where(np.isin(keys, doubtful), _parts(cut, cells, fragments), 0)
        extra = (cut.side.ravel()[node] != side) | (part > 0)
        first, number = _numbered(keys[extra], part[extra])
        entries = node.copy()
        entries[extra] = cut.grid.size + number
        return cls(cells, fragments, rule, entries, node[extra][first], side[extra][first])

    def __len__(self) -> int:
        return len(self.fragments.key)

    @property
    def length(self) -> int:
        """Of a vector."""
        return self.cells.grid.size + len(self.extra_nodes)

    def nodes_of(self, entries: Ints) -> Ints:
        """The nodes at which some entries of a vector lie."""
        nodes, size = entries.copy(), self.cells.grid.size
        nodes[entries >= size] = self.extra_nodes[entries[entries >= size] - size]
        return nodes

    @cached_property
    def origin(self) -> Floats:
        return self.cells.grid.points(self.fragments.cell)

    @cached_property
    def twin(self) -> Ints:
        """A number that the elements with the same unknowns share."""
        if self.fragments.gaps is None:
            return np.arange(len(self))
        return _numbered(*self.entries)[1]

    def total(self, element: Ints, amounts: Floats) -> Floats:
        """For each element, the sum of the amounts that belong to it or to its twins."""
        return np.asarray(np.bincount(self.twin[element], amounts, len(self))[self.twin])

    def products(self, element: Ints, *pairs: tuple[Floats, Floats]) -> Floats:
        """For each element, Σ left ⊗ right over its points and the pairs. A row is a point's.

        An element's points mostly follow one another. Runs of one length are multiplied together.
        """
        starts = np.flatnonzero(np.diff(element, prepend=-1))
        lengths = np.diff(starts, append=len(element))
        sums = np.empty((len(starts), pairs[0][0].shape[1], pairs[0][1].shape[1]))
        for length in distinct(lengths):
            runs = np.flatnonzero(lengths == length)
            for part in batches(len(runs), (1 << 13) // length):
                points = starts[runs[part], None] + np.arange(length)
                sums[runs[part]] = sum(
                    left.take(points, axis=0).swapaxes(1, 2) @ right.take(points, axis=0)
                    for left, right in pairs
                )
        gather = sparse_rows(element[starts, None], np.ones((len(starts), 1)), len(self)).T
        size = sums.shape[1] * sums.shape[2]
        return np.asarray(gather @ sums.reshape(-1, size)).reshape(-1, *sums.shape[1:])

    @cached_property
    def fill(self) -> Floats:
        """The share of its cell that each element fills, with its twins."""
        return self.total(self.rule.owner, self.rule.weights) / self.cells.volume

    def position(self, points: Floats, element: Ints) -> Floats:
        """Points in the unit cell of their elements."""
        offset = points - self.origin.take(element, axis=1)
        return np.asarray(offset / self.cells.grid.spacing[:, None])

    def holding(self, points: Floats, side: Ints) -> Ints:
        """The element at points of these materials, or else the nearest."""
        found = self._in_cell(points, side)
        for distance in _SEARCH:
            lost = np.flatnonzero(found < 0)
            around = points_around(points[:, lost], distance * self.cells.grid.spacing[:, None])
            for moved in around.swapaxes(0, 1) if len(lost) else ():
                found[lost] = np.where(
                    found[lost] < 0, self._in_cell(moved, side[lost]), found[lost]
                )
        for material in np.unique(side[found < 0]).tolist():
            lost, own = (found < 0) & (side == material), self.fragments.side == material
            among = np.flatnonzero(own) if own.any() else np.arange(len(self))
            tree = load("scipy.spatial").KDTree(self.fragments.point[:, among].T)
            found[lost] = among[tree.query(points[:, lost].T)[1]]
        return found

    def _in_cell(self, points: Floats, side: Ints) -> Ints:
        """The element among those of each point's own cell; -1 if its material has none there."""
        fragments, cell = self.fragments, cell_at(self.cells.grid, points)
        point, element = fragments.matching(cell * fragments.materials + side)
        found = np.full(len(side), -1)
        found[point] = element
        if fragments.gaps is not None:
            choice = (
                np.bincount(point, self.twin[element] != self.twin[found[point]], len(side)) > 0
            )
            point, element = point[choice[point]], element[choice[point]]
            start, end = points[:, point], fragments.point[:, element]
            apart = fragments.gaps.between(start, end, side[point], cell[point])
            best_last = np.lexsort((-np.sum((end - start) ** 2, axis=0), ~apart))
            found[point[best_last]] = element[best_last]
        return found


def _numbered(*columns: Ints) -> tuple[Ints, Ints]:
    """The distinct rows of a table in order: a place where each occurs, and each row's number."""
    order = np.lexsort(columns[::-1])
    new = np.zeros(len(order), dtype=bool)
    new[:1] = True
    for column in columns:
        new[1:] |= np.diff(column[order]) != 0
    number = np.empty(len(order), dtype=np.intp)
    number[order] = np.cumsum(new) - 1
    return order[new], number


def _fragments(problem: Problem, cells: Cells, doubtful: Ints) -> tuple[Fragments, Rule]:
    """The fragments, and the cells' rule with them as its owners."""
    rule, materials = cells.rule, problem.partition.count + 1
    keys, gaps = rule.owner * materials + cells.side, None
    labels = np.zeros_like(keys)
    divided = np.isin(keys, doubtful - materials * cells.offsets[:, None])
    if divided.any():
        gaps = Gaps.among(problem, cells, distinct(rule.owner[divided]))
        labels[divided] = gaps.fragment_labels(rule.points[:, divided], rule.owner[divided])

    # The points of a fragment mostly follow one another, so only the first of each run is sorted.
    starts = np.flatnonzero(np.append(True, (np.diff(keys) != 0) | (np.diff(labels) != 0)))
    first, number = _numbered(keys[starts], labels[starts])
    owner = np.repeat(number, np.diff(starts, append=len(keys)))
    volume = np.bincount(owner, rule.weights)
    centre = np.array([np.bincount(owner, rule.weights * x) for x in rule.points]) / volume
    if gaps is not None:
        # The centre of a thin, bent fragment lies outside it. Its nearest Gauss point does not.
        chosen = np.flatnonzero(divided)
        distance = np.sum((rule.points[:, chosen] - centre[:, owner[chosen]]) ** 2, axis=0)
        nearest_last = chosen[np.argsort(-distance)]
        centre[:, owner[nearest_last]] = rule.points[:, nearest_last]

    kept = volume > _NEGLIGIBLE * cells.volume
    rule = Rule(rule.points, rule.weights, (np.cumsum(kept) - 1)[owner])
    fragments = Fragments(keys[starts[first]][kept], materials, centre[:, kept], gaps)
    return fragments, rule if kept.all() else rule[kept[owner]]


def _parts(cut: Cut, cells: Cells, fragments: Fragments) -> Ints:
    """For each corner of each fragment, the connected part of the material around that node which
    the fragment lies in. The part that holds the node itself is 0."""
    gaps, grid, materials = fragments.gaps, cut.grid, fragments.materials
    assert gaps is not None
    divided = np.isin(fragments.cell, gaps.cells)
    own = np.flatnonzero(divided)
    vertex = 1 + np.arange(len(cells.offsets) * len(divided)).reshape(-1, len(divided))
    links = []

    # Fragments of one cell meet at all its corners, and those of neighbours at a face's corners.
    every = np.arange(len(cells.offsets))
    faces = [(step, *sides_along(grid.dimension, k)) for k, step in enumerate(grid.strides)]
    for step, theirs, ours in ((0, every, every), *faces):
        which, b = fragments.matching(fragments.key[own] + step * materials)
        a: Ints = own[which]
        a, b = (k[divided[b] & (a < b)] for k in (a, b))
        ends = fragments.point[:, a], fragments.point[:, b]
        apart = gaps.between(*ends, fragments.side[a], fragments.cell[a], fragments.cell[b])
        a, b = a[~apart], b[~apart]
        links.append(np.array([vertex[ours][:, a].ravel(), vertex[theirs][:, b].ravel()]))

    nodes = fragments.cell + cells.offsets[:, None]
    corner, a = np.argwhere(divided & (cut.side.ravel()[nodes] == fragments.side)).T
    start, side = grid.points(nodes[corner, a]), fragments.side[a]
    on_interface = np.isin(nodes[corner, a], cut.interface_nodes)
    start[:, on_interface] += cut.into_material(start[:, on_interface], side[on_interface])
    with_node = vertex[corner, a][
        ~gaps.between(start, fragments.point[:, a], side, fragments.cell[a])
    ]
    links.append(np.array([np.zeros_like(with_node), with_node]))

    pairs = np.hstack(links)
    graph = sparse.coo_array((np.ones(pairs.shape[1]), pairs), shape=(vertex.size + 1,) * 2)
    labels = load("scipy.sparse.csgraph").connected_components(graph, directed=False)[1]
    return np.asarray(np.where(labels[vertex] == labels[0], 0, labels[vertex] + 1))
