"""Posteriors that are hard, or do not exist: the result is right, or says why not."""

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from support import problems
from support.checks import assert_moments, codes, grid_moments, midpoints, quiet
from support.problems import observed


def posterior(model, **options):
    return quiet(
        bg.posterior,
        model if isinstance(model, bg.Model) else observed(model),
        **{"seed": 1, **options},
    )


BRANCHES = {
    "unequal roots": (lambda a: a**3 - 2 * a + 0.2 * a**2, 0.3, 0.1, -3, 3),
    "periodic": (np.sin, 0.5, 0.05, -10, 10),
    "fold": (np.square, 0.1, 0.2, -3, 3),
    "no root at the reading": (np.square, -0.1, 0.2, -3, 3),
    "corner": (lambda a: abs(a - 1), 0.3, 0.2, -3, 5),
    "flat stretch": (lambda a: np.maximum(a, 0), 0.3, 0.2, -3, 3),
    "saturation": (np.tanh, 0.9, 0.05, 0, 30),
    "plateau beyond the proposals' reach": (lambda a: np.exp(-a), 0.5, 0.1, 0, 1e5),
    "pole": (lambda a: 1 / (a - 1), 0.2, 0.3, -20, 20),
    "narrow far root": (lambda a: np.exp(-(a**2)) + np.exp(-((a - 6) ** 2) * 4), 0.5, 0.02, -4, 9),
}


@pytest.mark.slow
@pytest.mark.parametrize("readings", [1, 2], ids=["solved", "fitted"])
@pytest.mark.parametrize("case", BRANCHES)
def test_every_branch_gets_its_weight(case, readings):
    function, y, u, low, high = BRANCHES[case]
    prediction = function(bg.unknown("a", low=low, high=high)) * np.ones(readings)
    result = posterior(
        bg.observe(prediction, [y] * readings, u=u * readings**0.5), sampler="independence"
    )
    assert result.diagnostics.converged, result.diagnostics
    assert_moments(
        result,
        "a",
        *grid_moments(
            lambda a: stats.norm.logpdf(y, function(a), u), midpoints(low, high, 2 * 10**6)
        )[0],
    )


def test_swapped_decay_rates_are_both_found():
    t, k = np.array([0.3, 1, 2, 4]), bg.unknown("k", low=0, high=5, shape=2)
    result = posterior(
        bg.observe(np.exp(-k[0] * t) + np.exp(-k[1] * t), np.exp(-0.3 * t) + np.exp(-2 * t), u=0.01)
    )
    assert result.diagnostics.converged
    assert "multimodal" in codes(result)
    assert len(result["k[0]"].highest_density()) == 2
    assert (
        abs(result["k[0]"].value - result["k[1]"].value)
        < 9 * result.diagnostics.table["mcse_mean"].max()
    )


def test_a_plateau_far_below_the_peak_of_a_textbook_fit_raises_no_alarm():
    result = posterior(problems.misra1a(), draws=2000)
    assert result.diagnostics.converged
    assert not result.warnings
    b1 = result["b1"]
    assert abs(b1.value - 238.94) < b1.u < 2 * 2.707  # NIST's certified fit, and its u


@pytest.mark.parametrize("u", [0.02, 0.05])
def test_a_prediction_that_saturates_far_from_the_reading_is_called_improper(u):
    """The likelihood tends to a constant above zero, whose integral has no end."""
    a = bg.unknown("a", start=1, low=0)
    result = posterior(bg.observe(1 - np.exp(-a), 0.6, u=u), draws=1000)
    assert {"improper", "not_converged"} <= codes(result)
    assert "Give limits" in result.diagnostics.reasons[0]


@pytest.mark.slow
def test_a_plateau_is_named_before_a_peak_that_the_chains_missed():
    a = bg.unknown("a", start=0.5, low=0)
    reading = bg.observe(1 - np.exp(-(np.log(a) ** 2)), 0.6, u=0.02)
    result = posterior(reading, sampler="nuts", draws=500, chains=2)
    assert "is improper" in next(w.message for w in result.warnings if w.code == "improper")


