"""The division of trials into tasks and blocks, and the points of the designs."""

import numpy as np
import pytest
from scipy import stats

import bayesgum as bg
from bayesgum._util.streams import sobol_points
from support.checks import quiet


@pytest.mark.parametrize("design", ["random", "sobol"])
@pytest.mark.parametrize(
    "options", [{"trials": 300_001}, {"trials": 1_300_000, "keep_samples": False}, {"digits": 1}]
)
def test_a_run_reduced_by_its_workers_equals_one_stored_block_by_block(design, options, tmp_path):
    model = bg.Model({"y": np.log(bg.normal("x", 4, 1))})
    options = {**options, "design": design, "seed": 2, "on_invalid": "drop"}
    reduced, stored = (
        quiet(bg.monte_carlo, model, checkpoint=path, **options)
        for path in (None, tmp_path / "run.db")
    )
    assert reduced.summary().equals(stored.summary())
    assert reduced.warnings == stored.warnings


@pytest.mark.parametrize(("dimensions", "count"), [(1, 1), (40, 64), (5, 4096)])
def test_sobol_points_are_scipys_own_in_the_middle_of_their_cells(dimensions, count):
    own = stats.qmc.Sobol(dimensions, rng=np.random.default_rng(1)).random(count)
    found = sobol_points(dimensions, count, np.random.default_rng(1))
    np.testing.assert_array_equal(found, own.T + 2.0**-31)
