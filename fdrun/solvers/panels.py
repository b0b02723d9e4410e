"""Solve for the inner points of one panel of a spectral patch, given the values on its border.

Between straight sides, with coefficients that do not vary across the panel, the equations are

    A U + diag(c) U D₂ᵀ = F,

where U has a row for each t, and D₂ is the second derivative across. In the eigenvectors of D₂
they fall apart into one small system in t for each (Haidvogel and Zang 1979). Whether a panel is of
this sort is read from its matrix, so no drift, curve or varying coefficient can be overlooked. Any
other panel gets a dense LU.
"""

import functools
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from fdrun.arrays import Floats
from fdrun.immutable import immutable
from fdrun.operators.chebyshev import rule
from fdrun.operators.operator import Sparse

ColumnSolve = Callable[[Floats], Floats]
"""It takes one right-hand side in each column."""

_SAME = 1e-13
"""Rows that differ by no more than this share of their largest entry differ by round-off."""
_FEW_POINTS = 100
"""Up to this many, the dense LU is the quicker."""


def panel_solver(matrix: Sparse, shape: tuple[int, ...]) -> ColumnSolve:
    """For the matrix of a panel's inner points. Raises LinAlgError if it is singular."""
    separated = _separated(matrix, *shape) if matrix.shape[0] > _FEW_POINTS else None
    return separated or DenseFactors.of(matrix.toarray(order="F"))


@immutable
class DenseFactors:
    """The LU factors of a matrix whose rows were first scaled alike."""

    scale: Floats
    factors: Floats
    pivots: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "DenseFactors":
        size = np.maximum(matrix.max(axis=1), -matrix.min(axis=1))[:, None]
        scale = 1 / np.where(size > 0, size, 1)
        factors, pivots, status = lapack.dgetrf(matrix * scale, overwrite_a=True)
        if status:
            raise np.linalg.LinAlgError("a block is singular")
        return cls(scale, factors, pivots)

    def __call__(self, right_sides: Floats) -> Floats:
        scaled = self.scale * right_sides
        return np.asarray(lapack.dgetrs(self.factors, self.pivots, scaled, overwrite_b=True)[0])


@functools.cache
def _random(bits: int) -> Floats:
    return np.random.default_rng(0).uniform(-1, 1, 1 << bits)


def trial_vector(size: int) -> Floats:
    """Two matrices that give the same product with a random vector are the same."""
    return _random(size.bit_length())[:size]


def same_product(matrix: Sparse, product: Floats) -> bool:
    """Whether this is the matrix's product with the trial vector, to round-off."""
    size = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    return bool(np.all(np.abs(matrix @ trial_vector(matrix.shape[1]) - product) <= _SAME * size))


@functools.cache
def _modes(inner_points: int) -> tuple[Floats, Floats, Floats]:
    """Of D₂ with both ends held: the eigenvalues, the eigenvectors, and their inverse."""
    values, vectors = np.linalg.eig(rule(inner_points + 2).second[1:-1, 1:-1])
    return values.real, vectors.real, np.linalg.inv(vectors.real)


def _separated(matrix: Sparse, along: int, across: int) -> ColumnSolve | None:
    """A and c are read from the rows of the middle spoke, and then tried on all the rows."""
    second, middle, each = rule(across + 2).second[1:-1, 1:-1], across // 2, np.arange(along)
    spoke = matrix[middle + across * each].toarray().reshape(along, along, across)
    factor = spoke[each, each, middle - 1] / second[middle, middle - 1]
    radial = spoke[:, :, middle] - np.diag(factor * second[middle, middle])
    trial = trial_vector(along * across).reshape(along, across)
    if not same_product(matrix, np.ravel(radial @ trial + factor[:, None] * (trial @ second.T))):
        return None
    values, vectors, to_modes = _modes(across)
    inverses = np.linalg.inv(radial + values[:, None, None] * np.diag(factor))

    def solve(right_sides: Floats) -> Floats:
        amplitudes = to_modes @ right_sides.reshape(along, across, -1)
        solved = inverses @ amplitudes.transpose(1, 0, 2)
        return np.asarray(vectors @ solved.transpose(1, 0, 2)).reshape(right_sides.shape)

    return solve
