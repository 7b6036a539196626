"""Summaries found on the way, against a full sort and against those found at the end."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from bayesgum.summaries.moments import mean_and_u
from bayesgum.summaries.running import Running

COUNT = 400_003
SHAPES = {
    "far from zero": lambda x: 1e5 + 0.05 * x,
    "heavy tails": lambda x: 1 / x,
    "point mass": lambda x: np.maximum(x, 0),
    "constant": lambda x: 0 * x + 3,
    "huge": lambda x: 1e200 * x,
    # The first draws then mislead about where the tails begin.
    "narrowing": lambda x: x * np.where(np.arange(COUNT) < 150_000, 100, 1),
    "slightly narrowing": lambda x: x * np.where(np.arange(COUNT) < 150_000, 1.06, 1),
    "rising": np.sort,
}


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=6)
@example(stops=[150_000], p=0.95)
@given(
    stops=st.lists(st.integers(0, COUNT), max_size=5).map(sorted),
    p=st.sampled_from([0.3, 0.8, 0.95, 0.9999]),
)
def test_any_division_gives_the_order_statistics_and_the_same_moments(shape, stops, p):
    draws = SHAPES[shape](np.random.default_rng(1).normal(size=COUNT))
    draws.flags.writeable = False
    running = Running(p)
    for stop in stops:
        running.advance(draws[:stop])
    found, ordered = running.finished(draws), np.sort(draws)
    q = int(p * COUNT + 0.5)
    r = math.ceil((COUNT - q) / 2)  # JCGM 101, 7.7.2
    assert found.interval == (ordered[r - 1], ordered[r + q - 1])
    assert found.extremes == (ordered[0], ordered[-1])
    assert found.moments == mean_and_u(draws)
