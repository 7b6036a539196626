"""Blocks that are evaluated together, against the same blocks one at a time."""

import numpy as np
import pytest

import bayesgum as bg
from bayesgum.methods.monte_carlo.schedule import Schedule
from bayesgum.methods.monte_carlo.trials import Forward
from support import problems
from support.checks import quiet


def every_kind():
    inputs = [
        bg.normal("a", 3, 2),
        bg.student_t("b", 3, 2, 7),
        bg.rectangular("c", 1, 2),
        bg.triangular("d", 1, 5, 2),
        bg.arcsine("e", 1, 5),
        bg.trapezoidal("f", 1, 5, 0.5),
        bg.exponential("g", 2),
        bg.gamma("h", 3, 2),
    ]
    return bg.Model({"y": sum(np.sin(x) for x in inputs), "z": inputs[0] * inputs[2]})


MODELS = {
    "mass": problems.mass,
    "every kind": every_kind,
    "correlated": lambda: problems.example("impedance"),
    "invalid": lambda: bg.Model({"y": np.log(bg.normal("x", 4, 1))}),
    "vector": lambda: bg.Model({"y": bg.normal("x", [1, 2], 1) @ np.array([0.3, 0.7])}),
    "hierarchy": lambda: bg.Model({"y": bg.normal("x", 0, bg.rectangular("s", 1, 2))}),
}


@pytest.mark.parametrize("design", ["random", "sobol"])
@pytest.mark.parametrize("name", MODELS)
def test_joined_blocks_have_the_bits_of_single_ones(name, design):
    total = 150_001
    schedule = Schedule.plan(Forward(MODELS[name]()), 3, design, total, 0.95)
    blocks = list(schedule.blocks(0, total))
    runs = list(schedule.joined(blocks))
    assert [block for some, _ in runs for block in some] == blocks
    if name in ("mass", "every kind", "invalid"):
        assert len(runs) < len(blocks)
    np.testing.assert_array_equal(
        np.hstack([draws for _, draws in runs]), np.hstack([schedule.draws(b) for b in blocks])
    )


@pytest.mark.parametrize("design", ["random", "sobol"])
@pytest.mark.parametrize(
    "options", [{"trials": 300_001}, {"trials": 1_300_000, "keep_samples": False}, {"digits": 1}]
)
def test_a_run_of_joined_blocks_equals_one_stored_block_by_block(design, options, tmp_path):
    options = {**options, "design": design, "seed": 2, "on_invalid": "drop"}
    joined, single = (
        quiet(bg.monte_carlo, MODELS["invalid"](), checkpoint=path, **options)
        for path in (None, tmp_path / "run.db")
    )
    assert joined.summary().equals(single.summary())
    assert joined.warnings == single.warnings
