"""The independence chain's parts: the accept-reject scan, and the solving of its proposals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.methods.posterior.chain import accept_or_stay
from bayesgum.methods.posterior.problem import Problem
from bayesgum.methods.posterior.supplement import SupplementProposal
from bayesgum.methods.posterior.trails import Trails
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
    rng = np.random.default_rng(0)
    proposal = SupplementProposal(Problem(model), rng)
    proposal.audit(rng, proposal.solutions)
    return proposal


@pytest.mark.parametrize("trials", [1, 5, 100_000])
def test_decay_proposals_match_the_closed_form_inverse(trials):
    proposal = audited(problems.decay())
    x, weights, _ = proposal((np.random.default_rng(1), trials), (np.random.default_rng(2), 3))
    z = [np.random.default_rng(seed).normal(size=(3, n)) for seed, n in [(1, trials), (2, 3)]]
    y = 1 + np.exp(-np.arange(3))[:, None] + 0.025 * np.hstack(z)
    a3 = (y[1] - y[2]) / (y[0] - y[1])
    a1 = (y[0] - y[1]) / (1 - a3)
    allowed = (a1 > 0) & (a1 < y[0]) & (a3 > 0) & (a3 < 1)
    assert (np.isfinite(weights) == allowed).all()
    np.testing.assert_allclose(x[:, allowed], np.array([a1, y[0] - a1, a3])[:, allowed], atol=1e-9)
    # The determinant is taken within 1e-5 u of the readings.
    assert np.ptp((weights + np.log(np.abs(a1) * (1 - a3) ** 2))[allowed]) < 1e-4


def test_far_roots_of_arctan_match_the_tangent():
    """Here a full Newton step overshoots on one side, and creeps on the other."""
    proposal = audited(problems.observed(bg.observe(np.arctan(bg.unknown("a")), 1.2, u=0.12)))
    x, weights, _ = proposal((np.random.default_rng(1), 20_000))
    y = np.random.default_rng(1).normal(1.2, 0.12, 20_000)
    solvable = y < 1.56
    assert np.isfinite(weights[solvable]).all()
    np.testing.assert_allclose(x[0, solvable], np.tan(y[solvable]), rtol=1e-8)


@pytest.mark.parametrize(
    ("place", "height", "meets"),
    [(0.5, 0.875, True), (0.5, 0.3, False), (1.5, 1.875, False), (-0.5, -1.125, False)],
    ids=["ahead", "over a valley", "too far", "lower"],
)
def test_a_climb_follows_only_a_near_and_higher_mark_on_its_own_parabola(place, height, meets):
    """The climb is at 0 on 2 v − v²/2."""
    trails = Trails(2)
    trails.mark(np.array([0]), np.array([[place]]), np.array([height]))
    trails.mark(np.array([1]), np.zeros((1, 1)), np.zeros(1))
    assert trails.join(np.array([True]), np.ones((1, 1, 1)), np.full((1, 1, 1), 2.0)) == [meets]
    assert trails.ends().tolist() == [0, 0 if meets else 1]
