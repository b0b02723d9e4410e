"""Polynomials on [0, 1], held as their values at the Chebyshev points (Trefethen 2000)."""

import functools
import math

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import NDArray

from fdrun.arrays import Floats
from fdrun.immutable import immutable


@immutable
class Rule:
    points: Floats
    """Rising from 0 to 1."""
    barycentric: Floats
    first: Floats
    """The matrix that takes the values to those of the derivative."""
    second: Floats

    def __len__(self) -> int:
        return len(self.points)

    def interpolation(self, at: Floats) -> Floats:
        """The matrix that takes the values to those at other points."""
        offsets = at[:, None] - self.points
        offsets[offsets == 0] = 1e-200  # That point's own value then outweighs the others.
        weights = self.barycentric / offsets
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


@functools.cache
def rule(count: int) -> Rule:
    angles = np.linspace(0, np.pi / 2, count)
    barycentric = np.where(np.arange(count) % 2, -1.0, 1.0)
    barycentric[[0, -1]] /= 2
    # sin²a - sin²b as a product keeps the small differences accurate.
    offsets = np.sin(angles[:, None] + angles) * np.sin(angles[:, None] - angles) + np.eye(count)
    first = _without_constants(barycentric / barycentric[:, None] / offsets)
    second = _without_constants(2 * first * (first.diagonal()[:, None] - 1 / offsets))
    return Rule(np.sin(angles) ** 2, barycentric, first, second)


def _without_constants(matrix: Floats) -> Floats:
    """The matrix with the diagonal that makes it vanish on a constant."""
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def through(values: Floats, length: float, noise: float) -> Chebyshev | None:
    """The polynomial on [0, length] through values at the Chebyshev points.

    None if its last terms have not died down to the noise in the values: it would not be exact.
    """
    if not np.isfinite(values).all():
        return None
    points, floor = length * rule(len(values)).points, 1e-14 + noise
    polynomial = Chebyshev.fit(points, values, len(values) - 1, domain=(0, length))
    return polynomial.trim(floor / 16) if np.abs(polynomial.coef[-3:]).max() < 10 * floor else None


def points_for(digits: float, singularities: NDArray[np.complex128]) -> int:
    """The points that give so many digits of a function with these complex singular points.

    Each point gains the factor of the largest ellipse, with foci 0 and 1, that holds none of them.
    """
    gain = float(np.abs(np.arccosh(2 * singularities - 1).real).min())
    return math.ceil(digits * math.log(10) / gain)
