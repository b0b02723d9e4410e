"""How a fan is cut into rings, and how many points each panel gets.

A fan is refined along with the grid around it, and is kept a little more accurate than that grid.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from fdrun.arrays import Floats
from fdrun.patches.chebyshev import points_for
from fdrun.patches.corner import Corner
from fdrun.problems.diffusion import Problem

_DIGITS_AT_ONE_STEP = 2.5
"""With s steps in the radius, a fan is given this many digits and (order + 1) log10 s more."""
_FEWEST_DIGITS, _MOST_DIGITS = 4.0, 14.0
_RING_GROWTH = 2.7
"""How many times deeper than the last each ring ends."""
_EVEN_RING = 2.0
"""The depth of a ring where a length of the problem's own keeps u from being a power of r."""
_DEEPEST, _DEEPEST_LENGTH = 5000.0, 20.0
_WEAK_SINGULARITY = 2.5
"""The digits that come free: the high terms of a neighbour's singularity start this small."""
_POINTS_PER_STEP = 0.12
"""A grid of order six needs about eight steps for what one Chebyshev point resolves."""
_FEWEST_POINTS, _MOST_POINTS = 5, 96


@dataclass(frozen=True)
class Ring:
    """Its own coordinate runs from 0 to 1, in proportion to log(t - origin)."""

    outer: float
    inner: float
    """t at its two circles."""
    origin: float

    @property
    def span(self) -> float:
        return math.log((self.inner - self.origin) / (self.outer - self.origin))

    def depth(self, along: Floats) -> Floats:
        """t, from the ring's own coordinate."""
        return np.asarray(self.origin + (self.outer - self.origin) * np.exp(self.span * along))

    def along(self, depth: Floats) -> Floats:
        return np.asarray(np.log((depth - self.origin) / (self.outer - self.origin)) / self.span)


@dataclass(frozen=True)
class Resolution:
    corner: Corner
    digits: float
    """How many the fan should give, where u is as smooth as the shape allows."""
    more_points: float
    """For each radius of length. With them, the fan resolves any data that the grid does."""
    transition: float
    """The depth down to which a Robin wall, a contact or sigma has a length of its own."""

    @classmethod
    def of(cls, problem: Problem, corner: Corner, spacing: float, order: int) -> "Resolution":
        """For a fan within a grid of this spacing and order."""
        steps = corner.radius / spacing
        digits = _DIGITS_AT_ONE_STEP + (order + 1) * math.log10(steps)
        depth = math.log(corner.radius / _least_length(problem, corner))
        return cls(
            corner,
            min(max(digits, _FEWEST_DIGITS), _MOST_DIGITS),
            _POINTS_PER_STEP * steps ** (order / 6),
            min(depth + 1, _DEEPEST_LENGTH) if depth > 0.5 else 0.0,
        )

    @property
    def settling(self) -> float:
        """The least λ of the terms exp(-λt) that die out towards the tip. Smooth data give 1."""
        place = self.corner.place
        return float(min(1, place.eigenvalue, place.exponent or 1))

    def rings(self) -> list[Ring]:
        """Down to the depth at which u no longer changes."""
        # The nearest other feature lies at this t, and the terms of u fall off from there.
        origin = -min(math.log(self.corner.reach / self.corner.radius), 0.7)
        rings, depth = [], 0.0
        while depth < self.transition:
            origin = max(origin, depth - _EVEN_RING / (_RING_GROWTH - 1))
            rings.append(Ring(depth, origin + (depth - origin) * _RING_GROWTH, origin))
            depth = rings[-1].inner
        origin = max(origin, depth - _EVEN_RING)
        deepest = min(depth + self.digits * math.log(10) / self.settling, _DEEPEST)
        count = math.ceil(math.log((deepest - origin) / (depth - origin), _RING_GROWTH))
        ends = origin + np.geomspace(depth - origin, deepest - origin, count + 1)
        return rings + [Ring(outer, inner, origin) for outer, inner in itertools.pairwise(ends)]

    def radial_points(self, ring: Ring) -> int:
        """exp(-λt) is bounded while log(t - origin) stays within π/2 of the real line."""
        faded = 0.5 * self.settling * max(ring.outer - self.transition, 0) / math.log(10)
        for_shape = points_for(self.digits - faded, np.array([0.5 + 0.5j * np.pi / ring.span]))
        length = math.exp(-ring.outer) - math.exp(-ring.inner)
        return _bounded(for_shape + self.more_points * length)

    def angular_points(self, ring: Ring, sector: int) -> int:
        """A singular point at the distance d and the angle φ is one at θ = φ + i log(d/r)."""
        corner, share = self.corner, math.exp(-ring.outer)
        start, end = (
            float(side(share * corner.radius)) for side in corner.sides[sector : sector + 2]
        )
        offsets = corner.neighbours
        turned = (np.arctan2(offsets[1], offsets[0]) - (start + end) / 2 + np.pi) % (
            2 * np.pi
        ) - np.pi
        # A wall at the clearance mirrors the tip itself, at twice that distance and at any angle.
        distance = np.append(np.hypot(*offsets), 2 * corner.place.clearance)
        height = np.log(distance / corner.radius) + ring.outer
        height = np.minimum(height, _EVEN_RING + max(ring.outer - self.transition, 0))
        singular = 0.5 + (np.append(turned, 0) + 1j * height) / (end - start)
        for_shape = points_for(self.digits - _WEAK_SINGULARITY, singular) + 3
        return _bounded(max(for_shape, for_shape / 2 + self.more_points * (end - start) * share))


def _bounded(points: float) -> int:
    return min(max(round(points), _FEWEST_POINTS), _MOST_POINTS)


def _least_length(problem: Problem, corner: Corner) -> float:
    """The least of b/a on a Robin wall, resistance · beta at a contact, and √(beta/sigma)."""
    place, lengths = corner.place, [corner.radius]
    for k, ray in enumerate(place.rays):
        beside = [sector for sector in (place.sectors[k - 1], place.sectors[k]) if sector.material]
        point = corner.point(
            np.array([corner.radius / 2]), corner.sides[k](corner.radius / 2) + np.zeros(1)
        )
        normal = np.array([[-math.sin(ray.angle)], [math.cos(ray.angle)]])
        sides = [np.array([sector.material]) for sector in beside]
        if ray.contact:
            resistance = problem.interface(point, normal, *sides).resistance()[0]
            lengths.append(resistance * min(sector.beta for sector in beside))
        elif ray.condition is not None and not ray.dirichlet:
            condition, outwards = (
                problem.conditions[ray.condition],
                -normal if place.sectors[k].material else normal,
            )
            a, b = (
                data.at(point, sides[0], normal=outwards)[0] for data in (condition.a, condition.b)
            )
            lengths.append(abs(b / a) if a else np.inf)
    for sector in place.sectors:
        if sector.material and problem.sigma.constant != 0:
            sigma = problem.sigma.at(sector.inside[:, None], sector.material)[0]
            lengths.append(math.sqrt(sector.beta / abs(sigma)) if sigma else np.inf)
    return float(min(length for length in lengths if length > 0))
