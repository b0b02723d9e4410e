"""Weighted least-squares polynomials on many clouds of points at once."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from fdrun.arrays import Floats, Ints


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


@dataclass(frozen=True)
class Basis:
    """Monomials in coordinates that make each cloud round and centred, for good conditioning."""

    degree: int
    centre: Floats
    """Shape (clouds, dimension, 1)."""
    whitening: Floats
    """Shape (clouds, dimension, dimension)."""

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
        shifted = offsets - self.centre[cloud, :, 0].T
        return self._monomials(np.einsum("pij,jp->ip", self.whitening[cloud], shifted, order="C"))

    def _monomials(self, local: Floats, factor: Floats | float = 1.0) -> Floats:
        values = np.empty((coefficient_count(len(local), self.degree), *local.shape[1:]))
        values[0] = factor
        for run, parents, axis in _monomials(len(local), self.degree)[0]:
            np.multiply(values[parents], local[axis], out=values[run])
        return values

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


@dataclass(frozen=True)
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

    def weights(self, functionals: Floats) -> tuple[Floats, Floats]:
        """The least weights that reproduce functionals of shape (clouds, monomials, count).

        Returns the weights, of shape (clouds, points, count), and each cloud's relative defect.
        """
        size = np.abs(functionals).max(axis=1, keepdims=True) + 0.1
        weights = self.design.transpose(0, 2, 1) @ np.linalg.solve(self.gram, functionals)
        defect = functionals - self.design @ weights
        worst = np.abs(defect / size).max(axis=(1, 2))
        for accuracy in (1e-13, 1e-10, 1e-10, 1e-10):
            which = np.flatnonzero(worst > accuracy)
            if not len(which):
                break
            part = slice(None) if 2 * len(which) > len(worst) else which
            design = self.design[part]
            weights[part] += design.transpose(0, 2, 1) @ np.linalg.solve(
                self.gram[part], defect[part]
            )
            defect[part] = functionals[part] - design @ weights[part]
            worst[part] = np.abs(defect[part] / size[part]).max(axis=(1, 2))
        return weights, worst

    def fit(self, data: Floats, probes: Floats) -> tuple[Floats, Floats]:
        """The coefficients for weighted data (clouds, points), and how well they are determined.

        The second result is the largest variance at the probes (clouds, monomials, count), for
        data of unit variance.
        """
        both = np.linalg.solve(
            self.gram, np.concatenate([self.design @ data[:, :, None], probes], 2)
        )
        coefficients = both[:, :, :1]
        misfit = data[:, :, None] - self.design.transpose(0, 2, 1) @ coefficients
        coefficients = coefficients + np.linalg.solve(self.gram, self.design @ misfit)
        return coefficients[:, :, 0], np.abs(np.sum(both[:, :, 1:] * probes, axis=1)).max(axis=1)
