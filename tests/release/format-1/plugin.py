"""A method and a solver that lean on everything that docs/plugins.md promised at format 1."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import fdrun


@fdrun.register_method
@dataclass(frozen=True)
class Kept(fdrun.GhostMethod):
    """Shortley and Weller's closure, as a matrix put together by hand."""

    name = "kept"
    order = 2
    reach = fdrun.Reach(("elliptic", "pipe", "heat"), (1, 2), ("dirichlet",), True, False, True)

    points: int = 3

    def ghosts(self, problem, cut):
        grid, crossings, line = cut.grid, cut.crossings, cut.line(self.points)
        count = len(crossings.node)
        assert problem.kind in self.reach.kinds
        assert len(problem.box) == problem.dimension == len(grid.shape)
        assert cut.unknown.shape == grid.shape
        assert grid.h == grid.spacing[0]
        step = crossings.direction * crossings.theta * grid.spacing[crossings.axis]
        moved = (crossings.point - grid.points(crossings.node)).sum(axis=0)
        assert np.allclose(moved, step)
        assert np.all(crossings.normal[crossings.axis, np.arange(count)] * step >= 0)
        behind = crossings.node - crossings.direction * grid.strides[crossings.axis]
        assert np.all((line.columns[:, 2] == behind) | (line.columns[:, 2] >= grid.size))
        assert np.all(problem.beta.at(crossings.point) > 0)
        assert np.all(problem.sigma.at(crossings.point) == 0)
        a, b = problem.boundary_of(cut).coefficients()
        assert np.all(a == 1)
        assert np.all(b == 0)
        weights = fdrun.fornberg(line.positions, at=1.0, derivatives=0, count=line.count)[0]
        rows = np.repeat(np.arange(count), self.points)
        entries = weights.ravel(), (rows, line.columns.ravel())
        return fdrun.Ghosts(sparse.csr_array(entries, shape=(count, grid.size + count)))


@fdrun.register_solver
class KeptLu(fdrun.MatrixSolver):
    """SuperLU, which reports one iteration."""

    name = "kept-lu"

    def factor(self, matrix):
        solve = splu(matrix.tocsc()).solve
        return lambda b: (solve(b), 1)
