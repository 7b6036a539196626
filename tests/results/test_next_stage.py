import math

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from support import problems
from support.checks import Z, assert_moments, codes, grid_moments, midpoints, quiet
from support.processes import python

METHODS = {
    "gum": bg.gum,
    "monte_carlo": lambda model: bg.monte_carlo(model, trials=200_000, seed=1),
}


def travelled(result, path):
    result.save(path)
    return bg.load(path).as_inputs()


@pytest.mark.parametrize("second", METHODS)
@pytest.mark.parametrize("first", METHODS)
def test_weights_calibrated_against_one_reference_cancel_it(first, second, tmp_path):
    reference = bg.normal("reference", 1000, 0.5, unit="mg")
    a, b = (
        travelled(
            METHODS[first](bg.Model({"m": reference + bg.normal("d", d, u, unit="mg")})),
            tmp_path / f"{d}.nc",
        )["m"]
        for d, u in ((1, 0.03), (2, 0.04))
    )
    result = METHODS[second](bg.Model({"difference": b - a}))
    assert (result["difference"].value, result["difference"].u) == pytest.approx(
        (1, 0.05), abs=Z * 0.05 / math.sqrt(200_000)
    )
    assert result["difference"].unit == "mg"


@pytest.mark.slow
def test_identity_crosses_processes_but_names_and_seeds_correlate_nothing(tmp_path):
    for name, value in (("a", 1), ("b", 2)):
        done = python(f"""
import bayesgum as bg
m = bg.normal("reference", 1000, 0.5, id="K20") + bg.normal("d", {value}, 0.03)
bg.monte_carlo(bg.Model({{"m": m}}), trials=1000, seed=1).save({str(tmp_path / f"{name}.nc")!r})
""")
        assert done.returncode == 0, done.stderr
    (path := tmp_path / "next.toml").write_text(
        '[inputs]\na = { result = "a.nc" }\nb = { result = "b.nc", quantity = "m" '
        '}\n[equations]\nd = "b - a"'
    )
    assert_moments(METHODS["monte_carlo"](bg.load_model(path)), "d", 1, 0.03 * math.sqrt(2))


def test_calibrate_save_load_and_use_equals_one_stage(tmp_path):
    reading, model = (
        bg.normal("reading", 0.0714, 0.004),
        bg.calibration(problems.CADMIUM_X, problems.CADMIUM_Y),
    )

    def use(line):
        return {"x0": (reading - line["b0"]) / line["b1"]}

    whole = bg.Model(use(model.inputs), observations=model.observations)
    line = travelled(bg.gum(model), tmp_path / "gum.nc")
    assert bg.gum(bg.Model({"b1": line["b1"]}))["b1"].dof == pytest.approx(13)
    pair = bg.gum(bg.Model(use(line)))["x0"], bg.gum(whole)["x0"]
    assert (pair[0].value, pair[0].u, pair[0].dof) == pytest.approx(
        (pair[1].value, pair[1].u, pair[1].dof)
    )
    one = bg.posterior(whole, seed=1)
    two = METHODS["monte_carlo"](
        bg.Model(use(travelled(bg.posterior(model, seed=2), tmp_path / "posterior.nc")))
    )
    errors = one.diagnostics.table.loc["x0"]
    assert two["x0"].value == pytest.approx(one["x0"].value, abs=Z * 2 * errors["mcse_mean"])
    assert two["x0"].u == pytest.approx(one["x0"].u, abs=Z * 2 * errors["mcse_u"])


def test_three_updates_through_files_equal_the_joint_one_within_monte_carlo_error(tmp_path):
    x, y = np.arange(9.0), np.array([0.9, 2.2, 2.8, 4.1, 5.2, 5.8, 7.1, 8.2, 8.9])
    line = {"a": bg.unknown("a"), "b": bg.unknown("b")}
    for part in range(3):
        result = bg.posterior(
            problems.observed(bg.observe(line["a"] + line["b"] * x[part::3], y[part::3], u=0.2)),
            seed=1,
        )
        line = travelled(result, tmp_path / f"{part}.nc")
    exact, covariance = np.polyfit(x, y, 1, w=np.full(9, 5.0), cov="unscaled")
    for name, value, u in zip("ba", exact, np.sqrt(np.diag(covariance)), strict=True):
        assert_moments(result, name, value, u)


def test_an_update_keeps_a_thin_curved_ridge_and_two_peaks():
    first = bg.posterior(problems.example("gain"), draws=2000, seed=1).as_inputs()
    second = bg.posterior(
        problems.observed(bg.observe(first["b"], 1, u=0.01), a=first["a"]), seed=1
    )
    exact, _ = grid_moments(
        lambda a, b: -50 * (a * b - 10) ** 2 - 5000 * (b - 1) ** 2,
        midpoints(9, 11, 400),
        midpoints(0.93, 1.07, 400),
    )
    assert_moments(second, "a", *exact)
    a = quiet(bg.posterior, problems.two_roots(), draws=2000, seed=1).as_inputs()["a"]
    (exact,) = grid_moments(
        lambda a: -12.5 * (a**2 - 4) ** 2 - (a - 0.3) ** 2 / 0.32, midpoints(-3, 3, 20_000)
    )
    assert_moments(
        quiet(bg.posterior, problems.observed(bg.observe(a, 0.3, u=0.4)), seed=1), "a", *exact
    )


