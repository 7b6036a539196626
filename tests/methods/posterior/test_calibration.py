"""Simulation-based calibration of every sampler, and proof that it can fail."""

import numpy as np
import pytest

import bayesgum as bg
from bayesgum.methods.posterior import convergence
from bayesgum.methods.posterior.proposals import supplement
from bayesgum.methods.posterior.proposals.branches import Branches
from bayesgum.methods.posterior.samplers import SAMPLERS
from support import calibration, problems
from support.checks import assert_moments

LEVEL, QUICK = 0.001, 40


@pytest.fixture
def supplement_1_throughout(monkeypatch):
    """Keep its proposals however uneven their weights, and keep the verdict from mending them."""
    monkeypatch.setattr(supplement, "_MIN_EFFICIENCY", 0)
    monkeypatch.setattr(convergence, "_compare_with_exploration", lambda *_: [])


@pytest.fixture
def without_jacobian(monkeypatch):
    weigh = Branches._weigh

    def flawed(self, roots):
        return weigh(self, roots._replace(log_determinant=np.where(roots.found, 0.0, np.nan)))

    monkeypatch.setattr(Branches, "_weigh", flawed)


def test_ranks_of_the_truth_are_uniform(supplement_1_throughout):
    assert calibration.least_p_value(calibration.gain, "independence", QUICK) > LEVEL


def test_as_many_simulations_expose_a_missing_jacobian(supplement_1_throughout, without_jacobian):
    assert calibration.least_p_value(calibration.gain, "independence", QUICK) < LEVEL


def test_the_verdict_itself_exposes_a_missing_jacobian(without_jacobian):
    result = bg.posterior(problems.example("gain"), draws=5000, seed=1)
    assert "disagree with an independent importance sample" in result.diagnostics.history[1]
    # The posterior of b is 1/b between 0.5 and 1.5.
    mean = 1 / np.log(3)
    assert_moments(result, "b", mean, np.sqrt(mean - mean**2))


@pytest.mark.slow
@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.parametrize("simulate", calibration.MODELS)
def test_ranks_are_uniform_for_every_sampler(simulate, sampler):
    simulations = 150 if (simulate, sampler) == (calibration.gain, "independence") else QUICK
    assert calibration.least_p_value(simulate, sampler, simulations, draws=150) > LEVEL
