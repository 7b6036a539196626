"""Large models, whose Jacobians are sparse: against closed forms, and against the full matrices."""

import contextlib
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import bayesgum as bg
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.results import access
from support.checks import assert_moments, codes, quiet


def is_sparse(result):
    return access.get_components(result).is_sparse


def both_ways(model, **options):
    """Return the results from sparse matrices and from full ones, whatever the model's size."""
    results = []
    for large in (True, False):
        with mock.patch.object(VectorFunction, "is_large", large):
            results.append(quiet(bg.gum, model, **options))
    assert is_sparse(results[0]) and not is_sparse(results[1])
    return results


def assert_same(found, expected, rtol=1e-9):
    assert codes(found) == codes(expected)
    a, b = found.summary(), expected.summary()
    u = b["u"].to_numpy()
    assert (np.abs(a["value"] - b["value"]) <= rtol * u + 1e-14 * abs(b["value"])).all()
    np.testing.assert_allclose(a["u"], u, rtol=rtol)
    np.testing.assert_allclose(1 / a["dof"], 1 / b["dof"], rtol=rtol, atol=1e-10)
    difference = np.abs(found.covariance().values - expected.covariance().values)
    assert (difference <= rtol * np.outer(u, u)).all()


@contextlib.contextmanager
def within_megabytes(limit):
    bg.gum(bg.Model({"y": 2 * bg.normal("x", 1, 0.1)}))  # Imports are no part of it.
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit * 1e6
    finally:
        tracemalloc.stop()


def spectrum(count, u_gain=0.02):
    level = 2 + np.sin(np.arange(count) / 7)
    signal, dark = (
        bg.student_t("signal", level + 0.5, 0.01, 4),
        bg.normal("dark", 0.5, 0.02, shape=count),
    )
    return level, bg.student_t("gain", 3, u_gain, 9) * (signal - dark)


@pytest.mark.parametrize("count", [65, 130, 150, 20_000])
def test_a_spectrum_with_a_shared_gain_matches_the_closed_form(count):
    level, y = spectrum(count)
    with within_megabytes(100):
        result = bg.gum(bg.Model({"y": y}))
    assert is_sparse(result) == (count > 130)
    variance = (0.02 * level) ** 2 + 9 * (0.01**2 + 0.02**2)
    np.testing.assert_allclose(result["y"].u, np.sqrt(variance), rtol=1e-13)
    dof = variance**2 / ((0.02 * level) ** 4 / 9 + 0.03**4 / 4)
    np.testing.assert_allclose(result["y"].dof, dof, rtol=1e-12)
    pair = access.compute_covariance(result, [3, count - 1])
    assert pair[0, 1] == pytest.approx(0.02**2 * level[3] * level[-1], rel=1e-13)


@pytest.mark.parametrize("scale", [1, 1e-170, 1e170])
def test_a_large_gain_cancels_from_a_normalised_spectrum(scale, count=20_000):
    level = 2 + np.sin(np.arange(count) / 7)
    y = bg.normal("gain", 3, 0.03) * bg.student_t("signal", level, 1e-9, 4)
    with within_megabytes(100):
        result = quiet(bg.gum, bg.Model({"y": scale * (y / y.sum())}))
    share = level / level.sum()
    squares, fourths = ((1 - share) ** k + (count - 1) * share**k for k in (2, 4))
    np.testing.assert_allclose(result["y"].u, scale * 1e-9 * squares**0.5 / level.sum(), rtol=1e-9)
    np.testing.assert_allclose(result["y"].dof, 4 * squares**2 / fourths, rtol=1e-9)


