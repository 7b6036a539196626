"""Validation must pass what is exact, and its sampled figures must have the errors they claim."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesgum as bg
from bayesgum.analysis.validation import validate_against_result
from bayesgum.methods.monte_carlo import method
from support import problems
from support.checks import Z, quiet


def normals(count, u=3):
    return bg.Model({"x": bg.normal("x", np.zeros(count), u)})


@pytest.mark.parametrize("memory", [2**34, 2**24], ids=["kept", "binned"])
def test_interval_ends_come_from_all_trials_and_have_the_quantiles_error(memory, monkeypatch):
    monkeypatch.setattr(method, "memory", lambda: memory)
    model = bg.Model({"y": bg.normal("a", 1, 0.07) + bg.normal("b", 2, 0.07)})
    validation = quiet(bg.validate, model, seed=2)
    table, reference = validation.table, validation.reference
    assert validation.passed and reference.kept_samples == (memory == 2**34)
    assert tuple(table["reference"]) == reference["y"].interval()
    error = math.sqrt(0.025 * 0.975 / reference.trials) / stats.norm.pdf(1.96) * 0.07 * 2**0.5
    assert table["error"].tolist() == pytest.approx([error] * 2, rel=Z / math.sqrt(2 * 30))


@pytest.mark.parametrize("seed", [1, *(pytest.param(s, marks=pytest.mark.slow) for s in (2, 3))])
def test_the_resistance_of_gum_h2_is_validated(seed):
    """The ends truly differ by 0.00034, which is within the tolerance of 0.0005."""
    V, I = bg.normal("V", 4.999, 0.0032), bg.normal("I", 0.019661, 9.5e-6)  # noqa: E741
    phi = bg.normal("phi", 1.04446, 0.00075)
    r = {(V, I): -0.36, (V, phi): 0.86, (I, phi): -0.65}
    assert bg.validate(bg.Model({"R": V / I * np.cos(phi)}, correlations=r), seed=seed).passed


@pytest.mark.slow
@pytest.mark.parametrize(("count", "memory"), [(12, 2**34), (30, 2**26)], ids=["kept", "binned"])
def test_the_largest_eigenvalue_of_independent_outputs_is_one(count, memory, monkeypatch):
    monkeypatch.setattr(method, "memory", lambda: memory)
    validation = quiet(bg.validate, normals(count), seed=1)
    row = validation.table.loc["λmax"]
    assert validation.passed and abs(row["reference"] - 1) < 2 * row["error"] < 0.05


@pytest.mark.parametrize("trials", [10, 40, 70, 200, 1599, 1600])
def test_a_few_trials_leave_an_exact_model_undecided(trials):
    model = normals(2)
    reference = bg.monte_carlo(model, trials=trials, seed=1)
    validation = validate_against_result(bg.gum(model), reference, 2, 0.95)
    assert validation.passed is None and "no" not in [row[-1] for row in validation.cells()]


def test_a_correlation_that_first_order_misses_is_found():
    x, z = bg.normal("x", 0, 1), bg.normal("z", [0, 0], 1)
    validation = quiet(bg.validate, bg.Model({"y": z + 0.3 * (x**2 - 1)}), seed=1)
    row = validation.table.loc["λmax"]
    assert abs(row["reference"] - (1 + 0.18 / 1.18)) < Z * row["error"] < row["difference"]


@pytest.mark.slow
def test_a_line_with_unknown_noise_is_validated():
    validation = bg.validate(problems.line(), seed=1)
    table = validation.table
    assert validation.passed and (table["difference"] < Z * table["error"]).all()


@pytest.mark.parametrize("count", [3, 4, 7, 8, 20])
def test_multiples_of_one_mean_are_validated_at_any_degrees_of_freedom(count):
    x = bg.readings("x", stats.norm.ppf((np.arange(count) * 11 % count + 0.5) / count))
    validation = quiet(bg.validate, bg.Model({"a": x, "b": 2 * x + 1}), digits=1, seed=1)
    table = validation.table.drop("λmax")
    assert validation.passed and (table["difference"] < Z * table["error"]).all()


def test_clause_8_passes_several_outputs_but_the_advice_names_an_interval_that_fails():
    resolution = bg.rectangular("r", value=0, half_width=0.5, shape=8)
    model = bg.Model({"y": resolution + bg.normal("n", 0, [0.02] + [1] * 7)})
    validation = bg.validate(model, seed=1)
    assert validation.passed and validation.advice.startswith("Report the result from Monte Carlo.")
    assert "the interval of y[0] does not hold" in validation.advice


def test_a_failure_has_a_size_and_the_digits_that_hold():
    """A rectangular input's ends are at ±0.95 √3 u, not ±1.96 u. They differ by 0.31 u."""

    def validate(u):
        y = bg.rectangular("x", value=0, half_width=u * 3**0.5, unit="mg")
        return bg.validate(bg.Model({"y": y}), seed=1)

    assert (validate(1.2).digits_held, validate(4).digits_held) == (1, 0)
    advice = validate(1.2).advice
    assert "but holds at 1" in advice and "differs by 0.38 mg (3" in advice


@settings(max_examples=5)
@given(st.floats(0, 0.2), st.integers(1, 2), st.integers(0, 99))
def test_the_digits_that_hold_agree_with_the_verdict(curvature, digits, seed):
    x = bg.normal("x", 0, 1)
    validation = quiet(
        bg.validate, bg.Model({"y": 1.5 * x + curvature * x**2}), digits=digits, seed=seed
    )
    assert validation.passed == (validation.digits_held >= digits)


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 2, 12])
def test_exact_models_pass_for_at_least_98_seeds_of_100(count):
    model = normals(count)
    assert sum(bg.validate(model, seed=seed).passed is not True for seed in range(100)) <= 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "sample", "options"),
    [
        (lambda: normals(40), bg.monte_carlo, {"trials": 10_000}),
        (problems.line, bg.posterior, {"draws": 2500}),
    ],
    ids=["40 outputs", "line with unknown noise"],
)
def test_short_runs_of_costly_exact_models_fail_for_at_most_2_seeds_of_100(model, sample, options):
    """Few draws have the most bias and noise, and `validate` differs only in taking more."""
    stated, failures = bg.gum(model()), 0
    for seed in range(100):
        reference = quiet(sample, stated.model, seed=seed, **options)
        failures += validate_against_result(stated, reference, 2, 0.95).passed is False
    assert failures <= 2


@pytest.mark.slow
@pytest.mark.parametrize("count", [100, 101])
def test_every_point_of_a_sweep_is_compared_and_at_most_100_jointly(count):
    x = bg.normal("x", 0, 1, shape=count)
    y = x + (np.arange(count) == 50) * x**2  # The mean of this one point is 1 too high.
    stated, sampled = quiet(bg.gum, y), bg.monte_carlo(y, trials=2000, seed=1)
    found = validate_against_result(stated, sampled, 1, 0.95)
    assert found.passed is False and "of y[50]" in found.advice
    assert found.table.loc["the coverage factor", "gum"] == pytest.approx(stats.chi(100).ppf(0.95))
