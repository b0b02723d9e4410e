"""A collar: a spectral patch around a small round hole in 2D, such as a wire.

Around a hole u is a sum of log r and powers of r, so it is smooth in a fan's coordinates. A collar
is a fan with one sector that goes all the way round, and whose last circle is the hole's wall. It
takes the place of a nested grid for every halving of the radius.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fdrun.arrays import Bools, Floats
from fdrun.operators.chebyshev import points_for
from fdrun.patches.chart import WEAK_SINGULARITY, Resolution, Ring, RingMesh, Seam, bounded
from fdrun.patches.edge_samples import material_at
from fdrun.patches.needs import Needs
from fdrun.patches.polar import Polar
from fdrun.problems.diffusion import Problem

_LEAST_LEVEL, _LEAST_RADII = 3, 8.0
"""A collar pays for a hole that needs so many levels, if it can reach so many of the hole's
radii."""
_SHARE_OF_CLEARANCE = 0.6
_HOLE_STEPS = 20
"""A hole is at most 16 steps across on the level that it needs."""
_ROUND = 1e-10
"""The share of its radius by which a hole may differ from a circle."""
_RING_DEPTH, _FAR_ORIGIN = 1.5, -1000.0
_MOST_HOLES = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Collar(Polar):
    hole: float
    """Its radius."""
    clearance: float
    """From the centre to the next edge or singular point."""

    ends_at_wall = True

    @property
    def seams(self) -> list[Seam]:
        """The sector meets itself."""
        return [Seam(0, 0)]

    def sides(self, depth: Floats) -> Floats:
        return np.outer([0, 2 * np.pi], np.ones(len(depth)))

    def turning(self, depth: Floats) -> tuple[Floats, Floats]:
        return np.zeros((2, len(depth))), np.zeros((2, len(depth)))

    def too_coarse(self, low: Floats, high: Floats, resolution: Resolution) -> Bools:
        distance = self.distance(np.clip(self.centre, low, high))
        return np.asarray(np.max(high - low, axis=0) > np.maximum(distance, self.hole) / 2)

    def mesh(self, problem: Problem, resolution: Resolution) -> list[RingMesh]:
        """The hole's own data may vary around it, so its rings keep many points, and gain more."""
        deepest, nearest = math.log(self.size / self.hole), math.log(self.clearance / self.size)
        ends = np.linspace(0, deepest, math.ceil(deepest / _RING_DEPTH) + 1)
        digits, meshes = resolution.digits - WEAK_SINGULARITY, []
        for outer, inner in itertools.pairwise(ends.tolist()):
            height = min(nearest + outer + 0.3, _RING_DEPTH)
            along = points_for(digits, np.array([-height / (inner - outer) + 0j])) + 3
            around = points_for(digits, np.array([0.5 + 1j * height / (2 * np.pi)])) + 3
            counts = along + resolution.more_points, around + resolution.more_points
            ring = Ring(outer, inner, _FAR_ORIGIN)
            meshes.append(RingMesh(ring, bounded(counts[0]), [bounded(counts[1])]))
        return meshes


def collars(
    problem: Problem, h: float, bends: Needs, edge_points: Floats, singular: Floats
) -> Iterator[Collar]:
    """Around those of the tight bends that are round holes with room about them."""
    left = bends[bends.level >= _LEAST_LEVEL]
    for _ in range(_MOST_HOLES if problem.dimension == 2 else 0):
        if not len(left):
            return
        k = int(left.level.argmax())
        reach = _HOLE_STEPS * h / 2.0 ** left.level[k] * 2
        near = np.linalg.norm(left.points - left.points[:, k, None], axis=0) < reach
        circle, left = _circle_through(left.points[:, near]), left[~near]
        if circle and (collar := _around(problem, *circle, np.hstack([edge_points, singular]))):
            yield collar


def _circle_through(points: Floats) -> tuple[Floats, float] | None:
    """Its centre and radius, from |x|² = 2 c·x + constant; None if the points are not on one."""
    middle = points.mean(axis=1, keepdims=True)
    if points.shape[1] < 8 or not (extent := float(np.ptp(points, axis=1).max())):
        return None
    offsets = (points - middle) / extent
    design = np.column_stack([*2 * offsets, np.ones(points.shape[1])])
    centre = middle + extent * np.linalg.lstsq(design, np.sum(offsets**2, axis=0))[0][:2, None]
    radii = np.linalg.norm(points - centre, axis=0)
    return (centre, float(radii.mean())) if np.ptp(radii) < _ROUND * radii.mean() else None


def _around(problem: Problem, centre: Floats, hole: float, others: Floats) -> Collar | None:
    """`others` are points of all the edges, the hole's among them, and the singular points."""
    distance = np.linalg.norm(others - centre, axis=0)
    to_box = np.abs(np.array(problem.box) - centre).min()
    clearance = float(distance[np.abs(distance - hole) > 1e-6 * hole].min(initial=to_box))
    radius = _SHARE_OF_CLEARANCE * clearance
    if radius < _LEAST_RADII * hole:
        return None
    # The hole must be whole, and one material must surround it.
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    radii = np.append(
        hole * np.array([1 - 1e-6, 1 + 1e-6]), np.geomspace(2 * hole, 1.3 * radius, 24)
    )
    rays = np.array([np.cos(angles), np.sin(angles)])[:, None] * radii[:, None]
    materials = material_at(problem, centre[:, :, None] + rays)
    if materials[0].any() or not materials[1, 0] or np.ptp(materials[1:]):
        return None
    return Collar(
        centre=centre,
        size=radius,
        materials=materials[1, :1],
        neighbours=np.zeros((2, 0)),
        hole=hole,
        clearance=clearance,
    )