@pytest.mark.parametrize("count", [60, 400])
def test_shared_and_correlated_inputs_match_welch_satterthwaite_written_out(count):
    rng = np.random.default_rng(0)
    (u_p, u_q, u_m), nu = rng.uniform(0.01, 0.02, (3, count)), rng.integers(3, 9, count)
    p, q = bg.normal("p", 1, u_p, dof=nu), bg.normal("q", 2, u_q, dof=6)
    m = bg.multivariate_normal("m", np.ones(count), u=u_m, corr=0, dof=11)
    x = p - q + m
    y = x - 9 * x.mean() + bg.normal("g", 0, 0.01, dof=5)
    result = quiet(bg.gum, bg.Model({"y": y}, correlations={(p, q): 0.5}))
    assert is_sparse(result) == (count > 60)
    # The pair at each point is one term, and so is the whole of m.
    squares = (np.eye(count) - 9 / count) ** 2
    of_pairs, of_m = squares * (u_p**2 + u_q**2 - u_p * u_q), squares @ u_m**2
    terms = (of_pairs**2 / np.minimum(nu, 6)).sum(axis=1) + of_m**2 / 11 + 0.01**4 / 5
    variance = of_pairs.sum(axis=1) + of_m + 0.01**2
    np.testing.assert_allclose(result["y"].dof, variance**2 / terms, rtol=1e-12)


COUNT = 160
GRID = np.linspace(1, 2, COUNT)
BASIS = np.vander(GRID + 20, 3)
STEPS = {
    "normalise": lambda y, s: y / y.sum() * COUNT,
    "centre": lambda y, s: y - y.mean() + 2,
    "by_rows": lambda y, s: ((z := y.reshape(4, -1)) / z.mean(axis=1)[:, None]).reshape(-1),
    "by_columns": lambda y, s: ((z := y.reshape(4, -1)) / z.mean(axis=0)).reshape(-1),
    "bend": lambda y, s: np.sqrt(y * y + s),
    "choose": lambda y, s: np.where(GRID > 1.5, y, 2 * s),
    "shift": lambda y, s: np.concatenate([y[3:], [1.0, 2.0, 3.0]]) + y[::-1] * y[0] / 9,
    "baseline": lambda y, s: y - BASIS @ (np.linalg.pinv(BASIS) @ y) + 2,
    "system": lambda y, s: y + np.linalg.solve(np.eye(2) * s + 0.1, y[:2]).sum(),
    "implicit": lambda y, s: bg.solve(lambda z: z**3 + z - y * s, 1.0),
}


@settings(max_examples=6)
@given(st.lists(st.sampled_from(sorted(STEPS)), min_size=1, max_size=3))
def test_any_chain_of_steps_matches_the_full_jacobian(names):
    y, s = spectrum(COUNT)[1], bg.rectangular("s", 0.99, 1.01)
    for name in names:
        y = STEPS[name](y, s)
    assert_same(*both_ways(bg.Model({"y": y, "first": y[:5].sum(), "s": s})))


@pytest.mark.parametrize("hubs", [3, 20, 40])
def test_a_fitted_baseline_whose_terms_cancel_keeps_its_digits(hubs):
    y = spectrum(400)[1]
    basis = np.random.default_rng(0).normal(size=(400, hubs)) + 1000
    assert_same(*both_ways(bg.Model({"fit": basis @ (np.linalg.pinv(basis) @ y), "y": y})))


def test_a_point_that_holds_nearly_all_of_the_sum_keeps_its_digits():
    x = bg.normal("x", np.r_[1e9, np.ones(199)], np.r_[1e7, np.full(199, 0.01)])
    found, _ = both_ways(bg.Model({"y": x / x.sum()}))
    total = 1e9 + 199
    expected = np.hypot(199 * 1e7, 1e9 * 0.01 * 199**0.5) / total**2
    assert found["y[0]"].u == pytest.approx(expected, rel=1e-8)


def test_a_model_without_structure_gets_the_full_jacobian():
    matrix = np.random.default_rng(0).normal(size=(400, 400))
    result = bg.gum(bg.Model({"y": matrix @ bg.normal("x", 1, 0.1, shape=400)}))
    assert not is_sparse(result)
    np.testing.assert_allclose(result["y"].u, 0.1 * np.linalg.norm(matrix, axis=1))


