"""`plots.fit` by group and with a prediction band, and `plots.predictive`, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from support.checks import Z, quiet

X = np.tile([0, 0.3, 1, 3, 10], 2)
GROUP = np.repeat([0, 1], 5)
NOISE = np.random.default_rng(1).normal(0, 1, 40)


def edges(band):
    """Return the grid of a filled band, and its lower and upper edge."""
    x, y = band.get_paths()[0].vertices.T
    grid = np.unique(x)
    return grid, *np.array([(y[x == at].min(), y[x == at].max()) for at in grid]).T


def posterior(*observations):
    return quiet(bg.posterior, bg.Model(observations=list(observations)), draws=500, seed=1)


@pytest.mark.parametrize(("is_named", "log_x"), [(True, False), (True, True), (False, False)])
def test_each_group_has_its_own_curve(is_named, log_x):
    x = bg.constant(X, name="dose") if is_named else X
    prediction = bg.unknown("top", shape=2)[GROUP] * x / (bg.unknown("K") + x)
    result = bg.gum(bg.Model(observations=bg.observe(prediction, (2 + GROUP) * X / (1 + X), u=0.1)))
    top, bottom = bg.plots.fit(result, group=np.array(["a", "$b"])[GROUP], log_x=log_x).axes
    curves = [line.get_data() for line in top.lines if line.get_linestyle() == "-"]
    assert len(curves) == 2 and bottom.get_xscale() == ("log" if log_x else "linear")
    for height, (at, y) in zip((2, 3), curves, strict=True):
        assert (len(at), at[0]) == (101 if is_named else 5, 0.3 if log_x else 0)
        np.testing.assert_allclose(y, height * at / (1 + at), atol=1e-6)
    assert bottom.get_xlabel().startswith("dose" if is_named else "predictor")
    assert ("2 at or below 0" in bottom.get_xlabel()) == log_x


@pytest.mark.parametrize("method", ["gum", "posterior"])
def test_the_prediction_band_of_a_line_is_students(method):
    y = 2 * X + NOISE[:10]
    options = {"draws": 2000, "seed": 1} if method == "posterior" else {}
    result = quiet(getattr(bg, method), bg.calibration(X, y), **options)
    grid, low, high = edges(bg.plots.fit(result, band="prediction").axes[0].collections[0])
    line, leverage = stats.linregress(X, y), 0.1 + (grid - X.mean()) ** 2 / (10 * X.var())
    scale = line.stderr * np.sqrt(10 * X.var() * (1 + leverage))
    t = stats.t(8).ppf(0.975)
    # The standard error of a quantile, from a quarter as many independent draws.
    error = np.sqrt(0.025 * 0.975 / 2000) / stats.t(8).pdf(t) if method == "posterior" else 1e-7
    for edge, end in ((low, -t), (high, t)):
        assert np.abs((edge - line.intercept - line.slope * grid) / scale - end).max() < Z * error


def test_counts_are_shares_and_limits_are_marked():
    p, m = bg.beta("p", 1, 1, prior=True), bg.normal("m", 0, 3, prior=True)
    result = posterior(
        bg.observe(p, [3, 12, 4], noise="binomial", trials=[10, 20, 5], name="hits"),
        bg.observe(m, ["<0.5", "1", ">2", "1.5"], u=1, name="level"),
        bg.likelihood(-(m**2) / 99, name="own"),
    )
    assert bg.plots.fit(result, band="prediction").axes[0].lines[1].get_ydata().tolist() == [
        0.3,
        0.6,
        0.8,
    ]
    lines = bg.plots.fit(result, "level", band="prediction").axes[0].lines
    marked = {line.get_marker(): line.get_ydata().tolist() for line in lines[1:]}
    assert marked == {"o": [1, 1.5], "v": [0.5], "^": [2]}
    assert len(bg.plots.predictive(result).axes) == 4
    for plot in (bg.plots.fit, bg.plots.predictive):
        with pytest.raises(bg.NotApplicableError, match="log density"):
            plot(result, "own")


@pytest.mark.parametrize(("u", "is_sound"), [(1, True), (0.3, False)])
def test_loo_pit_is_that_of_the_other_readings_mean(u, is_sound):
    axes = bg.plots.predictive(posterior(bg.observe(bg.unknown("m"), NOISE, u=u))).axes[1]
    pit = stats.norm((NOISE.sum() - NOISE) / 39, u * (40 / 39) ** 0.5).cdf(NOISE)
    at, difference = axes.lines[0].get_data()
    np.testing.assert_allclose(
        difference[1:-1], ((pit <= at[:, None]).mean(axis=1) - at)[1:-1], atol=1e-12
    )
    _, low, high = edges(axes.collections[0])
    assert ((low <= difference) & (difference <= high)).all() == is_sound


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": "predictive"}, "Did you mean 'prediction'"),
        ({"group": [1, 2, 3]}, "a label for each of the 10"),
        ({"x": "t"}, "no input or named constant 't'"),
        ({"x": -X, "log_x": True}, "no x is above zero"),
        ({"x": [1, 2]}, "one for each of the 10"),
    ],
)
def test_a_bad_option_is_refused(options, message):
    with pytest.raises(bg.BayesGumError, match=message):
        bg.plots.fit(bg.gum(bg.calibration(X, 2 * X, u=1)), **options)
