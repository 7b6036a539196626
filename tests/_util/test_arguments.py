"""An argument of an unexpected type works, or gives an error of ours."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bayesgum as bg

MILLISECONDS = np.array([1000, 1500, 2000, 2500], "timedelta64[ms]")


def line():
    return bg.Model({"y": 2 * bg.normal("x", 0, 1)})


@pytest.mark.parametrize(
    "values",
    [
        MILLISECONDS,
        MILLISECONDS.astype("timedelta64[ns]"),
        list(MILLISECONDS),
        pd.Series(MILLISECONDS),
        list(pd.to_timedelta(MILLISECONDS)),
        [datetime.timedelta(seconds=s) for s in (1, 1.5, 2, 2.5)],
    ],
)
def test_durations_are_seconds(values):
    outputs = {
        "readings": bg.readings("a", values),
        "normal": bg.normal("b", values, values[0]).mean(),
        "converted": bg.readings("c", values, unit="min").to("s"),
        "constant": bg.constant(values).mean() + bg.normal("d", 0, 1, unit="s"),
    }
    result = bg.gum(bg.Model(outputs))
    for name in outputs:
        assert (result[name].value, result[name].unit) == (pytest.approx(1.75), "s")
    observation = bg.observe(bg.unknown("t", 1, unit="ms"), values, u=values[0])
    fitted = bg.gum(bg.Model(observations=[observation]))["t"]
    assert (fitted.value, fitted.u) == pytest.approx((1750, 500))


def test_no_progress_is_silence():
    assert bg.monte_carlo(line(), trials=1000, progress=None).trials == 1000
    assert bg.validate(line(), digits=1, seed=1, progress=None).passed


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: bg.monte_carlo(line(), progress=True), "progress: got True"),
        (lambda: bg.monte_carlo(line(), progress=lambda done: None), "progress: got"),
        (lambda: bg.monte_carlo(line(), trials=10**400), "trials: so many"),
        (lambda: bg.solve(lambda: 1, 1), "function of one argument"),
        (lambda: bg.solve(lambda y, z: y - z, 1), "function of one argument"),
        (lambda: bg.report(line(), None, "r.html"), "give a list of results"),
        (lambda: bg.compact(np.linspace(0, 1, 1001)).density(None), "density: x"),
        (lambda: bg.compact(np.linspace(0, 1, 1001)).cdf("half"), "cdf: x"),
        (lambda: bg.normal("x", True, True), "x: value is True"),
        (lambda: bg.normal("x", np.timedelta64(1, "M"), 1), "fixed length"),
        (lambda: bg.readings("x", [np.timedelta64(1, "s"), 2]), "fixed length"),
        (lambda: bg.readings("x", np.array([1, "NaT", 2], "timedelta64[s]")), "NaN at position 1"),
    ],
)
def test_a_wrong_type_is_named(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(bg.BayesGumError, match=message):
        call()
