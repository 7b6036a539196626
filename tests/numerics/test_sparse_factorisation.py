"""Sparse QR and Krylov subspaces, against NumPy's dense linear algebra."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, sparse

from bayesgum.numerics.krylov import span_krylov
from bayesgum.numerics.low_rank import TooDense
from bayesgum.numerics.sparse_factorisation import SparseFactorisation


def bordered(block, shared, rng):
    """Twenty blocks of so many columns, beside full ones, in any order and at any scales."""
    local = linalg.block_diag(*rng.normal(size=(20, block + 2, block)))
    matrix = np.hstack([local, rng.normal(size=(len(local), shared))])
    return rng.permutation(matrix * 10 ** rng.uniform(-9, 9, matrix.shape[1]), axis=1)


@settings(max_examples=10)
@given(st.sampled_from([1, 2, 5, 16]), st.integers(0, 4))
def test_the_solution_and_its_covariance_match_dense_least_squares(block, shared):
    rng = np.random.default_rng(shared)
    matrix = bordered(block, shared, rng)
    norms, right = np.linalg.norm(matrix, axis=0), rng.normal(size=len(matrix))
    factors, inverse = SparseFactorisation(sparse.csr_array(matrix)), np.linalg.pinv(matrix / norms)
    assert not factors.dependent_columns()
    np.testing.assert_allclose(factors.solve(right) * norms, inverse @ right, atol=1e-10)
    chol = factors.covariance_factor().toarray() * norms[:, None]
    np.testing.assert_allclose(chol @ chol.T, inverse @ inverse.T, atol=1e-10)


def test_dependent_columns_are_found_in_a_block_and_across_blocks():
    rng = np.random.default_rng(0)
    matrix = linalg.block_diag(*rng.normal(size=(20, 4, 2)))
    matrix[:, 1] = 3 * matrix[:, 0]
    assert SparseFactorisation(sparse.csr_array(matrix)).dependent_columns() == [0, 1]
    matrix = np.column_stack([matrix[:, ::2], matrix[:, 4::2].sum(axis=1)])
    assert SparseFactorisation(sparse.csr_array(matrix)).dependent_columns() == [*range(2, 21)]


def test_a_block_of_too_many_columns_is_left_to_the_dense_factorisation():
    with pytest.raises(TooDense):
        SparseFactorisation(sparse.csr_array(bordered(17, 1, np.random.default_rng(0))))


def test_a_krylov_subspace_finds_one_slightly_negative_eigenvalue_among_thousands():
    rng = np.random.default_rng(0)
    values = np.r_[-0.05, rng.uniform(0.5, 1.5, 9999)][:, None]
    basis = span_krylov(lambda v: values * v, rng.normal(size=10_000), 24)
    assert np.linalg.eigvalsh(basis.T @ (values * basis))[0] == pytest.approx(-0.05)
    assert span_krylov(lambda v: v, np.ones(9), 24).shape == (9, 1)
