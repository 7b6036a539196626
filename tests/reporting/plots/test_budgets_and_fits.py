import numpy as np
import pytest

import bayesgum as bg
from support.checks import quiet

T = np.array([3, 0.5, 4, 1, 2.5, 6, 5, 2])


def test_a_block_of_correlated_inputs_is_one_bar():
    lags = np.arange(21)
    covariance, weights = 0.9 ** abs(lags[:, None] - lags), np.exp(-((lags - 10) ** 2) / 20)
    x = bg.multivariate_normal([f"x, {i}" for i in lags], np.zeros(21), covariance)
    y = weights @ np.stack(list(x.values())) + bg.normal("other", 0, 3)
    axes = bg.plots.budget(bg.budget(bg.Model({"y": y}), trials=64)).axes[0]
    assert [text.get_text() for text in axes.get_yticklabels()] == [
        "x, 10 + 20 correlated",
        "other",
    ]
    variance = weights @ covariance @ weights
    widths = [bar.get_width() for bar in axes.containers[0]]
    assert widths == pytest.approx(100 * np.array([variance, 9]) / (variance + 9))
    assert not axes.get_title()


def plot_fit(predict, values):
    p, q = bg.unknown("p"), bg.unknown("q")
    model = bg.Model(observations=bg.observe(predict(p, q), values, u=0.1))
    return bg.plots.fit(quiet(bg.gum, model)).axes[0].lines[0].get_data()


@pytest.mark.parametrize(
    ("predict", "other", "points"),
    [
        (lambda p, q: p * T + q * T**2, np.square, 101),
        (lambda p, q: q * T**2 + p * T, np.square, 101),
        (lambda p, q: q * np.sqrt(T) + p * T, np.sqrt, 8),
        (lambda p, q: np.column_stack([np.log(T), T]) @ np.stack([q, p]), np.log, 8),
    ],
)
def test_a_fit_is_plotted_against_the_predictor_behind_its_terms(predict, other, points):
    x, y = plot_fit(predict, 2 * T + 3 * other(T))
    assert (x[0], x[-1], len(x)) == (0.5, 6, points) and (np.diff(x) > 0).all()
    np.testing.assert_allclose(y, 2 * x + 3 * other(x), rtol=1e-6)


def test_a_fit_with_two_predictors_is_plotted_against_the_number_of_the_reading():
    other = np.array([1, 5, 7, 2, 8, 6, 3, 4.0])
    x, _ = plot_fit(lambda p, q: p * T + q * other, 2 * T + 3 * other)
    assert x.tolist() == list(range(1, 9))
