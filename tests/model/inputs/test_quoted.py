"""Inputs as they are quoted, against the GUM's formulas and examples."""

import inspect
import math

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.model.digests import structure_digest
from bayesgum.model.inputs import CONSTRUCTORS
from bayesgum.model.inputs.quoted import describe_evaluation
from support.checks import Z, quiet
from support.contracts import saved_and_loaded


def estimate(quantity):
    return quiet(bg.gum, bg.Model({"y": quantity}))["y"]


TYPE_B = {
    "normal": (1, 0.1),
    "rectangular": (0, 1),
    "arcsine": (0, 1),
    "triangular": (0, 1),
    "trapezoidal": (0, 1, 0.5),
    "curvilinear_trapezoid": (0, 1, 0.1),
    "max_entropy": (0, 1, 0.3),
    "truncated_normal": (1, 1, 0),
    "exponential": (2,),
    "lognormal": (2, 0.5),
    "asymmetric": (1, 0.1, 0.2),
    "resolution": (0.1,),
    "from_scipy": (stats.logistic(),),
}


@pytest.mark.parametrize("kind", TYPE_B)
def test_dof_enters_welch_satterthwaite_and_leaves_u(kind):
    u = estimate(getattr(bg, kind)("x", *TYPE_B[kind])).u
    x = getattr(bg, kind)("x", *TYPE_B[kind], dof=8)
    model = bg.Model({"y": x + bg.normal("z", 0, u)})
    for each in (model, saved_and_loaded(model)):
        y = bg.gum(each)["y"]
        assert (y.u, y.dof) == pytest.approx((math.sqrt(2) * u, 4 * 8))


def test_every_type_b_constructor_takes_dof():
    without = {
        name
        for name, function in CONSTRUCTORS.items()
        if "dof" not in inspect.signature(function).parameters
    }
    type_a = {"readings", "joint_readings", "counts"}
    without_u = {"unknown", "unknown_scale", "cauchy", "half_cauchy"}
    assert type_a <= without <= type_a | without_u | {"multivariate_normal", "from_samples"}


def test_dof_changes_the_draws_of_a_normal_alone():
    def draw(x):
        return bg.monte_carlo(bg.Model({"y": x}), trials=2000, seed=1)["y"].samples

    as_certified = draw(bg.certificate("x", 1, 0.2, k=2, dof=9))
    np.testing.assert_array_equal(draw(bg.normal("x", 1, 0.1, dof=9)), as_certified)
    np.testing.assert_array_equal(draw(bg.arcsine("x", 0, 1, dof=2)), draw(bg.arcsine("x", 0, 1)))


def test_dof_holds_by_element_in_a_later_stage_and_in_a_saved_file(tmp_path):
    import xarray as xr

    first = bg.gum(bg.Model({"y": bg.rectangular("x", 0, [1, 1, 0], dof=[3, math.inf, 5])}))
    first.save(tmp_path / "first.nc")
    with xr.open_dataset(tmp_path / "first.nc") as saved:
        assert saved.attrs["bayesgum_format"] == 3  # A reader that dropped dof would understate U.
    later = bg.load(tmp_path / "first.nc").as_inputs()["y"]
    assert estimate(2 * later).dof == pytest.approx([3, math.inf, math.inf])
    twins = [bg.rectangular(name, 0, 1, dof=dof, id="x") for name, dof in [("a", 3), ("b", None)]]
    with pytest.raises(bg.BayesGumError, match="share the id"):
        bg.Model({"y": sum(twins)})


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("rectangular", {}),
        ("arcsine", {}),
        ("triangular", {}),
        ("triangular", {"mode": 5.3}),
        ("trapezoidal", {"beta": 0.3}),
        ("curvilinear_trapezoid", {"d": 0.1}),
    ],
)
def test_u_stands_for_the_half_width(kind, options):
    distribution = getattr(bg, kind)("x", value=5, u=0.2, **options).distribution
    assert distribution.moments()[1] == pytest.approx(0.2)
    assert sum(distribution.support()) == pytest.approx(10)


