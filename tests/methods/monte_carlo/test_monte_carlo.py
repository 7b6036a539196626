import math

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.methods.monte_carlo import method
from support import problems
from support.checks import Z, assert_moments, codes, quiet


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


def test_invalid_trials_are_named_with_share_operation_and_inputs():
    model = bg.Model({"y": 1 + np.log(bg.rectangular("x", -1, 3))})
    with pytest.raises(bg.BayesGumError, match=r"\(2[45][.\d]* %\).*log\(-.*x = -.*on_invalid"):
        bg.monte_carlo(model, trials=10**5, seed=1)
    result = quiet(bg.monte_carlo, model, trials=10**5, seed=1, on_invalid="drop")
    assert result.invalid_share == pytest.approx(0.25, abs=Z * math.sqrt(0.25 * 0.75 / 10**5))
    assert "invalid_trials" in codes(result)
    assert_moments(result, "y", math.log(3), 1)


def test_a_comparison_does_not_hide_an_invalid_trial():
    with pytest.raises(bg.BayesGumError, match="sqrt"):
        bg.monte_carlo(
            bg.Model({"y": np.where(np.sqrt(bg.normal("x", 0, 1)) > 1, 1, 0)}), trials=100, seed=1
        )


@pytest.mark.slow
def test_the_adaptive_procedure_meets_its_tolerance_as_often_as_it_claims():
    model, exact = bg.Model({"y": bg.gamma("x", 4, 6)}), stats.gamma(4, scale=1 / 6)
    found = []
    for seed in range(200):
        y = (result := bg.monte_carlo(model, seed=seed, workers=1))["y"]
        assert result.stabilised and result.trials > 10 * 10_000
        found.append([y.value, y.u, *y.interval()])
    within = np.abs(np.array(found) - [exact.mean(), exact.std(), *exact.interval(0.95)]) <= 0.005
    assert within.sum(axis=0).min() >= stats.binom(200, 0.95).ppf(0.001)
    assert not within.all(), "The tolerance should bind here, or the test shows nothing."


def test_one_adaptive_run_meets_its_tolerance():
    result, exact = (
        bg.monte_carlo(bg.Model({"y": bg.gamma("x", 4, 6)}), seed=1),
        stats.gamma(4, scale=1 / 6),
    )
    assert result.stabilised and result.trials > 10 * 10_000
    found = [result["y"].value, result["y"].u, *result["y"].interval()]
    # The tolerance for u = 0.33 is 0.005, which is at least two standard errors.
    expected = [exact.mean(), exact.std(), *exact.interval(0.95)]
    assert found == pytest.approx(expected, abs=Z * 0.005 / 2)


def test_several_outputs_stabilise_their_correlation_too():
    a, b = bg.normal("a", 0, 3), bg.normal("b", 0, 4)
    result = bg.monte_carlo(bg.Model({"a": a, "sum": a + b}), seed=1)
    assert result.stabilised and result.trials > 10 * 10_000
    assert abs(result.correlation().loc["a", "sum"] - 0.6) < Z * 0.64 / math.sqrt(result.trials)


@pytest.mark.parametrize("values", [[1.0, 1.05], [1.0, 1.05, 1.1]])
def test_without_a_variance_the_procedure_stabilises_the_interval_and_says_so(values):
    result = quiet(bg.monte_carlo, bg.Model({"y": bg.readings("x", values)}), seed=1)
    assert result.stabilised and result.unsettled == ("y",) and codes(result) == {"no_variance"}
    assert "intervals stabilised" in str(result)
    exact = stats.t(len(values) - 1, np.mean(values), stats.sem(values)).interval(0.95)
    # The tolerance is that of a normal distribution with this interval: u = 0.16 or 0.063.
    tolerance = 0.005 if len(values) == 2 else 0.0005
    assert result["y"].interval() == pytest.approx(exact, abs=Z * tolerance / 2)


