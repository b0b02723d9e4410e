"""Finite-difference weights on arbitrary points, by the recursion of Fornberg (1988)."""

import numpy as np
from numpy.typing import ArrayLike

from fdrun.arrays import Floats, Ints


def fornberg(
    positions: ArrayLike, at: Floats | Ints | float, derivatives: int = 0, count: Ints | None = None
) -> Floats:
    """Weights that give a polynomial's value and derivatives at `at` from values at `positions`.

    Each row of `positions` is one stencil, of which the first `count` points are used. The result
    has shape (derivatives + 1, stencils, points).
    """
    x = np.atleast_2d(np.asarray(positions, dtype=float)).T
    order = np.arange(1, derivatives + 1)[:, None, None]
    result = np.zeros((derivatives + 1, *x.shape))
    result[0, 0] = 1
    old_product = np.ones(x.shape[1])

    def times_factor(weights: Floats, root: Floats) -> Floats:
        """Leibniz's rule for multiplying each polynomial by (root - x)."""
        product = (root - at) * weights
        product[1:] -= order * weights[:-1]
        return np.asarray(product)

    for k in range(1, len(x)):
        used = np.full(x.shape[1], True) if count is None else count > k
        gaps = np.where(used, x[k] - x[:k], 1.0)
        product = gaps.prod(axis=0)
        newest = -old_product / product * times_factor(result[:, k - 1 : k], x[k - 1])
        grown = np.concatenate([times_factor(result[:, :k], x[k]) / gaps, newest], axis=1)
        result[:, : k + 1] = np.where(used, grown, result[:, : k + 1])
        old_product = product
    return result.transpose(0, 2, 1)
