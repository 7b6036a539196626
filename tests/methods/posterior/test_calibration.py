"""A quick simulation-based calibration; the benchmarks hold the long one."""

import numpy as np
import pytest

from bayesgum.methods.posterior.branches import Branches
from support import calibration


@pytest.mark.parametrize("sampler", ["independence", "nuts"])
@pytest.mark.parametrize("simulate", calibration.MODELS)
def test_ranks_of_the_truth_are_uniform(simulate, sampler):
    assert calibration.least_p_value(simulate, sampler, simulations=25) > 0.001


def test_a_chain_without_the_jacobian_fails(monkeypatch):
    weight = Branches._weight
    monkeypatch.setattr(
        Branches,
        "_weight",
        lambda self, roots: weight(
            self, roots._replace(log_determinant=np.where(roots.found, 0.0, np.nan))
        ),
    )
    assert calibration.least_p_value(calibration.gain, "independence", simulations=80) < 0.001
