"""NIST's Statistical Reference Datasets, from the folder beside the checkout or in
BAYESGUM_STRD.
"""

import json
import os
import re
from pathlib import Path

import numpy as np
import pytest
from numpy import cos, exp, pi, sin

import bayesgum as bg
from support.problems import ROOT, observed

FOLDER = Path(os.environ.get("BAYESGUM_STRD", ROOT.parent / "shared" / "strd"))
needed = pytest.mark.skipif(
    not FOLDER.is_dir(), reason="NIST's StRD files are not here; set BAYESGUM_STRD"
)


def _rational(b, x, above):
    return np.polyval(b[:above][::-1], x) / np.polyval([*b[above:][::-1], 1], x)


def _peaks(b, x):
    return b[0] * exp(-b[1] * x) + sum(
        b[i] * exp(-((x - b[i + 1]) ** 2) / b[i + 2] ** 2) for i in (2, 5)
    )


def _cycles(b, x):
    waves = zip((12, b[3], b[6]), (1, 4, 7), strict=True)
    return b[0] + sum(
        b[i] * cos(2 * pi * x / period) + b[i + 1] * sin(2 * pi * x / period) for period, i in waves
    )


NONLINEAR = {
    **dict.fromkeys(["Misra1a", "BoxBOD"], lambda b, x: b[0] * (1 - exp(-b[1] * x))),
    **dict.fromkeys(["Chwirut1", "Chwirut2"], lambda b, x: exp(-b[0] * x) / (b[1] + b[2] * x)),
    **dict.fromkeys(
        ["Lanczos1", "Lanczos2", "Lanczos3"],
        lambda b, x: sum(b[i] * exp(-b[i + 1] * x) for i in (0, 2, 4)),
    ),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], _peaks),
    **dict.fromkeys(["Hahn1", "Thurber"], lambda b, x: _rational(b, x, 4)),
    "Kirby2": lambda b, x: _rational(b, x, 3),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x1, x2: b[0] - b[1] * x1 * exp(-b[2] * x2),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - np.arctan(b[2] / (x - b[3])) / pi,
    "ENSO": _cycles,
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
}
LINEAR = [
    "Filip",
    "Longley",
    "NoInt1",
    "NoInt2",
    "Norris",
    "Pontius",
    *(f"Wampler{n}" for n in range(1, 6)),
]
UNIVARIATE = ["Lew", "Lottery", "Mavro", "Michelso", *(f"NumAcc{n}" for n in range(1, 5))]


def _read(kind, name):
    head, _, body = (FOLDER / kind / f"{name}.dat").read_text().rpartition("Data:")
    rows = [line.split() for line in body.splitlines()[1:] if re.search(r"\d", line)]
    return head, np.array(rows, dtype=float).T


def nonlinear(name, start):
    """The model, and the certified values and standard deviations."""
    certified, (_, (y, *x)) = (
        json.loads((FOLDER / "certified.json").read_text())[name],
        _read("nonlinear", name),
    )
    b = [bg.unknown(f"b{i}", guess) for i, guess in enumerate(certified[f"start{start}"])]
    y = np.log(y) if name == "Nelson" else y
    return (
        observed(bg.observe(NONLINEAR[name](b, *x), y, u=bg.unknown_scale("s"))),
        certified["value"],
        certified["sd"],
    )


def linear(name):
    head, (y, *x) = _read("linear", name)
    powers, values, sd = np.array(
        re.findall(r"^\s*B(\d+)\s+(\S+)\s+(\S+)\s*$", head, re.MULTILINE), dtype=float
    ).T
    columns = [np.ones_like(y), *x] if name == "Longley" else [x[0] ** power for power in powers]
    prediction = sum(bg.unknown(f"b{i}") * column for i, column in enumerate(columns))
    return observed(bg.observe(prediction, y, u=bg.unknown_scale("s"))), values, sd


def univariate(name):
    head, (y,) = _read("univariate", name)
    mean, sd = (
        float(re.search(rf"Sample {label}.*?(-?\d*\.?\d+)\s*(\(exact\))?\s*$", head, re.M)[1])
        for label in ("Mean", "Standard Deviation")
    )
    return y, mean, sd


def estimates(result, count):
    return np.array([(result[f"b{i}"].value, result[f"b{i}"].u) for i in range(count)]).T
