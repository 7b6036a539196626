import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.summaries.moments import lacks_variance
from support.checks import codes, quiet

#: Each makes n draws whose tails fall as a power with this exponent.
POWER_LAWS = {
    "t": lambda rng, exponent, n: 7 + rng.standard_t(exponent, n),
    "inverse gamma": lambda rng, exponent, n: 1 / rng.gamma(exponent, size=n),
}


@pytest.mark.parametrize("seeds", [3, pytest.param(50, marks=pytest.mark.slow)])
@pytest.mark.parametrize("exponent", [1, 2, 2.5])
@pytest.mark.parametrize("family", POWER_LAWS)
def test_draws_show_a_variance_only_above_the_exponent_two(family, exponent, seeds):
    samples = (POWER_LAWS[family](np.random.default_rng(s), exponent, 10**5) for s in range(seeds))
    wrong = sum(lacks_variance(draws) != (exponent <= 2) for draws in samples)
    assert wrong <= stats.binom(seeds, 0.01).ppf(0.999)


@pytest.mark.parametrize("sd", [1.5, 2, 3])
def test_log_normal_draws_are_not_taken_for_a_power_law(sd):
    assert not lacks_variance(np.random.default_rng(0).lognormal(0, sd, 10**5))


def normal(name="x", value=0, u=1):
    return bg.normal(name, value, u)


WITH_VARIANCE = {
    "exponential": lambda: np.exp(normal(u=2)),
    "level": lambda: 10 ** (normal(u=10) / 10) / bg.rectangular("r", 1, 2) + normal("z"),
    "ratio of log-normals": lambda: np.exp(normal(u=1.5)) / np.exp(normal("z", u=1.5)),
    "high power": lambda: normal() ** 12,
    "rare event": lambda: normal() + np.where(bg.rectangular("r", 0, 1) < 2e-4, 1e4, 0),
}
WITHOUT_VARIANCE = {
    "three readings": lambda: 2 * bg.readings("x", [1.0, 1.2, 1.7]) + normal("z"),
    "ratio": lambda: normal("z", 5) / normal(value=2),
    "negative power": lambda: bg.rectangular("x", -1, 2) ** -1,
    "square of a t": lambda: bg.student_t("x", 0, 1, 3) ** 2,
    "tangent": lambda: np.tan(normal()),
}


@pytest.mark.parametrize("case", [*WITH_VARIANCE, *WITHOUT_VARIANCE])
def test_only_a_variance_that_does_not_exist_is_said_not_to(case):
    model = bg.Model({"y": (WITH_VARIANCE | WITHOUT_VARIANCE)[case](), "w": normal("w")})
    result = quiet(bg.monte_carlo, model, trials=20_000, seed=1)
    assert result.unsettled == ("y",)
    assert codes(result) == {"unsettled" if case in WITH_VARIANCE else "no_variance"}


@pytest.mark.parametrize("trials", [1000, 10**4, 10**5])
def test_a_log_normal_u_is_never_said_not_to_exist(trials):
    model = bg.Model({"y": np.exp(normal(u=1.5))})
    for seed in range(5):
        assert codes(quiet(bg.monte_carlo, model, trials=trials, seed=seed)) <= {"unsettled"}


def test_a_bounded_function_of_three_readings_keeps_its_u():
    model = bg.Model({"y": np.sin(bg.readings("x", [1.0, 1.2, 1.7]))})
    assert quiet(bg.monte_carlo, model, trials=20_000, seed=1).unsettled == ()
