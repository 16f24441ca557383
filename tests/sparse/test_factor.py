import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from adjointdiag._sparse import Dissection, Factor, NotQuasiDefiniteError


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.integers(1, 400), st.integers(1, 25), st.integers(0, 3), st.floats(0, 1), st.integers(0, 2**31))
def test_any_quasi_definite_system_is_solved_as_lapack_solves_it(size, width, unplaced, fraction, seed):
    """Points fall anywhere, often on each other; a few links are long, and a few rows are dense."""
    random = np.random.default_rng(seed)
    rows, columns = random.integers(0, width, (2, size))
    rows[:unplaced] = -1
    near = np.hypot(rows - rows[:, None], columns - columns[:, None]) < 2
    links = near | (random.random((size, size)) < 1 / size**1.5) | (rows < 0)
    matrix = np.triu(links * random.standard_normal((size, size)), 1)
    matrix += matrix.T
    positive = random.random(size) < fraction
    np.fill_diagonal(matrix, np.where(positive, 1, -1) * (1 + np.abs(matrix).sum(axis=1)))

    factor = Factor(Dissection.of(sp.csr_array(matrix), rows, columns, positive))
    right = random.standard_normal(size)
    for scale in (1.0, 1e-20):
        factor.update(sp.csr_array(scale * matrix))
        np.testing.assert_allclose(scale * factor.solve(right), np.linalg.solve(matrix, right), atol=1e-12)


def test_a_pivot_of_the_wrong_sign_is_an_error():
    matrix = sp.csr_array([[1.0, 2.0], [2.0, 1.0]])
    with pytest.raises(NotQuasiDefiniteError):
        Factor(Dissection.of(matrix, np.zeros(2, int), np.arange(2), np.ones(2, bool))).update(matrix)
