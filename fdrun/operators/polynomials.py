"""Weighted least-squares polynomials on many clouds of points at once."""

import functools
import itertools
import math

import numpy as np
from scipy.linalg import lapack

from fdrun.arrays import Floats, Ints, subset
from fdrun.immutable import immutable

_FEW_MONOMIALS = 12
"""Up to this many, a call to LAPACK for each cloud costs more than its arithmetic."""
_DEFECTS = (1e-13, 1e-10, 1e-10, 1e-10)
"""Weights are refined while their defect is above these, in turn."""
_SURE_TO_CONVERGE = 1e-8
"""A step of refinement about squares the defect, so from this one it leaves only round-off."""


def coefficient_count(dimension: int, degree: int) -> int:
    return math.comb(dimension + degree, dimension)


@functools.cache
def _monomials(dimension: int, degree: int) -> tuple[list[tuple[slice, slice, int]], Floats]:
    """How to make each run of monomials from an earlier run, and the matrices of d/dx."""
    powers: list[tuple[int, ...]] = [()]
    for total in range(1, degree + 1):
        powers += itertools.combinations_with_replacement(range(dimension), total)
    place = {factors: k for k, factors in enumerate(powers)}
    runs = []
    for (_, axis), group in itertools.groupby(powers[1:], lambda p: (len(p), p[0])):
        members = list(group)
        first, parent = place[members[0]], place[members[0][1:]]
        runs.append(
            (np.s_[first : first + len(members)], np.s_[parent : parent + len(members)], axis)
        )
    slopes = np.zeros((dimension, len(powers), len(powers)))
    for factors in powers:
        for k, axis in enumerate(factors):
            slopes[axis, place[factors], place[factors[:k] + factors[k + 1 :]]] += 1
    return runs, slopes


@immutable
class Basis:
    """Monomials in coordinates that make each cloud round and centred, for good conditioning."""

    degree: int
    centre: Floats
    """Shape (clouds, dimension, 1)."""
    whitening: Floats
    """Lower triangular; shape (clouds, dimension, dimension)."""

    @classmethod
    def of(cls, offsets: Floats, weights: Floats, degree: int) -> "Basis":
        points = offsets.transpose(1, 0, 2)
        share = (weights / weights.sum(axis=1, keepdims=True))[:, :, None]
        centre = points @ share
        spread = points - centre
        covariance = spread @ (spread.transpose(0, 2, 1) * share) + 0.05 * np.eye(len(offsets))
        return cls(degree, centre, np.linalg.inv(np.linalg.cholesky(covariance)) / 2)

    def at(self, offsets: Floats, factor: Floats | float = 1.0) -> Floats:
        """factor times each monomial: from (dimension, clouds, n) to (monomials, clouds, n)."""
        local = (self.whitening @ (offsets.transpose(1, 0, 2) - self.centre)).transpose(1, 0, 2)
        return self._monomials(np.ascontiguousarray(local), factor)

    def at_each(self, offsets: Floats, cloud: Ints) -> Floats:
        """The monomials at points (dimension, points) that each name their own cloud."""
        shifted = offsets - subset(self.centre[:, :, 0].T, cloud)
        local = np.zeros(offsets.shape)
        for i, j in zip(*np.tril_indices(len(offsets)), strict=True):
            local[i] += self.whitening[:, i, j].take(cloud) * shifted[j]
        return self._monomials(local)

    def _monomials(self, local: Floats, factor: Floats | float = 1.0) -> Floats:
        values = np.empty((coefficient_count(len(local), self.degree), *local.shape[1:]))
        values[0] = factor
        for run, parents, axis in _monomials(len(local), self.degree)[0]:
            np.multiply(values[parents], local[axis], out=values[run])
        return values

    def vanishing(self, offsets: Floats, last_factor: Floats) -> Floats:
        """The monomials but the first, each with its last factor measured from offset 0.

        They span the polynomials that vanish there. Their values come with `last_factor = offsets`.
        They are linear in it, so a weight may be folded in; and at offset 0, a direction in its
        place gives their slopes.
        """
        local = self.whitening @ (offsets.transpose(1, 0, 2) - self.centre)
        local = np.ascontiguousarray(local.transpose(1, 0, 2))
        d = len(local)
        values = np.empty((coefficient_count(d, self.degree), *local.shape[1:]))
        values[1 : d + 1] = (self.whitening @ last_factor.transpose(1, 0, 2)).transpose(1, 0, 2)
        for run, parents, axis in _monomials(d, self.degree)[0][d:]:
            np.multiply(values[parents], local[axis], out=values[run])
        return values[1:]

    def vanishing_slopes(self, offsets: Floats, values: Floats, direction: Floats) -> Floats:
        """The derivatives of `vanishing` at points where it has these values: the product rule."""
        local = (self.whitening @ (offsets.transpose(1, 0, 2) - self.centre)).transpose(1, 0, 2)
        turned = (self.whitening @ direction.transpose(1, 0, 2)).transpose(1, 0, 2)
        slopes = np.empty_like(values)
        slopes[: len(local)] = turned
        for run, parents, axis in _monomials(len(local), self.degree)[0][len(local) :]:
            own, earlier = (np.s_[part.start - 1 : part.stop - 1] for part in (run, parents))
            slopes[own] = slopes[earlier] * local[axis] + values[earlier] * turned[axis]
        return slopes

    def __getitem__(self, clouds: slice) -> "Basis":
        return Basis(self.degree, self.centre[clouds], self.whitening[clouds])

    def slopes(self, values: Floats, direction: Floats) -> Floats:
        """From the monomials at one or more points of each cloud, their derivatives there.

        The shapes are (monomials, clouds, ...) and (dimension, clouds, ...).
        """
        turned = np.einsum("cij,jc...->ic...", self.whitening, direction)
        matrices = _monomials(len(turned), self.degree)[1]
        local = (matrices @ values.reshape(len(values), -1)).reshape(len(turned), *values.shape)
        return np.asarray(np.sum(local * turned[:, None], axis=0))

    def gradient(self, coefficients: Floats) -> Floats:
        """For polynomials (clouds, monomials), the coefficients of each partial derivative."""
        local = coefficients @ _monomials(self.centre.shape[1], self.degree)[1]
        return np.asarray(np.einsum("cij,ick->jck", self.whitening, local))