def test_endless_solutions_are_not_passed_off_as_a_few():
    result = posterior(bg.observe(np.sin(bg.unknown("a")), 0.5, u=0.05), draws=1000)
    assert not result.diagnostics.converged


@pytest.mark.slow
def test_nuts_names_the_peak_that_it_cannot_reach():
    result = posterior(problems.two_roots(), sampler="nuts", draws=1000, chains=1)
    assert "another peak" in result.diagnostics.reasons[0]


@pytest.mark.parametrize("low", [-np.inf, 0])
@pytest.mark.parametrize("method", [bg.gum, bg.monte_carlo, bg.posterior])
def test_unidentified_unknowns_are_named(method, low):
    a, b, c = bg.unknown("a", low=low), bg.unknown("b", low=low), bg.unknown("c")
    with pytest.raises(bg.BayesGumError, match="do not identify a and b:"):
        method(observed(bg.observe(a * b * np.arange(4) + c, [0.1, 1, 2.1, 2.9], u=0.1)))


def test_a_change_point_is_identified_although_its_derivative_is_zero():
    x, y = np.arange(8.0), np.array([0.1, -0.3, 0.2, 0.5, 0.8, 1.1, 0.9, 1.2])
    c = bg.unknown("c", low=0, high=7)
    result = posterior(bg.observe(np.where(x > c, 1, 0), y, u=0.3), draws=1000)
    assert "unidentified" not in codes(result)
    (exact,) = grid_moments(
        lambda c: stats.norm.logpdf(y, x > c[:, None], 0.3).sum(axis=1), midpoints(0, 7, 700)
    )
    assert_moments(result, "c", *exact)


def test_limits_may_confine_what_the_data_do_not():
    a, b = bg.unknown("a", low=1, high=5), bg.unknown("b", low=1, high=5)
    result = posterior(bg.observe(a * b, 6, u=0.3))
    assert "unidentified" in codes(result)
    axis = midpoints(1, 5, 1000)
    assert_moments(
        result, "a", *grid_moments(lambda a, b: stats.norm.logpdf(6, a * b, 0.3), axis, axis)[0]
    )


def _effects_with_a_scale_free_prior():
    theta = bg.normal("theta", bg.unknown("mu"), bg.unknown_scale("tau"), shape=4)
    return bg.observe(theta, [1, 2, 0.5, 1.5], u=1)


IMPROPER = {
    "tau": _effects_with_a_scale_free_prior,
    "V": lambda: problems.example("improper"),
    "k": lambda: bg.observe(np.exp(-bg.unknown("k", low=0)), 0.1, u=0.05),
    "a": lambda: bg.observe(bg.unknown("a") * bg.normal("b", 1, 0.5), 10, u=0.1),
    "sigma": lambda: problems.repeated([1.0]),
    "s": lambda: bg.observe(bg.unknown("m"), [2.0, 2.0, 2.0], u=bg.unknown_scale("s")),
}


@pytest.mark.parametrize("name", IMPROPER)
def test_an_improper_posterior_is_named(name):
    result = posterior(IMPROPER[name](), draws=1000)
    assert not result.diagnostics.converged
    assert "improper" in result.diagnostics.reasons[0]
    assert name in result.diagnostics.reasons[0].partition(" does not")[0].replace(",", " ").split()
    assert {"improper", "not_converged"} == codes(result)
    assert len(result.diagnostics.reasons) == 1


@pytest.mark.slow
def test_a_four_parameter_logistic_under_flat_priors_gets_one_cause_whose_remedy_works():
    x = np.arange(1.0, 8)
    y = [0.11, 0.22, 0.50, 1.02, 1.71, 2.51, 3.09]

    def fit(**limits):
        low, top = bg.unknown("low"), bg.unknown("top", **limits)
        middle, slope = bg.unknown("middle", **limits), bg.unknown("slope", **limits)
        return posterior(bg.observe(low + top / (1 + (middle / x) ** slope), y, u=0.2), draws=2000)

    (reason,) = fit().diagnostics.reasons
    assert "improper" in reason
    assert "more draws" not in reason
    assert fit(low=0.5, high=10).diagnostics.converged


