"""The leading term of u at a singular corner in 2D: r^lambda f(theta), with lambda below 1."""

import numpy as np

from fdrun.arrays import Floats, Ints
from fdrun.immutable import immutable
from fdrun.problems.singular_places import Place

_WEAKEST = 0.95
"""With a higher power, a corner spoils the flows hardly more than any other place does."""


@immutable
class SingularMode:
    """In each sector, f = a cos(lambda phi) + b sin(lambda phi), phi being from its first ray."""

    place: Place
    amplitudes: Floats
    """a and b; shape (2, sectors). They are zero outside the domain."""

    @classmethod
    def at(cls, place: Place) -> "SingularMode | None":
        """None unless the corner is strong, its rays are straight, and its sectors all touch."""
        rays, sectors, power = place.rays, place.sectors, place.eigenvalue
        walls = [k for k, ray in enumerate(rays) if ray.kind == "wall" and sectors[k].material]
        plain = all(ray.straight and not ray.contact for ray in rays)
        if place.cusp or not plain or len(walls) > 1 or not place.exponent <= power < _WEAKEST:
            return None

        # Carry (f, beta f' / lambda) across the sectors, as `singular_exponents` does.
        transfer, amplitudes = np.eye(2), np.zeros((len(sectors), 2, 2))
        for k in np.roll(np.arange(len(sectors)), -sum(walls)):
            if sectors[k].material:
                beta, turn = sectors[k].beta, power * sectors[k].opening
                amplitudes[k] = np.diag([1, 1 / beta]) @ transfer
                cosine, sine = np.cos(turn), np.sin(turn)
                transfer = np.array([[cosine, sine], [-beta * sine, beta * cosine]]) @ amplitudes[k]
        if walls:
            start = np.array([0.0, 1.0] if rays[walls[0]].dirichlet else [1.0, 0.0])
        else:
            start = np.linalg.svd(transfer - np.eye(2))[2][-1]
        return cls(place, (amplitudes @ start).T)

    @property
    def power(self) -> float:
        return self.place.eigenvalue

    def angular(self, sector: Ints | int, phi: Floats) -> tuple[Floats, Floats]:
        """f and f' / lambda."""
        a, b = self.amplitudes[:, sector]
        cosine, sine = np.cos(self.power * phi), np.sin(self.power * phi)
        return a * cosine + b * sine, b * cosine - a * sine

    def values(self, points: Floats, seen_from: Floats) -> Floats:
        """The mode at points, each continued smoothly from the sector of another point near it.

        Both are given from the tip.
        """
        z, origin = np.array([1, 1j]) @ [points, seen_from]
        starts = np.array([[ray.angle] for ray in self.place.rays])
        from_rays = (np.angle(origin) - starts) % (2 * np.pi)
        phi = from_rays.min(axis=0) + np.angle(z * origin.conj())
        return np.asarray(np.abs(z) ** self.power * self.angular(from_rays.argmin(axis=0), phi)[0])
