"""Cover the thin layers of a 2D shape with bands, wherever they fit and save a much finer grid.

The search for small features offers its samples round by round. At each that no band takes yet, the
largest band is laid that keeps clear of the singular points. So the bands shrink towards the end of
a layer, until a nested grid can do as well.
"""

import numpy as np

from fdrun.arrays import Bools, Floats
from fdrun.patches.band import Band
from fdrun.patches.needs import Needs, halvings, in_cusp
from fdrun.patches.small_features import Features, Layers, bounding_functions
from fdrun.problems.diffusion import Problem

_COVERED_ALONG, _TAKEN_ACROSS = 0.83, 0.25
"""In its sizes from the centre and from the guide, the part of a band whose layers no grid
needs."""
_TAKEN_ALONG = 0.72
"""The next band starts from here, so that the two overlap."""
_STEPS = 11.0
"""The fewest steps of the grid in a band's size. Its stencils then stay clear of that part."""
_CLEAR = 1.7
"""In its sizes, the least distance from a band's centre to a singular point."""
_LARGEST = 0.3
"""As a share of the box."""
_PER_BEND = 0.42
"""As a share of the radius of curvature."""
_LEAST_WIDTHS = 8.0
"""A band that is smaller than this many widths of its layer saves too little."""
_SHRINK = 0.7
_MOST_BANDS, _MOST_ATTEMPTS = 200, 600


class Banding:
    def __init__(
        self,
        problem: Problem,
        h: float,
        singular: Floats,
        unserved: Floats,
        found: Features,
        small: Needs,
    ) -> None:
        """`small` are the bends and narrow data. To a much larger band, they are singular
        points."""
        self.problem, self.h, self.functions = problem, h, bounding_functions(problem)
        self.singular, self.edge_points, self.small = singular, found.edge_points, small
        self.unserved = unserved
        self.bands: list[Band] = []
        self._attempts = 0

    def take(self, layers: Layers, cell: float) -> Bools:
        """Lay more bands, and say which samples need no grid.

        Those lie under a band with the whole of their cells, or else too deep in a cusp to follow.
        """
        taken = in_cusp(layers.middle, layers.level, self.unserved, self.h)
        if self.problem.dimension == 2:
            self._lay(layers, taken.copy())
        for band in self.bands:
            taken |= _within(band, layers, _COVERED_ALONG - 1.5 * cell / band.size)
        return taken

    def _lay(self, layers: Layers, taken: Bools) -> None:
        points = layers.samples.points
        for band in self.bands:
            taken |= _within(band, layers, _TAKEN_ALONG)
        largest = self._largest_sizes(layers)
        worth = (largest >= _LEAST_WIDTHS * layers.width) & (layers.level > 1) & ~taken
        while worth.any() and len(self.bands) < _MOST_BANDS and self._attempts < _MOST_ATTEMPTS:
            k = self._next(points, largest, worth)
            if new := self._largest_at(layers, k, float(largest[k])):
                self.bands.append(new)
                taken |= _within(new, layers, _TAKEN_ALONG)
            tried = np.linalg.norm(points - points[:, k, None], axis=0) / layers.width[k]
            worth &= ~taken & (tried > _TAKEN_ALONG * _LEAST_WIDTHS)

    def needs(self) -> Needs:
        """The grid that each band wants around it."""
        sizes = np.array([band.size for band in self.bands])
        centres = np.reshape([band.centre for band in self.bands], (-1, 2)).T
        return Needs.of(centres, halvings(self.h, sizes / _STEPS), 1.35 * sizes)

    def within(self, levels: int) -> list[Band]:
        """The bands whose grids need no more than so many halvings."""
        return [band for band in self.bands if band.size / _STEPS >= self.h / 2**levels]

    def _largest_sizes(self, layers: Layers) -> Floats:
        samples = layers.samples
        sizes = _PER_BEND / np.maximum(samples.curvature, 1e-300)
        for point in self.singular.T:
            distance = np.linalg.norm(samples.points - point[:, None], axis=0)
            sizes = np.minimum(sizes, distance / _CLEAR)
        return np.asarray(np.minimum(sizes, _LARGEST * np.ptp(self.problem.box, axis=1).max()))

    def _next(self, points: Floats, largest: Floats, worth: Bools) -> int:
        """The sample whose band would just meet an earlier one; or else that with the most room."""
        score = np.where(worth, largest, -1)
        for band in self.bands[-2:]:
            gap = band.distance(points) - _TAKEN_ALONG * (band.size + largest)
            meets = worth & (gap < 0) & (gap > -0.3 * largest)
            score = np.where(meets, np.ptp(self.problem.box) + gap, score)
        return int(score.argmax())

    def _largest_at(self, layers: Layers, k: int, size: float) -> Band | None:
        samples, width = layers.samples, float(layers.width[k])
        centre, normal = samples.points[:, k, None], samples.normal[:, k, None]
        guide = self.functions[samples.function[k]]
        while size >= _LEAST_WIDTHS * width:
            smaller = self.small.level > halvings(self.h, np.array([size / _STEPS]))
            singular = np.hstack([self.singular, self.small.points[:, smaller]])
            if np.all(np.linalg.norm(singular - centre, axis=0) > 0.999 * _CLEAR * size):
                self._attempts += 1
                band = Band.along(self.problem, guide, centre, normal, size, width, singular)
                if band and self._within_period(band) and self._holds_no_other_edge(band):
                    return band
            size *= _SHRINK
        return None

    def _within_period(self, band: Band) -> bool:
        """A band has no rows for a periodic wall."""
        (low, high), box = band.bounds(), self.problem.box
        return all(box[k][0] < low[k] and high[k] < box[k][1] for k in self.problem.periodic)

    def _holds_no_other_edge(self, band: Band) -> bool:
        """A small part or a second thin layer can slip between the band's own samples."""
        depth, theta = band.coordinates(self.edge_points[:, band.share(self.edge_points) < 1])
        off_sides = np.abs(band.sides(depth) - theta).min(axis=0)
        return bool(np.all(off_sides * band.size < 1e-6 * self.h))


def _within(band: Band, layers: Layers, reach: float) -> Bools:
    along, across = band.from_middle(layers.samples.points)
    return np.asarray((along < reach) & (across + layers.width / band.size < _TAKEN_ACROSS))
