"""Highest-density sets against densities whose peaks are known."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from bayesgum.summaries.highest_density import highest_density_set
from support.checks import Z


def held(x, found):
    return sum(np.count_nonzero((x >= a) & (x <= b)) for a, b in found)


@pytest.mark.parametrize(
    ("draw", "peaks"),
    [
        (lambda rng, n: rng.lognormal(size=n), 1),
        (lambda rng, n: np.repeat(rng.normal(size=n), rng.geometric(0.2, n))[:n], 1),
        (lambda rng, n: rng.lognormal(size=n) - 30 * rng.integers(2, size=n), 2),
        (lambda rng, n: rng.normal(size=n) + 12 * (rng.random(n) < 0.08), 2),
    ],
    ids=["long tail", "sticky chain", "two long tails", "minor peak"],
)
def test_noise_does_not_split_a_highest_density_interval(draw, peaks):
    for seed in range(20):
        x = draw(np.random.default_rng(seed), 20_000)
        found = highest_density_set(x, 0.95)
        assert len(found) == peaks
        # An end takes in all the draws that are tied there.
        assert 0 <= held(x, found) - 19_000 <= 2 * np.unique(x, return_counts=True)[1].max()


@pytest.mark.parametrize(
    ("share", "centre", "width", "p"),
    [(0.02, 100, 1, 0.99), (0.5, 4000, 1, 0.95), (0.5, 4000, 1, 0.5), (0.3, 4, 1e-4, 0.9)],
    ids=["far and slight", "narrow", "narrow at a half", "spike in a tail"],
)
def test_two_normal_peaks_match_their_level_set(share, centre, width, p):
    rng, count = np.random.default_rng(0), 10**6
    x = np.where(
        rng.random(count) < share, rng.normal(centre, width, count), rng.normal(size=count)
    )
    shares, widths = np.array([1 - share, share]), np.array([1, width])

    def reach(level):
        return np.sqrt(2 * np.log(shares / widths / np.sqrt(2 * np.pi) / level).clip(0))

    level = optimize.brentq(
        lambda level: shares @ (2 * stats.norm.cdf(reach(level)) - 1) - p, 1e-9, 1
    )
    found = highest_density_set(x, p)
    assert [a < at < b for (a, b), at in zip(found, (0, centre), strict=True)] == [True, True]
    # A peak's share of the probability is resolved to one cell, besides its sampling error.
    slack = (1 + Z * np.sqrt(p * (1 - p))) / np.sqrt(count) / level
    assert abs(np.diff(found).sum() - 2 * widths @ reach(level)) < slack


def test_a_poisson_count_matches_its_most_probable_values():
    x = np.random.default_rng(0).poisson(3.5, 10**5) * 1.0
    assert highest_density_set(x, 0.9) == [(k, k) for k in range(1, 7)]


@pytest.mark.parametrize("points", [[10], [-10], [10, 1000], [-9, 9]])
@pytest.mark.parametrize("share", [0.02, 0.05, 0.1])
def test_point_masses_apart_from_a_normal_peak_match_its_quantiles(points, share):
    x = np.random.default_rng(0).normal(size=(count := 200_000))
    masses = np.resize(points, int(share * count))
    x[: 2 * len(masses) : 2] = masses
    found = highest_density_set(x, 0.95)
    ((low, high),) = set(found) - {(at, at) for at in points}
    assert len(found) == len(points) + 1 and held(x, found) == 0.95 * count
    half = stats.norm.ppf(0.5 + (0.95 - share) / (1 - share) / 2)
    error = np.sqrt(0.05 / count) / (1 - share) / stats.norm.pdf(half)
    assert abs(high - low - 2 * half) < Z * error


@pytest.mark.parametrize(("distance", "count", "peaks"), [(10, 200, 2), (5, 2000, 2), (0, 200, 1)])
def test_a_short_run_shows_as_many_peaks_as_there_are(distance, count, peaks):
    for rng in map(np.random.default_rng, range(20)):
        x = rng.normal(size=count) + distance * rng.integers(2, size=count)
        assert len(highest_density_set(x, 0.95)) == peaks


@pytest.mark.parametrize("law", [stats.poisson(1000), stats.geom(0.05)], ids=["poisson", "geom"])
def test_a_short_run_of_counts_with_one_peak_gives_one_interval(law):
    for seed in range(10):
        assert len(highest_density_set(law.rvs(2000, random_state=seed) * 1.0, 0.95)) == 1


def test_a_long_stay_in_a_valley_does_not_fill_it():
    rng = np.random.default_rng(0)
    x = rng.normal(size=100_000) + 7 * rng.integers(2, size=100_000)
    x[:300] = 3.5
    assert [a < 3.5 < b for a, b in highest_density_set(x, 0.9)] == [False, False]


@given(
    st.lists(st.tuples(st.floats(-1e6, 1e6), st.integers(1, 40)), min_size=1, max_size=60),
    st.floats(0.01, 0.99),
)
def test_the_intervals_are_apart_and_hold_the_probability(stays, p):
    x = np.repeat(*zip(*stays, strict=True))
    found = highest_density_set(x, p)
    assert all(left[1] < right[0] for left, right in itertools.pairwise(found))
    assert held(x, found) >= p * len(x)
