"""The function behind a composite's vector: at each point, that of the patch which owns it."""

from functools import cached_property

import numpy as np

from fdrun.arrays import Bools, Floats, Ints, subset
from fdrun.operators.reconstruction import Reconstruction
from fdrun.patches.patchwork import Patchwork
from fdrun.patches.ties import Rim
from fdrun.problems.diffusion import Problem

_STEPS_IN_BOX = 4.01
"""The most steps of a nested grid along a box that one Gauss rule integrates."""


class CompositeFunction(Reconstruction):
    beyond_nodes = True

    def __init__(
        self, problem: Problem, patchwork: Patchwork, unused: Rim, vector: Floats, t: float | None
    ) -> None:
        self._patchwork, self._vector, self._time = patchwork, vector.copy(), t
        self._functions: dict[int, Reconstruction] = {}
        # No solve gave the nodes that lie under a patch. Those that the grids' fits use come first.
        self._vector[unused.entries] = self(unused.points, unused.side)
        base = patchwork.nests[0]
        cut, trace = base.cut, np.full(len(base.cut.crossings), np.nan)
        values = self._vector[: cut.grid.size].reshape(cut.grid.shape).copy()
        super().__init__(cut, values, trace if t is None else problem.trace(cut, t), base.order)
        covered = np.flatnonzero(cut.unknown & ~base.used)
        values.ravel()[covered] = self(cut.grid.points(covered), cut.side.ravel()[covered])

    @cached_property
    def smooth(self) -> Bools:
        base = self._patchwork.nests[0]
        return np.asarray(base.active & (self.cut.blocked.reshape(self.cut.grid.shape) == 0))

    def unseen(self, wall: Floats, interfaces: Floats) -> Floats | None:
        owners = [self._patchwork.layout.owners(points) for points in (wall, interfaces)]
        for patch in range(len(self._patchwork.nests)):
            own = wall[:, owners[0] == patch], interfaces[:, owners[1] == patch]
            if (point := self._on_grid(patch).unseen(*own)) is not None:
                return point
        return None

    def too_coarse(self, low: Floats, high: Floats) -> Bools:
        layout, size, centres = self._patchwork.layout, np.max(high - low, axis=0), (low + high) / 2
        coarse = size > _STEPS_IN_BOX * layout.spacing(centres)
        for patch, near in self._patchwork.spectral_near(low, high):
            boxes = subset(low, near), subset(high, near)
            coarse[near] |= patch.chart.too_coarse(*boxes, patch.resolution)
        return np.asarray(coarse)

    def is_rough(self, low: Floats, high: Floats) -> Bools:
        rough = np.zeros(low.shape[1], dtype=bool)
        for patch, near in self._patchwork.spectral_near(low, high):
            rough[near] |= patch.chart.is_rough(subset(low, near), subset(high, near))
        return rough

    def evaluate(
        self,
        points: Floats,
        side: Ints,
        *,
        gradient: bool = False,
        normal: Floats | None = None,
        near_edge: bool = False,
    ) -> Floats:
        patchwork, result = self._patchwork, np.empty((1 + gradient * len(points), len(side)))

        def read(patch: int, which: Ints) -> Floats:
            if patch >= len(patchwork.nests):
                spectral = patchwork.spectral[patch - len(patchwork.nests)]
                values = self._values_of(patch)
                return spectral.evaluate(values, subset(points, which), side[which], gradient)
            return self._on_grid(patch).evaluate(
                subset(points, which),
                side[which],
                gradient=gradient,
                normal=None if normal is None else subset(normal, which),
                near_edge=near_edge,
            )

        for patch, which in patchwork.by_owner(points):
            for row, values in zip(result, read(patch, which), strict=True):
                row[which] = values
        # Between two patches a grid may own a sliver that holds none of its nodes. Both overlap it.
        for patch in reversed(range(len(patchwork.starts) - 1)):
            missing = np.flatnonzero(np.isnan(result[0]))
            if not len(missing):
                break
            if len(which := missing[patchwork.layout.reaches(patch, points[:, missing])]):
                result[:, which] = read(patch, which)
        return result

    def _values_of(self, patch: int) -> Floats:
        starts = self._patchwork.starts
        return self._vector[starts[patch] : starts[patch + 1]]

    def _on_grid(self, patch: int) -> Reconstruction:
        if patch not in self._functions:
            nest, values = self._patchwork.nests[patch], self._values_of(patch)
            if patch:
                values = np.zeros(nest.cut.grid.size)
                values[nest.nodes] = self._values_of(patch)
            self._functions[patch] = nest.function(values, self._time)
        return self._functions[patch]
