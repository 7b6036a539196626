import numpy as np
import pytest
from scipy import integrate, stats

import bayesgum as bg
from support import problems
from support.checks import assert_moments, codes, quiet

RNG = np.random.default_rng(0)
NORMAL = RNG.normal(5, 2, 20_000)
BIMODAL = np.concatenate([RNG.normal(-3, 1, 1000), RNG.normal(3, 1, 1000)])


@pytest.mark.parametrize(
    "model",
    [
        problems.mass(),
        problems.logarithm(),
        problems.comparison_loss(0, 0),
        problems.comparison_loss(0.01, 0.9),
    ],
)
def test_the_spline_keeps_the_interval_to_one_per_cent_of_u_in_4_kb(model):
    (y,) = map((result := bg.monte_carlo(model, trials=10**6, seed=1)).__getitem__, result)
    text = bg.compact(y).to_json()
    form = bg.Compact.from_json(text)
    assert len(text.encode()) < 4000 and len(form._distribution.coefficients) <= 50
    for p in (0.95, 0.99):
        np.testing.assert_allclose(form.interval(p), y.interval(p), rtol=0, atol=0.01 * y.u)
    assert np.ptp(form.interval(kind="shortest")) == pytest.approx(
        np.ptp(y.interval(kind="shortest")), abs=0.01 * y.u
    )
    assert (
        y.samples.min() - 1e-6 * y.u
        <= form.quantile(0)
        < form.quantile(1)
        <= y.samples.max() + 1e-6 * y.u
    )


@pytest.mark.parametrize("kind", ["spline", "lambda", "max_entropy"])
def test_each_form_is_a_distribution_with_an_honest_error_and_serves_as_an_input(kind, tmp_path):
    form, levels = bg.compact(NORMAL, kind), np.array([0.01, 0.4, 0.9])
    x = form.quantile(levels)
    np.testing.assert_allclose(form.cdf(x), levels, atol=1e-5)
    assert integrate.quad(form.density, x[0], x[2], limit=200)[0] == pytest.approx(0.89, abs=1e-4)
    assert stats.kstest(form.draw(20_000, seed=1), form.cdf).pvalue > 1e-4
    assert form.error.probability == pytest.approx(
        stats.kstest(NORMAL, form.cdf).statistic, rel=0.06
    )
    assert form.error.probability < 0.01
    (tmp_path / "x.json").write_text(form.to_json())
    (tmp_path / "m.toml").write_text(
        '[inputs]\nx = { distribution = "from_compact", compact = { file = "x.json" } '
        '}\n[equations]\ny = "2 * x"'
    )
    assert_moments(
        bg.monte_carlo(bg.load_model(tmp_path / "m.toml"), trials=10**5, seed=1),
        "y",
        2 * form.value,
        2 * form.u,
    )
    updated = bg.posterior(
        problems.observed(bg.observe(bg.from_compact("x", form), 7, u=2)), draws=5000, seed=1
    )["x"]
    weights = stats.norm(7, 2).pdf(NORMAL)
    assert updated.value == pytest.approx(np.average(NORMAL, weights=weights), abs=0.05)


def test_the_lambda_form_warns_when_it_fits_badly():
    assert "poor_fit" in codes(quiet(bg.compact, BIMODAL, "lambda"))


def test_order_selection_finds_two_moments_in_normal_data_and_more_in_bimodal():
    assert [bg.compact(NORMAL[:count], "max_entropy").order for count in (200, 20_000)] == [2, 2]
    assert quiet(bg.compact, BIMODAL, "max_entropy").order >= 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bg.compact([0.0, 1.0] * 50, "max_entropy", order=4), "density"),
        (lambda: bg.compact(np.ones(50)), "no density"),
        (lambda: bg.compact(NORMAL, low=0), "beyond low or high"),
        (lambda: bg.Compact.from_json("{}"), "not a compact"),
    ],
)
def test_what_admits_no_form_is_refused(make, message):
    with pytest.raises(bg.BayesGumError, match=message):
        make()
