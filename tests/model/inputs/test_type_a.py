"""Readings in tables, complex ones, a pooled standard deviation, and groups."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesgum as bg
from support.checks import Z, quiet

TABLE = np.random.default_rng(0).normal([[1], [5], [9]], 0.3, (3, 6))
POINTS = {"point": ["a", "b", "c"]}
# GUM table H.9: each day's mean above 10 V, and the s of its five readings, in µV.
DAYS = np.array([172, 116, 13, 144, 106, 31, 60, 125, 163, 41.0])
SCATTER = np.array([60, 77, 111, 101, 67, 93, 80, 73, 88, 86.0])
FIVE = np.array([1, -1, 0, -1, 1.0])  # Its mean is 0, and its s is 1.


def figures(quantity):
    y = bg.gum(quantity)["y"]
    return np.array([y.value, y.u, y.dof])


def test_each_point_of_a_table_has_its_own_mean():
    expected = [TABLE.mean(axis=1), stats.sem(TABLE, axis=1), [5] * 3]
    backwards = xr.DataArray(TABLE[::-1].T, {"point": ["c", "b", "a"]}, ["repeat", "point"])
    frame = pd.DataFrame(TABLE[::-1], pd.Index(["c", "b", "a"], name="point"))
    stated = bg.constant(TABLE, coords={**POINTS, "repeat": range(6)})
    for x in (
        bg.readings("x", TABLE, axis=1),
        bg.readings("x", TABLE.T, axis=0, coords=POINTS),
        bg.readings("x", backwards, axis="repeat", coords=POINTS),
        bg.readings("x", frame, axis=-1, coords=POINTS),
        bg.readings("x", stated, axis="repeat"),
    ):
        np.testing.assert_allclose(figures(x), expected)
    assert x.dims == ("point",)


def test_complex_readings_are_joint_readings_of_the_parts_at_each_point():
    z = TABLE + 1j * (TABLE + np.random.default_rng(1).normal(0, 0.2, TABLE.shape))
    vector = bg.readings("z", z, axis=1)
    for point, row in enumerate(z):
        parts = bg.joint_readings({"re": row.real, "im": row.imag})
        expected = figures(parts["re"] - parts["im"])
        assert expected[1] == pytest.approx(stats.sem(row.real - row.imag))
        for one in (vector[point], bg.readings("z", row)):
            np.testing.assert_allclose(figures(one.real - one.imag), expected)
    # The points are independent, so each is one term of the Welch-Satterthwaite formula.
    variances = stats.sem(z.real - z.imag, axis=1) ** 2
    total = figures((vector.real - vector.imag).sum())
    assert total[2] == pytest.approx(5 * variances.sum() ** 2 / (variances**2).sum())
    # A linear function of a bivariate t with n - 2 degrees of freedom is a t with as many.
    draws = bg.monte_carlo(vector.real - vector.imag, trials=10_000, seed=1)
    t = (draws["y"].samples - (z.real - z.imag).mean(axis=1)) / np.sqrt(variances * 5 / 4)
    assert stats.kstest(t.ravel(), stats.t(4).cdf).pvalue > 0.001


def test_pooled_s_matches_ea_4_02_s2():
    difference = bg.readings("dm", [10, 30, 20], pooled_s=25, unit="mg")
    others = [bg.rectangular(f"d{i}", -a, a, unit="mg") for i, a in enumerate([15, 10, 10])]
    m = sum(others, bg.certificate("ms", 5, 45, k=2, unit="mg") + difference)
    np.testing.assert_allclose(figures(m), [25, 29.26, np.inf], atol=0.005)
    assert figures(bg.readings("x", 3.0, pooled_s="2 mm", pooled_dof=9, unit="m")).tolist() == [
        3,
        0.002,
        9,
    ]


def test_points_share_the_degrees_of_freedom_of_one_pooled_s():
    x = bg.readings("x", TABLE, axis=1, pooled_s=0.3, pooled_dof=4)
    np.testing.assert_allclose(figures(x.sum()), [TABLE.sum() / 6, 0.3 * 0.5**0.5, 4])
    draws = bg.monte_carlo(x.sum(), trials=20_000, seed=1)["y"].samples
    assert stats.kstest(draws, stats.t(4, TABLE.sum() / 6, 0.3 * 0.5**0.5).cdf).pvalue > 0.001


@pytest.mark.filterwarnings("ignore:The sampled u")  # A t with 4 has no fourth moment.
def test_complex_points_share_the_degrees_of_freedom_of_one_pooled_s(tmp_path):
    z = bg.readings("z", TABLE * (1 + 2j), axis=1, pooled_s=0.3, pooled_dof=4)
    total = (z.real + z.imag).sum()
    np.testing.assert_allclose(figures(total), [TABLE.sum() / 2, 0.3, 4])
    draws = bg.monte_carlo(total, trials=20_000, seed=1)["y"].samples
    assert stats.kstest(draws, stats.t(4, TABLE.sum() / 2, 0.3).cdf).pvalue > 0.001
    bg.gum({"w": z.real + z.imag}).save(tmp_path / "z.nc")
    np.testing.assert_allclose(figures(bg.load(tmp_path / "z.nc").as_inputs()["w"].sum())[2], 4)


def test_one_part_alone_keeps_the_degrees_of_freedom_of_one_pooled_s(tmp_path):
    z = bg.readings("z", TABLE * (1 + 2j), axis=1, pooled_s=0.3, pooled_dof=4)
    bg.gum(z.imag.sum()).save(tmp_path / "y.nc")
    model, u = bg.load(tmp_path / "y.nc").model, 0.3 * math.sqrt(len(TABLE) / TABLE.shape[1])
    assert (bg.gum(model)["y"].u, bg.gum(model)["y"].dof) == pytest.approx((u, 4))
    y = quiet(bg.monte_carlo, model, trials=50_000, seed=1)["y"]
    share = np.mean(np.abs(y.samples - 2 * TABLE.mean(axis=1).sum()) < stats.t(4).ppf(0.75) * u)
    assert share == pytest.approx(0.5, abs=Z * 0.5 / math.sqrt(50_000))


def test_both_parts_of_a_point_share_its_own_pooled_s():
    z = bg.readings("z", TABLE * (1 + 2j), axis=1, pooled_s=[0.3] * 3, pooled_dof=4)
    np.testing.assert_allclose(figures(z.real + z.imag)[2], 4)
    np.testing.assert_allclose(figures((z.real + z.imag).sum())[2], 12)


def test_groups_match_gum_h5():
    values = (DAYS[:, None] + SCATTER[:, None] * FIVE).ravel()
    day = np.repeat([f"day {i}" for i in range(10)], 5)
    np.testing.assert_allclose(figures(bg.readings("V", values, groups=day)), [97, 18, 9], atol=0.2)
    # Days that differ less than their scatter explains count as one series.
    alike = (DAYS[:, None] / 2 + SCATTER[:, None] * FIVE).ravel()
    assert stats.f_oneway(*alike.reshape(10, 5)).statistic < 1
    both = figures(bg.readings("V", [values, alike], axis=1, groups=day))
    np.testing.assert_allclose(both[1:].T, [[stats.sem(DAYS), 9], [stats.sem(alike), 49]])


def test_unequal_groups_count_equally():
    x = bg.readings("x", [1.0, 5.1, 1.2, 9.0, 4.9, 1.1], groups=[1, 2, 1, 3, 2, 1])
    np.testing.assert_allclose(figures(x), [15.1 / 3, stats.sem([1.1, 5, 9]), 2])


@pytest.mark.parametrize(
    ("row", "code"),
    [
        ([2.0] * 6, "identical_readings"),
        ([2, 2.1, 9.9e37, 2, 1.9, 2.2], "outlier"),
        ([2, 2.1, 220, 2, 1.9, 2.2], "outlier"),
    ],
)
def test_a_bad_point_of_a_table_is_reported(row, code):
    with pytest.warns(bg.BayesGumWarning, match=code):
        bg.gum(bg.readings("x", [*TABLE, row], axis=1))


def test_a_long_sound_table_gives_no_warning_and_angles_are_joined():
    table = np.random.default_rng(2).normal(0, 0.5, (5000, 3)) % 360
    x = bg.readings("x", table, axis=1, unit="deg")
    assert not x.notes
    assert x.distribution.scale.max() < 1.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "say along which axis"),
        ({"axis": 2}, "axis is 2"),
        ({"axis": "repeat"}, "no axis 'repeat'"),
        ({"axis": 0, "coords": POINTS}, "3 labels, but meets 6"),
        ({"axis": 1, "pooled_dof": 3}, "belongs to pooled_s"),
        ({"axis": 1, "pooled_s": 0}, "pooled_s is 0"),
        ({"axis": 1, "pooled_s": 1, "groups": [1, 2] * 3}, "Give one"),
        ({"axis": 1, "groups": [1, 2]}, "2 entries for 6 readings"),
        ({"axis": 1, "groups": [1] * 6}, "in one group"),
    ],
)
def test_a_mistake_is_refused(options, message):
    with pytest.raises(bg.BayesGumError, match=message):
        bg.readings("x", TABLE, **options)
