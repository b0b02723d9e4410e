"""A band: a spectral patch along a stretch of a thin layer in 2D.

A square grid that resolves a layer across must be as fine along it, where nothing happens. A band
has its own points across each layer, however thin, and few along. It is laid at a point of one
face, its guide, with t running against the tangent and θ along the normal, both in units of its
size:

    0 < t < 2,    guide(t) - 1 < θ < guide(t) + 1.

So it takes in the materials on both sides, far enough for an ordinary grid to carry on from there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev

from fdrun.arrays import Floats, Ints
from fdrun.formulas import Formula
from fdrun.formulas.formula import Points
from fdrun.geometry.grid import roundoff
from fdrun.geometry.roots import find_roots
from fdrun.operators.chebyshev import points_for, rule, through
from fdrun.patches.chart import (
    MOST_SLANT,
    MOST_WIDENING,
    WEAK_SINGULARITY,
    Chart,
    Resolution,
    Ring,
    RingMesh,
    Seam,
    bounded,
)
from fdrun.patches.edge_samples import material_at
from fdrun.problems.diffusion import Problem

_LENGTH = 2.0
_RING = Ring(0, _LENGTH, origin=-1000)
"""With so distant an origin, the ring's own coordinate is nearly in proportion to t."""
_LINES = 25
"""The edges are found on this many lines across the band."""
_NEWTON_STEPS = 8
_SEARCH_GROWTH = 1.25
"""Along each line, every sample is this much farther from the guide than the last."""
_SMOOTH_WITHIN = 1.9
"""In sizes from the centre, how near an unlisted singularity may be, such as a centre of
curvature."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Band(Chart):
    normal: Floats
    """At the centre, as a column."""
    curves: tuple[Chebyshev, ...]
    """The sides. The first and the last are the rim, at a fixed distance from the guide."""

    polar = False

    @classmethod
    def along(
        cls,
        problem: Problem,
        guide: Formula,
        centre: Floats,
        normal: Floats,
        size: float,
        width: float,
        singular: Floats,
    ) -> "Band | None":
        """At a point of the zero set of `guide`, beside a layer of about this width.

        None unless every edge within the band runs smoothly from one end of it to the other.
        """
        feet = centre + size * (1 - _LENGTH * rule(_LINES).points) * _clockwise(normal)
        heights = _heights_of(guide, feet, normal, size)
        if heights is None:
            return None
        found = _edges_on(problem, feet + heights * normal, normal, size, width)
        if found is None:
            return None
        offsets, materials = found
        widths = np.diff(offsets, axis=0)[materials > 0]
        noise = float(roundoff(problem.box).max()) / size
        curves = [through((heights + offset) / size, _LENGTH, noise) for offset in offsets]
        smooth = tuple(curve for curve in curves if curve is not None)
        if len(smooth) < len(curves) or np.any(
            widths.max(axis=1) > MOST_WIDENING * widths.min(axis=1)
        ):
            return None
        band = cls(
            centre=centre,
            size=size,
            materials=materials,
            neighbours=singular - centre,
            normal=normal,
            curves=smooth,
        )
        return (
            band
            if np.abs(band.turning(np.linspace(0, _LENGTH, 9))[0]).max() <= MOST_SLANT
            else None
        )

    def from_middle(self, points: Points) -> tuple[Floats, Floats]:
        """How far points lie from the centre along the band, and from the guide, in its sizes."""
        depth, theta = self._coordinates(points)
        guide = self.curves[0](np.clip(depth, 0, _LENGTH)) + 1
        return np.abs(depth - 1), np.abs(theta - guide)

    def _coordinates(self, points: Points) -> tuple[Floats, Floats]:
        x, y = ((points[k] - self.centre[k, 0]) / self.size for k in range(2))
        nx, ny = self.normal[:, 0]
        return 1 - (x * ny - y * nx), x * nx + y * ny

    # The chart

    @property
    def seams(self) -> list[Seam]:
        return [Seam(k - 1, k) for k in range(1, len(self.materials))]

    def share(self, points: Points) -> Floats:
        return np.asarray(np.maximum(*self.from_middle(points)))

    def outline(self, count: int) -> Floats:
        depth = np.linspace(0, _LENGTH, count // 2)
        sides = self.sides(depth)
        return self.points(
            np.append(depth, depth[::-1]), np.append(sides[0], sides[-1, ::-1]), depth
        )

    def scale(self, depth: Floats) -> Floats:
        return np.full(len(depth), self.size)

    def sides(self, depth: Floats) -> Floats:
        return np.array([curve(depth) for curve in self.curves])

    def turning(self, depth: Floats) -> tuple[Floats, Floats]:
        first, second = (np.array([f(depth) for f in curves]) for curves in self._derivatives)
        return first, second

    @cached_property
    def _derivatives(self) -> list[list[Chebyshev]]:
        return [[curve.deriv(order) for curve in self.curves] for order in (1, 2)]

    def outwards(self, theta: Floats) -> Floats:
        return _clockwise(self.normal) + np.zeros(len(theta))

    def points(self, depth: Floats, theta: Floats, nearest: Floats) -> Floats:
        offsets = (1 - depth) * _clockwise(self.normal) + theta * self.normal
        return np.asarray(self.centre + self.size * offsets)

    def coordinates(self, points: Floats) -> tuple[Floats, Floats]:
        return self._coordinates(points)

    def mesh(self, problem: Problem, resolution: Resolution) -> list[RingMesh]:
        """Along a line, a singular point at the distance d from it lies at i d off the real
        axis."""
        depth, theta = self._coordinates(self.centre + self.neighbours)
        depth = np.append(depth, [1, 1 + _SMOOTH_WITHIN])
        theta = np.append(theta, [_SMOOTH_WITHIN, 0])
        digits, more = resolution.digits - WEAK_SINGULARITY, resolution.more_points
        singular = (depth + 1j * np.maximum(np.abs(theta) - 1, 0)) / _LENGTH
        along = bounded(points_for(digits, singular) + more * _LENGTH)
        sides, across = self.sides(np.ones(1))[:, 0], []
        for k in self.sectors:
            width = sides[k + 1] - sides[k]
            singular = (theta - sides[k] + 1j * np.maximum(np.abs(depth - 1) - 1, 0)) / width
            across.append(bounded(points_for(digits, singular) + 2 + more * width))
        return [RingMesh(_RING, along, across)]


def _clockwise(normal: Floats) -> Floats:
    return np.array([normal[1], -normal[0]])


def _heights_of(guide: Formula, feet: Floats, normal: Floats, size: float) -> Floats | None:
    """How far along the normal from each foot the guide's zero set lies, by Newton's method."""
    heights = np.zeros(feet.shape[1])
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            points = feet + heights * normal
            step = guide.raw(points) / sum(
                guide.derivative(k).raw(points) * normal[k] for k in range(2)
            )
            heights -= step
            if not np.abs(heights).max() < size:
                return None
            if np.abs(step).max() < 1e-9 * size:
                return heights
    return None


def _edges_on(
    problem: Problem, middles: Floats, normal: Floats, size: float, width: float
) -> tuple[Floats, Ints] | None:
    """On lines across the band: the sides' offsets from the guide, of shape (sides, lines), and the
    materials between them. None unless all the lines meet the same materials."""
    line, offset = _zeros_on(problem, middles, normal, size, width)
    each = np.arange(_LINES)
    line = np.concatenate([line, each, each])
    offset = np.concatenate([offset, np.full(_LINES, -size), np.full(_LINES, size)])
    ranking = np.lexsort((offset, line))
    line, offset = line[ranking], offset[ranking]
    # Two functions may share an edge, and a zero with one material on both sides is no edge.
    apart = np.append(True, np.abs(np.diff(offset)) > 64 * roundoff(problem.box).max())
    line, offset = line[apart], offset[apart]
    halfway = middles[:, line[:-1]] + (offset[:-1] + offset[1:]) / 2 * normal
    after = np.append(np.where(np.diff(line) == 0, material_at(problem, halfway), -1), -1)
    edge = after != np.roll(after, 1)
    if np.ptp(np.bincount(line[edge], minlength=_LINES)):
        return None
    offsets, materials = offset[edge].reshape(_LINES, -1), after[edge].reshape(_LINES, -1)
    return (offsets.T, materials[0, :-1]) if np.all(materials == materials[0]) else None


def _zeros_on(
    problem: Problem, middles: Floats, normal: Floats, size: float, width: float
) -> tuple[Ints, Floats]:
    """Every zero of a function that bounds the domain or a material: its line, and its offset."""
    count = int(np.log(8 * size / width) / np.log(_SEARCH_GROWTH)) + 2
    half = np.geomspace(width / 8, size, count)
    offsets = np.append(-half[::-1], half)
    samples = middles[:, :, None] + offsets * normal[:, :, None]
    bounds = samples.min(axis=(1, 2))[:, None], samples.max(axis=(1, 2))[:, None]
    lines, zeros = [np.zeros(0, dtype=np.intp)], [np.zeros(0)]
    for leaf in (*problem.region.leaves, *problem.partition.leaves):
        least, most = leaf.bounds(*bounds)
        if least[0] > 0 or most[0] < 0:
            continue
        positive = leaf.raw(samples) > 0
        line, k = np.nonzero(positive[:, 1:] != positive[:, :-1])
        # A root is sought from the end at which the function is negative.
        start, end = k + positive[line, k], k + ~positive[line, k]
        step = offsets[end] - offsets[start]
        lines.append(line)
        zeros.append(
            offsets[start] + step * find_roots(leaf.raw, samples[:, line, start], step * normal)
        )
    return np.concatenate(lines), np.concatenate(zeros)
