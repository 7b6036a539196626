"""Runs of many elements, whose joint figures are capped."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.reporting.json_output import _convert_result
from bayesgum.summaries.batches import batch_figures
from bayesgum.summaries.binned import Binning, Tally


def spectrum(count):
    return bg.Model({"y": bg.normal("offset", 0, 0.06) + bg.normal("x", 1, 0.08, shape=count)})


@pytest.mark.slow
@pytest.mark.parametrize("count", [64, 65])
def test_joint_stability_is_judged_up_to_a_cap_and_a_note_says_so(count, tmp_path):
    result = bg.monte_carlo(spectrum(count), digits=1, seed=1)
    assert result.stabilised and result["y"].samples.shape == (result.trials, count)
    np.testing.assert_allclose(result["y"].u, 0.1, rtol=5 / (2 * result.trials) ** 0.5)
    result.save(tmp_path / "y.nc")
    for each in (result, bg.load(tmp_path / "y.nc")):
        assert ("judged by itself" in repr(each)) == (count > 64)
    notes = _convert_result(result, 0.95, None)["notes"]
    assert any("judged by itself" in note for note in notes) == (count > 64)


@pytest.mark.parametrize(
    "count", [33, *(pytest.param(n, marks=pytest.mark.slow) for n in (500, 501))]
)
def test_bins_keep_the_covariance_up_to_a_cap_and_then_take_the_pilots(count, tmp_path):
    kept, binned = (
        bg.monte_carlo(spectrum(count), trials=9000, seed=1, keep_samples=keep)
        for keep in (True, False)
    )
    binned.save(tmp_path / "y.nc")
    binned, samples = bg.load(tmp_path / "y.nc"), kept["y"].samples
    np.testing.assert_allclose(binned["y"].u, samples.std(axis=0, ddof=1), rtol=1e-10)
    # An end lies within its bin, and here a bin is under 1 % of u wide.
    np.testing.assert_allclose(binned["y"].interval(), kept["y"].interval(), atol=0.01 * 0.1)
    used = 2**22 // count if count > 500 else 9000
    np.testing.assert_allclose(binned.correlation(), np.corrcoef(samples[:used].T), atol=1e-10)
    assert (f"first {used:,} trials" in " ".join(repr(binned).split())) == (count > 500)


@settings(max_examples=20)
@given(st.integers(2, 4097), st.sampled_from([1e-200, 1, 1e200]), st.sampled_from([0.5, 0.95]))
def test_rows_summarised_together_equal_each_alone(count, scale, p):
    draws = scale * (1e5 + np.random.default_rng(count).exponential(size=(16, count)))
    draws[0] = scale
    alone = np.vstack([batch_figures(row[None], p) for row in draws])
    np.testing.assert_allclose(batch_figures(draws, p), alone, rtol=1e-9)
    np.testing.assert_allclose(batch_figures(np.sort(draws), p, is_sorted=True), alone, rtol=1e-9)


@pytest.mark.parametrize("family", ["normal", "exponential", "poisson", "exact"])
def test_sorted_rows_fill_the_same_bins(family):
    rng = np.random.default_rng(0)
    draws = np.ones((2, 9000)) if family == "exact" else 1.0 * getattr(rng, family)(size=(2, 9000))
    binned = []
    for is_joint in (True, False):
        tally = Tally(Binning.from_pilot(draws[:, :1000], is_joint))
        for part in np.split(draws, 3, axis=1):
            tally.add(part)
        binned.append(tally.summarise())
    np.testing.assert_allclose(binned[1].u, draws.std(axis=1, ddof=1), atol=1e-14)
    for row in range(2):
        np.testing.assert_array_equal(binned[1].points[row], binned[0].points[row])
