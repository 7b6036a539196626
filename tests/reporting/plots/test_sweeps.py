import numpy as np
import pytest

import bayesgum as bg


@pytest.mark.parametrize("count", [40, 41])  # Error bars, and then a band.
def test_a_sweep_spans_value_and_U_along_its_sorted_labels_with_its_limits(count):
    f = np.arange(count, 0.0, -1)
    y = bg.normal("y", f, 0.5, unit="m^2", coords={"f": bg.constant(f, "Hz")})
    (axes,) = bg.plots.sweep(bg.gum(bg.Model({"y": y}, limits={"y": (None, 38.5)})), k=3).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("f / Hz", "y / m²")
    points = np.vstack([path.vertices for path in axes.collections[0].get_paths()])
    assert set(points[:, 1] - points[:, 0]) == {-1.5, 1.5}
    *_, limit, beyond = axes.lines
    assert set(limit.get_ydata()) == {38.5} and list(beyond.get_xdata()) == [*range(39, count + 1)]


def test_a_U_too_small_to_see_gets_a_panel_and_a_named_constant_is_the_abscissa():
    f = bg.constant(np.logspace(0, 3, 7), "Hz", name="f")
    top, bottom = bg.plots.sweep(bg.gum(f * bg.normal("g", 1, 1e-4)), k=2).axes
    assert (bottom.get_xlabel(), top.get_xscale()) == ("f / Hz", "log")
    np.testing.assert_allclose(bottom.lines[0].get_ydata(), 2e-4 * np.logspace(0, 3, 7))


def test_a_complex_matrix_has_a_panel_for_each_part_and_a_series_for_each_row():
    x = bg.normal("x", 1, 0.5, coords={"day": ["Mon", "Tue"], "lab": ["A", "$B$", "C"]})
    figure = bg.plots.sweep(bg.gum({"z": x * (1 + 2j)}), "z")
    assert [axes.get_ylabel() for axes in figure.axes] == ["z.real", "z.imag"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["day Mon", "day Tue"]
    assert [text.get_text() for text in figure.axes[1].get_xticklabels()] == ["A", r"\$B\$", "C"]


@pytest.mark.parametrize(
    ("name", "message"),
    [(None, "Name one of v and m"), ("s", "not a vector"), ("w", "no 'w'"), ("m", "7 series")],
)
def test_what_cannot_be_swept_is_refused(name, message):
    s = bg.normal("s", 0, 1)
    result = bg.gum({"s": s, "v": s * np.ones(3), "m": s * np.ones((7, 7))})
    with pytest.raises(bg.BayesGumError, match=message):
        bg.plots.sweep(result, name)
