"""The law of propagation with inputs that are not normal."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

import bayesgum as bg
from support.checks import codes, quiet


def of(y, correlations=None, **options):
    return quiet(bg.gum, bg.Model({"y": y}, correlations=correlations), **options)


def test_second_order_keeps_the_gaussian_terms_and_warns_of_other_shapes():
    t, x = bg.rectangular("t", -0.01, 0.01), bg.exponential("x", 1)
    for y, u in ((1e6 * (1 - np.cos(t)), 100 / 3 / math.sqrt(2)), (x**2, math.sqrt(6))):
        result = of(y, order=2)
        assert result["y"].u == pytest.approx(u) and codes(result) == {"nonlinear"}
        assert "order=2" not in of(y).warnings[0].message
    a, b = bg.arcsine("a", -1, 1), bg.normal("b", 0, 0.01)
    assert codes(of(a**2 + b, {(a, b): 0.2}, order=2)) == {"nonlinear"}
    assert codes(of(bg.student_t("s", 0, 1, 6) ** 2, order=2, moments=True)) == {"nonlinear"}


def test_second_order_is_silent_where_the_shapes_do_not_matter():
    a, b, n = bg.rectangular("a", -1, 1), bg.exponential("b", 1), bg.normal("n", 0, 1)
    for y in (a * b, a + b + n**2, (100 + a) ** 2, bg.student_t("s", 0, 1, 6) ** 2):
        assert not of(y, order=2).warnings
    assert "order=2" in of(n**2 + a / 100).warnings[0].message


def test_a_threshold_in_the_tail_of_an_input_is_found():
    x, n = bg.exponential("x", 1), bg.normal("n", 0, 1)
    for y in (
        np.maximum(x - 2, 0),
        np.maximum(x - 8, 0),
        np.maximum(n - 4, 0),
        np.where(bg.gamma("g", 2, 1) > 5, 1, 0),
        np.minimum(bg.triangular("r", 0, 1, mode=0), 0.7),
    ):
        (warning,) = of(y).warnings
        assert warning.code == "nonlinear" and "order=2" not in warning.message
    for y in (np.maximum(x, -0.1), np.maximum(bg.rectangular("r", 0, 1) - 1, 0), n - n):
        assert not of(y).warnings


@settings(max_examples=15)
@given(st.integers(-290, 290))
def test_second_order_holds_at_any_scale(exponent):
    size = 10.0**exponent
    assert of(bg.normal("x", 0, size), order=2)["y"].u / size == pytest.approx(1)
    x = bg.normal("x", 1, 1)
    assert of(size * x**2, order=2)["y"].u / size == pytest.approx(math.sqrt(6))


@pytest.mark.parametrize("other", [None, 5, 9])
def test_moments_take_the_r_of_a_t_input_as_that_of_the_scale_matrix(other):
    def mean_ratio(dof):
        return integrate.quad(lambda w: stats.chi2.pdf(w, dof) * (dof / w) ** 0.5, 0, np.inf)[0]

    a = bg.student_t("a", 0, 1, 5)
    b = bg.normal("b", 0, 1) if other is None else bg.student_t("b", 0, 1, other)
    own = 1 if other is None else other / (other - 2)
    shared = 5 / 3 if other == 5 else mean_ratio(5) * (mean_ratio(other) if other else 1)
    result = of(a - b, {(a, b): 0.9}, moments=True)
    assert result["y"].u == pytest.approx(math.sqrt(5 / 3 + own - 1.8 * shared))
    assert of(a - b, {(a, b): 0.9})["y"].u == pytest.approx(math.sqrt(0.2))
