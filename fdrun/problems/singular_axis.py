"""Where a wall or an interface meets the axis of a body of revolution, it is the tip of a cone.

With the distance s from the tip and the angle φ from the axis, u is there a sum of terms
s^ν f(φ), where

    (beta sin φ f')' + ν (ν + 1) beta sin φ f = 0.

A flat cone has the whole exponents of Legendre's polynomials. Any other has fractional ones, and
those of a needle lie far below the 1/2 of a slit in the plane.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from fdrun.problems.singular_places import Ray, Sector

_SQUARE = 1e-6
"""A ray this near a right angle to the axis is flat."""
_CELLS = 60
"""In each sector. The exponent only sets the expected order and a fan's depth."""
_ZERO = 1e-7


def is_flat(rays: Sequence[Ray]) -> bool:
    """Whether every ray lies along the axis, or meets it squarely."""
    return all(abs(math.sin(2 * ray.angle)) < _SQUARE for ray in rays)


def cone_exponent(rays: Sequence[Ray], sectors: Sequence[Sector]) -> float:
    """The least positive ν, by finite volumes in φ. Walls and contacts part the sectors."""
    least, start = math.inf, 0
    for k, sector in enumerate(sectors):
        end = rays[(k + 1) % len(rays)]
        if end.kind == "wall" or end.contact:
            if sector.material:
                span = slice(start, k + 1)
                least = min(least, _least_exponent(rays[span], sectors[span], end))
            start = k + 1
    return least


def _least_exponent(rays: Sequence[Ray], sectors: Sequence[Sector], end: Ray) -> float:
    widths = np.repeat([sector.opening / _CELLS for sector in sectors], _CELLS)
    beta = np.repeat([sector.beta for sector in sectors], _CELLS)
    faces = rays[0].angle + np.append(0, np.cumsum(widths))
    # The rays' angles are taken from the direction of r, so sin φ is their cosine.
    mass = beta * widths * np.cos((faces[:-1] + faces[1:]) / 2)
    half_resistance = widths / (2 * beta)
    resistance = np.append(half_resistance, 0) + np.append(0, half_resistance)
    conductance = np.abs(np.cos(faces)) / resistance
    conductance[[0, -1]] *= [rays[0].dirichlet, end.dirichlet]
    diagonal = (conductance[:-1] + conductance[1:]) / mass
    beside = -conductance[1:-1] / np.sqrt(mass[:-1] * mass[1:])
    lowest = linalg.eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 1))
    return float(math.sqrt(0.25 + lowest[int(lowest[0] < _ZERO)]) - 0.5)
