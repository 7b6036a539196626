"""Leave-one-out against exact refits, and power scaling."""

import arviz_stats
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import bayesgum as bg
from bayesgum.analysis.predictive import comparison
from bayesgum.analysis.predictive.leave_out import smooth_weights
from support.checks import Z, midpoints, quiet

RNG = np.random.default_rng(5)
GROUPS = np.repeat(np.arange(6), 3)
X = np.linspace(0, 1, 18)
Y = 1 + X + RNG.normal(0, 0.5, 6)[GROUPS] + RNG.normal(0, 0.2, 18)
SAME = (GROUPS[:, None] == GROUPS) * 1.0
DRAWS = 4000


def fit(*observations):
    model = observations[0] if isinstance(observations[0], bg.Model) else None
    model = model or bg.Model(observations=list(observations))
    return quiet(bg.posterior, model, draws=DRAWS // 4, seed=1)


def refit(covariances, log_prior, y, groups):
    """Return elpd by refitting without each group, for zero-mean normals on a grid of a parameter.

    Also return the standard error that importance sampling from the whole posterior has.
    """

    def log_joint(kept):
        matrices = covariances[:, kept][:, :, kept]
        squares = np.linalg.solve(matrices, y[kept, None])[..., 0] @ y[kept]
        return log_prior - (squares + np.linalg.slogdet(2 * np.pi * matrices)[1]) / 2

    whole = log_joint(groups >= 0)
    posterior, elpd, influence = np.exp(whole - logsumexp(whole)), 0, 0
    for group in np.unique(groups):
        without = log_joint(groups != group)
        elpd += logsumexp(whole) - logsumexp(without)
        influence += np.exp(without - logsumexp(without) - whole + logsumexp(whole))
    variance = posterior @ (influence - posterior @ influence) ** 2
    return elpd, np.sqrt(variance / (DRAWS / 4))  # The chains are at least a quarter efficient.


def assert_elpd(result, by, exact):
    table = quiet(bg.compare, {"one": result, "other": result}, by=by)
    assert abs(table["elpd"].iloc[0] - exact[0]) < Z * exact[1] + 1e-8
    assert set(table["verdict"]) <= {"tie", "unreliable"} and not table["difference"].any()


@pytest.mark.parametrize(
    "form",
    ["centred", *(pytest.param(x, marks=pytest.mark.slow) for x in ("non-centred", "lognormal"))],
)
def test_a_hierarchy_scores_readings_and_groups_as_refits_do(form, tmp_path):
    a, b = bg.normal("a", 0, 3, prior=True), bg.normal("b", 0, 3, prior=True)
    tau, lab = bg.half_normal("tau", 1, prior=True), bg.constant(GROUPS, name="lab")
    effects = bg.normal("theta", a, tau, shape=6)
    if form == "non-centred":
        effects = a + tau * bg.normal("z", 0, 1, shape=6)
    mean, jacobian = effects[lab] + b * X, Y.sum() * (form == "lognormal")
    observation = bg.observe(mean, Y, u=0.2)
    if form == "lognormal":
        observation = bg.observe(np.exp(mean), np.exp(Y), noise="lognormal", log_sd=0.2)
    fit(observation).save(tmp_path / "fit.nc")
    result, taus = bg.load(tmp_path / "fit.nc"), midpoints(0, 4, 100)
    covariances = 9 + 9 * np.outer(X, X) + 0.04 * np.eye(18) + taus[:, None, None] ** 2 * SAME
    for by, groups in ((None, np.arange(18)), ("lab", GROUPS), (X * 9 % 2 < 1, X * 9 % 2 < 1)):
        elpd, error = refit(covariances, -(taus**2) / 2, Y, groups * 1)
        assert_elpd(result, by, (elpd - jacobian, error))
    assert not bg.prior_sensitivity(result).filter(regex=r"\[", axis=0)["note"].any()


@pytest.mark.parametrize("kind", ["autocorrelation", pytest.param("cov", marks=pytest.mark.slow)])
def test_correlated_readings_score_as_refits_do(kind):
    rho, lags = bg.rectangular("rho", 0, 0.9, prior=True), abs(np.arange(18) - np.c_[:18])
    noise = (
        {"u": 0.6, kind: rho}
        if kind != "cov"
        else {"cov": 0.36 * (np.eye(18) * (1 - rho) + rho * SAME)}
    )
    result, r = (
        fit(bg.observe(0 * rho, Y - 1.5, **noise)),
        midpoints(0, 0.9, 100)[:, None, None],
    )
    covariances = 0.36 * (r**lags if kind != "cov" else np.eye(18) * (1 - r) + r * SAME)
    for by in (None, np.arange(18) // 2):
        groups = np.arange(18) if by is None else by
        assert_elpd(result, by, refit(covariances, 0, Y - 1.5, groups))


def test_counts_score_as_their_conjugate_refits_do():
    counts = np.array([4, 7, 2, 5, 6, 3, 8, 4])
    result = fit(bg.observe(bg.gamma("rate", 3, 1, prior=True), counts, noise="poisson"))
    exact = stats.nbinom(3 + counts.sum() - counts, 8 / 9).logpmf(counts).sum()
    rates = stats.gamma(3 + counts.sum(), scale=1 / 9).ppf(np.linspace(0.0005, 0.9995, 1000))
    ratios = 1 / stats.poisson(rates[:, None]).pmf(counts)
    assert_elpd(result, None, (exact, (ratios / ratios.mean(0)).sum(1).std() / (DRAWS / 4) ** 0.5))


def test_a_consensus_ties_with_the_same_hierarchy_written_out():
    x = 1e-5 * np.array([248, 290, 398, 425.5, 559, 422, 387, 222, 425, 349, 234, 554, 191, 435])
    u = 1e-5 * np.array([43, 50, 70, 9.2, 27, 98, 27, 87, 12, 18, 14, 16, 99, 13])
    mu, tau, z = bg.unknown("mu"), bg.half_cauchy("tau", 1e-3), bg.normal("z", 0, 1, shape=14)
    results = {
        "recipe": fit(bg.consensus(x, u).replace(tau=tau)),
        "written out": fit(bg.observe(mu + tau * z, x, u=u)),
        "no effects": fit(bg.observe(mu, x, u=u)),
    }
    table = bg.compare(results)
    assert table["difference"].iloc[1] < 0.2 and table["pareto_k"].max() < 0.7
    assert table["verdict"].tolist()[:2] == ["tie", "tie"] and table.index[2] == "no effects"
    np.testing.assert_allclose(table["difference"], table["elpd_diff"].abs(), atol=1e-9)


@pytest.mark.slow
def test_only_the_standards_of_a_calibration_are_scored():
    y = 1 + X + RNG.normal(0, 0.02, 18)
    results = {n: fit(bg.calibration(X, y, u=0.02, new=new)) for n, new in enumerate([None, [1.5]])}
    # The sample's flat prior tilts the slope by 1/b1, and so by a hundredth of its u.
    assert bg.compare(results)["difference"].max() < 0.1


@pytest.mark.slow
def test_the_stated_u_of_a_consensus_are_not_scored():
    x = Y[::2]
    results = {str(dof): fit(bg.consensus(x, 0.2, dof=dof)) for dof in (None, 10_000)}
    assert quiet(bg.compare, results)["difference"].max() < 0.5


def test_a_constraint_is_not_scored():
    a, b = bg.normal("a", 0, 1, prior=True), bg.normal("b", 0, 1, prior=True)
    result = fit(bg.observe(a, Y - 1, u=1), bg.observe(a - b, 0, u=0))
    exact = refit((np.eye(18) + 0.5)[None], 0, Y - 1, np.arange(18))[0]
    ratios = 1 / stats.norm(result["a"].samples[:, None]).pdf(Y - 1)
    assert_elpd(result, None, (exact, (ratios / ratios.mean(0)).sum(1).std() / (DRAWS / 4) ** 0.5))


def test_a_constant_likelihood_is_ranked():
    y, b = 2 * X + RNG.uniform(-0.1, 0.1, 18), bg.unknown("b", 2)
    results = {
        "origin": fit(bg.observe(b**3 * X, y, u=1)),
        "rectangular": fit(bg.observe(b * X, y, noise="rectangular", half_width=0.12)),
    }
    table = bg.compare(results)
    assert table["verdict"].to_dict() == {"rectangular": "best", "origin": "worse"}
    assert table.loc["rectangular", "elpd"] == pytest.approx(-18 * np.log(0.24))


@pytest.mark.slow
def test_comparisons_that_would_mislead_are_refused():
    m = bg.unknown("m")
    plain = fit(bg.observe(m, Y, u=1))
    with pytest.raises(bg.BayesGumError, match="censored or rounded otherwise"):
        bg.compare({"plain": plain, "rounded": fit(bg.observe(m, Y, u=1, resolution=0.01))})
    fixed = {"plain": plain, "fixed": fit(bg.observe(bg.unknown("m", shape=6)[GROUPS], Y, u=1))}
    for by, message in (
        (GROUPS, "without the group 0, .* do not determine"),
        (GROUPS[1:], "a label for each of the 18"),
        (np.zeros(18), "one group"),
        ("lab", "no named constant"),
        (np.where(X > 0, 1, np.nan), "position 0 is missing"),
    ):
        with pytest.raises(bg.BayesGumError, match=message):
            bg.compare(fixed, by=by)
    with pytest.raises(bg.BayesGumError, match="other readings"):
        bg.compare({"plain": plain, "other": fit(bg.observe(m, Y + 1, u=1))})


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # In ArviZ's own psense.
def test_a_prior_that_is_scaled_by_the_noise_is_tested():
    sigma = np.sqrt(bg.inverse_gamma("variance", 2, 3, prior=True))
    mu = bg.normal("mu", 10, 0.3 * sigma, prior=True)
    readings = [1.2, 2.9, 0.8, 4.1, 1.9, 2.2, 6.3, 1.4]
    result = fit(bg.observe(mu, readings, u=sigma))
    row = bg.prior_sensitivity(result).loc["mu"]
    expected = arviz_stats.psense(result.to_datatree(log_prior=True), group="prior")["mu"]
    assert "conflict" in row["diagnosis"]
    assert row["prior"] == pytest.approx(float(expected), rel=0.01)


def test_a_flat_prior_is_not_said_to_pass_and_correlated_priors_are_tested():
    a, b = bg.multivariate_normal(["a", "b"], [0, 0], [[0.01, 0.005], [0.005, 0.01]]).values()
    result = fit(bg.observe(a + b, 1, u=0.2), bg.observe(bg.unknown("c"), 1, u=1))
    table = bg.prior_sensitivity(result)
    assert np.isnan(table.loc["c", "prior"]) and "not tested" in table.loc["c", "note"]
    assert "conflict" in table.loc["a", "diagnosis"] and not table.loc["a", "note"]


def test_an_influential_reading_leaves_a_clear_ranking_standing(monkeypatch):
    # The last count has five sixths of the exposure, so leaving it out has a k of 5/6. That is put
    # in, since its estimate falls on either side of 0.7 by chance.
    def smooth(log_density):
        return smooth_weights(log_density)[0], np.array([0, 0, 0, 0, 5 / 6])

    monkeypatch.setattr(comparison, "smooth_weights", smooth)
    times, counts = np.array([1, 1, 1, 1, 20]), np.array([52, 47, 55, 44, 1010])
    rate = bg.gamma("rate", 1, 0.01, prior=True)
    results = {
        name: fit(bg.observe(rate * times**power, counts, noise="poisson"))
        for name, power in (("proportional", 1), ("root", 0.5))
    }
    with pytest.warns(bg.BayesGumWarning, match="In proportional.*verdicts hold"):
        table = bg.compare(results)
    assert table["verdict"].to_dict() == {"proportional": "best", "root": "worse"}
    # The allowance covers the conjugate refit.
    exact = stats.nbinom(1 + counts[:-1].sum(), 4.01 / 24.01).logpmf(1010)
    assert stats.poisson(20 * results["proportional"]["rate"].samples).logpmf(1010).min() < exact
    table = quiet(bg.compare, {**results, "twin": results["proportional"]})
    assert table["verdict"].tolist() == ["unreliable", "unreliable", "worse"]


def test_a_reading_that_the_draws_cannot_bound_leaves_the_ranking_open():
    # Without the last count the rate would be 50, and not 100.
    times, counts = np.array([1, 1, 1, 1, 400]), np.array([52, 47, 55, 44, 40_000])
    rate = bg.gamma("rate", 1, 0.01, prior=True)
    results = {
        str(power): fit(bg.observe(rate * times**power, counts, noise="poisson"))
        for power in (1, 0.9)
    }
    assert set(quiet(bg.compare, results)["verdict"]) == {"unreliable"}