def test_three_readings_have_an_interval_but_no_u():
    result = posterior(problems.repeated([1.0, 2, 4]))
    assert result.diagnostics.converged
    assert "no_variance" in codes(result)
    assert result.unsettled == ("mu", "sigma")
    assert "no_variance" not in codes(posterior(problems.repeated([1.0, 2, 4, 3, 2])))


@pytest.mark.parametrize(
    ("prior", "reading", "expected"),
    [
        (lambda: bg.normal("a", 0, 1), 8, True),
        (lambda: bg.normal("a", 0, 1), 2.5, False),
        (lambda: bg.normal("a", 0, 100), 50, False),
        (lambda: bg.unknown("a", low=0), -6, True),
        (lambda: bg.unknown("a", low=0), -1, False),
        (lambda: bg.rectangular("a", 0, 10), 16, True),
        (lambda: bg.rectangular("a", 0, 1), 0.5, False),
        (lambda: bg.half_normal("a", 1e5), 2, False),
        (lambda: bg.half_normal("a", 1e5), -6, True),
        (lambda: bg.truncated_normal("a", 10, 1, low=0), 0.5, True),
    ],
)
def test_a_prior_in_conflict_is_named(prior, reading, expected):
    assert (
        "prior_conflict" in codes(posterior(bg.observe(prior(), reading, u=1), draws=5000))
    ) == expected


def test_rare_events_do_not_conflict_with_a_uniform_prior():
    failures = bg.observe(bg.beta("p", 1, 1), 3, noise="binomial", trials=2 * 10**6)
    result = posterior(failures, draws=1000)
    assert not codes(result)
    exact = stats.beta(4, 2 * 10**6 - 2)
    assert_moments(result, "p", exact.mean(), exact.std())


def test_readings_that_scatter_beyond_their_u_are_reported():
    model = observed(bg.observe(bg.unknown("mu"), [1, 2, 3, 4], u=0.1))
    assert "poor_fit" in codes(posterior(model)) & codes(quiet(bg.gum, model))


def test_too_few_draws_are_not_converged_and_each_warning_is_raised_once():
    with pytest.warns(bg.BayesGumWarning, match="ESS") as raised:
        result = bg.posterior(problems.decay(), draws=50, seed=1)
    assert not result.diagnostics.converged
    assert len(raised) == len(result.warnings)
    assert raised[0].filename == __file__


@pytest.mark.slow
def test_auto_moves_to_nuts_for_many_variables_and_records_why():
    x = bg.normal("x", 0, 1, shape=26)
    result = posterior(
        bg.observe(x[13:] - x[:13] ** 2, np.zeros(13), noise="student_t", scale=0.2, dof=30),
        draws=3000,
    )
    history = " ".join(result.diagnostics.history)
    assert result.diagnostics.converged
    assert result.diagnostics.sampler == "nuts"
    assert "26 variables are too many" in history
    exact = grid_moments(
        lambda a, e: -(a**2 + (a**2 + e) ** 2) / 2 + stats.t.logpdf(e, 30, 0, 0.2),
        midpoints(-3, 3, 600),
        midpoints(-2, 2, 400),
    )
    assert_moments(result, "x[0]", *exact[0])


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (problems.mass, {}, "Use monte_carlo"),
        (
            lambda: observed(bg.observe(bg.unknown("a"), 1, u=1), y=bg.unknown("b")),
            {},
            "b: no observation depends",
        ),
        (
            lambda: observed(bg.observe(np.log(-abs(bg.unknown("a")) - 1), 1, u=1)),
            {},
            "no probability.*log",
        ),
        (
            lambda: observed(
                bg.observe(bg.unknown("a"), [0, 5], noise="rectangular", half_width=1)
            ),
            {},
            "half-width",
        ),
        (
            lambda: observed(bg.observe(bg.unknown("a"), 0, noise="rectangular", half_width=1)),
            {"sampler": "nuts"},
            "gradients",
        ),
        (
            lambda: observed(bg.observe(a := bg.unknown("a"), 1, u=1), y=np.log(a)),
            {},
            "y is undefined at .*log",
        ),
        (problems.decay, {"sampler": "gibbs"}, "sampler"),
        (problems.decay, {"draws": 10**11}, "memory"),
        (problems.decay, {"chains": 0}, "chains"),
        (problems.decay, {"warmup": -1}, "warmup"),
        (problems.decay, {"warmup": 10**11}, "memory"),
        (problems.decay, {"target_accept": 1}, "between 0 and 1"),
        (problems.decay, {"time_limit": 0}, "seconds above zero"),
        (problems.decay, {"time_limit": "1 min"}, "seconds above zero"),
    ],
)
def test_what_cannot_be_sampled_is_refused(model, options, message):
    with pytest.raises(bg.BayesGumError, match=message):
        bg.posterior(model(), **options)


