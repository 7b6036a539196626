"""`convolution` against sums whose distributions are known, and as an ordinary result."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import bayesgum as bg
from bayesgum import cli
from support.checks import codes, quiet
from support.problems import EXAMPLES

LEVELS = np.array([0.005, 0.025, 0.3, 0.975, 0.995])


def convolve(y):
    return quiet(bg.convolution, bg.Model({"y": y}))


def assert_quantiles(result, expected, scale):
    """They must be right to 1e-4 of `scale`, and the 95 % ends to the error that is stated."""
    assert result["y"].quantile(LEVELS) == pytest.approx(expected, abs=1e-4 * scale)
    stated = result.numerical_error().loc["y", ["low", "high"]].to_numpy()
    assert (np.abs(np.array(result["y"].interval()) - expected[[1, 3]]) <= stated).all()
    assert "coarse_grid" not in codes(result)


def invert(cdf, reach):
    return np.array([optimize.brentq(lambda x, q=q: cdf(x) - q, -reach, reach) for q in LEVELS])


@pytest.mark.parametrize(
    ("state", "exact"),
    [
        (lambda: bg.gamma("a", 2, 1) + bg.gamma("b", 3.5, 1), stats.gamma(5.5)),
        (lambda: bg.gamma("a", 0.3, 1) + bg.gamma("b", 0.4, 1), stats.gamma(0.7)),
        (lambda: bg.exponential("a", 2, shape=1500).sum(), stats.gamma(1500, scale=2)),
        (lambda: 3 * bg.normal("a", 1, 1) - bg.normal("b", 2, 4), stats.norm(1, 5)),
        (lambda: bg.rectangular("a", 0, 1, shape=2).sum(), stats.irwinhall(2)),
        (lambda: bg.rectangular("a", 0, 1, shape=12).sum(), stats.irwinhall(12)),
        (lambda: bg.rectangular("a", 0, 1e-200, shape=2).sum() * 1e200, stats.irwinhall(2)),
        # Each narrow term fits into one cell of the first grids, but together they add to u.
        (
            lambda: bg.normal("a", 0, 1) + bg.rectangular("b", -5e-4, 5e-4, shape=6000).sum(),
            stats.norm(0, 1.0005**0.5),
        ),
        (lambda: bg.arcsine("a", 0, 1), stats.arcsine()),
        (lambda: bg.arcsine("a", 0, 1) + bg.normal("b", 0, 1e-9), stats.arcsine()),
        (lambda: bg.exponential("a", 1) - bg.exponential("b", 1), stats.laplace()),
        (lambda: (bg.normal("a", 0, 1) + 1e9) * 1e-3 - 1e6, stats.norm(0, 1e-3)),
    ],
)
def test_sums_match_their_closed_forms(state, exact):
    result = convolve(state())
    assert (result["y"].value, result["y"].u) == pytest.approx(
        (exact.mean(), exact.std()), 1e-9, 1e-9
    )
    assert_quantiles(result, exact.ppf(LEVELS), exact.std())


@pytest.mark.parametrize("width", [1e-6, 1, 300])
@pytest.mark.parametrize(
    ("state", "other"),
    [
        (lambda: bg.student_t("x", 0, 1, 3), stats.t(3)),
        (lambda: bg.normal("x", 0, 1), stats.norm()),
    ],
)
def test_an_arcsine_of_any_width_beside_a_tail_matches_quadrature(state, other, width):
    phases = (np.arange(4000) + 0.5) / 4000 * math.pi
    expected = invert(lambda y: other.cdf(y - width * np.cos(phases)).mean(), 1000)
    result = convolve(state() + bg.arcsine("a", -width, width))
    assert_quantiles(result, expected, result["y"].u)


def test_cauchy_terms_have_an_interval_and_a_median_but_no_u():
    result = convolve(bg.student_t("a", 5, 1, 1) + bg.student_t("b", 0, 2, 1))
    y, exact = result["y"], stats.cauchy(5, 3)
    assert (y.u, result.unsettled, codes(result)) == (math.inf, ("y",), {"no_variance"})
    assert y.value == pytest.approx(5, abs=1e-4)
    levels = [1e-6, 0.025, 0.75, 0.9999]
    assert y.quantile(levels) == pytest.approx(exact.ppf(levels), rel=1e-4)
    assert "[-33, 43]" in repr(result) and y.statement() == "(5 ± 38), p = 95 %"


@pytest.mark.slow
def test_counts_plus_noise_keep_their_peaks_and_gaps():
    counts = stats.poisson(1.5)
    result = convolve(bg.from_scipy("n", counts) + bg.normal("e", 0, 0.05))
    k = np.arange(30)

    def cdf(y):
        return counts.pmf(k) @ stats.norm.cdf(y, k, 0.05)

    assert_quantiles(result, invert(cdf, 50), counts.std())
    assert bg.conformity(result, {"y": (0.5, 2.5)}).probability == pytest.approx(
        counts.pmf([1, 2]).sum(), abs=1e-6
    )
    # Three peaks would hold 0.75 only down to a density of 0.4, and the fourth rises to 1.
    peaks = np.mean(result["y"].highest_density(0.75), axis=1)
    assert peaks == pytest.approx([0, 1, 2, 3], abs=0.01)


@given(st.floats(-4, 4), st.floats(-5, 5).filter(lambda c: abs(c) > 0.01), st.floats(0.5, 0.999))
@settings(max_examples=10, deadline=None, derandomize=True)
def test_two_rectangles_give_the_trapezoid_of_npl_9_1(decades, c, p):
    half = 10**decades
    y = convolve(bg.rectangular("a", -half, half) + c * bg.rectangular("b", -1, 1))["y"]
    top, base = abs(half - abs(c)), half + abs(c)
    end = base - math.sqrt((base**2 - top**2) * (1 - p))
    end = (top + base) * p / 2 if p < 2 * top / (top + base) else end
    for kind in ("symmetric", "shortest"):
        assert y.interval(p, kind) == pytest.approx((-end, end), abs=1e-4 * y.u)


@pytest.mark.parametrize("shape", [1, 3, 50])
def test_the_shortest_interval_of_a_gamma_has_equal_densities_at_its_ends(shape):
    exact = stats.gamma(shape)
    below = optimize.minimize_scalar(
        lambda q: exact.ppf(q + 0.95) - exact.ppf(q), bounds=(0, 0.05), options={"xatol": 1e-12}
    ).x
    y = convolve(bg.gamma("a", shape / 2, 1, shape=2).sum())["y"]
    expected = exact.ppf([below, below + 0.95])
    assert y.interval(0.95, "shortest") == pytest.approx(expected, abs=1e-4 * y.u)
    assert y.quantile([0, 1]).tolist() == [0, math.inf]
    grid, density = y.density()
    assert integrate.trapezoid(np.abs(density - exact.pdf(grid)), grid) < 2e-3


def test_a_grid_that_cannot_resolve_the_sum_says_so(monkeypatch):
    monkeypatch.setattr("bayesgum.distributions.sums._MAX_CELLS", 2**13)
    result = convolve(bg.gamma("a", 0.05, 1, shape=2).sum())
    assert codes(result) == {"coarse_grid"}
    error = abs(result["y"].quantile(0.3) - stats.gamma(0.1).ppf(0.3))
    assert 1e-4 * result["y"].u < result.numerical_error().loc["y", "low"] >= error


def test_several_outputs_keep_their_units_and_their_joint_distribution(tmp_path):
    common = bg.rectangular("common", -1, 1, unit="mm")
    own = bg.normal("own", [1, 2], [1e-4, 0], unit="m")
    solved = np.linalg.solve(np.diag([2.0, 4.0]), own)
    model = bg.Model({"y": common + own, "exact": own[1], "solved": solved})
    bg.convolution(model).save(tmp_path / "result.nc")
    result = bg.load(tmp_path / "result.nc")
    assert result.summary().equals(bg.convolution(model).summary())
    assert (result.method, result["y"].unit, result["exact"].interval()) == (
        "convolution",
        "mm",
        (2, 2),
    )
    assert result["y[1]"].interval() == pytest.approx((1999.05, 2000.95))
    assert result["solved"].u == pytest.approx([5e-5, 0])
    assert result.covariance().loc["y[0]", "y[1]"] == pytest.approx(1 / 3)
    # Both are below their values in a quarter of the cases, plus what the common effect adds.
    found = bg.conformity(result, {"y[0]": (None, 1000), "y[1]": (None, 2000)})
    assert found.probability == pytest.approx(0.5 - 0.05 / math.sqrt(2 * math.pi), abs=found.error)
    assert result.region("y[1]", kind="rectangle").k == pytest.approx(0.95 * math.sqrt(3), abs=1e-3)
    later = result.as_inputs()["y"]
    difference = bg.convolution(bg.Model({"d": later[1] - later[0]}))["d"]
    assert difference.interval() == pytest.approx(stats.norm(1000, 0.1).interval(0.95), abs=1e-5)


@pytest.mark.slow
def test_a_report_plots_it_and_words_an_output_without_a_variance(tmp_path):
    common = bg.rectangular("common", -1, 1)
    outputs = {"a": common + bg.normal("e", 0, 1), "b": common}
    result = quiet(bg.convolution, {**outputs, "heavy": common + bg.readings("x", [1, 2, 4])})
    bg.report(result.model, result, tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "too heavy" in text and "The joint distribution of a and b" in text
    (line,) = bg.plots.distribution_functions(result, "b").axes[0].lines[:1]
    assert line.get_xdata() == pytest.approx(2 * line.get_ydata() - 1, abs=1e-5)


def test_it_serves_as_the_process_of_global_risks():
    process = convolve(bg.normal("R", 1500, 0.12))["y"]
    found = bg.risks(process, 0.04, (1499.8, 1500.2), (1499.82, 1500.18))
    assert (found.consumer, found.producer) == pytest.approx((0.009878, 0.069027), abs=2e-6)


def test_the_command_runs_it_and_quotes_it(tmp_path, capsys):
    run = ["run", str(EXAMPLES / "multimeter.toml"), "--method", "gum", "--method", "convolution"]
    assert cli.main([*run, "--json", "--save", str(tmp_path / "a.nc")]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["lead"] == "convolution"
    found = data["results"]["convolution"]["quantities"]["E_X"]
    assert found["symmetric"] == pytest.approx([0.0494, 0.1506], abs=5e-5)
    assert cli.main(["show", str(tmp_path / "a.nc")]) == 0
    assert "Report the result from convolution" in capsys.readouterr().out


def test_any_other_model_is_refused_with_the_reason():
    a, b = bg.normal("a", 1, 0.1), bg.rectangular("b", 0, 1)
    drawn = bg.monte_carlo(bg.Model({"y": bg.normal("x", a, 1)}), trials=1000, seed=1)
    for model, reason in [
        (bg.Model({"y": a, "z": a * b}), "z is not linear in a and b, .* 'multiply'"),
        (bg.Model({"y": np.sign(a) + b}), "not linear in a"),
        (bg.Model({"y": bg.external(np.negative, a)}), "external function"),
        (bg.Model({"y": a + b}, correlations={(a, b): 0.5}), "correlation in a and b"),
        (bg.Model({"y": bg.normal("x", 0, b)}), "hierarchy"),
        (bg.Model(observations=[bg.observe(a, 1, u=1)]), "observations"),
        (bg.Model({"y": drawn.as_inputs()["y"]}), "joint draws"),
        (bg.Model({"y": bg.from_samples("x", [1, 2, 4], shape=2).sum()}), "discrete"),
        (bg.Model({"y": a + bg.student_t("x", 0, 1, 0.3)}), "tails of x are too heavy"),
    ]:
        with pytest.raises(bg.NotApplicableError, match=reason):
            bg.convolution(model)


def test_it_serves_statements_and_decisions_by_label():
    x = bg.rectangular("x", [-1, 0], [1, 4], coords={"point": ["a", "b"]}, unit="V")
    result = bg.convolution(x)
    b = result["y"].sel(point="b")
    assert b.statement() == "(2.0 ± 1.9) V, k = 1.65"
    assert b.expanded(k=1).p == pytest.approx(3**-0.5)
    assert result["y"].sel(point=["b", "a"]).quantile(0.75) == pytest.approx([3, 0.5])
    decision = bg.decide(result, {"y": (None, 3)}, rule="probability", probability=0.9)
    assert list(decision.verdict) == ["pass", "fail"]
    assert decision.probability == pytest.approx([1, 0.75])


@pytest.mark.slow
@pytest.mark.parametrize("count", [30, 5000])
def test_many_heavy_tails_do_not_wrap_round_the_grid(count):
    y = convolve(bg.cauchy("x", 0, 1, shape=count).mean())["y"]
    assert y.quantile(LEVELS) == pytest.approx(stats.cauchy.ppf(LEVELS), rel=1e-4, abs=1e-4)


@pytest.mark.parametrize(
    ("declare", "exact"),
    [
        (lambda c, w: bg.normal("a", c, w), stats.norm()),
        (lambda c, w: bg.student_t("a", c, w, 4), stats.t(4)),
        (lambda c, w: bg.rectangular("a", c, c + w), stats.uniform()),
        (lambda c, w: bg.triangular("a", c, c + w), stats.triang(0.5)),
    ],
)
def test_a_narrow_input_far_from_zero_keeps_its_shape(declare, exact):
    width = 2.0**-16  # 128 steps of floating point at 1e9.
    result = convolve(declare(1e9, width) - 1e9)
    assert_quantiles(result, width * exact.ppf(LEVELS), width * exact.std())
    assert ("resolution" in codes(result)) == np.isfinite(exact.support()[0])


@pytest.mark.parametrize(
    ("state", "offset", "exact"),
    [
        (lambda w: bg.normal("a", 1e9, w), 1e9, stats.norm()),
        (lambda w: bg.rectangular("a", 1e9 - w, 1e9 + w) - 1e9, 0, stats.uniform(-1, 2)),
        (lambda w: bg.normal("a", 0.3, w) + 1e9 - 1e9, 0.3, stats.norm()),
    ],
)
@pytest.mark.parametrize("width", [1e-4, 0.1])
def test_what_floating_point_loses_is_stated(state, offset, exact, width):
    result = convolve(state(width))
    errors = np.array(result["y"].interval()) - offset - width * exact.ppf([0.025, 0.975])
    assert (np.abs(errors) <= result.numerical_error().loc["y", ["low", "high"]]).all()
    assert codes(result) == ({"resolution"} if width < 0.1 else set())
    assert all("draws" not in warning.message for warning in result.warnings)
