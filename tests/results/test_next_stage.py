import math

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from support import problems
from support.checks import Z, assert_moments, codes, quiet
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


def test_two_updates_equal_the_joint_one_within_two_per_cent_of_u(tmp_path):
    x = np.array([0.0, 1, 2, 3, 4, 5, 6, 7])
    y = np.array([0.9, 2.2, 2.8, 4.1, 5.2, 5.8, 7.1, 8.2])
    first = bg.posterior(
        problems.observed(bg.observe(bg.unknown("a") + bg.unknown("b") * x[::2], y[::2], u=0.2)),
        seed=1,
    )
    prior = travelled(first, tmp_path / "first.nc")
    second = bg.posterior(
        problems.observed(bg.observe(prior["a"] + prior["b"] * x[1::2], y[1::2], u=0.2)), seed=2
    )
    exact, covariance = np.polyfit(x, y, 1, w=np.full(8, 5.0), cov="unscaled")
    for name, value, u in zip("ba", exact, np.sqrt(np.diag(covariance)), strict=True):
        assert (second[name].value, second[name].u) == pytest.approx((value, u), abs=0.02 * u)


def test_a_skewed_posterior_serves_as_a_prior():
    first = bg.posterior(
        problems.observed(bg.observe(bg.unknown("rate", low=0), 2, noise="poisson")), seed=1
    )
    second = bg.posterior(
        problems.observed(bg.observe(first.as_inputs()["rate"], 5, noise="poisson")), seed=2
    )
    exact = stats.gamma(8, scale=0.5)
    assert (second["rate"].value, second["rate"].u) == pytest.approx(
        (exact.mean(), exact.std()), abs=0.02 * exact.std()
    )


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
