"""Clusters, t mixtures and the block QR, against SciPy and NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesgum.numerics.block_qr import BlockQR
from bayesgum.numerics.clustering import fit_clusters
from bayesgum.numerics.t_mixture import Component, Mixture
from support.checks import Z


@given(st.integers(1, 12), st.integers(1, 3), st.integers(-20, 20), st.integers(0, 1000))
def test_every_narrow_mode_gets_a_cluster_at_any_scale(count, size, decade, seed):
    rng = np.random.default_rng(seed)
    centres = rng.normal(size=(size, count)) + 10 * rng.permutation(count)
    points = np.repeat(centres, 60, axis=1) + 1e-4 * rng.normal(size=(size, 60 * count))
    clusters = fit_clusters(points * 10.0**decade, 40)
    assert len(clusters) >= count
    assert max(np.abs(cluster.chol).max() for cluster in clusters) < 1e-3 * 10.0**decade


def test_the_mixture_has_the_density_of_its_draws():
    chol = np.array([[1, 0], [2, 0.5]])
    mixture = Mixture([Component(3, np.zeros(2), chol), Component(1, np.array([4, 1]), np.eye(2))])
    points = mixture.draw(np.random.default_rng(0), 100_000)
    # Any normalised density has a mean importance weight of one.
    weights = stats.multivariate_normal([2, 1], 2).pdf(points.T) / np.exp(
        mixture.log_density(points)
    )
    assert abs(weights.mean() - 1) < Z * stats.sem(weights) < 0.05


@given(st.integers(1, 6), st.integers(0, 3), st.integers(0, 3), st.integers(0, 1000))
def test_block_least_squares_equals_the_dense_solution(count, slots, shared, seed):
    rng = np.random.default_rng(seed)
    blocks = rng.permutation(np.repeat(np.arange(count), 8))
    columns = rng.normal(size=(slots + shared + 1, len(blocks), 2))
    local, common = BlockQR(blocks, slots).factorise(columns.copy()).solve(0.0, 0.0)
    spread = [column * (blocks == b) for column in columns[:slots, :, 1] for b in range(count)]
    dense = np.reshape([*spread, *columns[slots:-1, :, 1]], (-1, len(blocks))).T
    exact = np.linalg.lstsq(dense, -columns[-1, :, 1])[0]
    assert np.r_[local[..., 1].ravel(), common[:, 1]] == pytest.approx(exact, abs=1e-9)
