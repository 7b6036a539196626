"""The independence chain's parts: the accept-reject scan, and the solving of its proposals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.methods.posterior.density.problem import Problem
from bayesgum.methods.posterior.exploration.explorer import MAX_VARIABLES, Exploration
from bayesgum.methods.posterior.monitor import Monitor
from bayesgum.methods.posterior.proposals.supplement import SupplementProposal
from bayesgum.methods.posterior.samplers.independence import accept_or_stay
from support import problems
from support.checks import Z


def test_the_chain_visits_each_proposal_in_proportion_to_its_weight():
    rng = np.random.default_rng(0)
    kinds = rng.integers(3, size=200_000)
    visited = kinds[accept_or_stay(np.log([1.0, 3.0, 1e-300])[kinds], rng)][100:]
    # The chain leaves a state with a probability of at least 1/9, so its autocorrelation time is
    # below 17.
    assert abs(np.mean(visited == 1) - 0.75) < Z * np.sqrt(0.75 * 0.25 * 17 / 200_000)
    assert not (visited == 2).any()


@given(
    st.integers(1, 3000),
    st.sampled_from([0, 0.2, 2, 30]),
    st.sampled_from([0, 0.1, 0.95]),
    st.integers(0, 1000),
)
def test_the_scan_equals_metropolis_hastings_step_by_step(count, spread, excluded, seed):
    rng = np.random.default_rng([seed, 1])
    weights = np.where(rng.random(count) < excluded, -np.inf, spread * rng.standard_t(3, count))
    weights[rng.integers(count)] = 5.0
    log_uniform = -np.random.default_rng(seed).standard_exponential(count)
    at, expected = int(np.argmax(weights > -np.inf)), []
    for step in range(count):
        if step > at and log_uniform[step] < weights[step] - weights[at]:
            at = step
        expected.append(at)
    assert accept_or_stay(weights, np.random.default_rng(seed)).tolist() == expected


def audited(model):
    with np.errstate(all="ignore"):
        exploration = Exploration(Problem(model), 0, Monitor(), MAX_VARIABLES)
    return SupplementProposal(exploration, np.random.default_rng(0))


@pytest.mark.parametrize("trials", [5, 100_000])
def test_decay_proposals_match_the_closed_form_inverse(trials):
    proposal = audited(problems.decay())
    x, weights, _ = proposal(np.random.default_rng(1), trials)
    y = (
        1
        + np.exp(-np.arange(3))[:, None]
        + 0.025 * np.random.default_rng(1).normal(size=(3, trials))
    )
    a3 = (y[1] - y[2]) / (y[0] - y[1])
    a1 = (y[0] - y[1]) / (1 - a3)
    allowed = (a1 > 0) & (a1 < y[0]) & (a3 > 0) & (a3 < 1)
    assert (np.isfinite(weights) == allowed).all()
    np.testing.assert_allclose(x[:, allowed], np.array([a1, y[0] - a1, a3])[:, allowed], atol=1e-9)
    # The determinant is taken within 1e-5 u of the readings.
    assert np.ptp((weights + np.log(np.abs(a1) * (1 - a3) ** 2))[allowed]) < 1e-4


def test_far_roots_of_arctan_match_the_tangent():
    """Here a full Newton step overshoots on one side, and creeps on the other."""
    proposal = audited(
        problems.observed(bg.observe(np.arctan(bg.unknown("a", low=-30, high=30)), 1.1, u=0.1))
    )
    x, weights, _ = proposal(np.random.default_rng(1), 20_000)
    y = np.random.default_rng(1).normal(1.1, 0.1, 20_000)
    solvable = y < np.arctan(30)
    assert np.isfinite(weights[solvable]).all()
    np.testing.assert_allclose(x[0, solvable], np.tan(y[solvable]), rtol=1e-8)
