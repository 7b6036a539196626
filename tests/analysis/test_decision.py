"""Verdicts and acceptance limits against ILAC G8's rules, worked by hand and by SciPy."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bayesgum as bg
from support.checks import Z, quiet
from support.contracts import saved_and_loaded

# With limits of ±1 and U = 0.2, there is a value in each zone and on each of their boundaries.
VALUES = [0, 0.8, 0.9, 1, 1.1, 1.2, 1.3, -0.81, -1.21]
SHORT = {"P": "pass", "p": "conditional pass", "f": "conditional fail", "F": "fail"}


def measure(values, u=0.1, **options):
    return bg.gum(bg.Model({"y": bg.normal("x", values, u, **options)}))


@pytest.mark.parametrize(
    ("options", "verdicts", "accepted"),
    [
        ({}, "PPPPFFFPF", 1),
        ({"rule": "guarded"}, "PPFFFFFFF", 0.8),
        ({"rule": "guarded", "r": 0.5, "k": 2}, "PPPFFFFPF", 0.9),
        ({"rule": "guarded", "r": -1}, "PPPPPPFPF", 1.2),
        ({"rule": "non_binary"}, "PPppffFpF", 0.8),
        ({"rule": "probability"}, "PPFFFFFPF", 1 - 0.1 * stats.norm.ppf(0.95)),
        ({"rule": "probability", "probability": 0.5}, "PPPPFFFPF", 1),
    ],
)
def test_each_point_gets_its_own_verdict(options, verdicts, accepted):
    found = bg.decide(measure(VALUES), {"y": (-1, 1)}, **options)
    assert found.verdict.tolist() == [SHORT[x] for x in verdicts]
    np.testing.assert_allclose(found.acceptance, np.outer([-1, 1], [accepted] * 9))
    inside = stats.norm.cdf(1, VALUES, 0.1) - stats.norm.cdf(-1, VALUES, 0.1)
    np.testing.assert_allclose(found.probability, inside, rtol=1e-9)
    np.testing.assert_allclose(found.tur, 5)


def test_a_scalar_gives_plain_numbers_and_meets_its_limit_despite_floating_point():
    result = bg.gum(bg.Model({"e": bg.normal("x", 10.3, 0.01) - 10}))
    assert result["e"].value > 0.3
    found = bg.decide(result, (None, 0.3))
    assert (found.verdict, found.acceptance) == ("pass", (-math.inf, 0.3))
    assert math.isnan(found.tur) and found.probability == pytest.approx(0.5)
    assert bg.decide(result, (None, 0.2999999)).verdict == "fail"


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(0.01, 2), st.floats(0.05, 0.999), st.integers(2, 30))
def test_acceptance_limits_have_the_asked_probability_from_both_tails(u, target, dof):
    found = bg.decide(measure(0.3, u, dof=dof), (0, 2), rule="probability", probability=target)

    def conforms(value):
        return np.diff(stats.t.cdf([0, 2], dof, value, u))[0]

    if conforms(1) < target:
        assert np.isnan(found.acceptance).all() and found.verdict == "fail"
    else:
        assert list(map(conforms, found.acceptance)) == pytest.approx([target] * 2)
        assert (found.verdict == "pass") == (conforms(0.3) >= target)


@pytest.mark.parametrize("keep_samples", [True, False])
def test_a_sampled_result_is_judged_by_its_own_distribution(keep_samples):
    model, trials = bg.Model({"y": bg.exponential("x", [1.0, 1.0, 1.0])}), 40_000
    result = bg.monte_carlo(model, trials=trials, seed=1, keep_samples=keep_samples)
    limits = {"y": ([-math.inf, 0, 0], [2, 4, math.inf])}
    found = bg.decide(result, limits, rule="probability", probability=0.9)
    assert found.verdict.tolist() == ["fail", "pass", "pass"]
    exact = stats.expon.cdf([2, 4, math.inf])
    assert found.probability == pytest.approx(exact, abs=Z * 0.5 / math.sqrt(trials))
    # The 90 % point lies ln 10 − 1 above the mean, and has an error of 3/√trials.
    highest = np.array([2, 4]) - (math.log(10) - 1)
    assert found.acceptance[1][:2] == pytest.approx(highest, abs=Z * 3 / math.sqrt(trials))


def test_a_verdict_that_chance_or_a_doubtful_result_decides_is_warned_of():
    result = bg.monte_carlo(bg.Model({"y": bg.normal("x", [0, 1], 0.1)}), trials=5000, seed=1)
    with pytest.warns(bg.BayesGumWarning, match=r"verdict on y\[1\] is so close"):
        bg.decide(result, (-1, 1))
    with pytest.warns(bg.BayesGumWarning, match="This verdict may be wrong.*nonlinear"):
        bg.decide(quiet(bg.gum, bg.normal("x", 0, 1) ** 2), (None, 1))


def test_limits_may_be_a_share_of_an_uncertain_reading_and_are_saved():
    reading = bg.normal("reading", [-10.0, 100.05], 0.02, unit="V")
    error = (reading - bg.constant([-10.02, 100], "V")).to("mV")
    allowed = 0.001 * abs(reading)
    model = bg.Model({"e": error}, limits={"e": (-allowed, allowed)})
    for each in (model, saved_and_loaded(model)):
        result = bg.gum(each)
        found = bg.decide(result)
        assert found.limits[1] == pytest.approx([10, 100.05])
        assert found.verdict.tolist() == ["fail", "pass"]
        assert list(bg.conformity(result).each.values()) == pytest.approx(found.probability)
    with pytest.raises(bg.BayesGumError, match="copied into the limits of e"):
        model.replace(reading=bg.normal("reading", [1, 2], 0.02, unit="V"))


def test_limits_follow_labels_units_and_single_elements():
    result = measure([1.0, 2.0, 3.0], unit="mm", coords={"part": list("abc")})
    by_label = pd.Series([3.5, 2.5, 0.5], pd.Index(list("cba"), name="part"))
    assert bg.decide(result, (None, by_label)).verdict.tolist() == ["fail", "pass", "pass"]
    assert "Fail: y[a]." in repr(bg.decide(result, (None, by_label)))
    assert bg.decide(result, {"y[c]": (None, "2900 um")}).verdict == "fail"
    found = bg.decide(result, {"y[2]": (0, 4), "y[0]": (2, 4)})
    assert (found.elements, found.verdict.tolist()) == (("y[0]", "y[2]"), ["fail", "pass"])
    unlimited = bg.Model({"y": bg.normal("x", [0, 0], 1)}, limits={"y": (None, [1, math.inf])})
    assert saved_and_loaded(unlimited).limits == unlimited.limits


def test_one_of_several_outputs_is_chosen_by_name():
    x = bg.normal("x", 1, 0.1)
    result = bg.gum(bg.Model({"a": x, "b": 3 * x}, limits={"a": (0, 2), "b": (0, 2)}))
    with pytest.raises(bg.BayesGumError, match='give "a" as the second argument'):
        bg.decide(result)
    assert [bg.decide(result, name).verdict for name in "ab"] == ["pass", "fail"]


@pytest.mark.parametrize(
    ("limits", "options", "message"),
    [
        ((0, [1, 0.3]), {"rule": "guarded"}, r"guard bands are wider than the tolerance of y\[1\]"),
        ((0, 0.3), {"rule": "non_binary"}, "guard bands are wider"),
        ((0, 1), {"k": 0}, "Give a coverage factor above zero"),
        ((0, 1), {"rule": "gaurded"}, "Did you mean 'guarded'"),
        ((0, 1), {"rule": "non_binary", "r": -1}, "Give its size"),
        ((0, 1), {"r": math.nan}, "Give the guard band"),
        ((0, 1), {"probability": 95}, "Give a probability"),
        ((0, [1, 2, 3]), {}, r"has the shape \(3,\), but the quantity has \(2,\)"),
        ((0, [1, 0]), {}, r"limits of y\[1\]: low \(0\) is not below high"),
        ((0, [1, math.nan]), {}, "limits of y"),
        ((0, bg.normal("other", 1, 0.2)), {}, "Limit their difference"),
        ((0, bg.unknown("other")), {}, "until it is fitted"),
        (None, {}, "there are no limits"),
    ],
)
def test_bad_input_is_refused(limits, options, message):
    with pytest.raises(bg.BayesGumError, match=message):
        bg.decide(measure([0.1, 0.2]), limits, **options)
