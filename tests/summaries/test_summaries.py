import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesgum.summaries import batches, intervals, moments
from bayesgum.summaries.rounding import format_measurement, numerical_tolerance


@pytest.mark.parametrize(
    ("value", "u", "text"),
    [
        (0.99925, 0.00022, "0.99925 0.00022"),
        (0.99925, 0.0996, "1.00 0.10"),
        (100000.551, 0.07, "100000.551 0.070"),
        (12345.6, 995, "12300 1000"),
        (-0.0004, 0.12, "0.00 0.12"),
        (1.602176634e-19, 1e-26, "1.60217663e-19 0.00000010e-19"),
    ],
)
def test_rounding_follows_gum_7_2_6(value, u, text):
    assert format_measurement(value, u) == text.split()


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e6), st.integers(-30, 30))
def test_u_has_two_digits_and_the_value_is_within_half_of_the_last(value, u, power):
    value, u = value * 10.0**power, u * 10.0**power
    shown, spread = map(Decimal, format_measurement(value, u))
    half = numerical_tolerance(u, 2)
    assert 10 <= round(float(spread) / (2 * half)) <= 99
    assert abs(float(spread) - u) <= 1.001 * half and abs(float(shown) - value) <= 1.01 * half


@given(
    st.sampled_from([200, 1001, 70_000]), st.floats(0.5, 0.99), st.integers(0, 99), st.booleans()
)
def test_intervals_equal_those_of_a_full_sort(count, p, seed, tied):
    draws = np.random.default_rng(seed).gamma(2, size=count).round(1 if tied else 15)
    ordered, q = np.sort(draws), int(p * count + 0.5)
    r = (count - q) // 2 if (count - q) % 2 == 0 else (count - q + 1) // 2
    assert intervals.symmetric_interval(draws, p) == (ordered[r - 1], ordered[r + q - 1])
    low, high = intervals.shortest_interval(draws, p)
    assert high - low == (ordered[q:] - ordered[:-q]).min()


@pytest.mark.parametrize("shape", [np.sort, lambda x: np.maximum(x, 0), lambda x: 0 * x, np.exp])
def test_an_interval_is_exact_even_where_a_subsample_misleads_about_the_tails(shape):
    draws = shape(np.random.default_rng(1).normal(size=100_000))
    assert intervals.symmetric_interval(draws, 0.95) == tuple(np.sort(draws)[[2499, 97_499]])


@pytest.mark.parametrize(
    ("centre", "size"), [(0, 1), (1e8, 0.03), (1e-19, 1e-26), (0, 1e-170), (0, 1e170)]
)
def test_moments_survive_any_offset_and_scale(centre, size):
    z = np.random.default_rng(0).normal(size=100_000)
    mean, u = moments.mean_and_u(centre + size * z)
    assert (mean - centre) / size == pytest.approx(z.mean(), abs=1e-6)
    assert u / size == pytest.approx(z.std(ddof=1), rel=1e-6)


@given(st.sampled_from([1000, 30_000, 200_000]), st.floats(1, 8), st.integers(0, 999))
def test_the_range_clears_only_draws_that_the_full_test_clears(size, dof, seed):
    draws = 5 + np.random.default_rng(seed).standard_t(dof, size)
    cleared = moments.range_settles((draws.mean(), draws.std()), (draws.min(), draws.max()), size)
    assert not (cleared and moments.is_unsettled(draws))


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_the_error_of_u_from_one_far_batch_matches_the_delta_method(scale):
    # Variances 0, ..., 0, 1 have the mean 1/h, and that is its standard error too.
    figures = np.zeros((100, 2, 6))
    figures[-1, 0, 1] = scale
    errors = batches.pooled_errors(figures, 100)
    assert errors[:, 1] / scale == pytest.approx([0.01 / (2 * math.sqrt(0.01)), 0])


@pytest.mark.parametrize("size", [1e-180, 1e-3, 1e170])
@pytest.mark.parametrize("noise", [0, 1e-170])
def test_late_draws_of_any_size_match_the_binomial_moments(size, noise):
    draws, share = np.zeros(200_000), 50 / 200_000
    draws[1], draws[-50:] = noise * size, size
    mean, u = moments.mean_and_u(draws)
    assert mean / size == pytest.approx(share)
    assert u / size == pytest.approx(math.sqrt(share * (1 - share) * 200_000 / 199_999))