def test_an_update_shares_measured_inputs_but_not_unknowns():
    m, bias = bg.unknown("m"), bg.normal("bias", 0, 5)
    a, b = (
        bg.posterior(
            problems.observed(bg.observe(m + bias, y, u=0.3)), draws=1000, seed=1
        ).as_inputs()["m"]
        for y in (1, 3)
    )
    result = bg.posterior(problems.observed(bg.observe(a + b, 4, u=1), difference=b - a), seed=1)
    assert_moments(result, "difference", 2, 0.3 * math.sqrt(2))


def test_draws_without_their_model_are_smoothed_to_two_per_cent_of_u(tmp_path):
    def first(*names):
        rate = bg.external(np.abs, bg.gamma("g", 3, 1))
        result = bg.monte_carlo(
            bg.Model(dict(zip(names, [rate, rate + bg.normal("e", 0, 1)], strict=False))),
            trials=10**5,
            seed=1,
        )
        return travelled(result, tmp_path / "first.nc")

    second, exact = (
        bg.posterior(
            problems.observed(bg.observe(first("rate")["rate"], 5, noise="poisson")), seed=2
        ),
        stats.gamma(8, scale=0.5),
    )
    assert (second["rate"].value, second["rate"].u) == pytest.approx(
        (exact.mean(), exact.std()), abs=0.02 * exact.std()
    )
    both = first("a", "b")
    assert "smoothed_prior" in codes(
        quiet(
            bg.posterior,
            problems.observed(bg.observe(both["a"] + both["b"], 5, u=1)),
            draws=1000,
            seed=1,
        )
    )


def test_smoothed_samples_keep_the_gap_between_their_peaks():
    values = np.random.default_rng(0).normal([[-2], [2]], 0.05, (2, 20_000)).ravel()
    result = quiet(
        bg.posterior, problems.observed(bg.observe(bg.from_samples("a", values), 0.3, u=1)), seed=1
    )
    assert np.mean(np.abs(result["a"].samples) < 1.5) < 0.002


def test_the_same_readings_in_two_results_are_warned_of():
    a, b = bg.unknown("a"), bg.unknown("b")
    readings = bg.observe(a + b * np.arange(3), [1, 2, 3.1], u=0.1)
    p, q = (bg.gum(problems.observed(readings, y=a + k * b)).as_inputs()["y"] for k in (1, 2))
    assert "lost_correlation" in codes(quiet(bg.gum, bg.Model({"d": q - p})))


@pytest.mark.parametrize("values", [[10, 10.1], [10, 10.1, 10.2]])
def test_few_readings_keep_their_u_after_a_stage_of_higher_order(values):
    first = bg.gum(bg.Model({"y": 1 / bg.readings("r", values)}), order=2)
    second = bg.gum(bg.Model({"y": first.as_inputs()["y"]}))["y"]
    assert (second.u, second.dof) == pytest.approx((first["y"].u, len(values) - 1), rel=1e-3)


def test_a_correlation_that_cannot_be_kept_is_warned_of():
    gain = bg.rectangular("gain", 0.9, 1.1)
    a, b = (
        bg.posterior(
            problems.observed(bg.observe(gain * bg.unknown("m"), y, u=0.01)), draws=1000, seed=1
        ).as_inputs()["m"]
        for y in (1, 2)
    )
    for method in METHODS.values():
        assert "lost_correlation" in codes(quiet(method, bg.Model({"ratio": b / a})))


def test_an_earlier_failure_follows_the_result():
    failed = quiet(bg.posterior, problems.decay(), draws=20, seed=1)
    assert "earlier_stage" in codes(quiet(bg.gum, bg.Model({"y": 2 * failed.as_inputs()["a1"]})))


def test_a_result_in_a_formula_points_to_as_inputs():
    a = bg.normal("a", 1, 0.1)
    with pytest.raises(bg.BayesGumError, match="as_inputs"):
        bg.gum(bg.Model({"y": 2 * a}))["y"] * a


def test_draws_with_no_variance_say_so_in_the_next_stage():
    model = bg.Model({"y": bg.external(np.reciprocal, bg.normal("x", 3, 1))})
    y = quiet(bg.monte_carlo, model, trials=10**5, seed=1).as_inputs()["y"]
    assert "earlier_stage" in codes(quiet(bg.gum, bg.Model({"w": 2 * y})))


@pytest.mark.parametrize("x", [2, 4, 4.2, 4.5])
def test_gum_refuses_an_earlier_ratio_whose_divisor_reaches_zero(x):
    first = quiet(bg.monte_carlo, bg.Model({"y": 1 / bg.normal("x", x, 1)}), trials=1000, seed=1)
    with pytest.raises(bg.BayesGumError, match="tails too heavy"):
        bg.gum(bg.Model({"w": 2 * first.as_inputs()["y"]}))
