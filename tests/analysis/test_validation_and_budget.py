import math
from dataclasses import replace

import numpy as np
import pytest

import bayesgum as bg
from support import problems
from support.checks import Z, quiet


def test_a_linear_gaussian_model_is_validated_at_a_fifth_of_the_tolerance():
    validation = bg.validate(
        bg.Model({"y": bg.normal("a", 1, 0.18) + bg.normal("b", 2, 0.24)}), seed=1
    )
    table = validation.table
    assert validation.passed is True and (table["tolerance"] == 0.005).all()
    assert (
        (2 * table["error"] <= table["tolerance"] / 5)
        | (table["tolerance"] - table["difference"] >= 3 * table["error"])
    ).all()


def test_a_clear_verdict_stops_early_and_says_what_to_do():
    validation = bg.validate(problems.mass(), seed=1)
    assert validation.passed is False and validation.reference.trials < 200_000
    assert (
        "Report the result from Monte Carlo" in str(validation)
        and "<table>" in validation._repr_html_()
    )


@pytest.mark.parametrize(("x", "seed"), [(4, 20), (4, 58), (4.5, 48)])
def test_a_draw_near_a_pole_does_not_widen_the_tolerance(x, seed):
    validation = bg.validate(bg.Model({"y": 1 / bg.normal("x", x, 1)}), digits=1, seed=seed)
    high = validation.table.loc["the high end of y"]
    exact = 1 / (x - 1.96) - (1 / x + 1.96 / x**2)
    assert validation.reference["y"].u > 0.95, "These seeds should come near the pole."
    assert abs(high["difference"] - exact) < Z * high["error"]
    assert validation.passed is False and high["tolerance"] == 0.005


def test_a_u_that_rare_events_make_large_does_not_widen_the_tolerance():
    """One trial in 100 is far out, so u is near 60 and well settled; the GUM's is 1."""
    x, z = bg.normal("x", 0, 1), bg.rectangular("z", 0, 1)
    model = bg.Model({"y": x + 0.3 * x**2 + np.where(z > 0.99, 600, 0)})
    validation = bg.validate(model, digits=1, seed=1)
    assert validation.reference.unsettled == ()
    assert validation.passed is False and (validation.table["tolerance"] == 0.5).all()


def test_the_advice_says_when_only_the_interval_is_confirmed():
    def advice(y):
        validation = bg.validate(bg.Model({"y": y}), digits=1, seed=1)
        assert validation.passed
        return validation.advice

    rare = np.where(bg.rectangular("z", 0, 1) > 0.99, 30, 0)  # u = 30 √(0.01 · 0.99) = 2.98
    assert "the u of y is 1.0, and 3." in advice(bg.normal("x", 0, 1) + rare)
    assert "the u of y does not exist" in advice(bg.student_t("t", 0, 1, 2))
    assert "may be used" in advice(bg.student_t("t", 0, 5, 5))  # u = 6.5, as its dof imply


def test_no_verdict_recommends_a_u_that_does_not_exist():
    z, x, w = (bg.normal(name, 0, 1) for name in "zxw")
    failed = bg.validate(bg.Model({"y": 1 / (z + 1)}), seed=1)
    several = bg.validate(bg.Model({"y": z + 0.01 / (x + 2), "w": w}), digits=1, seed=3)
    assert failed.passed is False and several.passed is True
    for validation in failed, several:
        assert "the u of y does not exist" in validation.advice
        assert "Quote the interval" in validation.advice


def test_with_observations_the_posterior_is_the_reference():
    assert bg.validate(problems.example("detection_limit"), digits=1, seed=1).passed is False
    far = problems.observed(bg.observe(bg.unknown("c", low=0), 10, u=1))
    assert bg.validate(far, seed=1).passed is True
    assert bg.validate(problems.example("improper"), seed=1).passed is None


def test_total_indices_expose_the_density_interaction_of_the_mass_model():
    table = bg.budget(problems.mass(), "dm")
    inverse = math.log(9 / 7) / 2000
    spread, bias = 1 / 63e6 - inverse**2, inverse - math.log(8050 / 7950) / 100
    interaction = (
        100_001.234**2
        * 0.1**2
        / 3
        * np.array([spread, bias**2, 1 / (7950 * 8050) - (math.log(8050 / 7950) / 100) ** 2])
    )
    variance = 0.05**2 + 0.02**2 + interaction.sum()
    exact = (
        np.array([0.05**2, 0.02**2, interaction.sum(), interaction[0], interaction[2]]) / variance
    )
    assert (np.abs(table["sobol_total"] - exact) <= Z * table["sobol_error"] + 1e-4).all()
    assert (
        table.loc[["rho_a", "rho_W"], ["contribution", "nonlinear_contribution"]].to_numpy().max()
        < 1e-9
    )
    assert table["share"].tolist() == pytest.approx([25 / 29, 4 / 29, 0, 0, 0])


