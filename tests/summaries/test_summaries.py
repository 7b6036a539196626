import math
from decimal import Decimal
from unittest import mock

import numpy as np
import pytest
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from bayesgum.summaries import batches, chains, intervals, moments, ranks
from bayesgum.summaries.autocovariances import Lags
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


@pytest.mark.parametrize(
    ("centre", "size"), [(0, 1), (1e8, 0.03), (1e-19, 1e-26), (0, 1e-170), (0, 1e170)]
)
def test_moments_survive_any_offset_and_scale(centre, size):
    z = np.random.default_rng(0).normal(size=100_000)
    mean, u = moments.mean_and_u(centre + size * z)
    assert (mean - centre) / size == pytest.approx(z.mean(), abs=1e-6)
    assert u / size == pytest.approx(z.std(ddof=1), rel=1e-6)


def statistics_of(draws):
    return chains.chain_statistics(draws[None])[0]


@pytest.mark.parametrize("memory", [-0.5, 0, 0.9, 0.995])
def test_ess_equals_arviz_own_however_many_lags_it_needs(memory):
    x = signal.lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(4, 4000)))
    _, bulk, tail, *_ = statistics_of(x)
    own = array_stats.ess(x.copy(), method="tail", prob=(0.05, 0.95))
    assert tail == pytest.approx(own, rel=1e-9)
    assert bulk == pytest.approx(array_stats.ess(x.copy(), method="bulk"), rel=1e-5)


@pytest.mark.parametrize("length", [9, 1000, 1001])
@pytest.mark.parametrize("form", [lambda x: np.exp(80 * x), np.rint, lambda x: 1e15 + x])
def test_rank_statistics_equal_arviz_own_over_many_decades_and_with_ties(form, length):
    x = np.random.default_rng(0).normal(size=(4, length))
    x[0, x[0] < -0.5] -= 3
    x = form(x)
    own = [
        array_stats.rhat(x.copy()),
        array_stats.ess(x.copy(), method="bulk"),
        array_stats.ess(x.copy(), method="tail", prob=(0.05, 0.95)),
    ]
    np.testing.assert_allclose(statistics_of(x)[:3], own, rtol=1e-9)


@pytest.mark.parametrize("scale", [1, 1e-19])
def test_chain_statistics_equal_arviz_own_at_any_scale(scale):
    x = signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 4000))).round(2)
    rhat, bulk, tail, mean, u, *_ = statistics_of(x * scale)
    assert rhat == pytest.approx(array_stats.rhat(x.copy()), abs=1e-4)
    assert bulk == pytest.approx(array_stats.ess(x.copy(), method="bulk"), rel=1e-3)
    assert tail == pytest.approx(
        array_stats.ess(x.copy(), method="tail", prob=(0.05, 0.95)), rel=0.02
    )
    assert mean / scale == pytest.approx(array_stats.mcse(x.copy(), method="mean"), rel=1e-3)
    assert u / scale == pytest.approx(
        math.sqrt(1.64 / 0.36 / 0.36 / (2 * x.size)), rel=0.15
    )  # AR(1)


@pytest.mark.parametrize("sort", [ranks._by_tags, ranks._by_radix])
@given(
    st.lists(st.sampled_from([-1, -0.3, -1e-310, -0.0, 0, 0.3, 1]) | st.floats(-1, 1), min_size=1),
    st.randoms(),
)
def test_ranks_match_scipy_with_ties_and_neighbouring_numbers(sort, values, random):
    values = [*values, *values[::2], *np.nextafter(values, 2)]
    random.shuffle(values)
    x = np.clip(values[len(values) % 2 :], -1.0, 1.0)
    with mock.patch.object(ranks, "_quicker_sort", lambda: sort):
        ordered, order = ranks.in_order(x)
    assert order.tolist() == sorted(range(len(x)), key=x.item)
    folded = np.abs(x - np.median(x)), ranks.folded(ordered, order)
    for ranked, ours in [(x, (ordered, order)), folded]:
        shares = (stats.rankdata(ranked) - 3 / 8) / (len(x) + 1 / 4)
        np.testing.assert_allclose(ranks.normal_scores(*ours), stats.norm.ppf(shares), atol=1e-12)


@given(st.integers(2, 300), st.integers(1, 9), st.sampled_from([None, 0, 0.03, 0.5, 0.97, 1]))
def test_first_autocovariances_match_their_defining_sums(length, count, share):
    series = np.random.default_rng(length).random((2, count, length))
    series = series if share is None else series < share
    centred, lags = series - series.mean(axis=2, keepdims=True), Lags(series)
    for lag in range(lags.count):
        products = centred[..., lag:] * centred[..., : length - lag]
        np.testing.assert_allclose(lags[lag], products.sum(axis=2) / length, atol=1e-14)


@pytest.mark.parametrize("size", [100, 1000, 100_000])
def test_pareto_k_equals_arviz_own(size):
    weights = stats.genpareto(0.2).rvs(size, random_state=0)
    own = array_stats.pareto_khat(weights[None, :], r_eff=1.0, tail="right")
    assert chains.pareto_k(np.log(weights)) == pytest.approx(own, rel=1e-9)


def test_chains_that_never_moved_get_no_good_marks():
    assert math.isnan(statistics_of(np.ones((4, 1000)))[1])
    assert not statistics_of(np.repeat(np.arange(4.0)[:, None], 1000, axis=1))[0] <= 1.01


@pytest.mark.parametrize("k", [0.2, 0.9])
def test_pareto_k_recovers_the_shape_of_pareto_weights(k):
    weights = stats.genpareto(k).rvs(100_000, random_state=0)
    assert chains.pareto_k(np.log(weights)) == pytest.approx(k, abs=4 * (1 + k) / math.sqrt(948))
    assert chains.pareto_k(np.where(weights > 0.1, 0, -np.inf)) is None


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
