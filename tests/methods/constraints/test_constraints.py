"""Observations with u = 0, against Lagrange's equations and quadrature."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesgum as bg
from bayesgum import cli
from support.checks import Z, assert_moments, grid_moments, midpoints, quiet
from support.problems import observed


def solve_lagrange(A, y, u, C, d):
    """Return the estimates and covariance of weighted least squares subject to C x = d."""
    W, size = np.diag(np.broadcast_to(u, len(y)) ** -2.0), A.shape[1]
    inverse = np.linalg.inv(np.block([[A.T @ W @ A, C.T], [C, np.zeros((len(C), len(C)))]]))
    return (inverse @ np.concatenate([A.T @ W @ y, d]))[:size], inverse[:size, :size]


@given(st.integers(0, 1000), st.integers(1, 3))
@settings(max_examples=4, deadline=None, derandomize=True)
def test_linear_constraints_among_readings_match_lagranges_equations(seed, count):
    rng = np.random.default_rng(seed)
    sizes = 10.0 ** rng.integers(-3, 4, 4)
    A, y, u = rng.normal(size=(8, 4)) / sizes, rng.normal(size=8), rng.uniform(1, 2, 8)
    u[exact := rng.choice(8, count, replace=False)] = 0
    x = np.concatenate([bg.unknown("a", shape=3), np.stack([bg.unknown("b")])])
    result = quiet(bg.gum, observed(bg.observe(A @ x, y, u=u), x=x))
    values, covariance = solve_lagrange(
        A[u > 0] * sizes, y[u > 0], u[u > 0], A[exact] * sizes, y[exact]
    )
    assert result["x"].value / sizes == pytest.approx(values, abs=1e-7)
    assert result["x"].u / sizes == pytest.approx(np.sqrt(np.diag(covariance)), abs=1e-7)
    assert result.fit.dof == 4


DESIGN = np.array([[1, -1, 0], [1, 0, -1], [0, 1, -1], [-1, 1, 0]])
READ = np.array([0.12, 0.31, 0.17, -0.10])


def weighing(noise=0.02):
    m, reference = bg.unknown("m", shape=3, unit="mg"), bg.normal("ref", 50, 30, unit="ug")
    restraint = bg.observe(m[0] - reference, 0, u=0, unit="mg", name="restraint")
    return observed(bg.observe(DESIGN @ m, READ, u=noise, unit="mg", name="read"), restraint)


@pytest.mark.parametrize("method", ["gum", "monte_carlo", "posterior"])
def test_a_weighing_design_takes_its_restraint_from_an_uncertain_reference(method, tmp_path):
    options = {"gum": {}, "monte_carlo": {"trials": 20_000, "seed": 1}, "posterior": {"seed": 1}}
    getattr(bg, method)(weighing(), **options[method]).save(tmp_path / "m.nc")
    result = bg.load(tmp_path / "m.nc")
    values, covariance = solve_lagrange(DESIGN, READ, 0.02, np.eye(3)[:1], [0.05])
    for i in range(3):
        assert_moments(result, f"m[{i}]", values[i], math.sqrt(covariance[i, i] + 0.03**2))
    later = result.as_inputs()
    assert quiet(bg.gum, later["m"][0] - later["ref"])["y"].u < 1e-8
    if method == "posterior":
        terms = result.to_datatree(log_likelihood=True, thin=100)["log_likelihood"]
        assert np.isfinite(terms["read"]).all() and not terms["restraint"].any()


def test_a_restraint_counts_in_the_degrees_of_freedom_and_holds_in_every_repeat():
    model = weighing(bg.unknown_scale("sigma", unit="mg"))
    assert bg.gum(model)["sigma"].dof == pytest.approx(2)
    table = bg.characterise(model, {"m": [0.05, 0, 1], "sigma": 0.02}, runs=6, seed=1)
    assert table.loc["m[0]", "u"] == pytest.approx(0.03)
    with pytest.raises(bg.BayesGumError, match="does not meet the constraint restraint"):
        bg.characterise(model, {"m": 1, "sigma": 0.02})


@pytest.mark.parametrize("method", ["gum", "monte_carlo", "posterior"])
def test_measured_angles_share_out_their_misclosure(method):
    x, u = np.array([60.1, 70.2, 49.9]), np.array([0.1, 0.2, 0.1])
    model = observed(bg.observe(bg.normal("x", x, u).sum(), 180, u=0))
    result = getattr(bg, method)(model, **({} if method == "gum" else {"seed": 1}))
    w = u**2
    for i in range(3):
        assert_moments(
            result, f"x[{i}]", x[i] - 0.2 * w[i] / 0.06, math.sqrt(w[i] - w[i] ** 2 / 0.06)
        )
    if method == "gum":
        assert (result.fit.chi_squared, result.fit.dof) == (pytest.approx(0.04 / 0.06), 1)


@pytest.mark.parametrize(
    "prior", ["limits", *(pytest.param(x, marks=pytest.mark.slow) for x in ("one limit", "gamma"))]
)
def test_the_posterior_keeps_the_prior_of_what_is_solved_for(prior):
    y, read = (
        {
            "limits": bg.unknown("y", low=0, high=1, shape=3),
            "one limit": bg.unknown("y", low=0, shape=3),
            "gamma": bg.gamma("y", 2, 3, shape=3, prior=True),
        }[prior],
        np.array([0.02, 0.9, 0.03]),
    )
    model = observed(bg.observe(y, read, u=0.1), bg.observe(y.sum(), 1, u=0))
    result = bg.posterior(model, seed=1)

    def log_density(a, b):
        parts = np.array([a, b, 1 - a - b])
        terms = stats.norm.logpdf(parts, read[:, None, None], 0.1)
        own = stats.gamma.logpdf(parts, 2, scale=1 / 3) if prior == "gamma" else np.log(parts > 0)
        return (terms + own).sum(axis=0)

    # The grids differ, so that no point lies on the edge.
    for i, moments in enumerate(
        grid_moments(log_density, midpoints(0, 1, 300), midpoints(0, 1, 401))
    ):
        assert_moments(result, f"y[{i}]", *moments)
    assert result["y"].samples.min() >= 0 and result.log_evidence is None
    assert result["y"].samples.sum(axis=1) == pytest.approx(1, abs=1e-12)


@pytest.mark.slow
def test_random_effects_may_sum_to_zero_and_pymc_starts_within_the_limits():
    tau = bg.rectangular("tau", 0.5, 3)
    effects = bg.normal("e", 0, tau, shape=2)
    model = observed(bg.observe(effects, [2, -1], u=1), bg.observe(effects.sum(), 0, u=0))
    result = bg.posterior(model, seed=1)

    def log_density(e, tau):
        return 2 * stats.norm.logpdf(e, 0, tau) - ((e - 2) ** 2 + (e - 1) ** 2) / 2

    expected = grid_moments(log_density, midpoints(-4, 6, 400), midpoints(0.5, 3, 400))
    for name, moments in zip(["e[0]", "tau"], expected, strict=True):
        assert_moments(result, name, *moments)
    y = bg.unknown("y", low=0, high=1, shape=4)
    exported = bg.to_pymc(observed(bg.observe(y, [0.3] * 4, u=0.1), bg.observe(y.sum(), 1, u=0)))
    assert np.isfinite(exported.compile_logp(mode="FAST_COMPILE")(exported.initial_point()))


@pytest.mark.parametrize("read", [(0.63, 0.84), pytest.param((-1.05, 0.0), marks=pytest.mark.slow)])
def test_a_point_on_a_circle_is_the_projection_of_its_readings(read):
    p = bg.unknown("p", shape=2)
    model = observed(bg.observe(p, read, u=0.02), bg.observe((p**2).sum(), 1, u=0))
    result, unit = quiet(bg.gum, model), np.array(read) / math.hypot(*read)
    assert result["p"].value == pytest.approx(unit, abs=1e-7)
    assert result["p"].u == pytest.approx(0.02 * np.abs(unit[::-1]), abs=1e-7)
    draws = bg.monte_carlo(model, trials=2000, seed=1)["p"].samples
    assert np.hypot(*draws.T) == pytest.approx(1)
    across = draws @ [unit[1], -unit[0]]
    assert across.std() == pytest.approx(0.02 / 1.05, rel=Z / math.sqrt(4000))
    with pytest.raises(bg.NotApplicableError, match="only linear constraints"):
        bg.posterior(model)


def test_constraints_alone_are_an_implicit_model():
    x, y = bg.normal("x", 4, 0.04), bg.unknown("y", start=-1)
    model = observed(bg.observe(y**2 - x, 0, u=0))
    assert_moments(bg.gum(model), "y", -2, 0.01)
    assert_moments(bg.monte_carlo(model, trials=5000, seed=1), "y", -2, 0.01)


def test_contradictory_and_redundant_constraints_are_named():
    a, b, c = map(bg.unknown, "abc")
    read = bg.observe(np.stack([a, b, c]), [1, 2, 3], u=1, name="read")
    for predictions, values, message in [
        ([a + b, c, 2 * a + 2 * b], [3, 3, 7], r"k\[0\] and k\[2\] contradict each other"),
        ([a - b, b - c, a - c], [-0.1, -0.2, -0.3], r"k\[0\], k\[1\] and k\[2\] are redundant"),
        ([a - a], [1], r"k\[0\] never holds"),
        ([c, a - a], [1, 0], r"k\[1\] always holds"),
        ([a * b, 2 * a * b], [2, 4], "are redundant"),
        ([a * b, a * b], [2, 3], "no values were found that meet|contradict each other"),
        ([a**2], [-1], "no values were found that meet"),
    ]:
        with pytest.raises(bg.BayesGumError, match=message):
            bg.gum(observed(read, bg.observe(np.stack(predictions), values, u=0, name="k")))
    for method in (bg.monte_carlo, bg.posterior):
        with pytest.raises(bg.BayesGumError, match="contradict each other"):
            method(observed(bg.observe(a, [1, 2], u=0)))


def test_what_a_constraint_cannot_settle_is_refused():
    a, b = bg.unknown("a"), bg.unknown("b")
    with pytest.raises(bg.BayesGumError, match="leave b free"):
        bg.gum(observed(bg.observe(a + b, 1, u=0)))
    with pytest.raises(bg.NotApplicableError, match="Make x an unknown"):
        bg.gum(observed(bg.observe(bg.readings("x", [1, 2, 4]), 2, u=0)))
    for options in ({"noise": "rectangular"}, {"resolution": 1}, {"autocorrelation": 0.5}):
        with pytest.raises(bg.BayesGumError, match="above zero"):
            bg.observe(a, [1, 2], u=0, **options)
    with pytest.raises(bg.BayesGumError, match="above zero"):
        bg.calibration([1, 2, 3], [1, 2, 3], u=[0, 1, 1])


@pytest.mark.slow
def test_a_model_file_states_them_and_the_report_shows_them(tmp_path, capsys):
    (path := tmp_path / "gas.toml").write_text(
        """
        [inputs]
        y = { distribution = "unknown", low = 0, high = 1, shape = 3 }
        [[observations]]
        equation = "y"
        values = [0.88, 0.07, 0.04]
        u = [0.006, 0.003, 0.002]
        [[observations]]
        equation = "sum(y)"
        values = 1
        u = 0
        """
    )
    page = tmp_path / "gas.html"
    assert cli.main(["run", str(path), "--seed", "1", "--constrained", "--report", str(page)]) == 0
    printed = capsys.readouterr()
    assert printed.out.count("0.887") >= 3 and "fitted within limits" in printed.out
    assert "warning" not in printed.err and "an exact constraint" in page.read_text("utf-8")


LOOPS = np.array([[1, 1, 1, 0, 0], [0, 1, 0, 1, 1]])
RISES, U_OF_RISES = np.array([1.234, 2.345, -3.575, 0.5, -2.848]), np.array([2, 3, 4, 2, 2]) / 1e3


def levelling(rises=RISES):
    h = bg.normal("h", rises, U_OF_RISES)
    return h, observed(bg.observe(LOOPS @ h, [0, 0], u=0), top=h[0] + h[1])


def test_levelled_rises_keep_their_sensitivities_in_budgets_and_later_stages():
    (h, model), V = levelling(), np.diag(U_OF_RISES**2)
    projection = np.eye(5) - V @ LOOPS.T @ np.linalg.solve(LOOPS @ V @ LOOPS.T, LOOPS)
    sensitivities, result = projection[0] + projection[1], bg.gum(model)
    budget = bg.budget(result, "top")
    assert list(budget.index) == [f"h[{i}]" for i in range(5)]
    assert budget["sensitivity"].values == pytest.approx(sensitivities)
    correction = bg.gum(result.as_inputs()["top"] - h[2])["y"]
    assert correction.u == pytest.approx(
        np.linalg.norm((sensitivities - np.eye(5)[2]) * U_OF_RISES)
    )


@pytest.mark.slow
def test_a_long_loop_beside_other_readings_has_the_budget_of_its_closed_form():
    u = np.linspace(1, 2, 300)
    h, mu = bg.normal("h", 0, u), bg.unknown("mu")
    readings = [bg.observe(mu, [1, 2], u=1), bg.observe(h.sum(), 0, u=0)]
    budget = bg.budget(bg.Model({"y": h[0] + mu}, observations=readings), "y")
    assert budget.loc["readings", "contribution"] == pytest.approx(0.5**0.5)
    expected = np.eye(300)[0] - 1 / (u @ u)
    assert budget["sensitivity"].drop("readings").values == pytest.approx(expected)


def test_correlated_inputs_that_are_constrained_keep_their_one_row():
    v = bg.multivariate_normal("v", [1, 2], cov=[[1, 0.5], [0.5, 1]])
    budget = bg.budget(observed(bg.observe(v.sum(), 3, u=0), y=v[0]), "y")
    assert budget["contribution"].to_dict() == pytest.approx({"v": 0.5})


def test_messages_number_the_elements_as_they_were_stated():
    def describe_misfit(model):
        return next(w.message for w in quiet(bg.gum, model).warnings if w.code == "poor_fit")

    # A misclosure is shared out in proportion to u², so the least certain rise moves furthest.
    assert "from the fit: h[2] " in describe_misfit(levelling(RISES + 0.1 * np.eye(5)[0])[1])
    x = bg.unknown("x", shape=2)
    mixed = bg.observe(x[[0, 1, 1, 1, 1]], [0, 1, 1, 1, 9], u=[0, 0.1, 0.1, 0.1, 0.1], name="read")
    assert "from the fit: read[4] " in describe_misfit(observed(mixed))
    m = bg.unknown("m", shape=3)
    with pytest.raises(bg.BayesGumError, match=r"do not identify m\[1\] and m\[2\]"):
        bg.gum(observed(bg.observe(m[1] - m[2], [1, 1.1], u=0.1), bg.observe(m[0], 0, u=0)))


def test_constraints_that_leave_nothing_to_fit_or_no_room_within_limits_are_explained():
    x = bg.unknown("x", low=0, shape=2)
    read = bg.observe(x, [0.6, 0.4], u=0.1)
    with pytest.raises(bg.BayesGumError, match="constraints fix every prediction"):
        bg.gum(observed(read, bg.observe(x, [0.5, 0.5], u=0)))
    with pytest.raises(bg.BayesGumError, match="no values within the limits of x"):
        bg.monte_carlo(observed(read, bg.observe(x.sum(), -1, u=0)), constrained=True)


@pytest.mark.parametrize("case", ["weighing", "levelling", "mixed"])
def test_linear_constraints_are_characterised_in_a_batch(case):
    if case == "weighing":
        model, truth, name = weighing(), {"m": [0.05, 0, 1]}, "m[1]"
        variance = solve_lagrange(DESIGN, READ, 0.02, np.eye(3)[:1], [0])[1][1, 1] + 0.03**2
    elif case == "levelling":
        model, truth, name = levelling()[1], {"h": [1, 2, -3, 0.5, -2.5]}, "top"
        variance = solve_lagrange(np.eye(5), RISES, U_OF_RISES, LOOPS, [0, 0])[1][2, 2]
    else:
        x = bg.unknown("x", shape=2)
        model = observed(bg.observe([[1, 0], [1, 1], [0, 1]] @ x, [0, 1, 0], u=[1, 0, 1]))
        truth, name, variance = {"x": [0.3, 0.7]}, "x[0]", 0.5
    steps = []
    table = bg.characterise(model, truth, runs=500, seed=1, progress=lambda *x: steps.append(x))
    row = table.loc[name]
    assert len(steps) < 10  # One by one, each run is a step.
    assert row["u"] == pytest.approx(variance**0.5)
    assert abs(row["sd"] - variance**0.5) < Z * row["sd_error"]
    assert abs(row["bias"]) < Z * row["bias_error"]


def test_adjusted_angles_have_their_budget_rows_in_the_order_of_declaration():
    a, b, c = (bg.normal(name, 60, u) for name, u in zip("abc", (0.1, 0.2, 0.2), strict=True))
    budget = bg.budget(observed(bg.observe(a + b + c, 180, u=0), y=a + b), "y")
    assert list(budget.index) == ["a", "b", "c"]
    assert budget["sensitivity"].values == pytest.approx(np.array([4, 4, -5]) / 9)


def test_monte_carlo_refuses_to_lose_the_shape_of_correlated_inputs():
    a, b = bg.rectangular("a", -1, 1), bg.rectangular("b", -1, 1)
    closure = bg.observe(a + bg.normal("c", 0, 1e-3) + bg.normal("d", 0, 1e-3), 0, u=0)
    model = bg.Model({"y": b}, observations=[closure], correlations={(a, b): 0.5})
    with pytest.raises(bg.NotApplicableError, match="draw a and b as normal"):
        bg.monte_carlo(model, trials=1000, seed=1)
