"""Readings of an angle on both sides of the place where its scale starts again."""

import math

import numpy as np
import pytest

import bayesgum as bg
from bayesgum.methods.checks import input_warnings
from support.checks import codes, quiet

AROUND_NORTH = np.array([359.8, 0.1, 359.9, 0.2, 0.0])
DEVIATIONS = np.array([-0.2, 0.1, -0.1, 0.2, 0.0])
U = math.sqrt(0.1 / 4 / 5)


@pytest.mark.parametrize(
    ("values", "unit", "value", "u"),
    [
        (AROUND_NORTH, "deg", 0, U),
        ((DEVIATIONS - 0.05) % 360, "deg", 359.95, U),
        ((DEVIATIONS + 0.05) % 360 - 180, "deg", -179.95, U),
        (DEVIATIONS % 360 - 180, "deg", 180, U),
        (np.radians(AROUND_NORTH), "rad", 0, math.radians(U)),
        (DEVIATIONS % 400, "grade", 0, U),
        ([10, 100, 190, 280], "deg", 145, math.sqrt(40500 / 12)),
        ([3600, 3950], "deg", 3775, 175),
        ([359, 1], "m", 180, 179),
    ],
)
def test_readings_of_one_direction_are_joined_and_no_others(values, unit, value, u):
    estimate = bg.gum(bg.Model({"y": bg.readings("x", values, unit=unit)}))["y"]
    assert (estimate.value, estimate.u) == pytest.approx((value, u), abs=1e-9)


def test_joint_readings_are_joined_before_they_are_correlated():
    x = bg.joint_readings({"a": AROUND_NORTH, "b": 10 + DEVIATIONS}, unit="deg")
    estimate = bg.gum(bg.Model({"d": x["b"] - x["a"]}))["d"]
    assert (estimate.value, estimate.u) == pytest.approx((10, 0), abs=1e-6)


def test_limits_across_north_are_not_simply_to_be_swapped():
    with pytest.raises(bg.BayesGumError, match="add 360 to high"):
        bg.rectangular("bearing", 359, 1, unit="deg")


def observed(prediction, values, **options):
    return bg.Model(observations=[bg.observe(prediction, values, **options)])


@pytest.mark.parametrize(
    "build",
    [
        lambda x: bg.Model({"y": bg.readings("x", x)}),
        lambda x: bg.Model({"y": bg.readings("x", np.radians(x))}),
        lambda x: bg.Model({"y": bg.from_samples("x", np.tile(x, 20), unit="deg")}),
        lambda x: observed(bg.unknown("m", unit="deg"), x, u=100, unit="deg"),
        lambda x: observed(bg.unknown("m", shape=(2, 1)), [DEVIATIONS + 9, x], u=200),
        lambda x: bg.consensus(x, 0.1, unit="deg"),
    ],
)
def test_values_that_are_not_joined_are_flagged_until_they_are_unwrapped(build):
    def found(values):
        return {warning.code for warning in input_warnings(build(values))}

    assert found(AROUND_NORTH) == {"wrapped_angle"}
    assert not found(np.unwrap(AROUND_NORTH, period=360))


def test_an_observed_phase_near_the_cut_is_flagged_and_the_remedy_works():
    z = bg.normal("z", -1 + 0.002j, 0.01)
    near = observed(np.angle(z, deg=True), -179.9, u=math.degrees(0.01), unit="")
    assert "wrapped_angle" in {w.code for w in input_warnings(near)}
    turned = bg.observe(np.angle(z * np.exp(-1j * math.radians(-179.9))), 0, u=0.01, unit="")
    result = bg.gum(bg.Model({"y": np.angle(z, deg=True)}, observations=[turned]))
    assert result["y"].value == pytest.approx((179.8854 + 180.1) / 2, abs=1e-3)
    far = observed(np.angle(bg.normal("w", 1j, 0.01)), 1.57, u=0.01, unit="")
    assert not codes(quiet(bg.gum, far))
