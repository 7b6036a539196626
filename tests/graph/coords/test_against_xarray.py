"""Labelled arithmetic, selection and reduction give what xarray gives on the values."""

import operator

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bayesgum as bg
from bayesgum.engine.estimates import at_estimates

AXES = {"lab": ["PTB", "NPL", "NIST"], "run": [7, 2, 5], "f": [0.5, 1.5], "day": ["Monday"]}
OPERATIONS = [operator.add, operator.sub, operator.mul, operator.truediv, operator.pow]
# Shrinking these examples takes minutes.
quick = settings(max_examples=18, phases=[Phase.generate])


@st.composite
def arrays(draw, min_axes=1):
    """Draw a DataArray with some of the axes, and their labels, in any order."""
    dims = draw(st.lists(st.sampled_from(list(AXES)), min_size=min_axes, max_size=3, unique=True))
    coords = {name: draw(st.permutations(AXES[name])) for name in dims}
    rng = np.random.default_rng(draw(st.integers(0, 100)))
    return xr.DataArray(rng.uniform(1, 2, [len(x) for x in coords.values()]), coords, dims)


def declare(array, name="x"):
    return bg.normal(name, array.values, 0.1, coords=array.coords)


def evaluate(quantity):
    if hasattr(quantity, "parts"):
        return evaluate(quantity.real) + 1j * evaluate(quantity.imag)
    (values,) = at_estimates([quantity])
    return xr.DataArray(np.broadcast_to(values, quantity.shape), quantity.coords, quantity.dims)


def assert_same(quantity, expected, in_order=True):
    found = evaluate(quantity)
    if not in_order:
        found = found.transpose(*expected.dims)
    assert found.dims == expected.dims
    labels = {name: expected[name].values for name in expected.dims}
    assert found.shape == expected.shape
    np.testing.assert_allclose(found.sel(labels).values, expected.values, rtol=1e-12)


@quick
@given(arrays(), arrays(), st.sampled_from([*OPERATIONS, np.maximum, np.hypot, np.arctan2]))
def test_two_operands_broadcast_as_in_xarray(a, b, operation):
    expected = operation(*xr.align(a, b, join="left"))
    x, y = declare(a), declare(b, "y")
    assert_same(operation(x, y), expected)
    assert_same(operation(x, b), expected)
    assert_same(operation(a, y), expected)
    assert_same(operation(bg.constant(a, coords=a.coords), y), expected)


@quick
@given(arrays(), arrays(), arrays(), st.sampled_from(OPERATIONS[:4]))
def test_complex_operands_and_where_broadcast_as_in_xarray(a, b, c, operation):
    z, w = declare(a * (1 + 2j)), declare(c, "y")
    assert_same(operation(z, b * 1j), operation(a * (1 + 2j), b * 1j))
    assert_same(operation(w, z), operation(c, a * (1 + 2j)), in_order=False)
    chosen = xr.where(*xr.align(a > 1.5, b, c, join="left"))
    assert_same(np.where(declare(a) > 1.5, b, w), chosen)


@quick
@given(arrays(), st.data())
def test_reductions_and_selections_are_xarrays(a, data):
    x, name = declare(a), data.draw(st.sampled_from(a.dims))
    assert_same(x.sum(name), a.sum(name))
    assert_same(x.mean(name), a.mean(name))
    assert_same(np.max(x, axis=name), a.max(name))
    assert_same(x.T, a.T)
    assert_same(np.swapaxes(x, 0, -1), a.transpose(*np.array(a.dims)[_swap(a.ndim)]))
    some = st.lists(st.sampled_from(AXES[name]), min_size=1, unique=True)
    chosen = {name: data.draw(some | st.sampled_from(AXES[name]))}
    chosen |= {other: data.draw(st.sampled_from(AXES[other])) for other in a.dims[2:]}
    assert_same(x.sel(**chosen), a.sel(chosen))
    parts = st.sampled_from([0, -1, slice(None), slice(None, None, -1), slice(0, 1)])
    key = tuple(data.draw(st.lists(parts, max_size=a.ndim)))
    assert_same(x[key], a[key])
    assert_same(x[(..., *key)], a[(..., *key)])


