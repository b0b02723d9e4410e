"""Which material holds where.

Material k, counted from 1, holds where its region does and no earlier one. The last material is
the rest. A region that falls into separate parts, as a hundred inclusions do, is evaluated part by
part and only near each, so that the cost follows the length of the interfaces.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from fdrun.arrays import Floats, Ints, subset
from fdrun.clock import load
from fdrun.formulas import Expr, Formula
from fdrun.geometry.grid import Box, Grid, roundoff
from fdrun.geometry.region import EDGE, INSIDE, OUTSIDE, Region, points_around
from fdrun.geometry.survey import survey_lattice
from fdrun.immutable import immutable

INSIDE_INTERFACE = 1
"""The first material of a problem with one region, which is all that the classical methods take."""

_FEW_PARTS = 6
"""Up to this many parts are evaluated everywhere: finding their bounds would cost more."""
_LATTICE = (1024, 64, 16)
"""By dimension, the cells along each side of the lattice on which the parts' bounds are found."""


@immutable
class Part:
    """A part of one material's region, which lies between `low` and `high`."""

    material: int
    region: Region
    low: Floats
    high: Floats

    def meets(self, low: Floats, high: Floats) -> Ints:
        """The numbers of the boxes that meet the part's bounds. A point is a box, too."""
        which = np.flatnonzero((high[0] >= self.low[0]) & (low[0] <= self.high[0]))
        for axis in range(1, len(low)):
            above, below = high[axis, which] >= self.low[axis], low[axis, which] <= self.high[axis]
            which = which[above & below]
        return which


@immutable
class Partition:
    box: Box
    regions: tuple[Region, ...] = ()

    @property
    def count(self) -> int:
        """The number of materials, which is also the number of the rest."""
        return len(self.regions) + 1

    @property
    def dtype(self) -> type:
        """The smallest integer that can number the materials."""
        return np.int8 if self.count <= np.iinfo(np.int8).max else np.int16

    @cached_property
    def parts(self) -> list[Part]:
        """In the order of their materials."""
        terms = [_terms_of_union(region.condition) for region in self.regions]
        if sum(map(len, terms)) <= _FEW_PARTS:
            everywhere = np.full(len(self.box), np.inf)
            return [Part(k, r, -everywhere, everywhere) for k, r in enumerate(self.regions, 1)]
        return [part for k, union in enumerate(terms, 1) for part in self._separate(k, union)]

    @property
    def leaves(self) -> list[Formula]:
        """Every interface lies in the union of these functions' zero sets."""
        return list({leaf.expr: leaf for r in self.regions for leaf in r.leaves}.values())

    def side_at(self, points: Floats) -> Ints:
        """The material at points that are off the interfaces."""
        side = np.full(points.shape[1], self.count)
        for part, which in self._near(points, points):
            side[which[part.region.level.raw(subset(points, which)) <= 0]] = part.material
        return side

    def side_of(self, points: Floats) -> Ints:
        """The material at any points. On an interface, the region's own < or <= decides."""
        side, tiny = np.full(points.shape[1], self.count), roundoff(self.box)
        for part, which in self._near(points, points):
            side[which[part.region.contains(points[:, which], tiny)]] = part.material
        if self.count <= 2:
            return side
        # x < 0 and x > 0 leave the line x = 0 to a later material, which has no width there.
        around = points_around(points, tiny)
        beside = self.side_at(around.reshape(len(points), -1)).reshape(around.shape[1:])
        return np.where((beside == side).any(axis=0), side, beside.min(axis=0))

    def survey(self, low: Floats, high: Floats) -> Ints:
        """The material that fills each box; EDGE for those that may hold an interface."""
        side = np.full(low.shape[1], self.count)
        for part, which in self._near(low, high):
            state = part.region.survey(subset(low, which), subset(high, which))
            side[which[state == INSIDE]] = part.material
            side[which[state == EDGE]] = EDGE
        return side

    def region_of(self, material: int, near: Iterable[Part] | None = None) -> Region | None:
        """Where a material holds; None if everywhere. `near` limits it to around some parts."""
        if near is None:
            own = [part for part in self.parts if part.material == material]
            near = own or self.parts
        around = {id(other): other for part in near for other in self._neighbours(part)}.values()
        inside = [part.region for part in around if part.material == material]
        factors = [~part.region for part in around if part.material < material]
        factors = [Region.union(inside), *factors] if inside else factors
        return Region.intersection(factors) if factors else None

    def part_holding(self, points: Floats, side: Ints) -> Ints:
        """For points of known materials, the number of their part; -1 in the rest."""
        found = np.full(len(side), -1)
        for k, part in enumerate(self.parts):
            which = part.meets(points, points)
            found[which[side[which] == part.material]] = k
        return found

    def _near(self, low: Floats, high: Floats) -> Iterator[tuple[Part, Ints]]:
        """Each part with the boxes that it may meet: the last first, so that the first wins."""
        for part in reversed(self.parts):
            if len(which := part.meets(low, high)):
                yield part, which

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats]:
        return _stacked_bounds(self.parts)

    def _neighbours(self, part: Part) -> list[Part]:
        """The parts whose bounds meet this one's, itself among them."""
        return [self.parts[k] for k in part.meets(*self._bounds)]

    def _separate(self, material: int, terms: Sequence[Expr]) -> list[Part]:
        """The terms of a union, joined into parts whose bounds do not meet."""
        parts = [part for term in terms if (part := self._bounded(material, Region(term)))]
        while len(parts) > 1:
            low, high = _stacked_bounds(parts)
            meet = np.all(
                (low[:, :, None] <= high[:, None]) & (high[:, :, None] >= low[:, None]), 0
            )
            count, group = load("scipy.sparse.csgraph").connected_components(meet, directed=False)
            if count == len(parts):
                break
            members = [np.flatnonzero(group == k) for k in range(count)]
            parts = [
                Part(
                    material,
                    Region.union([parts[k].region for k in chosen]),
                    low[:, chosen].min(axis=1),
                    high[:, chosen].max(axis=1),
                )
                for chosen in members
            ]
        return parts

    def _bounded(self, material: int, region: Region) -> Part | None:
        """The region with its bounds; None if it holds nowhere in the box."""
        dimension = len(self.box)
        lattice = Grid(self.box, (_LATTICE[dimension - 1],) * dimension)
        margin = 1e-3 * lattice.spacing[:, None]

        def cells(first: Ints, last: Ints) -> tuple[Floats, Floats]:
            return lattice.at(first) - margin, lattice.at(last + 1) + margin

        state = survey_lattice(region.survey, lattice.intervals, cells, few=4**dimension)
        index = np.array(np.nonzero(state != OUTSIDE))
        if not index.size:
            return None
        low, high = cells(index.min(axis=1, keepdims=True), index.max(axis=1, keepdims=True))
        return Part(material, region, low[:, 0], high[:, 0])


def _stacked_bounds(parts: Sequence[Part]) -> tuple[Floats, Floats]:
    return np.array([part.low for part in parts]).T, np.array([part.high for part in parts]).T


def _terms_of_union(condition: Expr) -> list[Expr]:
    terms, waiting = [], [condition]
    while waiting:
        term = waiting.pop()
        if term.op == "or":
            waiting += reversed(term.args)
        else:
            terms.append(term)
    return terms
