"""The orders of elimination in the direct solver give the solution that plain LU gives."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial import KDTree

from fdrun.solvers.condensation import _substituted
from fdrun.solvers.dissection import dissect

SEEDS = st.integers(0, 10**6)


def neighbours(points, count):
    """Each row uses its nearest points, so the pattern is not symmetric."""
    columns = KDTree(points.T).query(points.T, count)[1].ravel()
    starts = np.arange(0, len(columns) + 1, count)
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (points.shape[1],) * 2)


@settings(max_examples=25)
@given(SEEDS, st.integers(2, 3), st.integers(20, 1500), st.integers(2, 12))
def test_no_entry_joins_the_halves_that_a_separator_parts(seed, dimension, size, count):
    points = np.random.default_rng(seed).random((dimension, size)) ** 3
    matrix, waiting = neighbours(points, count), []
    for part in dissect(matrix, points):
        halves = [waiting.pop() for _ in range(part.children)]
        if len(halves) == 2:
            assert matrix[halves[0]][:, halves[1]].nnz == matrix[halves[1]][:, halves[0]].nnz == 0
        waiting.append(np.concatenate([*halves, part.unknowns]))
    (everything,) = waiting
    assert sorted(everything) == list(range(size))


def test_the_last_separator_of_a_square_is_about_one_line_of_it():
    points = np.indices((60, 60), dtype=float).reshape(2, -1)
    assert len(dissect(neighbours(points, 5), points)[-1].unknowns) <= 66


def test_unknowns_at_one_place_stay_together():
    (part,) = dissect(sparse.csr_array(np.ones((200, 200))), np.zeros((2, 200)))
    assert len(part.unknowns) == 200


@settings(max_examples=25)
@given(SEEDS)
def test_substituting_the_tied_unknowns_changes_no_solution(seed):
    random = np.random.default_rng(seed)
    tied, matrix = random.permutation(30) < 12, random.uniform(-1, 1, (30, 30))
    matrix[np.ix_(tied, tied)] = 0
    matrix += np.diag(random.uniform(30, 60, 30))
    solve = _substituted(
        sparse.csr_array(matrix), tied, lambda rest: lambda b: np.linalg.solve(rest.toarray(), b)
    )
    solution = random.normal(size=30)
    assert solve(matrix @ solution) == pytest.approx(solution, abs=1e-13)
