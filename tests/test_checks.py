"""The tests' own comparisons fail for a wrong figure, whatever error the result claims."""

import numpy as np
import pandas as pd
import pytest

import bayesgum as bg
from support import checks


@pytest.fixture
def overstating(monkeypatch):
    """A right result for a standard normal, which claims a standard error of ten in everything."""
    result = bg.monte_carlo(bg.Model({"y": bg.normal("x", 0, 1)}), trials=10**5, seed=1)
    errors = pd.DataFrame(np.full((1, 6), 10.0), index=["y"])
    monkeypatch.setattr(result, "numerical_error", lambda: errors)
    return result


def test_right_figures_pass(overstating):
    checks.assert_moments(overstating, "y", 0, 1)
    checks.assert_interval(overstating, "y", -1.96, 1.96)
    assert all(check.holds for check in checks.figures(overstating, "y", "0.00 1.00 -1.96 1.96"))


def test_wrong_figures_fail_in_spite_of_an_overstated_error(overstating):
    for value, u in [(0.1, 1), (0, 1.1)]:
        with pytest.raises(AssertionError):
            checks.assert_moments(overstating, "y", value, u)
    with pytest.raises(AssertionError):
        checks.assert_interval(overstating, "y", -1.96, 2.26)
    wrong = checks.figures(overstating, "y", "0.10 1.10 -2.26 2.26")
    assert [check.holds for check in wrong] == [False] * 4
