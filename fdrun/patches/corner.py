"""The shape of a fan: the sectors around a singular point, out to a radius."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Chebyshev

from fdrun.arrays import Floats, Ints
from fdrun.geometry.grid import roundoff
from fdrun.problems.diffusion import Problem
from fdrun.problems.singular import Place, Ray

_SHARE_TO_EDGE, _SHARE_TO_NEIGHBOUR = 0.85, 0.68
"""The radius, as a share of the distance to the next edge, and to the next singular point. A larger
fan needs a less fine grid around it, but more points of its own."""

_SIDE_DEGREE = 20
_MOST_SLANT = 0.6
"""The largest r dθ/dr on a side. Beyond it, the sectors are too skewed for their coordinates."""
_MOST_WIDENING = 3.0
"""The factor by which a sector's angle may change along the radius."""
_SHRINK, _ATTEMPTS = 0.75, 24


@dataclass(frozen=True, eq=False)
class Corner:
    place: Place
    neighbours: Floats
    """From the tip, the other places at which u is singular or nearly so."""
    radius: float
    sides: tuple[Chebyshev, ...]
    """The angle of each ray as a function of r, and then the first once more, a turn later."""

    @classmethod
    def at(cls, problem: Problem, place: Place, others: Floats) -> "Corner | None":
        """The largest that fits; None at a cusp, or if the sides are too rough at every radius."""
        neighbours = others - place.point[:, None]
        room = min(place.clearance, np.ptp(problem.box, axis=1).max())
        nearest = float(np.hypot(*neighbours).min(initial=np.inf))
        radius = min(_SHARE_TO_EDGE * room, _SHARE_TO_NEIGHBOUR * nearest)
        tiny = float(roundoff(problem.box).max())
        for _ in range(0 if place.cusp else _ATTEMPTS):
            sides = [_side(ray, radius, tiny) for ray in place.rays]
            found = [side for side in sides if side is not None]
            if len(found) == len(sides):
                corner = cls(place, neighbours, radius, (*found, found[0] + 2 * np.pi))
                if corner._keeps_its_angles():
                    return corner
            radius *= _SHRINK
        return None

    @cached_property
    def tip(self) -> Floats:
        """As a column."""
        return np.asarray(self.place.point, dtype=float)[:, None]

    @cached_property
    def reach(self) -> float:
        """To the nearest singularity of u. An edge mirrors the tip, at twice its distance."""
        return float(np.hypot(*self.neighbours).min(initial=2 * self.place.clearance))

    @cached_property
    def materials(self) -> Ints:
        """Of the sector after each side; 0 outside the domain."""
        return np.array([sector.material for sector in self.place.sectors])

    @cached_property
    def sectors(self) -> list[int]:
        """Those that lie in the domain."""
        return list(np.flatnonzero(self.materials).tolist())

    @cached_property
    def pieces(self) -> Ints:
        """The same number for sectors that are joined. A domain may touch itself at the tip."""
        outside = np.cumsum(self.materials == 0)
        return np.asarray(outside % max(outside[-1], 1))

    def angles(self, radii: Floats) -> Floats:
        """Of shape (sides, radii)."""
        return np.array([side(radii) for side in self.sides])

    def turning(self, radii: Floats) -> tuple[Floats, Floats]:
        """The first and second derivatives of `angles` by t = -log r."""
        first, second = np.zeros((2, len(self.sides), len(radii)))
        for k, (slope, bend) in self._curved.items():
            first[k] = -radii * slope(radii)
            second[k] = radii**2 * bend(radii) - first[k]
        return first, second

    def distance(self, points: Floats) -> Floats:
        return np.asarray(np.hypot(points[0] - self.tip[0, 0], points[1] - self.tip[1, 0]))

    def point(self, radii: Floats, angles: Floats) -> Floats:
        direction = np.array([np.cos(angles), np.sin(angles)])
        direction[np.abs(direction) < 1e-15] = 0  # A side along an axis stays on it exactly.
        return np.asarray(self.tip + radii * direction)

    @cached_property
    def _curved(self) -> dict[int, tuple[Chebyshev, Chebyshev]]:
        return {k: (s.deriv(), s.deriv(2)) for k, s in enumerate(self.sides) if s.degree() > 0}

    def _keeps_its_angles(self) -> bool:
        radii = np.linspace(0, self.radius, 9)
        openings = np.diff(self.angles(radii), axis=0)[self.sectors]
        even = openings.max(axis=1) <= _MOST_WIDENING * openings.min(axis=1)
        return bool(even.all() and np.abs(self.turning(radii)[0]).max() <= _MOST_SLANT)


def _side(ray: Ray, radius: float, tiny: float) -> Chebyshev | None:
    """A ray's angle as a polynomial in r; None if no polynomial follows it that far.

    Near the tip, tip + r rounds to the tip, so the curve itself could not give the angle there.
    """
    if ray.straight:
        return Chebyshev([ray.angle], domain=(0, radius))
    radii = radius * np.sin(np.linspace(0, np.pi / 2, _SIDE_DEGREE + 1)) ** 2
    angles = ray.angles(radii)
    if not np.isfinite(angles).all():
        return None
    side = Chebyshev.fit(radii, angles, _SIDE_DEGREE, domain=(0, radius))
    noise = 1e-14 + tiny / radius
    return side if np.abs(side.coef[-3:]).max() < 10 * noise else None
