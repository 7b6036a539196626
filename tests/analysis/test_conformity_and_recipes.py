import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import bayesgum as bg
from support import problems
from support.checks import Z, assert_moments, quiet


def test_joint_conformity_matches_the_orthant_probability():
    model = bg.Model(bg.multivariate_normal(["a", "b"], [0, 0], [[1, 0.6], [0.6, 1]]))
    results = [
        bg.gum(model),
        *(bg.monte_carlo(model, trials=10**5, seed=1, keep_samples=keep) for keep in (True, False)),
    ]
    for result in results:
        found = bg.conformity(result, {"a": (0, None), "b": (0, None)})
        assert 0 < found.error < 0.002
        assert abs(found.probability - (0.25 + math.asin(0.6) / (2 * math.pi))) < Z * found.error


def test_conformity_of_a_posterior_and_of_a_t_with_units():
    found = bg.conformity(
        bg.posterior(problems.example("detection_limit"), seed=1), {"c": (None, 2)}
    )
    assert abs(found.probability - stats.truncnorm(-1, np.inf, 1).cdf(2)) < Z * found.error
    result = bg.gum(bg.Model({"m": bg.student_t("x", 1000, 1, 4, unit="mg")}))
    assert bg.conformity(
        result, {"m": (999, bg.constant(1.002, "g"))}
    ).probability == pytest.approx(stats.t(4).cdf(2) - stats.t(4).cdf(-1))


@pytest.mark.parametrize(
    "limits", [{"dm": (2, 1)}, {"dM": (1, 2)}, {"dm": (None, None)}, {"dm": 1}, None]
)
def test_bad_limits_are_refused(limits):
    with pytest.raises(bg.BayesGumError, match="limits"):
        bg.conformity(quiet(bg.gum, problems.mass()), limits)


def test_the_acceptance_limit_meets_its_target_risk_by_quadrature():
    found = bg.risks(bg.gamma("runout", 4, 4), 0.25, (None, 2), consumer=0.001)
    process, limit = stats.gamma(4, scale=0.25), found.acceptance[1]
    assert integrate.quad(lambda x: process.pdf(x) * stats.norm(x, 0.25).cdf(limit), 2, 10)[
        0
    ] == pytest.approx(0.001, rel=1e-6)
    assert integrate.quad(lambda x: process.pdf(x) * stats.norm(x, 0.25).sf(limit), 0, 2)[
        0
    ] == pytest.approx(found.producer, rel=1e-6)


def test_a_users_curve_and_its_inverse_match_scipy():
    def curve(x, b1, b2):
        return b1 * (1 - np.exp(-b2 * x))

    model = bg.calibration(
        problems.MISRA_X, problems.MISRA_Y, curve=curve, start={"b1": 250, "b2": 5e-4}, new=[50.0]
    )
    best, covariance = optimize.curve_fit(curve, problems.MISRA_X, problems.MISRA_Y, [250, 5e-4])
    result = bg.gum(model)
    assert (result["b1"].value, result["b1"].u) == pytest.approx(
        (best[0], covariance[0, 0] ** 0.5), rel=1e-4
    )
    assert result["x0"].value == pytest.approx(-math.log(1 - 50 / best[0]) / best[1], rel=1e-6)


def test_uncertain_standards_give_the_line_of_iso_28037():
    result = quiet(
        bg.gum,
        bg.calibration(
            [1.2, 1.9, 2.9, 4.0, 4.7, 5.9],
            [3.4, 4.4, 7.2, 8.5, 10.8, 13.5],
            u=[0.2] * 3 + [0.4] * 3,
            u_x=0.2,
        ),
    )
    assert (result["b1"].value, result["b1"].u) == pytest.approx((2.1597, 0.1355), abs=5e-5)


def test_consensus_and_degrees_of_equivalence_match_quadrature():
    x, u = (
        np.array([10.1, 9.7, 10.4, 10.0, 9.5, 10.9, 10.2, 9.9]),
        np.array([0.1, 0.2, 0.15, 0.3, 0.2, 0.1, 0.2, 0.1]),
    )
    tau = np.geomspace(1e-4, 100, 20_000)[:, None]
    w = 1 / (tau**2 + u**2)
    mean = (w * x).sum(axis=1) / w.sum(axis=1)
    prior = (
        stats.halfcauchy(scale=stats.median_abs_deviation(x, scale="normal")).pdf(tau[:, 0])
        * tau[:, 0]
    )
    weights = (
        prior
        * np.sqrt(w.prod(axis=1) / w.sum(axis=1))
        * np.exp(-(w * (x - mean[:, None]) ** 2).sum(axis=1) / 2)
    )
    mu = np.average(mean, weights=weights)
    variance = np.average((mean - mu) ** 2 + 1 / w.sum(axis=1), weights=weights)
    result = bg.posterior(bg.consensus(x, u), seed=1)
    assert_moments(result, "mu", mu, math.sqrt(variance))
    assert_moments(
        result, "doe[5]", x[5] - mu, math.sqrt(variance + np.average(1 / w[:, 5], weights=weights))
    )


def test_independent_t_quantities_conform_with_the_product_of_their_probabilities():
    result = bg.gum(bg.Model({f"R{i}": bg.readings(f"r{i}", [1, 2, 3]) for i in range(5)}))
    found = bg.conformity(result, dict.fromkeys(result, (0, 4)))
    assert abs(found.probability - (2 * stats.t(2).cdf(2 * 3**0.5) - 1) ** 5) < Z * found.error


def test_a_probability_from_a_poor_linearisation_repeats_the_warning():
    result = quiet(bg.gum, bg.Model({"y": np.cos(bg.normal("x", 0, 0.1))}))
    with pytest.warns(bg.BayesGumWarning, match="may be wrong"):
        bg.conformity(result, {"y": (0.999, None)})