@immutable
class NormalEquations:
    """The normal equations of fits, solved with a step of iterative refinement.

    They cost a third of a QR factorisation. They square the condition number, which the round
    basis keeps small enough; callers check the result.
    """

    design: Floats
    """The weighted monomials at the points; shape (clouds, monomials, points)."""
    gram: Floats

    @classmethod
    def of(cls, values: Floats) -> "NormalEquations":
        design = values.transpose(1, 0, 2)
        gram = design @ design.transpose(0, 2, 1)
        diagonal = np.einsum("kii->ki", gram)
        # The ridge makes a cloud that cannot carry the degree give large weights, not an error.
        diagonal += 2e-15 * diagonal + 1e-24
        return cls(design, gram)

    @functools.cached_property
    def _cholesky(self) -> list[Floats | None]:
        """Each cloud's factor; None where rounding has left its matrix indefinite."""
        factored = (lapack.dpotrf(gram, 1, 0) for gram in self.gram.mT)
        return [None if status else factor for factor, status in factored]

    def _solve(self, right_sides: Floats, clouds: Ints | slice = slice(None)) -> Floats:
        """For some clouds. The right-hand sides and the solutions are rows."""
        if self.gram.shape[1] <= _FEW_MONOMIALS:
            return np.linalg.solve(self.gram[clouds], right_sides.mT).mT
        solutions, factors = np.array(right_sides, dtype=float, order="C"), self._cholesky
        for k, columns in zip(np.arange(len(factors))[clouds].tolist(), solutions.mT, strict=True):
            if factors[k] is None:
                columns[:] = np.linalg.solve(self.gram[k], columns)
            else:
                lapack.dpotrs(factors[k], columns, 1, 1)  # In place.
        return solutions

    def weights(self, functionals: Floats) -> tuple[Floats, Floats]:
        """The least weights that reproduce functionals of shape (clouds, monomials, count).

        Returns the weights, of shape (clouds, points, count), and each cloud's relative defect.
        """
        wanted = np.ascontiguousarray(functionals.mT)
        size = np.abs(wanted).max(axis=2, keepdims=True) + 0.1
        weights = self._solve(wanted) @ self.design
        defect = wanted - weights @ self.design.mT
        worst = np.abs(defect / size).max(axis=(1, 2))
        for accuracy in _DEFECTS:
            which = np.flatnonzero(worst > accuracy)
            if not len(which):
                break
            part = slice(None) if 2 * len(which) > len(worst) else which
            design = self.design[part]
            weights[part] += self._solve(defect[part], part) @ design
            if worst.max() < _SURE_TO_CONVERGE:
                return weights.mT, np.minimum(worst, _DEFECTS[0])
            defect[part] = wanted[part] - weights[part] @ design.mT
            worst[part] = np.abs(defect[part] / size[part]).max(axis=(1, 2))
        return weights.mT, worst


def inverses(gram: Floats) -> Floats:
    """Of symmetric matrices, by Cholesky's factors wherever rounding has left them definite."""
    if gram.shape[1] <= _FEW_MONOMIALS:
        return np.asarray(np.linalg.inv(gram).mT)
    factors, indefinite = gram.copy(), []
    for k, factor in enumerate(factors.mT):  # In place.
        if lapack.dpotrf(factor, 1, 1, 1)[1] or lapack.dtrtri(factor, 1, 0, 1)[1]:
            indefinite.append(k)
    result = factors @ factors.mT
    if indefinite:
        result[indefinite] = np.linalg.inv(gram[indefinite]).mT
    return result
