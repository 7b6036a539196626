import numpy as np
import pytest

import bayesgum as bg
from bayesgum.model.inputs.outliers import check_outliers
from support.checks import codes, quiet


def found(outputs=None, **options):
    return codes(quiet(bg.gum, bg.Model(outputs, **options)))


@pytest.mark.parametrize(
    "values",
    [
        [1.01, 0.99, 9.9e37, 1.02],
        [1.01, -9.9e37],
        [9.91e37, 9.91e37, 1.0],
        [1.01, 9.9e34],
        [1.01, 0.99, -999],
        [1.0, 1.0, 9999, 1.0],
        [20.1, 20.3, 202.0, 20.2, 20.1, 0.0, 20.2],
    ],
)
def test_a_code_or_a_gross_error_among_readings_is_warned_of(values):
    assert found({"x": bg.readings("x", values)}) == {"outlier"}


def test_every_way_of_giving_readings_is_checked():
    values, x = [1.01, 0.99, 9.9e37, 1.02], np.arange(4.0)
    sigma, mu = bg.unknown_scale("sigma"), bg.unknown("mu")
    assert "outlier" in found(bg.joint_readings({"a": x, "b": values}))
    assert "outlier" in found({"x": bg.from_samples("x", values)})
    assert "outlier" in found(observations=bg.observe(mu, [1.01, 0.99, -999, 1], u=sigma))
    assert "outlier" in found(observations=bg.observe(mu * x, values, u=sigma))
    assert not found(observations=bg.observe(mu * 1e3**x, [1.1, 1e3, 1e6, 1e9], u=0.1))


@pytest.mark.parametrize(
    "values", [[1, 2], [10.1, 10.1, 10.2], [0, 0, 0, 1], [0.3, 0.1 + 0.2, 0.4]]
)
def test_few_or_coarse_readings_are_no_outliers(values):
    assert not found({"x": bg.readings("x", values)})


@pytest.mark.parametrize("count", [3, 4, 5, 30])
def test_normal_readings_seldom_raise_a_false_alarm(count):
    series = np.random.default_rng(0).normal(5, 1, size=(500, count))
    # The rate is at most about 2 in 10,000, at which three alarms have a chance of 2 in 10,000.
    assert sum(bool(check_outliers("x", values)) for values in series) <= 2