@pytest.mark.parametrize(
    ("value", "u", "unit", "expected"),
    [
        (10, "25 um", "mm", 0.025),
        ("10 mm", "±2.5e1\u202fµm", None, 0.025),
        (-30, "2 %", None, 0.6),
        ([10, -20], "2 ppm", "V", [2e-5, 4e-5]),
        ([10, 20], ["1%", "2%"], "V", [0.1, 0.4]),
        (10, "5 uV/V", "V", 5e-5),
        (30, "2 %", "mg/kg", 0.6),
        (30, "500 ug/kg", "mg/kg", 0.5),
        (50, "2 %", "%", 2),
        (50, "2 %", "%RH", 2),
        (50, "200 ppm", "%", 0.02),
        (20, "15 mK", "degC", 0.015),
        (3 + 4j, "2 %", "V", [0.1, 0.1]),
    ],
)
def test_text_has_a_unit_or_is_a_share_of_the_value(value, u, unit, expected):
    result = bg.gum(bg.Model({"y": bg.normal("x", value, u, unit=unit)}))
    assert result["y"].u == pytest.approx(expected) and not result.warnings


def test_ppm_beside_mg_per_kg_could_be_either_and_is_warned_of():
    with pytest.warns(bg.BayesGumWarning, match="share of the value.*relative_spread"):
        assert bg.gum(bg.normal("x", 30, "2 ppm", unit="mg/kg"))["y"].u == pytest.approx(6e-5)


def test_specification_follows_the_labels_of_an_uncertain_reading():
    V = bg.normal("V", [1, 2], 0.001, coords={"range": ["low", "high"]})
    error = bg.specification("d", V, of_reading=0.02, k=2, coords={"range": ["high", "low"]})
    assert estimate(error).u == pytest.approx([0.02, 0.01])


def test_specification_matches_gum_4_3_7_and_follows_the_reading():
    terms = {"of_reading": "14 ppm", "of_range": 2e-6, "range": "1 V"}
    V = bg.readings("V", [928.570, 928.571, 928.572], unit="mV")
    error = bg.specification("dV", V, **terms)
    assert not error.is_hierarchical
    assert (estimate(error).value, estimate(error).u) == pytest.approx((0, 0.015 / 3**0.5), 1e-6)
    sweep = bg.specification("d", [-10, 0], of_reading=0.01, floor="2 mV", k=2, dof=7, unit="V")
    assert estimate(sweep).u == pytest.approx([0.051, 0.001])
    assert estimate(sweep).dof == pytest.approx([7, 7])


def test_a_replaced_reading_never_leaves_its_specification_behind():
    def build(V):
        return bg.Model({"y": V + bg.specification("d", V, of_reading=0.02, k=2)})

    assert bg.gum(build(bg.constant(1, name="V")).replace(V=5))["y"].u == pytest.approx(0.05)
    with pytest.raises(bg.BayesGumError, match="copied into the specification d"):
        build(bg.normal("V", 1, 0.1)).replace(V=5)


def test_errors_of_a_celsius_reading_are_differences():
    t = bg.constant(20, "degC")
    errors = bg.specification("a", t, of_reading=0.003, unit="mK") + bg.resolution("b", "0.1 degC")
    y = estimate((t + errors).to("K"))
    assert (y.value, y.u) == pytest.approx((293.15, math.hypot(0.06, 0.05) / math.sqrt(3)))


def test_asymmetric_has_the_quoted_median_and_interval():
    model, trials = bg.Model({"y": bg.asymmetric("x", 10, 0.2, "6 %")}), 50_000
    draws = bg.monte_carlo(model, trials=trials, seed=1)["y"].samples
    shares = [(draws < x).mean() for x in (9.8, 10, 10.6)]
    assert shares == pytest.approx(stats.norm.cdf([-1, 0, 1]), abs=Z * 0.5 / math.sqrt(trials))