#: Each is 1 / (1 + exp(−z)) for z > 0, but is undefined beyond z = 709 or 745.
FRAGILE = {
    "overflow": lambda z: np.exp(z) / (1 + np.exp(z)),
    "underflow": lambda z: np.exp(-z) / (np.exp(-z) + np.exp(-2 * z)),
}


@pytest.mark.parametrize("name", FRAGILE)
def test_a_plateau_that_floating_point_cuts_off_is_not_converged(name):
    saturated = bg.observe(FRAGILE[name](bg.unknown("z", low=0)), [0.95, 0.97], u=0.05)
    assert "floating point fails" in posterior(saturated, draws=2000).diagnostics.reasons[0]


@pytest.mark.slow
def test_separated_successes_are_not_converged_however_the_logistic_is_written():
    z = bg.unknown("a") + bg.unknown("b") * np.arange(-3, 4)
    outcomes = bg.observe(FRAGILE["overflow"](z), [0, 0, 0, 0, 1, 1, 1], noise="binomial")
    y, p = outcomes.values, 1 / (1 + np.exp(-z))
    by_hand = [y * np.log(p) + (1 - y) * np.log(1 - p), y * z - np.log(1 + np.exp(z))]
    for observation in outcomes, *map(bg.likelihood, by_hand):
        assert not posterior(observation, draws=2000).diagnostics.converged


@pytest.mark.slow
@pytest.mark.parametrize(
    "log_density",
    [
        lambda z: -(np.sqrt(z) ** 2),
        lambda z: np.where(z > 0, -z, -np.inf),
        lambda z: np.log(np.where(z > 0, 1, 0)) - z,
    ],
    ids=["a root", "a condition", "the logarithm of zero"],
)
def test_a_formula_that_is_truly_undefined_ends_the_posterior_without_alarm(log_density):
    result = posterior(bg.likelihood(log_density(bg.unknown("z"))))
    assert result.diagnostics.converged
    assert_moments(result, "z", 1, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("logistic", "high"),
    [(FRAGILE["overflow"], 600), (lambda z: 1 - 1 / (1 + np.exp(z)), 2000)],
    ids=["within the range", "with the right limit"],
)
def test_a_harmless_overflow_leaves_the_posterior_that_quadrature_gives(logistic, high):
    z = bg.rectangular("z", 0, high, prior=True)
    result = posterior(bg.observe(logistic(z), [0.95, 0.97], u=0.05))

    def log_density(z):
        return sum(stats.norm.logpdf(y, stats.logistic.cdf(z), 0.05) for y in (0.95, 0.97))

    assert result.diagnostics.converged
    assert_moments(result, "z", *grid_moments(log_density, midpoints(0, high, 40_000))[0])