def test_the_cap_names_what_did_not_stabilise(monkeypatch):
    monkeypatch.setattr("bayesgum.methods.monte_carlo.adaptive._MAX_TRIALS", 300_000)
    with pytest.warns(
        bg.BayesGumWarning, match="the interval of dm had not stabilised. Ask for fewer digits"
    ):
        assert bg.monte_carlo(problems.mass(), digits=4, seed=1).trials == 300_000


def rarely(share, rare, usual):
    return np.where(bg.rectangular("r", 0, 1) < share, rare, usual)


SHAPES = {
    "normal": lambda: bg.normal("x", 1e5, 0.05),
    "heavy": lambda: bg.student_t("x", 0, 1, 3),
    "skewed": lambda: np.exp(bg.normal("x", 0, 2)),
    "bimodal": lambda: np.sign(bg.normal("s", 0.3, 1)) * 4 + bg.normal("x", 0, 0.5),
    "bounded": lambda: np.maximum(bg.normal("x", 1, 1), 0),
    "narrow core": lambda: rarely(0.04, 1, 1e-6) * bg.normal("x", 0, 1),
    "slight far peak": lambda: rarely(0.025, 1e4, 0) + bg.normal("x", 0, 1),
    "tiny": lambda: bg.normal("x", 0, 1) * 1e-170,
    "huge": lambda: bg.normal("x", 0, 1) * 1e160,
}


