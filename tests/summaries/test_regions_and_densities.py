import math

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum.summaries.density import kernel_density
from bayesgum.summaries.regions import Frame, Smallest
from support.checks import Z, codes, quiet


def share_held(region, dimensions):
    return region.contains(np.random.default_rng(2).normal(size=(10**5, dimensions))).mean()


def standard(dimensions, trials):
    model = bg.Model({"x": bg.normal("x", np.zeros(dimensions), 1)})
    return bg.monte_carlo(model, trials=trials, seed=1)


@pytest.mark.parametrize(("dimensions", "trials"), [(1, 5000), (2, 5000), (3, 20_000), (4, 10**5)])
def test_a_smallest_region_holds_its_share_of_new_draws(dimensions, trials):
    region = standard(dimensions, trials).region(kind="smallest")
    error = math.sqrt(0.95 * 0.05 * (1 / trials + 1e-5))
    assert share_held(region, dimensions) == pytest.approx(0.95, abs=Z * error)


def test_the_repeats_of_a_chain_do_not_count_as_neighbours():
    draws = np.random.default_rng(1).normal(size=(3, 20_000)).repeat(5, axis=1)
    region = Smallest(Frame("abc", np.zeros(3), np.eye(3)), 0.95, draws, True, None)
    assert share_held(region, 3) == pytest.approx(0.95, abs=Z * math.sqrt(0.0475 * 6e-5))


def test_a_mesh_that_is_too_fine_for_its_counts_says_what_it_holds():
    result = standard(2, 5000)
    with pytest.warns(bg.BayesGumWarning, match=r"holds only about 8\d\.\d%.*coarse_region"):
        region = result.region(kind="smallest", smoothed=False, bins=60)
    assert 0.8 < share_held(region, 2) < 0.9


@pytest.mark.parametrize(("thickness", "is_coarse"), [(0.002, True), (0.1, False)])
def test_a_thin_ridge_is_resolved_or_warned_of(thickness, is_coarse):
    a, b = bg.normal("a", 0, 1), bg.normal("b", 0, 1)
    result = bg.monte_carlo(bg.Model({"a": a, "y": a**2 + thickness * b}), trials=10**5, seed=1)
    region = quiet(result.region, kind="smallest")
    exact = math.pi * stats.chi2(2).ppf(0.95) * thickness  # A shear keeps areas.
    assert (region.volume > 1.3 * exact) == is_coarse == ("coarse_region" in codes(region))


@pytest.mark.parametrize(
    "peaks",
    [
        [(0.5, -2, 0.01), (0.5, 2, 0.01)],
        [(0.9, 0, 1), (0.1, 1e4, 0.01)],
        [(0.25, 0, 0.1), (0.5, 30, 0.1), (0.25, 100, 1)],
        [(0.5, -2, 1), (0.5, 2, 1)],
    ],
)
def test_a_density_resolves_separate_peaks(peaks):
    rng = np.random.default_rng(1)
    parts = [rng.normal(mean, sd, round(share * 10**5)) for share, mean, sd in peaks]
    grid, density = kernel_density(rng.permutation(np.concatenate(parts)))
    assert (np.diff(grid) > 0).all() and np.trapezoid(density, grid) == pytest.approx(1, abs=0.01)
    for share, mean, sd in peaks:
        # Smoothing lowers a peak by up to 5 %, and 10,000 draws fix its height to about 2 %.
        assert np.interp(mean, grid, density) == pytest.approx(share * 0.3989 / sd, rel=0.08)


@pytest.mark.parametrize("bandwidth", [0.02, 0.5, 20, "scott"])
def test_a_given_bandwidth_gives_the_plain_sum_of_gaussian_kernels(bandwidth):
    model = bg.Model({"y": bg.rectangular("x", 0, 4, unit="mm")})
    y = bg.monte_carlo(model, trials=2000, seed=1)["y"]
    grid, density = y.density(bandwidth=bandwidth)
    width = 1.06 * y.u * 2000**-0.2 if bandwidth == "scott" else bandwidth
    expected = stats.norm.pdf(grid[:, None], y.samples, width).mean(axis=1)
    # Binning moves a draw by up to a sixteenth of the bandwidth.
    assert np.abs(density - expected).max() < 0.04 * expected.max()
    assert y.density(bg.constant(width / 1000, "m"))[1].max() == pytest.approx(density.max(), 0.01)


@pytest.mark.parametrize("bandwidth", [0, -1, 1e-9, [1, 2], "wide", np.nan])
def test_a_bandwidth_that_cannot_serve_is_refused(bandwidth):
    y = bg.monte_carlo(bg.Model({"y": bg.normal("x", 0, 1)}), trials=2000, seed=1)["y"]
    with pytest.raises(bg.BayesGumError, match="bandwidth"):
        y.density(bandwidth)