def test_exact_zeros_missing_derivatives_and_curvature_are_told_apart():
    t = np.arange(3000.0)
    a, b = bg.normal("a", 4, 0.01, shape=3000), bg.normal("b", t - 17, 0.01)
    result = bg.gum(bg.Model({"y": np.sqrt(a * t)}))
    assert is_sparse(result)
    np.testing.assert_allclose(result["y"].u, 0.01 * np.sqrt(t) / 4)
    with pytest.raises(bg.NotApplicableError, match=r"y\[17\] with respect to b\[17\] does not"):
        bg.gum(bg.Model({"y": a + np.sqrt(b**2)}))
    with pytest.warns(bg.BayesGumWarning, match=r"does not describe y\[17\]:"):
        bg.gum(bg.Model({"y": b**2 + a / 1000}))


def test_a_large_result_is_saved_printed_and_carried_on(tmp_path):
    level, y = spectrum(5000)
    result = bg.gum(bg.Model({"y": y / y.sum()}))
    result.save(tmp_path / "y.nc")
    assert (tmp_path / "y.nc").stat().st_size < 500 * 5000
    loaded = bg.load(tmp_path / "y.nc")
    assert loaded.summary().equals(result.summary()) and repr(loaded) == repr(result)
    total = quiet(bg.gum, bg.Model({"total": loaded.as_inputs()["y"].sum()}))["total"]
    assert total.u < 1e-12 * result["y[0]"].u * len(level)


def test_a_covariance_too_large_for_memory_is_refused():
    result = bg.gum(bg.Model({"y": 2 * bg.normal("x", 1, 0.1, shape=20_000)}))
    with mock.patch("bayesgum._util.resources.memory", return_value=10**9):
        for ask in (result.covariance, result.correlation, result.region):
            with pytest.raises(bg.BayesGumError, match=r"20,000 elements.*12\.8 GB.*summary"):
                ask()


def points(count, curve=lambda x: 1 + 2 * x, u_y=0.05):
    rng, x = np.random.default_rng(1), np.linspace(0.5, 5, count)
    return x + rng.normal(0, 0.02, count), curve(x) + rng.normal(0, u_y, count)


@pytest.mark.parametrize("count", [60, 400, pytest.param(3000, marks=pytest.mark.slow)])
def test_a_line_with_errors_in_x_matches_deming_regression(count):
    x, y = points(count)
    with within_megabytes(150):
        result = bg.gum(bg.calibration(x, y, u=0.05, u_x=0.02))
    assert is_sparse(result) == (count > 60)
    (xx, xy), (_, yy), ratio = *np.cov(x, y), (0.05 / 0.02) ** 2
    slope = (yy - ratio * xx + np.sqrt((yy - ratio * xx) ** 2 + 4 * ratio * xy**2)) / (2 * xy)
    fitted = x + slope * (y - y.mean() - slope * (x - x.mean())) / (slope**2 + ratio)
    u = np.hypot(0.05, 0.02 * slope) / np.linalg.norm(fitted - fitted.mean())
    assert (result["b1"].value, result["b1"].u) == pytest.approx((slope, u), rel=1e-9)


def fit_with_errors_in_x(kind, count=70):
    a, b = bg.unknown("a", 2), bg.unknown("b", 0.5)
    x, y = points(count, lambda x: 3 * np.exp(-0.4 * x), 0.001 if kind == "no_scatter" else 0.03)
    true = bg.student_t("x", x, 0.04 if kind == "no_scatter" else 0.02, 8)
    u = bg.unknown_scale("s") if kind in ("scale", "no_scatter") else 0.03
    others = []
    if kind == "unknown_x":
        true = bg.unknown("x", x)
        others = [bg.observe(true, x, u=0.02)]
    elif kind == "two_inputs":
        true = true * bg.normal("factor", 1, 0.002, shape=count) + bg.normal("zero", 0, 0.01)
    elif kind == "few_readings":
        others = [bg.observe(a, [3.01, 2.98, 3.0], u=bg.unknown_scale("own"))]
    prediction = a * np.exp(-b * true)
    if kind == "no_scatter":
        prediction, y = a + b * true, points(count, u_y=0.001)[1]
    observations = [bg.observe(prediction, y, u=u), *others]
    return bg.Model({"curve": a * np.exp(-b * GRID)}, observations=observations)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["scale", "no_scatter", "unknown_x", "two_inputs", "few_readings"])
