"""The options of `consensus`, against quadrature and against each other."""

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.graph.quantity import literal
from bayesgum.model.likelihoods.normal_laplace import NORMAL_LAPLACE
from bayesgum.reporting.mathml import typeset_equations
from support.checks import assert_moments, grid_moments, midpoints, quiet
from support.contracts import DRAWS, MAX_CDF_ERROR, cdf_error

X = np.array([10.1, 9.7, 10.4, 10.0, 9.5, 10.2, 9.9, 12.9])
U = np.array([0.1, 0.2, 0.15, 0.3, 0.2, 0.2, 0.1, 0.25])
LABS = list("ABCDEFGH")


def log_density(error, u, tau):
    return NORMAL_LAPLACE.log_density(*map(literal, (error, 0.0, u, tau))).detail


@pytest.mark.parametrize("tau", [0.01, 0.7, 30])
def test_normal_laplace_density_and_draws_match_a_convolution(tau):
    errors, effect = np.array([-5, -0.3, 0, 1.2, 9]), stats.laplace(0, tau / 2**0.5)
    z = midpoints(-12, 12, 48_000)[:, None]
    convolved = (stats.norm.pdf(z) * effect.pdf(errors - z)).sum(axis=0) * 5e-4
    np.testing.assert_allclose(np.exp(log_density(errors, 1.0, tau)), convolved, rtol=1e-3)
    draws = NORMAL_LAPLACE.simulate(np.random.default_rng(1), 0.0, 1.0, tau, (DRAWS,))
    grid = midpoints(-12 * (1 + tau), 12 * (1 + tau), 20_000)
    cumulative = np.cumsum(np.exp(log_density(grid, 1.0, tau)))
    assert (
        cdf_error(draws, lambda x: np.interp(x, grid, cumulative / cumulative[-1])) < MAX_CDF_ERROR
    )


def test_normal_laplace_tends_to_each_of_its_parts():
    assert log_density(3.0, 1.0, 1e-30) == pytest.approx(stats.norm.logpdf(3))
    assert log_density(300.0, 1e-12, 2**0.5) == pytest.approx(stats.laplace.logpdf(300))


def test_an_excluded_laboratory_has_a_degree_of_equivalence_and_no_pull(tmp_path):
    x, u = X[:-1], U[:-1]
    prior = stats.halfcauchy(scale=stats.median_abs_deviation(x, scale="normal"))

    def log_posterior(mu, tau):
        terms = stats.norm.logpdf(x[:, None, None], mu, np.hypot(tau, u[:, None, None]))
        return terms.sum(axis=0) + prior.logpdf(tau)

    grid = midpoints(7, 13, 400), midpoints(0, 6, 400)
    (mu, u_mu), (tau, u_tau) = grid_moments(log_posterior, *grid)
    model = bg.consensus(X, U, labels=LABS, include=LABS[:-1], bilateral=True)
    quiet(bg.posterior, model, draws=2000, seed=1).save(tmp_path / "result.nc")
    result, dark = bg.load(tmp_path / "result.nc"), tau**2 + u_tau**2
    assert_moments(result, "mu", mu, u_mu)
    assert_moments(result, "doe_H", X[-1] - mu, np.sqrt(u_mu**2 + dark + U[-1] ** 2))
    assert_moments(
        result, "bilateral[7,0]", X[-1] - X[0], np.sqrt(2 * dark + U[0] ** 2 + U[-1] ** 2)
    )
    assert result["doe"].sel(lab="H").value == result["doe_H"].value
    assert result["bilateral"].sel(lab="B", other_lab="B").u == 0
    (legend,) = bg.plots.forest(result).legends
    assert "not included" in [text.get_text() for text in legend.get_texts()]


def test_a_model_file_takes_the_options_and_a_report_typesets_laplace_effects(tmp_path):
    rows = [
        f"{lab},{x},{u},{'no' if lab == 'H' else 'yes'}"
        for lab, x, u in zip(LABS, X, U, strict=True)
    ]
    (tmp_path / "labs.csv").write_text("\n".join(["lab,x,u,used", *rows]))
    columns = {"labels": "lab", "values": "x", "u": "u", "include": "used"}
    lines = [f'{key} = {{ file = "labs.csv", column = "{c}" }}' for key, c in columns.items()]
    (tmp_path / "model.toml").write_text("\n".join(["[consensus]", 'effects = "laplace"', *lines]))
    model = bg.load_model(tmp_path / "model.toml")
    np.testing.assert_array_equal(model.observations[0].values, X[:-1])
    quiet(bg.posterior, model, draws=1000, seed=1).save(tmp_path / "result.nc")
    loaded = bg.load(tmp_path / "result.nc").model
    assert loaded.observations[0].likelihood is NORMAL_LAPLACE
    assert "laplace" in "".join(typeset_equations(loaded))


def test_sigma_is_labelled_by_the_laboratories_that_have_degrees_of_freedom():
    assert bg.consensus(X, U, labels=LABS, dof=5).inputs["sigma"].dims == ("lab",)
    sigma = bg.consensus(X, U, labels=LABS, dof=[4, *[np.inf] * 6, 9]).inputs["sigma"]
    assert list(np.asarray(sigma.coords["lab_with_dof"])) == ["A", "H"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"include": [0, 1, 2]}, "True or False for each of the 8"),
        ({"labels": LABS, "include": ["A", "Z"]}, "'Z', which is not among the labels"),
        ({"labels": LABS, "include": ["A"]}, "fewer than two"),
        ({"effects": "t"}, "effects"),
        ({"dof": bg.normal("n", 5, 1)}, "dof cannot be an uncertain quantity"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bg.BayesGumError, match=message):
        bg.consensus(X, U, **options)