@pytest.mark.parametrize(
    ("item", "expected"),
    [
        (bg.normal("x", 0, 1), ("normal", 1, "B")),
        (bg.certificate("x", 0, 1, k=2.2, dof=11), ("t", 2.2, "B")),
        (bg.readings("x", [1, 2, 4]), ("t", 1, "A")),
        (bg.resolution("x", 1), ("rectangular", math.sqrt(3), "B")),
        (bg.specification("x", 1, floor=1, k=3), ("normal", 3, "B")),
        (bg.triangular("x", 0, 1), ("triangular", math.sqrt(6), "B")),
        (bg.arcsine("x", 0, 1), ("arcsine", math.sqrt(2), "B")),
    ],
)
def test_an_input_tells_its_distribution_divisor_and_type(item, expected):
    for each in (item, saved_and_loaded(bg.Model({"y": item})).inputs["x"]):
        name, (divisor,), kind = describe_evaluation(each)
        assert (name, divisor, kind) == pytest.approx(expected)


def test_the_kept_k_changes_no_checkpoint():
    models = [bg.Model({"y": bg.certificate("x", 0, k, k=k)}) for k in (2, 4)]
    assert len(set(map(structure_digest, models))) == 1


def test_model_file_takes_texts_but_leaves_expressions(tmp_path):
    (path := tmp_path / "m.toml").write_text(
        """
        outputs = ["a", "b", "c", "d"]
        [constants]
        um = 0.5
        [inputs]
        a = { distribution = "normal", value = 10, u = "25 um", unit = "mm", dof = 4 }
        b = { distribution = "rectangular", value = 10, u = "2 * um", unit = "mm" }
        c = { distribution = "specification", reading = "a", of_reading = "0.3 %", k = 3 }
        d = { distribution = "certificate", value = "1 kg", U = "2 ppm", k = 2 }
        """
    )
    assert bg.gum(bg.load_model(path)).summary()["u"].tolist() == pytest.approx(
        [0.025, 1, 0.01, 1e-6]
    )


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: bg.normal("x", 0, "1 %"), "u is relative, but the value is 0"),
        (lambda: bg.certificate("x", [1, 0], "2 ppm", k=2), "at position 1, U is relative"),
        (lambda: bg.normal("x", 1, "-1 %"), "negative"),
        (lambda: bg.normal("x", 30, "1 %", unit="dB"), "no meaning for a level"),
        (lambda: bg.normal("x", 1, "25 um"), "the input has no unit"),
        (lambda: bg.normal("x", 1, "25 um", unit="g"), "cannot convert"),
        (lambda: bg.normal("x", 1, "2,5 um", unit="m"), "not a real number"),
        (lambda: bg.normal("x", 1, "1e-3", unit="m"), "not a real number"),
        (lambda: bg.normal("x", 1, ["1 %", "2 um"], unit="m"), "differ in unit"),
        (lambda: bg.certificate("x", 1, 1, k=0), "k is 0"),
        (lambda: bg.rectangular("x", 0, 1, dof=0), "dof is 0"),
        (lambda: bg.rectangular("x", [0, 0], 1, dof=[1, 2, 3]), "shapes"),
        (lambda: bg.rectangular("x", value=0, half_width=1, u=1), "one such pair"),
        (lambda: bg.triangular("x", mode=1, value=0, u=0.1), "Raise u"),
        (lambda: bg.specification("x", 1), "is empty"),
        (lambda: bg.specification("x", 1, of_range=1e-4), "Give range"),
        (lambda: bg.specification("x", 1, of_reading=30), "Give a fraction"),
        (lambda: bg.specification("x", 1, floor="1 %", unit="V"), "no value for it to refer to"),
        (lambda: bg.specification("x", bg.unknown("v"), of_reading=0.1), "until it is fitted"),
        (lambda: bg.resolution("x", 0), "step is 0"),
        (lambda: bg.asymmetric("x", 1, -0.1, 0.2), "u_low is -0.1"),
    ],
)
def test_bad_input_is_refused(declare, message):
    with pytest.raises(bg.BayesGumError, match=f"^x: .*{message}"):
        declare()


