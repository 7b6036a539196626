"""A phase near its cut, by every method, against closed forms and the rotated problem."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.methods.monte_carlo import trials
from support.checks import Z, codes, quiet

#: The phase of N(−1, 0.01) + i N(0.002, 0.01) is normal to 1 part in 10⁴.
VALUE, U = 180 - math.degrees(math.atan(0.002)), math.degrees(0.01)
N = 20_000


def phase(re=-1.0, im=0.002, u=0.01):
    return np.arctan2(bg.normal("im", im, u, unit="V"), bg.normal("re", re, u, unit="V")).to("deg")


def assert_normal(estimate, value=VALUE, u=U, n=N):
    error = Z * u / math.sqrt(n)
    assert (estimate.value, estimate.u) == pytest.approx((value, u), abs=error)
    assert estimate.interval() == pytest.approx((value - 1.96 * u, value + 1.96 * u), abs=3 * error)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "options",
    [{"trials": N}, {"trials": N, "keep_samples": False}, {"trials": N, "design": "lhs"}, {}],
)
def test_monte_carlo_follows_a_phase_across_the_cut(sign, options):
    result = bg.monte_carlo(bg.Model({"y": phase(im=sign * 0.002)}), seed=1, **options)
    assert_normal(result["y"], sign * VALUE)


@pytest.mark.parametrize("order", [1, 2])
def test_gum_does_not_call_it_nonlinear(order):
    assert_normal(bg.gum(bg.Model({"y": phase()}), order=order)["y"], n=1e8)


def test_it_validates_and_has_a_linear_budget():
    model = bg.Model({"y": phase(im=0)})
    assert bg.validate(model, digits=1, seed=1).passed
    row = bg.budget(model, trials=4096).loc["im"]
    assert row["nonlinear_contribution"] == pytest.approx(U, rel=Z / math.sqrt(2 * 4096))


def test_what_is_computed_from_phases_follows_them():
    z = bg.normal("z", np.array([-1 + 0.002j, -1 - 0.002j, 1j]), 0.01)
    angles = np.angle(z, deg=True)
    outputs = {"v": angles, "d": angles[0] - angles[2], "s": angles[0] * bg.normal("k", 2, 1e-9)}
    result = bg.monte_carlo(bg.Model({**outputs, "log": np.log(z[0])}), trials=N, seed=1)
    for name, value, u in [
        ("v[0]", VALUE, U),
        ("v[1]", -VALUE, U),
        ("v[2]", 90, U),
        ("d", VALUE - 90, U * 2**0.5),
        ("s", 2 * VALUE, 2 * U),
        ("log.imag", math.radians(VALUE), 0.01),
    ]:
        assert_normal(result[name], value, u)


@pytest.mark.parametrize(
    "function", [abs, np.square, np.cos, lambda y: y > 0, lambda y: y + 2 * np.pi * (y < 0)]
)
def test_a_formula_that_relies_on_the_principal_value_keeps_its_draws(function):
    z = bg.normal("z", -1 + 0.002j, 0.01)
    result = bg.monte_carlo(bg.Model({"y": function(np.angle(z)), "z": z}), trials=500, seed=1)
    principal = np.arctan2(result["z.imag"].samples, result["z.real"].samples)
    assert np.array_equal(result["y"].samples, function(principal))


@pytest.mark.parametrize("z", [0.001, -0.001, 0.002j, 0.1j])
def test_a_phase_over_the_whole_circle_or_far_from_the_cut_keeps_its_draws(z):
    z = bg.normal("z", complex(z), 0.01)
    result = bg.monte_carlo(bg.Model({"y": np.angle(z), "z": z}), trials=2000, seed=1)
    principal = np.arctan2(result["z.imag"].samples, result["z.real"].samples)
    assert np.array_equal(result["y"].samples, principal)


def test_a_fitted_phase():
    re, im = bg.unknown("re"), bg.unknown("im")
    observations = [bg.observe(re, [-1.01, -0.99], u=0.01 * 2**0.5), bg.observe(im, 0.002, u=0.01)]
    model = bg.Model({"y": np.degrees(np.arctan2(im, re))}, observations=observations)
    assert_normal(bg.gum(model)["y"], n=1e8)
    assert_normal(bg.monte_carlo(model, trials=N, seed=1)["y"])


def test_a_phase_in_the_next_stage():
    first = bg.monte_carlo(bg.Model({"y": phase()}), trials=1000, seed=1)
    model = bg.Model({"y": first.as_inputs()["y"]})
    assert_normal(bg.gum(model)["y"])
    assert_normal(bg.monte_carlo(model, trials=N, seed=1)["y"])


@pytest.mark.parametrize("was_cut", [False, True])
def test_a_checkpoint_resumes_even_if_it_holds_cut_draws(tmp_path, monkeypatch, was_cut):
    model, options = bg.Model({"y": phase()}), {"trials": 40_000, "seed": 1}
    with monkeypatch.context() as patch:
        if was_cut:
            patch.setattr(trials, "centre_by_sampling", lambda outputs, quick: outputs)
        first = quiet(bg.monte_carlo, model, checkpoint=tmp_path / "run", **options)
    assert (first["y"].u > 100) == was_cut
    resumed = bg.monte_carlo(model, checkpoint=tmp_path / "run", **options)
    assert np.array_equal(resumed["y"].samples, bg.monte_carlo(model, **options)["y"].samples)


def test_a_cut_of_the_models_own_is_flagged_and_the_remedy_works():
    angle = bg.external(lambda x: x % 360, bg.normal("x", 0.1, U), unit="deg")
    split = quiet(bg.monte_carlo, bg.Model({"y": angle}), trials=100, seed=1)
    assert codes(split) == {"wrapped_angle"}
    mended = bg.Model({"y": np.angle(np.exp(1j * angle.to("rad")), deg=True)})
    assert_normal(bg.monte_carlo(mended, trials=200, seed=1)["y"], 0.1, n=200)


def test_a_phase_that_is_a_parameter_of_an_input_is_flagged():
    model = bg.Model({"y": bg.normal("noisy", phase(), 0.5)})
    assert codes(quiet(bg.monte_carlo, model, trials=500, seed=1)) == {"wrapped_angle"}


ROTATIONS = st.floats(-180, 180) | st.floats(178, 182) | st.sampled_from([-180.0, 180.0])


def assert_rotated(estimate, unrotated, rotation):
    turns = (np.array([estimate.value, *estimate.interval()]) - rotation) / 360
    expected = np.array([unrotated.value, *unrotated.interval()]) / 360
    assert turns - round(turns[0] - expected[0]) == pytest.approx(expected, abs=1e-9)
    assert estimate.u == pytest.approx(unrotated.u, rel=1e-7)


@settings(max_examples=15)
@given(ROTATIONS, st.floats(0.001, 0.3))
def test_a_result_does_not_depend_on_a_rotation_of_all_angles(rotation, u):
    def evaluate(by):
        a, b = bg.normal("a", 1, u), bg.normal("b", 0, u)
        cos, sin = math.cos(math.radians(by)), math.sin(math.radians(by))
        angle = np.degrees(np.arctan2(a * sin + b * cos, a * cos - b * sin))
        values = (np.array([-0.4, 0.1, 0.7, -0.2, 0.3, 0.0]) + by) % 360
        outputs = {"phase": angle, "read": bg.readings("r", values, unit="deg")}
        model = bg.Model(outputs)
        return quiet(bg.gum, model), quiet(bg.monte_carlo, model, trials=2000, seed=1)

    for rotated, unrotated in zip(evaluate(rotation), evaluate(0), strict=True):
        assert codes(rotated) == codes(unrotated)
        for name in rotated:
            assert_rotated(rotated[name], unrotated[name], rotation)


def phasors(*degrees):
    return bg.normal("z", np.exp(1j * np.radians(degrees)), 0.001)


@pytest.mark.parametrize("combine", [np.mean, np.diff, lambda p: p[0] - p[1]])
def test_combining_phases_from_both_sides_of_the_cut_is_flagged(combine):
    with pytest.warns(bg.BayesGumWarning, match="wrapped_angle"):
        bg.gum(bg.Model({"y": combine(np.angle(phasors(179, -177)))}))
    for degrees in [(179, 175), (2, -2), (100, -100)]:
        assert not bg.gum(bg.Model({"y": combine(np.angle(phasors(*degrees)))})).warnings


def test_the_remedies_for_combined_phases_are_silent_and_right():
    z = phasors(179, -177)
    mean = np.angle(np.mean(np.exp(1j * np.angle(z))))
    result = bg.gum(bg.Model({"mean": mean, "gap": np.angle(z[1] / z[0]), "each": np.angle(z)}))
    assert np.degrees([result["mean"].value, result["gap"].value]) == pytest.approx([-179, 4])
    assert not result.warnings
