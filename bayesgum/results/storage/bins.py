"""Converting the histograms of a binned Monte Carlo run to a file's arrays, and back."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.summaries.binned import Binned


def pack_bins(binned: Binned, record: dict[str, Any]) -> dict[str, Array]:
    """Return the arrays to store, and add the other fields to the JSON `record`."""
    lengths = [points.shape[1] for points in binned.points]
    record.update(binned=binned.total, points=lengths, at_draws=binned.at_draws)
    return {
        "means": binned.means,
        "u": binned.u,
        **({} if binned.covariance is None else {"covariance": binned.covariance}),
        "points": np.hstack(binned.points),
    }


def unpack_bins(record: dict[str, Any], arrays: dict[str, Array]) -> Binned:
    """Rebuild the histograms from a file of either format."""
    if "landmarks" in arrays:
        return _unpack_format_1(record, arrays)
    points = np.split(arrays["points"], np.cumsum(record["points"])[:-1], axis=1)
    moments = arrays["means"], arrays["u"], arrays.get("covariance")
    return Binned(record["binned"], *moments, points, record["at_draws"])


def _unpack_format_1(record: dict[str, Any], arrays: dict[str, Array]) -> Binned:
    """Read format 1, which holds counts in bins, and sums of deviations from a reference value."""
    total, sums, landmarks = record["binned"], arrays["sums"], arrays["landmarks"]
    covariance = (arrays["products"] - np.outer(sums, sums) / total) / (total - 1)
    outliers = np.split(arrays["outliers"], np.cumsum(record["outliers"])[:-1])
    return Binned(
        total,
        landmarks[:, 0] + sums / total,
        np.sqrt(np.maximum(np.diag(covariance), 0)),
        covariance,
        list(map(_convert_counts_to_points, landmarks, arrays["counts"], outliers)),
        at_draws=False,
    )


def _convert_counts_to_points(landmarks: Array, counts: Array, outliers: Array) -> Array:
    """Return one element's bin edges and outliers, in a row above their ranks.

    Format 1's bins are even in t / (1 + |t|), where t is the scaled distance from the median. The
    small constants repeat those that made the bins, and must not change.
    """
    _, middle, spread, first, last = landmarks
    t = np.array([first - middle, last - middle]) / spread
    start, end = t / (1 + np.abs(t))
    width = (end - start) / len(counts) * (1 + 1e-12) or 1e-300
    s = np.clip(start + width * np.arange(len(counts) + 1), -1 + 1e-16, 1 - 1e-16)
    edges, outliers = np.clip(middle + spread * s / (1 - np.abs(s)), first, last), np.sort(outliers)
    below, above = outliers[outliers < edges[0]], outliers[outliers >= edges[0]]
    inside = len(below) + np.concatenate([[0], np.cumsum(counts)])
    ranks = [np.arange(len(below)) + 0.5, inside, inside[-1] + np.arange(len(above)) + 0.5]
    return np.array([np.concatenate([below, edges, above]), np.concatenate(ranks)])