def _swap(n):
    order = np.arange(n)
    order[[0, -1]] = order[[-1, 0]]
    return order


@quick
@given(arrays(min_axes=2), st.data())
def test_joins_and_products_pair_equal_labels(a, data):
    b = (2 * a).isel({name: slice(None, None, -1) for name in a.dims}).T
    x, y, last = declare(a), declare(b, "y"), a.dims[-1]
    assert_same(np.stack([x, y])[1], 2 * a)
    assert_same(np.stack([x, y], axis=-1)[..., 1], 2 * a)
    weights = b.isel(dict.fromkeys(a.dims[:-1], 0), drop=True)
    if a.ndim == 2:
        assert_same(x @ declare(weights, "w"), (a * weights).sum(last))
    if (n := a.shape[0]) > 1:
        head = x[:1]
        assert_same(np.concatenate([head, y.sel(**{a.dims[0]: a[a.dims[0]][1:]}) / 2]), a)
        assert np.concatenate([x, x]).dims[0] is None
        assert np.concatenate([x, x]).shape[0] == 2 * n


def test_a_series_is_aligned_only_by_the_name_of_its_index():
    x = bg.normal("x", [1, 2], 0.1, coords={"lab": ["A", "B"]})
    series = pd.Series([20.0, 10.0], pd.Index(["B", "A"], name="lab"))
    for product in (x * series, series * x, np.multiply(series, x), x * bg.constant(series)):
        assert bg.gum(product.sel(lab=["A", "B"]))["y"].value.tolist() == [10, 40]
    with pytest.warns(bg.BayesGumWarning, match="labels_disagree"):
        assert bg.gum(x * series.rename_axis(None))["y"].value.tolist() == [20, 20]


def test_without_coords_a_data_array_pairs_by_position_and_still_wraps_the_product():
    array = xr.DataArray([20.0, 10.0], {"lab": ["B", "A"]})
    bg.constant(1, coords={"lab": ["A", "B"]})  # Even once labels are in use elsewhere.
    x = bg.normal("x", [1, 2], 0.1)
    assert (x.dims, len(x.coords), (x * array).dims) == (None, 0, None)
    assert isinstance(array * x, xr.DataArray)
    assert bg.gum(array * x)["y"].value.tolist() == [20, 20]
    assert (array * array).values.tolist() == [400, 100]
    assert bg.gum({"z": array * x})["z"].value.tolist() == [20, 20]
    assert bg.gum(np.multiply(array, x))["y"].value.tolist() == [20, 20]
    assert bg.gum(array * (1j * x))["y"].value.tolist() == [20j, 20j]
    assert bg.gum((array * x[1]).sum().item())["y"].value == 60
    assert bg.gum(xr.DataArray(x).sum().item())["y"].value == 3


def test_pandas_on_the_left_of_a_matrix_product_pairs_by_label():
    x = bg.normal("x", [1, 2], 0.1, coords={"lab": ["A", "B"]})
    series = xr.DataArray([100.0, 10.0], {"lab": ["B", "A"]}).to_series()
    for product in (series @ x, series.dot(x), (series.to_frame().T @ x)[0]):
        assert bg.gum(product)["y"].value == 210
    assert series @ series == 10_100


def test_a_dataset_is_refused_and_not_paired_by_position():
    x = bg.normal("x", [1, 2], 0.1, coords={"lab": ["A", "B"]})
    with pytest.raises(bg.BayesGumError, match="not a real number or an array"):
        xr.Dataset({"w": ("lab", [100.0, 10.0])}, {"lab": ["B", "A"]}) * x


def test_a_coordinate_keeps_its_unit_beside_a_labelled_quantity():
    band = {"w": bg.constant([400, 500, 700], "nm")}
    x = bg.normal("x", [1, 2, 3], 0.1, unit="W/nm", coords=band)
    assert bg.gum(np.trapezoid(x, x.coords["w"]).to("W"))["y"].value == 650
    at = np.interp(bg.constant(0.6, "um"), x.coords["w"], x)
    assert bg.gum(at)["y"].value == pytest.approx(2.5)
    assert (x * (x.coords["w"] / 400)).unit == x.unit