def test_a_sparse_fit_matches_the_full_one(kind):
    assert_same(*both_ways(fit_with_errors_in_x(kind)), rtol=1e-6)


@pytest.mark.parametrize(
    "count", [60, 257, *(pytest.param(n, marks=pytest.mark.slow) for n in (256, 3000))]
)
def test_held_errors_in_x_propagate_through_the_estimator(count):
    x, y = points(count)
    with within_megabytes(150):
        result = bg.gum(bg.calibration(x, y, u=0.05, u_x=0.02), adjust=False)
    assert is_sparse(result) == (count > 60)
    dx, slope = x - x.mean(), np.polyfit(x, y, 1)[0]
    by_x = (y - y.mean() - 2 * slope * dx) / (dx @ dx)
    assert result["b1"].u ** 2 == pytest.approx(0.05**2 / (dx @ dx) + 0.02**2 * by_x @ by_x)


@pytest.mark.slow
def test_many_separate_equations_are_solved_with_a_shared_input():
    y = np.linspace(1, 2, 1000)
    gain, t = bg.normal("gain", 2, 0.002), bg.unknown("t", 1, shape=1000)
    result = bg.gum(bg.Model(observations=bg.observe(gain * t**3, y, u=0.001)))
    root = np.cbrt(y / 2)
    assert is_sparse(result)
    np.testing.assert_allclose(result["t"].u, root / 3 * np.hypot(0.001, 0.001 / y), rtol=1e-8)


@pytest.mark.slow
def test_a_large_fit_names_what_is_not_identified():
    x, y = points(400)
    a, b, c = map(bg.unknown, "abc")
    true = bg.normal("x", x, 0.02)
    with pytest.raises(bg.BayesGumError, match="do not identify a and c:"):
        bg.gum(bg.Model(observations=bg.observe(a + c + b * true, y, u=0.05)))
    t = bg.unknown("t", 1, shape=400)
    twice = [bg.observe(t * (np.arange(400) != 7), y, u=1, name=name) for name in "pq"]
    with pytest.raises(bg.BayesGumError, match=r"do not identify t\[7\]:"):
        bg.gum(bg.Model(observations=twice))


@pytest.mark.slow
def test_a_large_fit_is_carried_on_and_sampled():
    x, y = points(300, lambda x: 3 * np.exp(-0.4 * x), 0.03)
    model = fit_with_errors_in_x("known", 300)
    result = bg.gum(model)
    assert is_sparse(result)

    def residuals(v):
        return np.r_[(v[0] * np.exp(-v[1] * v[2:]) - y) / 0.03, (v[2:] - x) / 0.02]

    best = optimize.least_squares(residuals, np.r_[3, 0.4, x], method="lm").x
    assert abs(result["b"].value - best[1]) < 1e-3 * result["b"].u
    inputs = result.as_inputs()
    again = bg.gum(bg.Model({"b": 1 * inputs["b"], "x": 1 * inputs["x"]}))
    np.testing.assert_allclose(again["x"].u, result["x"].u, rtol=1e-9)
    line = bg.calibration(*points(300), u=0.05, u_x=0.02)
    expected = bg.gum(line)["b1"]
    assert_moments(bg.monte_carlo(line, trials=300, seed=1), "b1", expected.value, expected.u)
