"""SciPy's circular distributions and its random variables, as inputs."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import bayesgum as bg
from support.checks import assert_moments


def circular_sd(density):
    def moment(power):
        return integrate.quad(lambda x: x**power * density(x), -math.pi, math.pi)[0]

    return math.sqrt(moment(2) / moment(0))


VON_MISES = circular_sd(lambda x: math.exp(2 * math.cos(x)))
WRAPPED_CAUCHY = circular_sd(lambda x: 1 / (1.25 + math.cos(x)))
CASES = {
    "vonmises": (lambda: stats.vonmises(2, loc=3), 3, VON_MISES),
    "in degrees": (lambda: stats.vonmises(2, 350, 57.3), 350, 57.3 * VON_MISES),
    "on a line": (lambda: stats.vonmises_line(kappa=2, loc=-7, scale=0.5), -7, VON_MISES / 2),
    "wrapcauchy": (lambda: stats.wrapcauchy(0.5, loc=1), 1 + math.pi, WRAPPED_CAUCHY),
    "Normal": (lambda: stats.Normal(mu=3, sigma=2), 3, 2),
    "transformed": (lambda: 2 * stats.Uniform(a=0, b=3) + 1, 4, math.sqrt(3)),
    "made": (lambda: stats.make_distribution(stats.gamma)(a=4), 4, 2),
    "Mixture": (lambda: stats.Mixture([stats.Normal(mu=m, sigma=3) for m in (-3, 5)]), 1, 5),
}


def slow(case):
    """SciPy takes a second to integrate for the variance of a von Mises distribution."""
    return pytest.param(case, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    "case", [slow(c) if c in ("in degrees", "on a line") else c for c in CASES]
)
def test_both_methods_give_the_moments(case):
    make, value, u = CASES[case]
    model = bg.Model({"y": bg.from_scipy("x", make())})
    stated = bg.gum(model)["y"]
    assert (stated.value, stated.u) == pytest.approx((value, u))
    assert_moments(bg.monte_carlo(model, trials=4000, seed=1), "y", value, u)


def test_von_mises_draws_that_were_not_folded_are_scipys_own():
    frozen = stats.vonmises(100, loc=1)
    drawn = bg.from_scipy("x", frozen).distribution.draw(np.random.default_rng(1), (50,))
    assert np.array_equal(drawn, frozen.rvs(50, random_state=np.random.default_rng(1)))


@pytest.mark.parametrize("case", [slow("vonmises"), "Normal"])
def test_a_saved_model_keeps_the_distribution(case, tmp_path):
    make, value, u = CASES[case]
    bg.gum(bg.Model({"y": bg.from_scipy("x", make())})).save(tmp_path / "y.nc")
    result = bg.monte_carlo(bg.load(tmp_path / "y.nc").model, trials=4000, seed=1)
    assert_moments(result, "y", value, u)


@pytest.mark.parametrize("wrong", [stats.Normal, stats.Normal(mu=[0, 1])])
def test_an_uncalled_or_vector_random_variable_is_refused(wrong):
    with pytest.raises(bg.BayesGumError, match="x: "):
        bg.from_scipy("x", wrong)
