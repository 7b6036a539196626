"""What leaves for PyMC and ArviZ."""

import warnings

import arviz_stats
import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from support import problems
from support.checks import Z, by_batches, quiet


@pytest.fixture
def pm():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # PyMC's own notices are not under test.
        import pymc

        yield pymc


def test_the_exported_model_has_the_users_names_and_scipys_density(pm):
    a, b, s = bg.unknown("a"), bg.arcsine("b", 0, 2), bg.unknown_scale("s")
    model = bg.Model(
        {"twice": 2 * a},
        observations=[
            bg.observe(a * b, [1.0, 1.5], u=s, name="y"),
            bg.observe(b, 3, noise="poisson", name="n"),
        ],
    )
    with bg.to_pymc(model) as exported:
        pm.Normal("more", exported["twice"], 1, observed=2.0)
    assert {"a", "b", "s", "twice", "y", "n"} <= set(exported.named_vars)
    density = pm.model.transform.conditioning.remove_value_transforms(exported).compile_logp(
        mode="FAST_COMPILE"
    )
    exact = (
        stats.norm(0.6, 0.7).logpdf([1, 1.5]).sum() + stats.arcsine(0, 2).logpdf(0.5) - np.log(0.7)
    )
    exact += stats.poisson(0.5).logpmf(3) + stats.norm(2.4, 1).logpdf(2)
    assert density({"a": 1.2, "b": 0.5, "s": 0.7}) == pytest.approx(exact)


def test_the_step_method_samples_the_gain_problem_and_heeds_an_extension(pm):
    model = problems.example("gain")
    with bg.to_pymc(model) as exported:
        pm.Normal("more", exported["b"], 0.2, observed=1.2)
        options = {
            "chains": 1,
            "tune": 100,
            "progressbar": False,
            "compute_convergence_checks": False,
        }
        a = (
            pm.sample(4000, step=bg.independence_step(model), random_seed=1, **options)
            .posterior["a"]
            .values.ravel()
        )
    b = np.linspace(0.5, 1.5, 20_001)
    mean, error = by_batches(np.mean, a)
    assert abs(mean - np.average(10 / b, weights=stats.norm(1.2, 0.2).pdf(b) / b)) < Z * error


@pytest.mark.slow
def test_the_step_method_warns_of_a_term_that_its_proposals_miss(pm):
    model = problems.observed(bg.observe(bg.unknown("mu"), [1.0, 1.2], u=0.5))
    with bg.to_pymc(model) as exported:
        pm.Potential("non_detects", 30 * pm.logcdf(pm.Normal.dist(exported["mu"], 0.5), 0.8))
        with pytest.warns(bg.BayesGumWarning, match="poor_proposal"):
            bg.independence_step(model)


@pytest.fixture(scope="module")
def line():
    return bg.posterior(problems.thermometer_line(), draws=2000, seed=1)


def test_the_datatree_goes_straight_into_arviz(line):
    tree = line.to_datatree(posterior_predictive=True, log_likelihood=True, log_prior=True)
    assert float(arviz_stats.ess(tree, method="bulk")["y1"]) == pytest.approx(
        line.diagnostics.table.loc["y1", "ess_bulk"], rel=1e-3
    )
    assert "y2" in arviz_stats.summary(tree).index
    draws = tree["posterior"]
    mean = (
        draws["y1"].values[..., None]
        + draws["y2"].values[..., None] * (problems.THERMOMETER_T - 20),
        draws["s"].values[..., None],
    )
    np.testing.assert_allclose(
        tree["log_likelihood"]["observed"], stats.norm(*mean).logpdf(problems.THERMOMETER_B)
    )
    assert (
        stats.kstest(
            ((tree["posterior_predictive"]["observed"].values - mean[0]) / mean[1]).ravel(), "norm"
        ).pvalue
        > 1e-4
    )


def test_leave_one_out_matches_its_closed_form_and_prefers_the_true_curve():
    x = np.linspace(0, 1, 40)
    y = 1 + x + 2 * x**2 + np.random.default_rng(0).normal(0, 0.1, 40)
    table = bg.compare(
        {
            name: quiet(bg.posterior, bg.calibration(x, y, degree=d, u=0.1), draws=5000, seed=1)
            for name, d in {"line": 1, "parabola": 2}.items()
        }
    )
    hat = (design := np.vander(x, 3)) @ np.linalg.pinv(design)
    exact = (
        stats.norm(0, 0.1 / np.sqrt(1 - np.diag(hat)))
        .logpdf((y - hat @ y) / (1 - np.diag(hat)))
        .sum()
    )
    assert list(table.index) == ["parabola", "line"]
    assert table.loc["parabola", "elpd"] == pytest.approx(exact, abs=0.15)


def test_power_scaling_tells_a_firm_prior_from_a_vague_one():
    def sensitivity(width):
        model = problems.observed(bg.observe(bg.normal("m", 0, width, prior=True), [2.0, 2.4], u=1))
        return bg.prior_sensitivity(quiet(bg.posterior, model, draws=5000, seed=1)).loc["m"]

    assert sensitivity(0.5)["prior"] > 0.05 > sensitivity(100)["prior"]
    assert "conflict" in sensitivity(0.5)["diagnosis"]


def test_power_scaling_finds_no_conflict_with_an_unknown_scale(line):
    assert not any(bg.prior_sensitivity(line)["diagnosis"])


@pytest.mark.parametrize("name", ["chain", "draw"])
def test_a_name_that_pymc_would_lose_is_refused(name):
    with pytest.raises(bg.BayesGumError, match=f"{name} names an axis"):
        bg.to_pymc(problems.observed(bg.observe(bg.unknown(name), 1, u=1)))
