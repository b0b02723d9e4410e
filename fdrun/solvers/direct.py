"""LU factorisation, with iterative refinement.

It is banded in 1D. With wide rows it is banded for small systems and multifrontal for large ones.
Otherwise it is SuperLU's.
"""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from fdrun.arrays import Floats, Ints, largest, take
from fdrun.errors import IllPosedError, SolveError
from fdrun.immutable import immutable
from fdrun.operators.operator import NARROW_PANELS, Operator, Sparse
from fdrun.operators.stencil_rows import stencil_rows
from fdrun.solvers.band import as_band
from fdrun.solvers.base import Inverse, Solved, Solver, register_solver
from fdrun.solvers.condensation import Chains, Solve, condensed
from fdrun.solvers.fronts import multifrontal

_FEW_ENTRIES, _WIDE_ROW = 120_000, 16
"""Up to so many entries, in rows that are narrower, SuperLU beats fronts gathered in Python."""
_BACKWARD_ERROR = 1e-10

SINGULAR = (
    "the linear system is singular to working precision. A negative sigma, or a Robin condition "
    "with a and b of opposite signs, can sit on an eigenvalue; and a tiny sigma or Robin a, or an "
    "extreme contrast in beta, can leave a constant all but free. Change it."
)
TOO_LARGE = (
    "the LU factorisation ran out of memory, or past the 32-bit sizes of SuperLU. Use the solver "
    "'multigrid', a smaller grid, or fewer --jobs."
)


@register_solver
class Direct(Solver):
    """Sparse LU factorisation, banded in 1D."""

    name = "direct"

    def prepare(self, operator: Operator, solves: int = 1) -> Inverse:
        if operator.extras or _has_wide_rows(operator):
            unknown, matrix = _with_irregular_rows_last(operator)
        else:
            unknown, matrix = np.flatnonzero(operator.unknown), operator.matrix()
        banded = operator.cut.grid.dimension == 1 and not operator.extras
        solve = factorise(matrix, banded, structure(operator, unknown), overwrite=True)

        def inverse(right_side: Floats, *, rough: bool = False) -> Solved:
            values = np.zeros(len(right_side))
            values[unknown] = solve(right_side[unknown])
            error = 0.0
            # The residual comes from the stencil, which is more exact than the matrix's entries.
            for _ in range(0 if rough else 3):
                correction = solve((right_side - operator.apply(values))[unknown])
                values[unknown] += correction
                error = largest(correction)
                if error <= 1e-8 * largest(values):
                    error = 0.0
                    break
            if not error <= 1e-4 * largest(values):
                raise IllPosedError(SINGULAR)
            return Solved(values, self.name, error=error)

        return inverse

    def bytes_per_unknown(self, dimension: int, order: int, unknowns: float) -> float:
        fill = (order, math.log2(unknowns + 2) * order**1.5, unknowns ** (1 / 3) * order**2 * 2)
        return 300 + 25 * float(fill[dimension - 1])


def _has_wide_rows(operator: Operator) -> bool:
    return operator.stencil.order > 2 and operator.cut.grid.dimension > 1


def _with_irregular_rows_last(operator: Operator) -> tuple[Ints, Sparse]:
    """The unknowns and their matrix, in an order that spares sorting the wide rows' entries."""
    regular, width = np.flatnonzero(operator.regular), len(operator.unknown)
    unknowns, number = np.append(regular, operator.rows), np.zeros(width, dtype=np.int32)
    number[unknowns] = np.arange(len(unknowns))
    parts = stencil_rows(operator.stencil, regular, width), operator.coupling
    lengths = np.concatenate([[0], *(np.diff(part.indptr) for part in parts)])
    weights = np.concatenate([part.data for part in parts])
    columns = np.concatenate([number.take(part.indices) for part in parts])
    matrix = sparse.csr_array(
        (weights, columns, np.cumsum(lengths, dtype=np.int32)), (len(unknowns),) * 2
    )
    reaction = np.append(
        take(operator.stencil.reaction, regular) + np.zeros(len(regular)), operator.row_reaction
    )
    if reaction.any():
        matrix = matrix - sparse.diags_array(reaction, format="csr")
    return unknowns, matrix


@immutable
class Structure:
    """What is known of a matrix beside its entries."""

    points: Floats
    """Where each unknown lies."""
    chains: Chains = ()
    plain: bool = False
    """Whether the points are the indices of one grid's nodes."""


