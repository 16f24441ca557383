import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from adjointdiag._solve.sparse import Bordered, Dissection, Factor, NotQuasiDefiniteError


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
    upper = max(1, round(fraction * size))
    np.fill_diagonal(matrix, np.where(np.arange(size) < upper, 1, -1) * (1 + np.abs(matrix).sum(axis=1)))

    factor = Factor(Dissection.of(sp.csr_array(matrix), rows, columns, upper))
    right = random.standard_normal(size)
    for scale in (1.0, 1e-20):
        factor.update(*blocks(scale * matrix, upper))
        np.testing.assert_allclose(scale * factor.solve(right), np.linalg.solve(matrix, right), atol=1e-12)

    free = random.random(size) < 0.7
    factor.update(*blocks(matrix, upper), diagonal=np.where(free, np.abs(matrix.diagonal()), np.inf))
    solution = factor.solve(right)
    assert not solution[~free].any()
    np.testing.assert_allclose((matrix @ solution)[free], right[free], atol=1e-11)

    first, coupling, _ = blocks(matrix, upper)
    bordered = Bordered(factor, first, coupling.T.tocsr(), 1.0, first.diagonal())
    for _ in range(2):
        moved = free.copy()
        moved[random.integers(0, upper, int(upper**0.5 / 2))] ^= True
        assert bordered.hold(~moved[:upper])
        solution = bordered.solve(right)
        assert not solution[~moved].any()
        np.testing.assert_allclose((matrix @ solution)[moved], right[moved], atol=1e-11)
    assert not bordered.hold(free[:upper])


def blocks(matrix, upper):
    return map(sp.csr_array, (matrix[:upper, :upper], matrix[upper:, :upper], -matrix[upper:, upper:]))


@pytest.mark.parametrize(("compact", "error"), [(False, 1e-12), (True, 1e-5)])
@pytest.mark.parametrize("upper", [1, 301, 603])
def test_fronts_large_enough_for_blas_are_solved_too(upper, compact, error):
    random = np.random.default_rng(0)
    rows, columns = random.integers(0, 3, (2, 603))
    matrix = np.triu((np.abs(columns - columns[:, None]) < 2) * random.standard_normal((603, 603)), 1)
    matrix += matrix.T + np.diag(np.where(np.arange(603) < upper, 60.0, -60.0))
    factor = Factor(Dissection.of(sp.csr_array(matrix), rows, columns, upper), compact=compact)
    factor.update(*blocks(matrix, upper))
    right = random.standard_normal(603)
    np.testing.assert_allclose(matrix @ factor.solve(right), right, atol=error)


@pytest.mark.parametrize("size", [2, 200])
def test_a_pivot_of_the_wrong_sign_is_an_error(size):
    matrix = sp.csr_array(2 - np.eye(size))
    with pytest.raises(NotQuasiDefiniteError):
        Factor(Dissection.of(matrix, np.zeros(size, int), np.zeros(size, int), size)).update(matrix)
