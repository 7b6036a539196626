"""Simulation-based calibration of every sampler, and proof that it can fail."""

import numpy as np
import pytest

import bayesgum as bg
from bayesgum.methods.posterior.density.problem import Problem
from bayesgum.methods.posterior.exploration.explorer import MAX_VARIABLES, Exploration
from bayesgum.methods.posterior.monitor import Monitor
from bayesgum.methods.posterior.proposals import supplement
from bayesgum.methods.posterior.proposals.branches import Branches
from bayesgum.methods.posterior.samplers import SAMPLERS
from bayesgum.methods.posterior.samplers.protocol import Job
from support import calibration, problems
from support.checks import assert_moments

LEVEL, QUICK = 0.001, 25


@np.errstate(all="ignore")
def bare_chain(model, draws, seed):
    """Supplement 1 proposals alone: with no verdict, nothing can mend what they get wrong."""
    problem = Problem(model)
    job = Job(Exploration(problem, seed, Monitor(), MAX_VARIABLES), seed, chains=2)
    found = next(SAMPLERS["independence"](job)).sample(draws, 0)
    assert found.proposal == "supplement_1"
    return dict(zip(problem.names, found.x, strict=True))


@pytest.fixture
def any_efficiency(monkeypatch):
    monkeypatch.setattr(supplement, "_MIN_EFFICIENCY", 0)


@pytest.fixture
def without_jacobian(monkeypatch):
    weigh = Branches._weigh

    def flawed(self, roots):
        return weigh(self, roots._replace(log_determinant=np.where(roots.found, 0.0, np.nan)))

    monkeypatch.setattr(Branches, "_weigh", flawed)


def test_ranks_of_the_truth_are_uniform(any_efficiency):
    assert calibration.least_p_value(calibration.gain, bare_chain, QUICK) > LEVEL


@pytest.mark.slow
def test_as_many_simulations_expose_a_missing_jacobian(any_efficiency, without_jacobian):
    assert calibration.least_p_value(calibration.gain, bare_chain, QUICK) < LEVEL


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
    simulations = 100 if (simulate, sampler) == (calibration.gain, "independence") else 40
    assert calibration.least_p_value(simulate, sampler, simulations, draws=150) > LEVEL
