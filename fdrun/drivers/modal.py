"""Exact solutions of the scalar equations  z' = λ z + g(t),  for polynomials g.

On a stretch of length k, with g = Σ_j c_j P_j(x) in Legendre polynomials and x from -1 to 1,

    z(end) = e^(2a) z(start) + (k/2) Σ_j c_j w_j(a),    w_j(a) = ∫ e^(a(1 - x)) P_j(x) dx,

where a = λk/2. This holds for any λ, so there is no limit on the step and no loss of order.
"""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from fdrun.problems.schedule import NODES

Complexes = NDArray[np.complex128]

_TERMS = len(NODES)
_POINTS, _WEIGHTS = legendre.leggauss(36)
_LARGE = 24
"""Up to this |a| the Gauss rule is exact to round-off. Above it, integration by parts is."""
_QUADRATURE = _WEIGHTS[:, None] * legendre.legvander(_POINTS, _TERMS - 1)

DERIVATIVE = np.pad(legendre.legder(np.eye(_TERMS)), ((0, 1), (0, 0))).T
"""coefficients @ DERIVATIVE gives those of the derivative by x."""
AT_START = (-1.0) ** np.arange(_TERMS)
"""P_j(-1)"""
_POWERS = np.array([np.linalg.matrix_power(DERIVATIVE, m) for m in range(_TERMS)])
_SLOPES_AT_END, _SLOPES_AT_START = _POWERS.sum(axis=2), _POWERS @ AT_START


def exponential_moments(a: Complexes) -> Complexes:
    """w_j(a), along a new last axis."""
    moments = np.empty((*a.shape, _TERMS), dtype=complex)
    small = np.abs(a) <= _LARGE
    moments[small] = np.exp(a[small][:, None] * (1 - _POINTS)) @ _QUADRATURE
    large = a[~small][:, None]
    inverse_powers = np.cumprod(np.broadcast_to(1 / large, (len(large), _TERMS)), axis=1)
    moments[~small] = np.exp(2 * large) * (inverse_powers @ _SLOPES_AT_START)
    moments[~small] -= inverse_powers @ _SLOPES_AT_END
    return moments