def structure(operator: Operator, entries: Ints) -> Structure | None:
    """Of the operator's matrix on some entries of a vector, which end with all the extras.

    None where it would not help: SuperLU is as fast on the narrow rows of order two.
    """
    grid, extras = operator.cut.grid, operator.extras
    if extras is None:
        index = grid.index(entries).astype(float)
        return Structure(index, plain=True) if _has_wide_rows(operator) else None
    nodes = entries[entries < grid.size]
    chains = [[len(nodes) + block for block in chain] for chain in extras.chains]
    return Structure(np.hstack([grid.points(nodes), extras.points]), chains)


def _skewed(index: Floats) -> Floats:
    """In 2D, places along the diagonals. A stencil has no arms that way, so a diagonal separator
    takes √2 times fewer nodes for its length."""
    return np.array([index[0] + index[1], index[0] - index[1]]) if len(index) == 2 else index


def factorise(
    matrix: Sparse, banded: bool = False, known: Structure | None = None, *, overwrite: bool = False
) -> Solve:
    """A function that solves with the matrix. Rows are scaled first, so units do not matter."""
    matrix = sparse.csr_array(matrix)
    lengths = np.diff(matrix.indptr)
    if not lengths.all():
        raise IllPosedError(SINGULAR)
    if known is not None and known.chains:
        return _without_patches(matrix, known)
    matrix = matrix if overwrite else matrix.copy()
    scale = 1 / np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    matrix.data *= np.repeat(scale, lengths)
    if banded:
        solve = _banded(matrix)
    elif known is None:
        solve = _superlu(matrix)
    else:
        with _lapack_errors():
            solve = _structured(matrix, known)
    return lambda b: solve(scale * b)


def _banded(matrix: Sparse) -> Solve:
    entries = matrix.tocoo()
    width = int(np.abs(entries.row - entries.col).max())
    band = np.zeros((3 * width + 1, matrix.shape[0]))
    band[2 * width + entries.row - entries.col, entries.col] = entries.data
    lu, pivots, status = lapack.dgbtrf(band, width, width)
    if status:
        raise IllPosedError(SINGULAR)
    return lambda b: np.asarray(lapack.dgbtrs(lu, width, width, b, pivots)[0])


def _without_patches(matrix: Sparse, known: Structure) -> Solve:
    def factorise_rest(rest: Sparse, kept: Ints) -> Solve:
        return factorise(rest, known=Structure(known.points[:, kept]), overwrite=True)

    with _lapack_errors():
        return condensed(matrix, known.chains, factorise_rest)


def _structured(matrix: Sparse, known: Structure) -> Solve:
    if band := as_band(matrix, known.points):
        return band
    if len(known.points) > 1 and matrix.nnz > min(_FEW_ENTRIES, _WIDE_ROW * matrix.shape[0]):
        with contextlib.suppress(np.linalg.LinAlgError):
            solve = multifrontal(matrix, _skewed(known.points) if known.plain else known.points)
            # Its pivoting is limited, so it is tried once. SuperLU takes over if it falls short.
            trial = np.random.default_rng(0).random(matrix.shape[0])
            right_side = matrix @ trial
            if largest(matrix @ solve(right_side) - right_side) < _BACKWARD_ERROR:
                return solve
    return _superlu(matrix)


def _superlu(matrix: Sparse) -> Solve:
    with superlu_errors():
        factors = splu(
            matrix.tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=1e-3,
            options={"SymmetricMode": True},
            **NARROW_PANELS,
        )

    def solve(b: Floats) -> Floats:
        with superlu_errors():
            return np.asarray(factors.solve(b))

    return solve


@contextlib.contextmanager
def _lapack_errors() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise IllPosedError(SINGULAR) from error
    except MemoryError as error:
        raise SolveError(TOO_LARGE) from error


@contextlib.contextmanager
def superlu_errors() -> Iterator[None]:
    """SuperLU raises RuntimeError for a zero pivot and for a failed allocation alike, so only its
    words tell them apart. A size that overflows can also come out as a SystemError."""
    try:
        yield
    except (RuntimeError, MemoryError, SystemError) as error:
        if "singular" in str(error):
            raise IllPosedError(SINGULAR) from error
        raise SolveError(TOO_LARGE) from error


def condition_number(matrix: Sparse) -> float:
    """The ratio of the largest singular value to the smallest."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    size = matrix.shape[0]
    matrix = matrix / largest(matrix.data)
    if size <= 300:
        return float(np.linalg.cond(matrix.toarray()))
    forward, backward = factorise(matrix), factorise(matrix.T)
    products = (lambda v: matrix.T @ (matrix @ v), lambda v: forward(backward(v)))
    start = np.random.default_rng(0).random(size)
    extremes = [
        eigsh(LinearOperator((size, size), product, dtype=float), 1, v0=start, tol=1e-7, ncv=60)[0]
        for product in products
    ]
    return float(np.sqrt(extremes[0] * extremes[1])[0])