def kept_and_binned(y):
    return (
        quiet(bg.monte_carlo, bg.Model({"y": y}), trials=3 * 10**6, seed=1, keep_samples=keep)["y"]
        for keep in (True, False)
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_bins_are_within_a_thousandth_of_u_of_the_same_draws(shape):
    kept, binned = kept_and_binned(SHAPES[shape]())
    assert binned.samples is None
    np.testing.assert_allclose((binned.value, binned.u), (kept.value, kept.u), rtol=1e-9)
    for p in (0.68, 0.95, 0.99, 0.999, 0.9999):
        found, exact = (
            [*y.interval(p), np.ptp(y.interval(p, kind="shortest"))] for y in (binned, kept)
        )
        np.testing.assert_allclose(found, exact, rtol=0, atol=1e-3 * kept.u)


def test_binned_intervals_end_on_point_masses_exactly():
    _, clipped = kept_and_binned(np.clip(bg.normal("x", 0, 1), -1, 1))
    assert clipped.interval() == (-1, 1)
    _, counts = kept_and_binned(bg.from_scipy("n", stats.poisson(7)))
    assert counts.interval() == stats.poisson(7).interval(0.95)


@pytest.mark.parametrize(
    ("y", "limit", "exact"),
    [
        (lambda x: rarely(0.3, 1, x), 1 + 1e-9, 0.3 + 0.7 * stats.norm.cdf(1)),
        (lambda x: rarely(0.5, 1, 0) + 1e-6 * x, 1 + 1e-6, 0.5 + 0.5 * stats.norm.cdf(1)),
        (lambda x: np.exp(12 * x), 1, 0.5),
        (lambda x: x, 3, stats.norm.cdf(3)),
    ],
    ids=["point mass", "narrow peak", "many decades", "smooth"],
)
def test_conformity_from_bins_matches_the_distribution_function(y, limit, exact):
    model = bg.Model({"y": y(bg.normal("x", 0, 1))})
    result = quiet(bg.monte_carlo, model, trials=3 * 10**6, seed=1, keep_samples=False)
    found = bg.conformity(result, {"y": (None, limit)})
    assert abs(found.probability - exact) < Z * found.error
    assert found.error < 2 * math.sqrt(exact * (1 - exact) / 2**20)


def test_a_binned_end_that_is_tiny_beside_u_matches_the_log_normal_quantile():
    _, binned = kept_and_binned(np.exp(12 * bg.normal("x", 0, 1)))
    error = math.sqrt(0.025 * 0.975 / 2**20) / stats.norm.pdf(1.96)
    assert abs(math.log(binned.interval()[0]) / 12 - stats.norm.ppf(0.025)) < Z * error


def test_bins_keep_covariance_density_and_regions():
    x = bg.multivariate_normal(["a", "b"], [1e8, 0], [[2, 1.9], [1.9, 2]])
    kept, binned = (
        bg.monte_carlo(bg.Model(x), trials=3 * 10**6, seed=1, keep_samples=keep)
        for keep in (True, False)
    )
    np.testing.assert_allclose(binned.covariance(), kept.covariance(), rtol=1e-9)
    grid, density = binned["b"].density()
    np.testing.assert_allclose(density, stats.norm(0, 2**0.5).pdf(grid), atol=0.005)
    assert binned.region(kind="smallest").volume == pytest.approx(
        math.pi * 5.991 * math.sqrt(0.39), rel=0.02
    )


def test_a_run_too_large_for_memory_bins_and_says_so(monkeypatch):
    monkeypatch.setattr(method, "memory", lambda: 2**24)
    with pytest.warns(bg.BayesGumWarning, match="binned"):
        result = bg.monte_carlo(bg.Model({"y": bg.normal("x", 3, 2)}), trials=2 * 10**6, seed=1)
    assert_moments(result, "y", 3, 2)


@pytest.mark.parametrize("design", ["random", slow("lhs"), slow("sobol")])
@pytest.mark.parametrize("inputs", [1, slow(2)])
def test_twice_the_reported_numerical_error_covers_the_true_one(design, inputs):
    a, b = bg.normal("a", 0, 0.3), bg.normal("b", 0, 0.4)
    model = (
        bg.Model({"y": np.exp(a + b)}, correlations={(a, b): -0.375})
        if inputs == 2
        else bg.Model({"y": np.exp(b)})
    )
    exact, ratios = stats.lognorm(0.4), []
    for seed in range(100):
        result = bg.monte_carlo(model, trials=25_000, seed=seed, design=design, workers=1)
        errors = np.subtract(
            [result["y"].value, result["y"].u, *result["y"].interval()],
            [exact.mean(), exact.std(), *exact.interval(0.95)],
        )
        ratios.append(np.abs(errors) / result.numerical_error().loc["y"].to_numpy()[:4])
    assert (np.array(ratios) <= 2).sum(axis=0).min() >= stats.binom(100, 0.95).ppf(0.001)
    assert (np.array(ratios) > 0.3).mean() > 0.5, "The errors are overstated."


@pytest.mark.slow
@pytest.mark.parametrize("keep", [True, slow(False)])
@pytest.mark.parametrize(
    ("design", "trials"), [slow("sobol", 10_000), ("sobol", 8193), ("lhs", 8193), slow("lhs", 8200)]
)
def test_the_error_of_a_smooth_bounded_output_counts_a_short_last_batch(design, trials, keep):
    model, ratios = bg.Model({"y": np.exp(bg.rectangular("x", 0, 1))}), []
    exact = [math.e - 1, math.sqrt((math.e**2 - 1) / 2 - (math.e - 1) ** 2)]
    options = {"trials": trials, "design": design, "keep_samples": keep, "workers": 1}
    for seed in range(100):
        result = bg.monte_carlo(model, seed=seed, **options)
        errors = np.subtract([result["y"].value, result["y"].u], exact)
        ratios.append(np.abs(errors) / result.numerical_error().to_numpy()[0, :2])
    assert (np.array(ratios) <= 2).sum(axis=0).min() >= stats.binom(100, 0.95).ppf(0.001)
    assert (np.array(ratios) > 0.3).mean() > 0.5, "The errors are overstated."


@pytest.mark.slow
@pytest.mark.parametrize("design", ["lhs", "sobol"])
def test_the_adaptive_error_of_a_skewed_output_covers_the_true_one_as_documented(design):
    model, covered = bg.Model({"y": bg.exponential("x", 1)}), np.zeros(2)
    for seed in range(100):
        result = bg.monte_carlo(model, seed=seed, design=design, digits=1, workers=1)
        assert result.trials >= 2**19  # 100 seeds cannot tell the 84 % of fewer batches from 90 %.
        errors = np.abs([result["y"].value - 1, result["y"].u - 1])
        covered += errors <= 2 * result.numerical_error().to_numpy()[0, :2]
    assert covered.min() >= stats.binom(100, 0.9).ppf(0.001)


@pytest.mark.parametrize("design", ["lhs", "sobol"])
def test_the_error_of_u_includes_the_bias_of_stratified_draws(design):
    result = bg.monte_carlo(bg.Model({"y": bg.rectangular("x", 0, 1)}), seed=1, design=design)
    assert abs(result["y"].u - 12**-0.5) < 2 * result.numerical_error().loc["y", "u"]


def test_a_short_last_batch_does_not_inflate_the_error_of_a_binned_run():
    model, trials = bg.Model({"y": bg.normal("x", 0, 1)}), 2**20 + 3
    result = bg.monte_carlo(model, trials=trials, seed=1, keep_samples=False)
    # 32 batches fix an error to 1 / √62 of itself.
    assert result.numerical_error().loc["y", "value"] == pytest.approx(
        trials**-0.5, rel=Z / math.sqrt(62)
    )


def test_densities_of_a_long_sobol_run_match_the_normal_ones():
    # At this length every fourth point would be enough, and those lie in one half of the range.
    x = bg.normal("x", 0, 1)
    model = bg.Model({"x": x, "y": np.sign(bg.normal("s", 0, 1)) * 9 + x})
    result = bg.monte_carlo(model, trials=7 * 10**6, design="sobol", seed=1)
    grid, density = result["x"].density()
    np.testing.assert_allclose(density, stats.norm.pdf(grid), atol=0.005)
    exact = [(-10.96, -7.04), (7.04, 10.96)]
    np.testing.assert_allclose(result["y"].highest_density(), exact, atol=0.06)


def test_two_peaks_give_two_highest_density_intervals():
    y = bg.monte_carlo(
        bg.Model({"y": 5 * np.sign(bg.normal("s", 0, 1)) + bg.normal("x", 0, 1)}),
        trials=10**6,
        seed=1,
    )["y"]
    np.testing.assert_allclose(y.highest_density(), [(-6.96, -3.04), (3.04, 6.96)], atol=0.06)


def test_a_refitted_line_of_unknown_noise_is_the_exact_t():
    fit = stats.linregress(problems.THERMOMETER_T - 20, problems.THERMOMETER_B)
    result = bg.monte_carlo(problems.thermometer_line(), trials=50_000, seed=1)
    assert stats.kstest(result["y2"].samples, stats.t(9, fit.slope, fit.stderr).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    "options",
    [
        {"trials": 1},
        {"trials": 1e15},
        {"seed": -1},
        {"p": 95},
        {"design": "halton"},
        {"workers": 0},
        {"executor": "dask"},
        {"keep_samples": "no"},
        {"trails": 5},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(bg.BayesGumError, match=next(iter(options))):
        bg.monte_carlo(problems.mass(), **options)


def test_an_input_finer_than_floating_point_is_warned_of():
    model = bg.Model({"offset": bg.normal("f", 429228004229873.0, 0.01) - 429228004229873.0})
    assert "resolution" in codes(quiet(bg.monte_carlo, model, trials=1000, seed=1))


@pytest.mark.parametrize(
    ("formula", "coarse"),
    [
        (lambda x: (4e14 + 1e-3 * x) - 4e14, True),
        (lambda x: (4e14 + 0.1 * x) - 4e14 + 0.1 * x**2, True),
        (lambda x: 4e14 + 1e-3 * x, True),
        (lambda x: 1 - np.cos(1e-8 * x), True),
        (lambda x: np.log(np.exp(1e-16 * x * np.array([1e10, 1]))), True),
        (lambda x: np.sum(np.array([0, 1e16]) + x) - 1e16, True),
        (lambda x: (4e14 + 1e3 * x) - 4e14, False),
        (lambda x: (4e14 + 1e-3 * x) - 4e14 + 1e3 * x, False),
        (lambda x: (x + 1) - (x + 1), False),
        (lambda x: 0 * x + 1, False),
        (lambda x: 1 + 3e-6 * x * np.array([0, 1]), False),
        (lambda x: np.sum(0.1 + x * np.array([[0, 0], [1, 2]]), axis=1), False),
        (lambda x: np.array([[1, 0], [1, 1]]) @ (0.1 + x * np.array([0, 1])), False),
        (lambda x: np.maximum(x, 99.1) + 1, False),
        (lambda x: np.where(np.sign(x) * 3 + 1 == 4, 1, 0), False),
    ],
)
def test_a_step_that_rounds_away_the_uncertainty_is_warned_of(formula, coarse):
    model = bg.Model({"fine": (x := bg.normal("x", 0, 1)), "y": formula(x)})
    result = quiet(bg.monte_carlo, model, trials=1000, seed=1)
    said = [w.message for w in result.warnings if w.code == "resolution"]
    assert [text.startswith("The u of y is") for text in said] == [True] * coarse


def test_a_remembered_interval_does_not_stand_in_for_another():
    model = bg.Model({"y": bg.exponential("x", [1.0, 2.0])})
    y = bg.monte_carlo(model, trials=2**18, seed=1, workers=2)["y"]
    for p, kind in [(0.95, "symmetric"), (0.95, "shortest"), (0.5, "shortest")] * 2:
        low, high = y.interval(p, kind)
        below = (y.samples < low).mean(axis=0)
        assert (y.samples < high).mean(axis=0) - below == pytest.approx([p, p], abs=2**-17)
        assert (below > 0.02).tolist() == [kind == "symmetric"] * 2
        low[:] = high[:] = 0  # The caller's own copies.


@pytest.mark.parametrize("limit", [-9, 0, 3.5])
def test_figures_are_those_of_the_valid_samples(limit):
    x = bg.normal("x", 0, 1)
    model = bg.Model({"root": np.sqrt(x - limit), "pair": x * np.array([1.0, -3.0])})
    result = quiet(bg.monte_carlo, model, trials=2**19 + 7, seed=1, p=0.9, on_invalid="drop")
    for y in result["root"], result["pair"], result["pair[1]"]:
        ordered = np.sort(y.samples, axis=0)
        q = int(0.9 * len(ordered) + 0.5)
        r = (len(ordered) - q + 1) // 2
        np.testing.assert_array_equal(y.interval(0.9), ordered[[r - 1, r + q - 1]])
        assert y.value == pytest.approx(ordered.mean(axis=0), abs=1e-10)
        assert y.u == pytest.approx(ordered.std(axis=0, ddof=1), rel=1e-10)


def test_a_long_run_too_short_for_its_p_still_gives_value_and_u():
    y = bg.monte_carlo(bg.Model({"y": bg.normal("x", 0, 1)}), trials=2**18, p=1 - 1e-7, seed=1)["y"]
    assert y.u == pytest.approx(y.samples.std(ddof=1))
    with pytest.raises(bg.BayesGumError, match="too few"):
        y.interval(1 - 1e-7)


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("seed", [0, 1, slow(2), slow(3)])
def test_a_pole_that_few_trials_reach_is_reported_when_one_decides_u(seed, keep):
    model = bg.Model({"y": 1 / bg.normal("x", 4.5, 1), "z": bg.exponential("w", 1)})
    options = {"trials": 3 * 10**6, "seed": seed}
    y = quiet(bg.monte_carlo, model, **options)["y"].samples
    squares = (y - y.mean()) ** 2
    result = quiet(bg.monte_carlo, model, keep_samples=keep, **options)
    decides = squares.max() > 0.1 * squares.sum()
    assert decides or seed, "The first seed should reach the pole, or the test shows nothing."
    assert result.unsettled == (("y",) if decides else ())
    assert codes(result) == ({"no_variance"} if decides else set())


@pytest.mark.parametrize("seed", [1, slow(2)])
def test_a_u_that_one_batch_decides_is_not_called_stable(seed):
    result = quiet(bg.monte_carlo, bg.Model({"y": 1 / bg.normal("x", 4.5, 1)}), seed=seed)
    assert result.unsettled == ("y",) and codes(result) == {"no_variance"}
    assert "intervals stabilised" in str(result)
    assert "[0.155, 0.39" in str(result)  # 1 / (4.5 ± 1.96)
