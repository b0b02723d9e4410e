"""The largest eigenvalues of a linear map T, each as often as it occurs.

ARPACK's Arnoldi method builds its basis from one starting vector. That basis holds only one
direction of each eigenspace, and further copies of a multiple eigenvalue enter through round-off
or not at all. So the search is repeated, from a new random vector, on what is left of T when the
invariant subspace Q found so far is taken out (Schur-Wielandt deflation; Saad 2011, section 4.2):

    (I - Q Q') T.

It ends when the largest eigenvalue that is left is not among those wanted. T need not be symmetric.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from fdrun.arrays import Floats
from fdrun.errors import SolveError

LinearMap = Callable[[Floats], Floats]

_CONVERGED = 1e-12
"""The residual of an eigenpair, relative to its eigenvalue."""
_ROUGH, _CLEARLY_LESS = 1e-4, 0.99
"""A search to the first of these residuals is enough, if the eigenvalue that it finds is below the
second times the least that is wanted."""
_TIE = 1e-11
"""Eigenvalues this close are copies, and it does not matter which of them is left out."""
_PARALLEL = 1e-3
"""Eigenvectors at a smaller angle give an inaccurate second direction. A later search finds it."""
_LEAST_BASIS = 16
_RESTARTS = 300
_DENSE = 40
"""A map of no more unknowns than this is written out as a matrix."""


def dominant_subspace(apply: LinearMap, size: int, count: int) -> Floats:
    """Orthonormal columns that span the eigenvectors of the `count` largest, and maybe more."""
    if size <= max(_DENSE, 2 * count + 2):
        return np.eye(size)
    random = np.random.default_rng(0)
    basis, found = np.empty((size, 0)), np.empty(0)

    def deflated(vector: Floats) -> Floats:
        return _without(basis, apply(vector))

    while basis.shape[1] < size:
        start, missing = _without(basis, random.standard_normal(size)), count - len(found)
        least_wanted = np.sort(found)[-count] if missing <= 0 else 0.0
        if missing <= 0:
            values, vectors = _arnoldi(deflated, start, 1, _ROUGH)
            if abs(values[0]) < _CLEARLY_LESS * least_wanted:
                break
            start = vectors[:, 0].real + vectors[:, 0].imag
        values, vectors = _arnoldi(deflated, start, max(missing, 1), _CONVERGED)
        if np.abs(values).max() <= (1 + _TIE) * least_wanted:
            break
        more, sizes = _real_span(values, _without(basis, vectors))
        basis, found = np.hstack([basis, more]), np.append(found, sizes)
    return basis


def _without(basis: Floats, vectors: Floats) -> Floats:
    return np.asarray(vectors - basis @ (basis.T @ vectors))


def _arnoldi(
    apply: LinearMap, start: Floats, count: int, tolerance: float
) -> tuple[Floats, Floats]:
    """The largest eigenvalues and their vectors. Both are complex."""
    size = len(start)
    try:
        values, vectors = eigs(
            LinearOperator((size, size), apply, dtype=float),
            count,
            v0=start,
            ncv=min(max(2 * count + 8, _LEAST_BASIS), size),
            tol=tolerance,
            maxiter=_RESTARTS,
        )
    except ArpackError as error:
        raise SolveError(
            "the search for eigenvalues did not converge, as can happen when a great many lie "
            "close together. Use the solver 'direct', or a greater count."
        ) from error
    return values, vectors


def _real_span(values: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """Orthonormal columns that span the vectors, and the size of the eigenvalue of each.

    A double eigenvalue may come as a complex pair. One vector of the two then spans both.
    """
    columns, sizes = np.empty((len(vectors), 0)), []
    for k in np.argsort(-np.abs(values)):
        vector = vectors[:, k] / np.linalg.norm(vectors[:, k])
        parts = np.column_stack([vector.real, vector.imag] if values[k].imag else [vector.real])
        new, lengths, _ = linalg.svd(_without(columns, parts), full_matrices=False)
        new = _without(columns, new[:, lengths > _PARALLEL])
        columns = np.hstack([columns, new])
        sizes += [abs(values[k])] * new.shape[1]
    return columns, np.array(sizes)
