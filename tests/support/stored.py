"""One result of each kind. Run alone, this wrote the frozen files of the current format."""

import sys
from pathlib import Path

import numpy as np

import bayesgum as bg
from support import problems
from support.checks import quiet


def everything():
    """A model with each kind of node that a file can hold."""
    from scipy import stats

    joint = bg.joint_readings(
        {
            "V": [5.007, 4.994, 5.005, 4.990, 4.999, 5.001, 4.996],
            "I": [19.66, 19.64, 19.64, 19.68, 19.67, 19.65, 19.66],
        },
        unit={"V": "V", "I": "mA"},
    )
    a, b = (
        bg.rectangular("a", 1, 2, description="a ratio", source="log, page 3"),
        bg.from_scipy("b", stats.weibull_min(9)),
    )
    outputs = {
        "R": (joint["V"] / joint["I"]).to("ohm"),
        "G": a + 1j * b,
        "w": bg.solve(lambda y: y * np.exp(y) - a * np.array([1, 2]), 1),
    }
    return bg.Model(
        outputs, correlations={(a, b): 0.3}, title="Every kind", limits={"R": (254, None)}
    )


KINDS = {
    "gum": lambda: quiet(bg.gum, everything()),
    "fit": lambda: quiet(bg.gum, problems.example("cadmium")),
    "monte_carlo": lambda: quiet(bg.monte_carlo, everything(), trials=200, seed=1),
    "binned": lambda: quiet(
        bg.monte_carlo, problems.example("mass"), trials=400, seed=1, keep_samples=False
    ),
    "posterior": lambda: quiet(bg.posterior, problems.example("decay"), draws=60, seed=1),
}

if __name__ == "__main__":
    for kind, make in KINDS.items():
        (result := make()).save(Path(sys.argv[1]) / f"{kind}.nc")
        (Path(sys.argv[1]) / f"{kind}.txt").write_text(result.summary().to_csv(), encoding="utf-8")