def test_indices_of_ishigamis_function_match_their_closed_forms():
    a, b, c = (bg.rectangular(name, -math.pi, math.pi) for name in "abc")
    table = bg.budget(bg.Model({"y": np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)}))
    for column, exact in {
        "sobol_first": [0.3139, 0.4424, 0],
        "sobol_total": [0.5576, 0.4424, 0.2437],
    }.items():
        assert (np.abs(table[column] - exact) <= Z * table["sobol_error"] + 5e-5).all()


def test_correlation_has_its_own_row_and_correlated_inputs_one_index():
    a, b, c = bg.normal("a", 0, 1), bg.normal("b", 0, 1), bg.student_t("c", 0, 1, 1e6)
    table = bg.budget(bg.Model({"y": a + 2 * b + c}, correlations={(a, b): 0.5}))
    assert table["share"].to_dict() == pytest.approx(
        {"a": 1 / 8, "b": 4 / 8, "c": 1 / 8, "r(a, b)": 2 / 8}
    )
    assert table.loc[["a", "b"], "sobol_total"].tolist() == pytest.approx([7 / 8] * 2, abs=2e-3)
    assert table.loc["b", ["sensitivity", "nonlinear_sensitivity"]].tolist() == pytest.approx(
        [2, 2], rel=1e-3
    )


def test_a_sum_with_few_readings_has_no_interaction_and_says_why_its_shares_differ():
    table = bg.budget(bg.Model({"y": bg.readings("x", [1, 2, 3, 4]) - bg.normal("b", 0, 0.65)}))
    assert table.loc["x", "share"] == pytest.approx((5 / 12) / (5 / 12 + 0.65**2))
    row = table.loc["x"]
    for column in ("sobol_first", "sobol_total"):
        assert abs(row[column] - 1.25 / (1.25 + 0.65**2)) < Z * row["sobol_error"]
    assert "variance of x. As for a t distribution" in table.attrs["note"]
    labels = [text.get_text() for text in bg.plots.budget(table).legends[0].get_texts()]
    assert labels == ["first order", "sampled, from whole variances"]
    assert "note" not in bg.budget(problems.mass(), trials=64).attrs


def test_the_budget_of_a_fit_separates_readings_from_influences():
    model = problems.observed(
        bg.observe(bg.unknown("m") + bg.normal("bias", 0, 0.3), [1, 1.2, 0.9, 1.1], u=0.8)
    )
    assert bg.budget(model, "m")["contribution"].to_dict() == pytest.approx(
        {"readings": 0.4, "bias": 0.3}
    )


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ellipsoid", "rectangle", "smallest"])
def test_regions_hold_their_share_of_fresh_draws(kind):
    model = problems.decay(0.04)
    first, second = (bg.posterior(model, seed=seed) for seed in (1, 2))
    inside = first.region(["a1", "a3"], 0.9, kind).contains(
        np.array([second["a1"].samples, second["a3"].samples]).T
    )
    assert inside.mean() == pytest.approx(
        0.9, abs=Z * math.sqrt(2 * 0.09 / first.diagnostics.least_ess)
    )


def test_regions_of_a_singular_covariance_are_flat():
    a, b = bg.normal("a", 0, 1), bg.normal("b", 0, 1)
    model = bg.Model({"a": a, "b": b, "sum": a + b})
    for result, kind in [
        (bg.gum(model), "ellipsoid"),
        *(
            (quiet(bg.monte_carlo, model, trials=10**5, seed=1), k)
            for k in ("ellipsoid", "smallest")
        ),
    ]:
        region = result.region(kind=kind)
        assert (region.rank, region.volume) == (2, 0)
        assert region.contains([[1, 1, 2], [1, 1, 1.9], [2, 2, 4]]).tolist() == [True, False, False]


def test_an_output_that_follows_from_the_others_does_not_spoil_the_coverage_factor():
    a, b = bg.normal("a", 10, 0.012), bg.normal("b", 20, 0.012)
    validation = bg.validate(bg.Model({"A": a, "B": b, "r": a / b}), seed=1)
    k = validation.table.loc["the coverage factor"]
    assert k["gum"] == pytest.approx(np.sqrt(-2 * np.log(0.05)))
    assert abs(k["reference"] - k["gum"]) < Z * k["error"] and validation.passed


def test_the_advice_blames_no_difference_that_may_be_sampling_error():
    a, b = bg.normal("a", 1, 0.5), bg.normal("b", 20, 0.009)
    for seed in range(5):
        advice = quiet(bg.validate, bg.Model({"B": b, "y": a**2}), seed=seed).advice
        assert "NOT validated" in advice and "of y" in advice and "of B" not in advice
    # Both exceed the tolerance of 1, but only the second by more than its sampling error.
    numbers = np.array([[0, 1.4, 1.4, 1, 0.5], [0, 9, 9, 1, 0.5]])
    failed = quiet(bg.validate, bg.Model({"y": a**2}), seed=1)
    advice = replace(failed, figures=("the first", "the second"), numbers=numbers).advice
    assert "the second" in advice and "the first" not in advice


def test_validate_takes_a_quantity_or_a_mapping_as_the_methods_do():
    x = bg.normal("x", 1, 1)
    assert bg.validate(2 * x, digits=1, seed=1).passed is True
    assert bg.validate({"square": x**2}, digits=1, seed=1).passed is False
