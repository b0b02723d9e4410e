"""What is known of a singular place: the rays that leave it, and the sectors between them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from fdrun.arrays import Floats
from fdrun.formulas import Formula

_RADII_TO_FOLLOW = 6
"""A curved ray is followed outwards in this many steps, lest another part of its curve is found."""
_NEWTON_STEPS = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class Ray:
    kind: Literal["wall", "interface", "data"]
    """Across a `data` ray the material stays, and a coefficient or the source jumps or kinks."""
    tip: Floats
    angle: float
    """Of its tangent at the tip. In 3D it is measured in the plane across the edge."""
    level: Formula
    """A function without branches that vanishes on the ray."""
    straight: bool
    probe: Floats
    """A point on it, very near the tip."""
    across: Floats
    """A tiny step off it at the probe, into the next sector anticlockwise."""
    condition: int | None = None
    """For a wall, its place in the problem's list of conditions."""
    dirichlet: bool = False
    contact: bool = False
    """Whether it is an interface with a resistance."""
    periodic: bool = False
    """Whether it is a periodic wall. The sector before it then lies at the opposite wall."""

    @np.errstate(all="ignore")
    def angles(self, radii: Floats) -> Floats:
        """In 2D, the polar angle of the ray at distances from the tip, up to the clearance.

        On a curved ray, round-off grows as 1/r. To go very near the tip, fit a polynomial in r.
        """
        radii = np.asarray(radii, dtype=float)
        theta = np.full(radii.shape, self.angle)
        for step in range(1, 1 if self.straight else _RADII_TO_FOLLOW + 1):
            r = radii * step / _RADII_TO_FOLLOW
            for _ in range(_NEWTON_STEPS):
                cosine, sine = np.cos(theta), np.sin(theta)
                at = [self.tip[0] + r * cosine, self.tip[1] + r * sine]
                along_x, along_y = (self.level.derivative(k).raw(at) for k in (0, 1))
                theta = theta - self.level.raw(at) / (r * (along_y * cosine - along_x * sine))
        return np.where(radii > 0, theta, self.angle)


@dataclass(frozen=True, eq=False)
class Sector:
    material: int
    """0 outside the domain."""
    opening: float
    beta: float
    """Its limit at the tip; 0 outside the domain."""
    inside: Floats
    """A point in the sector, very near the tip."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Place:
    """A point, or in 3D an edge, at which the solution is not smooth."""

    point: Floats
    cause: str
    exponent: float
    """The least power of r in the solution that is not a polynomial. A whole number k stands for
    r^k log r or r^k theta, so 0 means that the solution itself jumps."""
    eigenvalue: float
    """The least positive power of r that the sectors allow with no data, whole or not."""
    rays: tuple[Ray, ...] = ()
    """Anticlockwise. If walls meet here, the first is one at which the domain starts."""
    sectors: tuple[Sector, ...] = ()
    """Each lies between the ray of the same number and the next."""
    infinite_flows: tuple[tuple[int, int], ...] = ()
    """For each wall whose Dirichlet data jump: its condition, and the sign of beta du/dn."""
    cusp: bool = False
    """Two rays are tangent, or one has no Taylor series. The exponent is then a cautious guess."""
    rough_data: bool = False
    """Some datum has no Taylor series here, as sqrt(x) has none at 0."""
    clearance: float = float("nan")
    """In 2D, the distance to the next corner or edge, or to where one of the rays turns back."""
    direction: Floats | None = None
    """In 3D, the tangent of the edge."""

    @property
    def tips(self) -> list[Floats]:
        """The point; on a periodic wall, with its images. A sector lies at its first ray's tip."""
        return list({tuple(tip): tip for tip in (self.point, *(r.tip for r in self.rays))}.values())

    @property
    def conditions(self) -> tuple[int, ...]:
        """Those of the walls that meet here."""
        return tuple(dict.fromkeys(r.condition for r in self.rays if r.condition is not None))