@pytest.mark.parametrize("kind", ["normal", "rectangular"])
def test_a_correction_of_zero_takes_the_unit_of_its_spread(kind):
    d = getattr(bg, kind)("d", value=0, u="25 um")
    found = estimate(bg.constant(1, "mm") + d)
    assert (found.value, found.u, found.unit) == (1, pytest.approx(0.025), "mm")
    dt = getattr(bg, kind)("dt", value=0, u="0.1 degC")
    assert estimate((bg.constant(20, "degC") - dt).to("K")).value == pytest.approx(293.15)


def test_a_spread_lends_no_unit_to_an_earlier_plain_number():
    with pytest.raises(bg.BayesGumError, match="the input has no unit"):
        bg.asymmetric("x", 0, 0.1, "25 um")


@pytest.mark.parametrize("r", [0, 0.5])
@pytest.mark.parametrize("names", ["x", ["a", "b"]])
def test_a_joint_normal_with_dof_is_one_term_and_a_multivariate_t(names, r):
    x = bg.multivariate_normal(names, [1, 2], u=[3, 4], corr=r, dof=5)
    y, u = x.sum() if names == "x" else x["a"] + x["b"], math.sqrt(25 + 24 * r)
    found = bg.gum(saved_and_loaded(bg.Model({"y": y})))["y"]
    assert (found.u, found.dof) == pytest.approx((u, 5))
    half, trials = u * stats.t.ppf(0.975, 5), 200_000
    inside = np.mean(abs(bg.monte_carlo(y, trials=trials, seed=1)["y"].samples - 3) < half)
    assert inside == pytest.approx(0.95, abs=4 * math.sqrt(0.95 * 0.05 / trials))


@pytest.mark.parametrize("names", ["x", ["a", "b"]])
def test_joint_draws_with_dof_are_one_term_of_welch_satterthwaite(names):
    table = np.random.default_rng(1).normal(size=(200, 2))
    x, u = bg.from_samples(names, table, dof=5), table.sum(axis=1).std(ddof=1)
    y = (x.sum() if names == "x" else x["a"] + x["b"]) + bg.normal("z", 0, u)
    model = saved_and_loaded(bg.Model({"y": y}))
    assert bg.gum(model)["y"].dof == pytest.approx(4 * 5)
    assert estimate(bg.from_samples("x", table[:, 0], dof=5)).dof == pytest.approx(5)


def test_a_joint_normal_refuses_a_dof_that_it_cannot_honour():
    with pytest.raises(bg.BayesGumError, match="belongs to the whole covariance"):
        bg.multivariate_normal("x", [1, 2], u=1, corr=0.5, dof=[3, 4])
    with pytest.raises(bg.BayesGumError, match="dof needs exact values"):
        bg.multivariate_normal("x", [1, 2], u=bg.half_normal("s", 1), corr=0.5, dof=3)


def test_u_and_the_expanded_uncertainty_are_never_offered_for_each_other():
    with pytest.raises(bg.BayesGumError, match=r"no parameter 'U'\. U is an expanded .* u = U/k"):
        bg.normal("x", 1, U=0.2)
    with pytest.raises(bg.BayesGumError, match=r"no parameter 'u'\. u is a standard .* U = k·u"):
        bg.certificate("x", 1, u=0.1, k=2)


@pytest.mark.parametrize(("unit", "factor"), [(None, 1), ("mV", 1000)])
@pytest.mark.parametrize("axis", [None, 0])
def test_readings_may_be_texts_with_a_unit(unit, factor, axis):
    y = bg.gum(bg.readings("x", ["1.2 V", "1.3 V", "1.4 V"], unit=unit, axis=axis))["y"]
    assert (y.value, y.u) == pytest.approx((1.3 * factor, 0.1 / 3**0.5 * factor))
    assert y.unit == (unit or "V")
