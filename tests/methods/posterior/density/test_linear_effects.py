"""Integrated effects against the dense algebra of the normal distribution."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayesgum as bg
from bayesgum.methods.posterior.density.linear_effects import find_linear_effects
from bayesgum.methods.posterior.density.problem import Problem
from support.checks import Z, assert_moments, grid_moments, midpoints
from support.problems import observed

#: Linear in a (4), b (3) and c, with an uncertain factor s. `d` holds constants for n readings.
FORMS = {
    "intercepts": lambda a, b, c, s, d: a[d["i"]] + c * d["x"],
    "slopes": lambda a, b, c, s, d: a[d["i"]] - b[d["i"] % 3] * d["x"] / s + 2,
    "crossed": lambda a, b, c, s, d: s * a[d["i"]] + b[d["j"]] + c,
    "curve": lambda a, b, c, s, d: a[d["i"]] * np.exp(-s * d["x"]) + c,
    "dummies": lambda a, b, c, s, d: np.eye(4)[d["i"]] @ a + b @ np.vander(d["x"], 3).T,
    "sums": lambda a, b, c, s, d: (a[:, None] * np.vander(d["x"], 4).T).sum(axis=0) + b.mean(),
    "joined": lambda a, b, c, s, d: np.concatenate([a, s * b, np.stack([c, s])])[
        d["i"] + d["j"] * 2
    ],
    "chosen": lambda a, b, c, s, d: np.where(d["x"] > 0, -a[d["i"]], b[d["j"]] + s),
    "matrix": lambda a, b, c, s, d: (s * np.eye(2) @ a.reshape(2, 2).T).reshape(4)[d["i"]] + c,
}


@given(
    st.sampled_from(list(FORMS)),
    st.sampled_from([2, 9, 200]),
    st.sampled_from(["common", "varying", "proportional", "correlated"]),
    st.integers(0, 1000),
)
def test_the_marginal_likelihood_is_the_multivariate_normal(form, count, noise, seed):
    """With 200 readings most designs are reduced to sufficient statistics, and with 9 none."""
    rng, function = np.random.default_rng(seed), FORMS[form]
    d = {
        "i": rng.integers(4, size=count),
        "j": rng.integers(3, size=count),
        "x": rng.normal(size=count),
    }
    y, u, value = rng.normal(size=count), rng.uniform(0.5, 2, count), rng.uniform(0.2, 2)
    s = bg.half_normal("s", 1)
    c = bg.normal("c", 1, 3)
    a, b = bg.normal("a", 2 * c, s, shape=4), bg.normal("b", [1, 2, 3], [0.5, 1, 2])
    cov = np.diag(u**2) + 0.3
    stated, cov = {
        "common": ({"u": s}, value**2 * np.eye(count)),
        "varying": ({"u": np.hypot(s, u)}, np.diag(value**2 + u**2)),
        "proportional": ({"u": s * u}, np.diag((value * u) ** 2)),
        "correlated": ({"cov": cov}, cov),
    }[noise]
    problem = Problem(observed(bg.observe(function(a, b, c, s, d), y, **stated)))
    effects = find_linear_effects(problem)
    (scale,) = set(problem.inputs) - set(effects.inputs)

    def predict(z):
        c = 1 + 3 * z[7]
        return function(2 * c + value * z[:4], [1, 2, 3] + [0.5, 1, 2] * z[4:7], c, value, d)

    mean = predict(np.zeros(8))
    design = np.transpose([predict(z) - mean for z in np.eye(8)])
    exact = stats.multivariate_normal(mean, cov + design @ design.T).logpdf(y)
    assert effects.integrate({scale: np.array([value])}, 1)[0] == pytest.approx([exact], rel=1e-9)


def test_random_intercepts_and_slopes_match_generalised_least_squares():
    rng = np.random.default_rng(0)
    group, x = np.repeat(np.arange(5), 20), rng.normal(size=100)
    y = 1e8 + rng.normal(size=5)[group] + x * rng.normal(2, 0.2, 5)[group] + rng.normal(size=100)
    a, b = bg.normal("a", bg.unknown("m"), 1.5, shape=5), bg.normal("b", 2, 0.2, shape=5)
    result = bg.posterior(observed(bg.observe(a[group] + b[group] * x, y, u=1)), draws=4000, seed=1)
    assert "Integrated out m, a and b" in result.diagnostics.history[1]
    one = np.eye(5)
    design = np.block(
        [
            [np.zeros((100, 1)), one[group], one[group] * x[:, None]],
            [-np.ones((5, 1)) / 1.5, one / 1.5, 0 * one],
            [np.zeros((5, 1)), 0 * one, one / 0.2],
        ]
    )
    covariance = np.linalg.inv(design.T @ design)
    mean = covariance @ design.T @ np.r_[y - 1e8, np.zeros(5), np.full(5, 10)]
    for name, row, offset in [("m", 0, 1e8), ("a[3]", 4, 1e8), ("b[1]", 7, 0)]:
        assert_moments(result, name, offset + mean[row], covariance[row, row] ** 0.5)
    r = covariance[0, 4] / np.sqrt(covariance[0, 0] * covariance[4, 4])
    assert abs(np.corrcoef(result["m"].samples, result["a[3]"].samples)[0, 1] - r) < Z / 16_000**0.5


@pytest.mark.parametrize(("groups", "repeats"), [(60, 1), (20, 50), (50, 3)])
def test_textbook_hierarchies_match_quadrature(groups, repeats):
    rng, index = np.random.default_rng(0), np.repeat(np.arange(groups), repeats)
    y = 2 * rng.normal(size=groups)[index] + rng.normal(size=len(index))
    theta = bg.normal("theta", bg.unknown("mu"), bg.half_cauchy("tau", 1), shape=groups)
    result = bg.posterior(observed(bg.observe(theta[index], y, u=1)), draws=1000, seed=1)
    means = np.bincount(index, y) / repeats

    def density(mu, tau):
        variance, squares = tau**2 + 1 / repeats, means.var() + (means.mean() - mu) ** 2
        return -np.log1p(tau**2) - groups / 2 * (np.log(variance) + squares / variance)

    exact = grid_moments(density, midpoints(-4, 4, 400), midpoints(0, 7, 400))
    for name, moments in zip(("mu", "tau"), exact, strict=True):
        assert_moments(result, name, *moments)


def test_errors_in_x_on_a_line_match_quadrature():
    rng, true = np.random.default_rng(0), np.linspace(0, 10, 40)
    x, y = true + rng.normal(0, 0.3, 40), 1 + 2 * true + rng.normal(0, 0.1, 40)
    result = bg.posterior(bg.calibration(x, y, u=0.1, u_x=0.3), draws=2000, seed=1)
    assert "Integrated out b0 and x" in result.diagnostics.history[1].replace(
        "x and b0", "b0 and x"
    )

    def density(b):
        variance = 0.01 + (0.3 * b) ** 2
        return -19.5 * np.log(variance) - 20 * (y - b[:, None] * x).var(axis=1) / variance

    assert_moments(result, "b1", *grid_moments(density, midpoints(1.5, 2.5, 2000))[0])


@pytest.mark.parametrize(
    "observe",
    [
        lambda a: bg.observe(a**2, [1, 2, 3], u=1),
        lambda a: bg.observe(a * a[::-1], [1, 2, 3], u=1),
        lambda a: bg.observe(1 / a, [1, 2, 3], u=1),
        lambda a: bg.observe(a, [1, 2, 3], u=abs(a)),
        lambda a: bg.observe(a, [1, 2, 3], noise="student_t", scale=1, dof=4),
        lambda a: bg.observe(bg.student_t("t", a, 1, 4), [1, 2, 3], u=1),
        lambda a: bg.observe(np.where(a > 0, a, 0), [1, 2, 3], u=1),
    ],
)
def test_what_is_not_linear_and_normal_is_not_integrated(observe):
    assert find_linear_effects(Problem(observed(observe(bg.normal("a", 1, 1, shape=3))))) is None
