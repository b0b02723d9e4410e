"""The search finds each of the largest eigenvalues as often as it occurs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdrun.drivers.eigenpairs import dominant_subspace


def found(matrix, count):
    basis = dominant_subspace(lambda vector: matrix @ vector, len(matrix), count)
    assert np.abs(basis.T @ basis - np.eye(basis.shape[1])).max() < 1e-10
    values = np.linalg.eigvals(basis.T @ matrix @ basis)
    return values[np.argsort(-np.abs(values))][:count]


@settings(max_examples=30)
@given(st.lists(st.integers(1, 6), min_size=1, max_size=5), st.integers(1, 12), st.booleans())
def test_no_copy_is_dropped(copies, count, symmetric):
    levels = np.repeat(np.arange(1.0, len(copies) + 1), copies)
    values = 1 / np.append(levels, np.linspace(6, 60, 120))
    matrix = np.diag(values)
    if not symmetric:
        rng = np.random.default_rng(count)
        change = np.eye(len(values)) + 0.02 * rng.standard_normal(matrix.shape)
        matrix = change @ matrix @ np.linalg.inv(change)
    assert found(matrix, count) == pytest.approx(values[:count], rel=1e-10)


def test_copies_are_found_among_close_neighbours():
    values = 1 / np.r_[[100.0] * 4, np.linspace(100.05, 130, 200)]
    assert found(np.diag(values), 5) == pytest.approx(values[:5], rel=1e-10)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_complex_pair_counts_twice(count):
    matrix = np.diag(1 / np.r_[1, 2, 2, np.arange(3, 100)])
    matrix[1, 2], matrix[2, 1] = 1e-7, -1e-7
    assert found(matrix, count).real == pytest.approx(np.diag(matrix)[:count], rel=1e-10)
