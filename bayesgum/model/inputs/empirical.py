"""Inputs made from data: samples, or a distribution built elsewhere."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Rectangular, Samples
from bayesgum.distributions.base import FixedFamily
from bayesgum.distributions.supplied import RandomVariable, wrap_frozen
from bayesgum.errors import BayesGumError, listing, suggestion
from bayesgum.graph.coords.dimension import list_names
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import Quantity, as_quantity, literal
from bayesgum.model.carried import Resample
from bayesgum.model.circular_readings import check_repeats
from bayesgum.model.inputs.constructor import TypeBOptions, constructor
from bayesgum.model.inputs.declaration import Declaration
from bayesgum.model.inputs.joint import declare_each, make_hidden, name_result
from bayesgum.model.inputs.outliers import check_outliers
from bayesgum.model.inputs.repeats import list_axis_names, read_series, read_table_of_repeats
from bayesgum.model.pairing import Notes

# With fewer samples than this, each tail of a 95 % interval rests on one or two of them.
_MIN_SAMPLES = 100


@constructor
def from_samples(name: Any, samples: Any, **options: Unpack[TypeBOptions]) -> Any:
    """Declare inputs whose distribution is that of some samples, drawn with replacement.

    Joint draws stay together, so their dependence is kept whatever its form. `gum` takes their
    means and covariance.

    Parameters
    ----------
    name : str or list of str
        The name of one input, or those of several that were drawn together. For several, `unit`,
        `description` and `source` may each be one for all, a list, or a mapping by name.
    samples : array_like, DataFrame or mapping
        Draws of the quantity itself, along the first axis: a table gives one vector, or has a
        column for each name. For the mean of repeated readings, use `readings`.
    $type_b

    Returns
    -------
    Quantity, or dict of str to Quantity
        The new input, or the new inputs by name.

    Examples
    --------
    >>> import numpy as np
    >>> import bayesgum as bg
    >>> x = bg.from_samples("x", np.linspace(0, 1, 1001) ** 2)
    >>> bg.gum(bg.Model({"x": x}))["x"]
    x = 0.33, u = 0.30
    >>> angles = np.linspace(0, 2 * np.pi, 1000)
    >>> point = bg.from_samples(["a", "b"], {"a": np.cos(angles), "b": np.sin(angles)})
    >>> radius = np.hypot(point["a"], point["b"]) + bg.normal("noise", 0, 0.001)
    >>> round(bg.monte_carlo(radius, trials=1000, seed=1)["y"].u, 3)
    0.001
    """
    if isinstance(name, str) or not np.iterable(name):
        new = Declaration("from_samples", name, options, samples)
        if as_quantity(samples, f"{name}: samples").ndim < 2:
            numbers = read_series(new, samples, "samples")
            return new.make(FixedFamily(Samples(numbers)), notes=_check_samples(new, numbers))
        names = list_axis_names(samples)
        free = [i for i, own in enumerate(names) if own not in list_names(new.labels)]
        axis = free[0] if new.labels and len(free) == 1 else 0
        return _resample([new], [read_table_of_repeats(new, samples, axis, "samples")])[name]
    names = list(name)
    columns = _split_columns(names, samples)
    declared = declare_each("from_samples", names, columns, options)
    tables = [read_series(new, x, "samples") for new, x in zip(declared, columns, strict=True)]
    if len(lengths := {len(table) for table in tables}) > 1:
        raise BayesGumError(
            f"from_samples: {listing(names)} have from {min(lengths)} to {max(lengths)} samples. "
            "Joint draws need the same number for each."
        )
    return _resample(declared, tables)


def _split_columns(names: list[str], samples: Any) -> list[Any]:
    """Return the draws for each name: the column that has that name, or else that position."""
    place = f"from_samples of {listing(map(str, names))}"
    if hasattr(samples, "keys") and any(isinstance(key, str) for key in samples):
        for name in (name for name in names if name not in samples):
            remedy = suggestion(str(name), map(str, samples.keys()))
            raise BayesGumError(f"{place}: samples has no column {name!r}. {remedy}")
        return [samples[name] for name in names]
    table = as_quantity(samples, f"{place}: samples")
    if table.ndim != 2 or len(names) not in table.shape:
        raise BayesGumError(
            f"{place}: samples has shape {table.shape}. Give a row for each draw, and a column for "
            "each name."
        )
    return list(table.T if table.shape[1] == len(names) else table)


def _check_samples(new: Declaration, numbers: Array) -> Notes:
    """Warn of too few draws, which run along the last axis, and of values that cannot be draws."""
    count = numbers.shape[-1]
    message = (
        f"{new.name}: {count} samples say little about a distribution's tails. Give more; if "
        "they are repeated readings and their mean is wanted, use readings."
    )
    notes = [("few_samples", message)] if count < _MIN_SAMPLES else []
    wrapped = (check_repeats(new.name, row, new.unit) for row in numbers.reshape(-1, count))
    return notes + (
        check_outliers(new.name, numbers, repeats=False) or next(filter(None, wrapped), [])
    )


def _resample(declared: list[Declaration], tables: list[Array]) -> dict[str, Quantity]:
    """Make quantities that take the same one of their draws, as those of an earlier result do."""
    if declared[0].options.get("prior"):
        raise declared[0].error("joint draws cannot be marked as unknowns. Remove prior.")
    pairs = list(zip(declared, tables, strict=True))
    notes = [note for new, table in pairs for note in _check_samples(new, table)]
    index = make_hidden(declared, Rectangular, [literal(0), literal(1)], (), notes)
    if np.isfinite(dof := declared[0].read_shared_dof().detail):
        index.stated_dof = dof
    quantities: dict[str, Quantity] = {}
    for new, table in pairs:
        draws = Resample(new.name, np.ascontiguousarray(table.reshape(-1, table.shape[-1])))
        quantities[new.name] = name_result(new, draws.apply([index], table.shape[:-1]))
    return quantities


@constructor
def from_scipy(name: str, frozen: Any, **options: Unpack[TypeBOptions]) -> Input:
    """Declare an input with any univariate distribution of `scipy.stats`.

    Parameters
    ----------
    $name
    frozen : frozen distribution
        A continuous or discrete family, called with scalar parameters; or a random variable such
        as ``stats.Normal(...)``, a ``Mixture`` or one from ``make_distribution``. A von Mises
        distribution covers the turn about its ``loc``.
    $type_b

    $returns

    Examples
    --------
    >>> from scipy import stats
    >>> import bayesgum as bg
    >>> life = bg.from_scipy("life", stats.weibull_min(1.5, scale=2))
    >>> n = bg.from_scipy("n", stats.poisson(3))
    >>> bg.gum(bg.Model({"life": life, "n": n}))["life"]
    life = 1.8, u = 1.2
    """
    new = Declaration("from_scipy", name, options)
    frozen = RandomVariable(frozen) if hasattr(frozen, "icdf") else frozen
    try:
        median = np.asarray(frozen.ppf(0.5), dtype=float)
        usable = all(hasattr(frozen, method) for method in ("rvs", "cdf", "support", "std"))
    except (AttributeError, TypeError, ValueError):
        usable = False
    if not usable:
        raise new.error(
            "this is not a frozen SciPy distribution of one variable. Call the family with its "
            "parameters, such as scipy.stats.weibull_min(1.5, scale=2)."
        )
    if median.shape or not np.isfinite(median):
        raise new.error(
            "the distribution's parameters are arrays, or outside their range. Give valid "
            "scalars, and shape for a vector of like elements."
        )
    return new.make(FixedFamily(wrap_frozen(frozen)))
