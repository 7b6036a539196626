import math

import numpy as np
import pytest
from scipy import optimize, special

import bayesgum as bg
from support.checks import assert_moments, quiet


def sampled(**outputs):
    return bg.monte_carlo(bg.Model(outputs), trials=5000, seed=1)


def test_keplers_equation_and_lamberts_w():
    x = bg.normal("x", 1, 0.02)
    kepler, w = (
        bg.solve(lambda y: y - 0.5 * np.sin(y) - x, 0),
        bg.solve(lambda y: y * np.exp(y) - x, 5),
    )
    draws, stated = sampled(x=x, kepler=kepler, w=w), bg.gum(bg.Model({"kepler": kepler, "w": w}))
    np.testing.assert_allclose(
        draws["w"].samples, special.lambertw(draws["x"].samples).real, rtol=1e-12
    )
    np.testing.assert_allclose(
        draws["kepler"].samples - 0.5 * np.sin(draws["kepler"].samples),
        draws["x"].samples,
        rtol=1e-12,
    )
    root, omega = optimize.brentq(lambda y: y - 0.5 * np.sin(y) - 1, 0, 3), special.lambertw(1).real
    assert (stated["kepler"].value, stated["kepler"].u) == pytest.approx(
        (root, 0.02 / (1 - 0.5 * math.cos(root)))
    )
    assert stated["w"].u == pytest.approx(0.02 * omega / (1 + omega))


def test_coupled_and_complex_equations_match_their_explicit_forms():
    s, p = bg.normal("s", 5, 0.01), bg.normal("p", 6, 0.01)
    pair = bg.solve(lambda y: [y[0] + y[1] - s, y[0] * y[1] - p], [3.5, 1.5])
    z, root = s + 1j * p, np.sqrt(s**2 / 4 - p)
    implicit = {"pair": pair, "w": bg.solve(lambda w: w * w - z, 2 + 1j)}
    explicit = {"pair": np.stack([s / 2 + root, s / 2 - root]), "w": np.sqrt(z)}
    for order in (1, 2):
        np.testing.assert_allclose(
            *(quiet(bg.gum, bg.Model(o), order=order).covariance() for o in (implicit, explicit)),
            rtol=1e-7,
            atol=1e-18,
        )
    draws = sampled(**implicit, exact_pair=explicit["pair"], exact_w=explicit["w"])
    for name in implicit:
        np.testing.assert_allclose(draws[name].samples, draws[f"exact_{name}"].samples, rtol=1e-9)


def test_trials_without_a_root_are_invalid_in_their_right_share():
    x = bg.normal("x", 1, 1)
    model = bg.Model({"y": bg.solve(lambda y: y**2 - x, 1)})
    with pytest.raises(bg.BayesGumError, match="solve, which found no root, for example at x = -"):
        bg.monte_carlo(model, trials=10_000, seed=1)
    result = quiet(bg.monte_carlo, model, trials=10_000, seed=1, on_invalid="drop")
    assert result.invalid_share == pytest.approx(
        special.ndtr(-1), abs=4.5 * math.sqrt(0.16 * 0.84 / 10_000)
    )


@pytest.mark.parametrize(
    ("function", "vectorized", "value", "u", "slope"),
    [
        (np.exp, True, 1, 0.01, math.e),
        (math.exp, False, 1, 0.01, math.e),
        (float, False, 1e7, 1e-4, 1),
        (lambda x: x + 0, True, 1e7, 1e-4, 1),
        (lambda x: np.abs(x) ** 3, True, -2, 0.001, 12),  # Its complex step is silently zero.
        (lambda x: np.interp(x, [0, 1, 2], [0, 3, 4]), True, 0.5, 0.01, 3),
        (lambda x: 1e9 + float(x), False, 0, 1e-3, 1),
    ],
)
def test_sensitivities_of_external_functions_match_closed_forms(
    function, vectorized, value, u, slope
):
    y = bg.external(function, bg.normal("x", value, u), vectorized=vectorized)
    assert bg.gum(bg.Model({"y": y}))["y"].u == pytest.approx(slope * u, rel=2e-4)


def test_an_external_function_of_vectors_with_units():
    x = bg.normal("x", [1, 2, 3], 0.1, unit="mm")
    y = bg.external(
        lambda v, k: np.stack([v.sum(axis=-1), k * v[..., 0]], axis=-1), x, 5, shape=2, unit="mm"
    )
    np.testing.assert_allclose(
        bg.gum(bg.Model({"y": y.to("m")})).covariance(), np.array([[3, 5], [5, 25]]) * 1e-8
    )
    assert_moments(sampled(y=y), "y[0]", 6, math.sqrt(0.03))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: x - x.mean(), "changes with the other trials"),
        (math.exp, "vectorized=False"),
        (np.sum, "shape"),
    ],
)
def test_a_function_that_is_not_vectorised_is_caught(function, message):
    with pytest.raises(bg.BayesGumError, match=message):
        sampled(y=bg.external(function, bg.normal("x", 1, 0.1)))


@pytest.mark.parametrize("centre", [0, 2.43, 3.4, 4.49])
def test_no_trial_leaps_over_a_pole_to_another_branch(centre):
    r = bg.rectangular("r", centre - 5, centre + 5)
    draws = sampled(
        r=r,
        y=bg.solve(lambda y: np.tan(y) - r, 0),
        pair=bg.solve(lambda y: [np.tan(y[0]) - r, y[1] - y[0]], [0, 0]),
    )
    for name in ("y", "pair[1]"):
        np.testing.assert_allclose(draws[name].samples, np.arctan(draws["r"].samples), rtol=1e-10)


@pytest.mark.parametrize("method", [bg.gum, bg.monte_carlo, lambda model: bg.budget(model, "y[1]")])
@pytest.mark.parametrize(
    "function",
    [
        lambda a: a - a[0],
        lambda a: a - a[-1],
        lambda a: a / a.sum(),
        lambda a: a - a.min(axis=0),
        lambda a: np.cumsum(a, axis=0),
        lambda a: a[::-1],
    ],
)
def test_every_method_refuses_a_function_that_indexes_trials_for_elements(function, method):
    y = bg.external(function, bg.normal("v", [1, 2, 3], 0.1), shape=3)
    with pytest.raises(bg.BayesGumError, match="changes with the other trials"):
        method(bg.Model({"y": y}))
