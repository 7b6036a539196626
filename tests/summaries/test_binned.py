"""Bins against the sorted draws themselves."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bayesgum.summaries.binned import Binning, Tally

PEAKS = st.tuples(
    st.floats(-1e6, 1e6), st.sampled_from([0, 1e-9, 1e-3, 1, 1e5]), st.integers(1, 3000)
)


@given(st.lists(PEAKS, min_size=1, max_size=5), st.integers(1, 3000))
def test_merged_tallies_of_any_mixture_match_its_order_statistics(peaks, pilot):
    rng = np.random.default_rng(0)
    x = rng.permutation(np.concatenate([rng.normal(*peak) for peak in [*peaks, peaks[0]]]))
    binning = Binning.from_pilot(x[None, :pilot])
    tally, other = Tally(binning), Tally(binning)
    tally.add(x[None, ::2])
    other.add(x[None, 1::2])
    tally.merge(other)
    binned, levels = tally.summarise(), (np.arange(len(x)) + 0.5) / len(x)
    values, ranks = binned.points[0]
    # Each point is a draw at its true rank, whatever the bins.
    np.testing.assert_array_equal(values, np.sort(x)[ranks.astype(int)])
    assert np.abs(binned.quantiles(0, levels) - np.sort(x)).max() <= 1e-3 * x.std() + 1e-9
    np.testing.assert_allclose(binned.u, np.std(x - x[0], ddof=1), rtol=1e-7, atol=1e-9)
