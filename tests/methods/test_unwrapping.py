"""Angles in a model with observations. The posteriors here are normal, and are drawn as such."""

import math

import numpy as np
import pytest

import bayesgum as bg
from bayesgum.methods.unwrapping import unwrap_draws
from support.checks import codes, quiet

SCORES = np.random.default_rng(1).standard_normal(2000)
T = np.arange(8) * 45.0


def sinusoid(true, low, function=np.cos):
    """Eight readings over one period give the phase a u of 0.02 / 2 rad."""
    phi = bg.unknown("phi", true, low, low + 360, unit="deg")
    prediction = function((phi + bg.constant(T, "deg")).to("rad") / bg.constant(1, "rad"))
    observation = bg.observe(prediction, function(np.radians(true + T)), u=0.02, unit="")
    return bg.Model({"lag": 2 * phi, "size": abs(phi)}, observations=[observation])


@pytest.mark.parametrize(("true", "low"), [(179.9, -180), (-179.9, -180), (0.01, 0), (359.99, 0)])
def test_an_unknown_phase_is_joined_on_the_side_of_its_estimate(true, low):
    whole = true + math.degrees(0.01) * SCORES
    cut = (whole - low) % 360 + low
    draws = np.array([2 * cut, abs(cut), cut])
    assert unwrap_draws(sinusoid(true, low), draws) == ["lag", "phi"]
    assert draws == pytest.approx(np.array([2 * whole, abs(cut), whole]))


def test_limits_of_one_turn_are_not_crossed_unless_the_model_tells_the_turns_apart():
    assert not codes(quiet(bg.gum, sinusoid(179.9, -180))) - {"nonlinear"}
    assert "crosses_bound" in codes(quiet(bg.gum, sinusoid(179.9, -180, np.positive)))


@pytest.mark.parametrize(
    ("function", "cut"),
    [(np.square, 179 * np.sign(SCORES)), (np.cos, np.linspace(-180, 180, 2000)), (np.cos, SCORES)],
)
def test_draws_stay_if_they_are_not_periodic_or_have_no_direction_or_are_not_cut(function, cut):
    draws = np.array([2 * cut, abs(cut), cut])
    assert not unwrap_draws(sinusoid(179, -180, function), draws)
    assert np.array_equal(draws[2], cut)


@pytest.mark.parametrize("im", [0.002, -0.002, 1e-9, -1e-9])
def test_a_phase_of_two_unknowns_is_joined_on_the_side_of_its_estimate(im):
    parts = bg.unknown("parts", shape=2)
    outputs = {"y": np.arctan2(parts[1], parts[0])}
    model = bg.Model(outputs, observations=[bg.observe(parts, [-1, im], u=0.01)])
    x, y = -np.ones(2000), im + 0.01 * SCORES
    draws = np.array([np.arctan2(y, x), x, y])
    assert unwrap_draws(model, draws) == ["y"]
    assert draws[0] == pytest.approx(math.copysign(math.pi, im) - np.arctan(y))