@pytest.mark.slow
def test_counts_far_from_a_peak_that_underflows_are_no_fault():
    channels = np.arange(-60.0, 61)
    counts = np.round(200 * np.exp(-0.5 * channels**2))
    peak = bg.unknown("height", low=0) * np.exp(-0.5 * (channels - bg.normal("c", 0, 1)) ** 2)
    result = posterior(bg.observe(peak, counts, noise="poisson"))
    assert result.diagnostics.converged
    # The peak's area is √(2π) wherever it lies, so the height has a gamma distribution.
    height = stats.gamma(counts.sum() + 1, scale=(2 * np.pi) ** -0.5)
    assert_moments(result, "height", height.mean(), height.std())


@pytest.mark.parametrize("u", [3, pytest.param(5, marks=pytest.mark.slow)])
def test_a_posterior_many_decades_wide_is_proper_and_matches_the_lognormal(u):
    logarithm = np.log(bg.unknown("x", low=0))
    model = bg.Model({"log": logarithm}, observations=[bg.observe(logarithm, 0, u=u)])
    result = posterior(model, draws=4000)
    assert result.diagnostics.converged and "improper" not in codes(result)
    assert_moments(result, "log", u**2, u)


@pytest.mark.slow
@pytest.mark.parametrize(
    "noise", [{"noise": "student_t", "scale": 1, "dof": 5}, {"noise": "laplace", "u": 2}]
)
def test_a_logarithm_with_long_tailed_noise_is_improper_under_a_flat_prior(noise):
    reading = bg.observe(np.log(bg.unknown("x", low=0)), 0, **noise)
    assert "improper" in codes(posterior(reading, draws=1000))


#: Far out each curve is a line, or a logarithm, so the marginal density of c does not fall off.
#: Only rounding ends it, near 10¹³.
STRAIGHTENING = {
    "a time constant": (lambda x, b, c: b * np.exp(-x / c), {}, {"low": 0}, 30),
    "a positive amplitude": (lambda x, b, c: b * np.exp(-x / c), {"low": 0}, {"low": 0}, 30),
    "a hyperbola": (lambda x, b, c: 100 * b / (x + c), {}, {"low": 0}, 60),
    "a shifted logarithm": (lambda x, b, c: b * np.log(x + c), {}, {"low": 0}, 25),
    "a power near zero": (lambda x, b, c: 20 * b * x**c, {}, {}, 0.01),
}


@pytest.mark.parametrize(
    "name",
    [pytest.param(x, marks=pytest.mark.slow) if i else x for i, x in enumerate(STRAIGHTENING)],
)
def test_a_ridge_that_only_rounding_ends_is_improper(name):
    curve, b_limits, c_limits, c = STRAIGHTENING[name]
    x = np.arange(1.0, 9)
    y = 5 + curve(x, 10, c) + 0.03 * np.random.default_rng(0).normal(size=8)
    mean = bg.unknown("a") + curve(x, bg.unknown("b", **b_limits), bg.unknown("c", **c_limits))
    result = posterior(bg.observe(mean, y, u=bg.unknown_scale("s")), draws=500, seed=2)
    assert {"improper", "not_converged"} <= codes(result)


@pytest.mark.slow
@pytest.mark.parametrize("limits", [{"low": 0}, {"low": 0, "high": 1}])
def test_a_large_sum_that_limits_confine_is_unidentified_but_proper(limits):
    a, b = bg.unknown("a", **limits), bg.unknown("b", low=0)
    result = posterior(bg.observe(a + b, 1e9, u=1e8), sampler="independence", draws=500)
    assert "improper" not in codes(result)


@pytest.mark.slow
def test_the_foot_of_a_logistic_curve_is_called_improper_though_no_sampler_can_start():
    x = np.linspace(0, 3, 16)
    y = 10 / (1 + np.exp(5 - x)) + 0.05 * np.random.default_rng(1).normal(size=16)
    curve = bg.unknown("a") / (1 + np.exp(-(x - bg.unknown("b")) / bg.unknown("c", low=0)))
    result = posterior(bg.observe(curve, y, u=bg.unknown_scale("s")), draws=2000)
    assert codes(result) == {"improper", "not_converged"}
