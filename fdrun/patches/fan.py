"""A fan: a spectral patch around a singular point in 2D.

Near a corner u is a sum of terms r^λ log^k r · f(θ). In t = log(R/r) and the angle θ all of them
are smooth, whatever λ is. So a fan needs no exponents and no special functions, and takes curved
sides, Robin walls and junctions as they come. Its rings are evenly spaced in log(t - origin), which
resolves exp(-λt) for every λ alike, and they go down to where u no longer changes.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev

from fdrun.arrays import Bools, Floats
from fdrun.geometry.grid import roundoff
from fdrun.operators.chebyshev import points_for, rule, through
from fdrun.patches.chart import (
    MOST_SLANT,
    MOST_WIDENING,
    WEAK_SINGULARITY,
    Resolution,
    Ring,
    RingMesh,
    Seam,
    bounded,
)
from fdrun.patches.polar import Polar
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import Place, Ray

_SHARE_TO_EDGE, _SHARE_TO_NEIGHBOUR = 0.85, 0.68
"""The radius, as a share of the distance to the next edge, and to the next singular point. A larger
fan needs a less fine grid around it, but more points of its own."""
_SIDE_POINTS = 21
_SHRINK, _ATTEMPTS = 0.75, 24
_RING_GROWTH = 2.7
"""How many times deeper than the last each ring ends."""
_EVEN_RING = 2.0
"""The depth of a ring where a length of the problem's own keeps u from being a power of r."""
_DEEPEST, _DEEPEST_LENGTH = 5000.0, 20.0
_NEAR_TIP = 1e-7
"""Within this share of the radius, round-off in u would swamp a bounded gradient."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Fan(Polar):
    place: Place
    angles: tuple[Chebyshev, ...]
    """Of each ray as a function of r, and then of the first once more, a turn later."""

    @classmethod
    def at(cls, problem: Problem, place: Place, singular: Floats) -> "Fan | None":
        """The largest that fits among other singular points; None if no fan can serve."""
        tip, tiny = place.point[:, None], float(roundoff(problem.box).max())
        neighbours, sides = singular - tip, np.ptp(problem.box, axis=1)
        room = min(place.clearance, sides.max())
        for axis in problem.periodic:  # The nearest image of each neighbour counts.
            neighbours[axis] -= sides[axis] * np.rint(neighbours[axis] / sides[axis])
            room = min(room, sides[axis] / 2)
        neighbours = neighbours[:, np.any(np.abs(neighbours) > 16 * tiny, axis=0)]
        nearest = float(np.hypot(*neighbours).min(initial=np.inf))
        radius = min(_SHARE_TO_EDGE * room, _SHARE_TO_NEIGHBOUR * nearest)
        materials = np.array([sector.material for sector in place.sectors])
        for _ in range(0 if place.cusp else _ATTEMPTS):
            angles = [
                angle for ray in place.rays if (angle := _angle(ray, radius, tiny)) is not None
            ]
            if len(angles) == len(place.rays):
                fan = cls(
                    centre=tip,
                    size=radius,
                    materials=materials,
                    neighbours=neighbours,
                    place=place,
                    angles=(*angles, angles[0] + 2 * np.pi),
                )
                if fan._keeps_its_angles():
                    return fan
            radius *= _SHRINK
        return None

    def _keeps_its_angles(self) -> bool:
        depth = -np.log(np.linspace(1e-3, 1, 9))
        openings = np.diff(self.sides(depth), axis=0)[self.sectors]
        even = openings.max(axis=1) <= MOST_WIDENING * openings.min(axis=1)
        return bool(even.all() and np.abs(self.turning(depth)[0]).max() <= MOST_SLANT)

    @property
    def centres(self) -> list[Floats]:
        return self.place.tips

    # The chart

    @property
    def seams(self) -> list[Seam]:
        rays = self.place.rays
        return [
            Seam((k - 1) % len(rays), k, ray.condition, ray.periodic) for k, ray in enumerate(rays)
        ]

    def sides(self, depth: Floats) -> Floats:
        sides = np.repeat([angle.coef[:1] for angle in self.angles], len(depth), axis=1)
        for k in self._curved:
            sides[k] = self.angles[k](self.scale(depth))
        return np.asarray(sides)

    def turning(self, depth: Floats) -> tuple[Floats, Floats]:
        first, second = np.zeros((2, len(self.angles), len(depth)))
        for k, (slope, bend) in self._curved.items():
            r = self.scale(depth)
            first[k] = -r * slope(r)
            second[k] = r**2 * bend(r) - first[k]
        return first, second

    @cached_property
    def _curved(self) -> dict[int, tuple[Chebyshev, Chebyshev]]:
        return {k: (a.deriv(), a.deriv(2)) for k, a in enumerate(self.angles) if a.degree() > 0}

    @property
    def deepest_gradient(self) -> float:
        """A gradient that grows towards the tip stays above the round-off for longer."""
        return -math.log(_NEAR_TIP) / max(min(self.place.exponent, 1), 0.25) ** 2

    def too_coarse(self, low: Floats, high: Floats, resolution: Resolution) -> Bools:
        """A box must be no larger than its distance from the tip, until it no longer matters."""
        # What a box at the tip holds of the integral of |grad u|² falls as its size^(2λ).
        power = 2 * min(max(self.place.exponent, 0.25), 1.5)
        least = self.size * 10 ** (-(resolution.digits - 1) / power)
        distance = self.distance(np.clip(self.centre, low, high))
        return np.asarray(np.max(high - low, axis=0) > np.maximum(1.01 * distance, least))

    # The points

    def mesh(self, problem: Problem, resolution: Resolution) -> list[RingMesh]:
        lowest = math.log(self.size / self._least_length(problem))
        transition = min(lowest + 1, _DEEPEST_LENGTH) if lowest > 0.5 else 0.0
        meshes = []
        for ring in self._rings(resolution, transition):
            settled = max(ring.outer - transition, 0)
            across = [self._angular_points(ring, k, resolution, settled) for k in self.sectors]
            meshes.append(RingMesh(ring, self._radial_points(ring, resolution, settled), across))
        return meshes

    @property
    def _settling(self) -> float:
        """The least λ of the terms exp(-λt) that die out towards the tip. Smooth data give 1."""
        return float(min(1, self.place.eigenvalue, self.place.exponent or 1))

    @cached_property
    def _singularities(self) -> tuple[Floats, Floats]:
        """Their t, which is negative, and their angles. The last is the tip's mirror image in the
        nearest edge, whose angle is not known."""
        x, y = self.neighbours
        distance = np.append(np.hypot(x, y), 2 * self.place.clearance)
        return np.log(self.size / distance), np.arctan2(y, x)

    def _rings(self, resolution: Resolution, transition: float) -> list[Ring]:
        """Down to `transition`, a Robin wall, a contact or sigma has a length of its own."""
        origin = max(float(self._singularities[0].max()), -0.7)
        rings, depth = [], 0.0
        while depth < transition:
            origin = max(origin, depth - _EVEN_RING / (_RING_GROWTH - 1))
            rings.append(Ring(depth, origin + (depth - origin) * _RING_GROWTH, origin))
            depth = rings[-1].inner
        origin = max(origin, depth - _EVEN_RING)
        deepest = min(depth + resolution.digits * math.log(10) / self._settling, _DEEPEST)
        count = math.ceil(math.log((deepest - origin) / (depth - origin), _RING_GROWTH))
        ends = [depth, *origin + np.geomspace(depth - origin, deepest - origin, count + 1)[1:]]
        return rings + [Ring(outer, inner, origin) for outer, inner in itertools.pairwise(ends)]

    def _radial_points(self, ring: Ring, resolution: Resolution, settled: float) -> int:
        """exp(-λt) is bounded while log(t - origin) stays within π/2 of the real line."""
        digits = resolution.digits - 0.5 * self._settling * settled / math.log(10)
        for_shape = points_for(digits, np.array([0.5 + 0.5j * np.pi / ring.span]))
        length = math.exp(-ring.outer) - math.exp(-ring.inner)
        return bounded(for_shape + resolution.more_points * length)

    def _angular_points(
        self, ring: Ring, sector: int, resolution: Resolution, settled: float
    ) -> int:
        """Seen from the circle at t, a singular point at (t', θ') lies at θ = θ' + i (t - t')."""
        start, end = self.sides(np.array([ring.outer]))[sector : sector + 2, 0]
        depth, angle = self._singularities
        turned = (angle - (start + end) / 2 + np.pi) % (2 * np.pi) - np.pi
        height = np.minimum(ring.outer - depth, _EVEN_RING + settled)
        singular = 0.5 + (np.append(turned, 0) + 1j * height) / (end - start)
        for_shape = points_for(resolution.digits - WEAK_SINGULARITY, singular) + 3
        length = (end - start) * math.exp(-ring.outer)
        return bounded(max(for_shape, for_shape / 2 + resolution.more_points * length))

    def _least_length(self, problem: Problem) -> float:
        """The least of b/a on a Robin wall, resistance · beta at a contact, √(beta/sigma), and
        beta/(capacity velocity)."""
        place, lengths, halfway = self.place, [self.size], np.array([math.log(2)])
        for k, (ray, theta) in enumerate(zip(place.rays, self.sides(halfway), strict=False)):
            beside = [
                sector for sector in (place.sectors[k - 1], place.sectors[k]) if sector.material
            ]
            point, normal = self.points(halfway, theta, 0 * theta), self.outwards(theta + np.pi / 2)
            point += ray.tip[:, None] - self.centre
            sides = [np.array([sector.material]) for sector in beside]
            if ray.contact:
                resistance = problem.interface(point, normal, *sides).resistance()[0]
                lengths.append(resistance * min(sector.beta for sector in beside))
            elif ray.condition is not None and not ray.dirichlet:
                condition = problem.conditions[ray.condition]
                out = -normal if place.sectors[k].material else normal
                a, b = (
                    data.at(point, sides[0], normal=out)[0] for data in (condition.a, condition.b)
                )
                lengths.append(abs(b / a) if a else np.inf)
        for sector in place.sectors:
            if sector.material and problem.sigma.constant != 0:
                sigma = problem.sigma.at(sector.inside[:, None], sector.material)[0]
                lengths.append(math.sqrt(sector.beta / abs(sigma)) if sigma else np.inf)
            for speed in problem.advection if sector.material else ():
                carried = abs(speed.at(sector.inside[:, None], sector.material)[0])
                lengths.append(sector.beta / carried if carried else np.inf)
        return float(min(length for length in lengths if length > 0))


def _angle(ray: Ray, radius: float, tiny: float) -> Chebyshev | None:
    """A ray's angle as a polynomial in r; None if no polynomial follows it that far.

    Near the tip, tip + r rounds to the tip, so the curve itself could not give the angle there.
    """
    if ray.straight:
        return Chebyshev([ray.angle], domain=(0, radius))
    return through(ray.angles(radius * rule(_SIDE_POINTS).points), radius, noise=tiny / radius)
