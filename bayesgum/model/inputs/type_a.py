"""`readings`: the mean of repeated readings, for one quantity or for each point of a table."""

from __future__ import annotations

import math
import uuid
from typing import Any, Unpack

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import JointT, StudentT
from bayesgum.errors import BayesGumError
from bayesgum.graph.complex_quantity import ComplexQuantity, as_complex, is_complex
from bayesgum.graph.coords.dimension import format_bare_label, read_labels
from bayesgum.graph.input import Input, Joint
from bayesgum.graph.quantity import literal
from bayesgum.model.circular_readings import check_repeats, join_readings, possible_turns
from bayesgum.model.inputs.constructor import Options, constructor, part_options
from bayesgum.model.inputs.declaration import Declaration
from bayesgum.model.inputs.outliers import check_outliers
from bayesgum.model.inputs.repeats import read_series, read_table_of_repeats
from bayesgum.model.pairing import Notes
from bayesgum.numerics.factorisation import row_norms

# Readings are called correlated if the lag-1 coefficient is large enough to change u by a tenth,
# and lies this many standard errors from what independent readings give.
_MIN_AUTOCORRELATION, _STANDARD_ERRORS = 0.1, 3
# In a table, a gross error is looked for only where the scatter is this many times the usual one,
# and at no more than so many points. Testing every point would add up their false alarms.
_MIN_SCATTER_RATIO, _MAX_SUSPECTS = 30, 3


def summarise_readings(new: Declaration, values: Any) -> tuple[float, Array, Notes]:
    """Read repeated readings. Return their mean, their deviations from it, and any warnings."""
    mean, deviations, notes = _centre(new, read_series(new, values))
    return float(mean), deviations, notes or check_readings(new.name, deviations)


def _centre(new: Declaration, as_read: Array, repeats: bool = True) -> tuple[Array, Array, Notes]:
    """Return the means along the last axis, the deviations from them, and warnings of bad values.

    Gross errors are looked for only if the readings are `repeats` under the same conditions.
    """
    new.readings = as_read
    rows, notes = as_read.reshape(-1, as_read.shape[-1]).copy(), Notes()
    turn = min(possible_turns(new.unit), default=math.inf)
    for index in np.flatnonzero(np.ptp(rows, axis=1) > turn / 2):
        rows[index] = join_readings(rows[index], new.unit)
        notes = notes or check_repeats(new.name, rows[index], new.unit)
    notes = check_outliers(new.name, as_read, repeats=False) or notes  # Joining would hide a code.
    # Shift first, so that readings of 1e7 that differ in the first decimal keep their digits.
    shifted = rows - rows[:, :1]
    offsets = shifted.mean(axis=1, keepdims=True)
    deviations = shifted - offsets
    scatter = row_norms(deviations)
    for index in np.argsort(-scatter)[: _MAX_SUSPECTS if repeats else 0]:
        if len(rows) == 1 or scatter[index] > _MIN_SCATTER_RATIO * np.median(scatter):
            place = new.name if as_read.ndim == 1 else f"{new.name}, point {index}"
            notes = notes or check_outliers(place, rows[index])
    means = (rows[:, :1] + offsets).reshape(as_read.shape[:-1])
    return means, deviations.reshape(as_read.shape), notes


def check_readings(name: str, deviations: Array, in_sequence: bool = True) -> Notes:
    """Return a warning, as (code, message), if s/√n may misstate the uncertainty of the means.

    The points of a table are taken to be alike in their correlation from one reading to the next.
    """
    n = deviations.shape[-1]
    rows = deviations.reshape(-1, n)
    if equal := np.count_nonzero(~rows.any(axis=1)):
        where = f" at {equal} of {len(rows)} points" if len(rows) > 1 else ""
        message = (
            f"{name}: the readings are all equal{where}, so their type A uncertainty is zero. Add "
            "the instrument's resolution to them, as a rectangular input about zero."
        )
        return [("identical_readings", message)]
    z = rows / np.abs(rows).max(axis=1, keepdims=True)
    r = float(np.mean((z[:, 1:] * z[:, :-1]).sum(axis=1) / (z * z).sum(axis=1)))
    # Points that were read together share their errors, so more of them need not narrow r.
    is_significant = abs(r + 1 / n) > _STANDARD_ERRORS / math.sqrt(n)
    if in_sequence and is_significant and abs(r) > _MIN_AUTOCORRELATION:
        message = (
            f"{name}: successive readings are correlated (lag-1 coefficient {r:.2f}), so s/√n "
            f"{'understates' if r > 0 else 'misstates'} the uncertainty of their mean. Remove "
            "drift, space the readings further apart, or give the means of long runs."
        )
        return [("autocorrelation", message)]
    return []


@constructor
def readings(
    name: str,
    values: Any,
    *,
    axis: int | str | None = None,
    pooled_s: Any = None,
    pooled_dof: Any = None,
    groups: Any = None,
    **options: Unpack[Options],
) -> Any:
    """Declare the mean of repeated readings, by a type A evaluation (GUM 4.2).

    Its distribution is the t with n − 1 degrees of freedom and the scale s/√n (JCGM 101, 6.4.9).
    Results warn if the readings are all equal, are correlated with their neighbours, or include a
    gross error such as a meter's overload code. Readings in a unit of angle may lie on both sides
    of 0° or of ±180°.

    Parameters
    ----------
    $name
    values : array_like
        Two or more readings, in the order in which they were taken. Complex ones give real and
        imaginary parts that are correlated as in `joint_readings`, and there must be three.
    axis : int or str, optional
        For a table, the axis along which the readings are repeated. Each point then has a mean of
        its own, independent of the others. `coords` labels the points.
    pooled_s : float or array_like, optional
        The standard deviation of one reading, known from earlier ones. Then u = pooled_s/√n, and
        one reading is enough (GUM 4.2.4).
    pooled_dof : float, optional
        The degrees of freedom of `pooled_s`. The default is infinity.
    groups : array_like, optional
        The group of each reading, such as its day, for an analysis of variance (GUM H.5). If the
        groups differ more than their own scatter explains (F > 1), their J means count as the
        readings, with J − 1 degrees of freedom. Otherwise the readings count as one series.
    $options

    $returns

    Notes
    -----
    One `pooled_s` is one term of the Welch-Satterthwaite formula, for all the points of a table and
    both parts of complex readings. An array is a separate estimate for each point. Complex readings
    in `groups` always take the groups' means.

    Examples
    --------
    >>> import bayesgum as bg
    >>> V = bg.readings("V", [5.007, 4.994, 5.005, 4.990, 4.999], unit="V")
    >>> bg.gum(bg.Model({"V": V}))["V"]
    V = 4.9990 V, u = 0.0032 V
    >>> table = [[1.0, 1.2, 1.1], [2.1, 2.0, 2.5]]
    >>> bg.gum(bg.readings("x", table, axis=1, coords={"point": ["low", "high"]}))["y"]
    y[low] = 1.100, u = 0.058
    y[high] = 2.20, u = 0.15
    """
    if not is_complex(values):
        declared, columns = [Declaration("readings", name, options, values)], [values]
    else:
        options = {**options, "id": options.get("id") or uuid.uuid4().hex}
        columns = list(as_complex(values).parts)
        declared = [
            Declaration("readings", f"{name}.{key}", part_options(options, key), part)
            for key, part in zip(("real", "imag"), columns, strict=True)
        ]
    if pooled_s is None and pooled_dof is not None:
        raise BayesGumError(f"{name}: pooled_dof belongs to pooled_s. Give that too, or remove it.")
    if pooled_s is not None and groups is not None:
        raise BayesGumError(
            f"{name}: pooled_s is known beforehand, while groups estimate the scatter. Give one."
        )
    least = 2 if pooled_s is None else 1
    tables = [
        read_series(new, column, least=least)
        if axis is None
        else read_table_of_repeats(new, column, axis, "values", least)
        for new, column in zip(declared, columns, strict=True)
    ]
    if pooled_s is not None:
        parts = _make_pooled(declared, tables, pooled_s, pooled_dof)
    elif len(declared) == 2:
        parts = _make_complex(declared, tables, _read_groups(declared[0], groups, tables[0]))
    else:
        parts = [_make_real(declared[0], tables[0], _read_groups(declared[0], groups, tables[0]))]
    return ComplexQuantity(*parts) if len(parts) == 2 else parts[0]


def _compute_norms(deviations: Array) -> Any:
    """Return the root sum of squares along the last axis."""
    if deviations.ndim == 1:
        return math.hypot(*deviations)
    return row_norms(deviations.reshape(-1, deviations.shape[-1])).reshape(deviations.shape[:-1])


def _make_real(new: Declaration, table: Array, groups: Array | None) -> Input:
    mean, deviations, notes = _centre(new, table, repeats=groups is None)
    notes = notes or check_readings(new.name, deviations, in_sequence=groups is None)
    n = table.shape[-1]
    scale, dof = _compute_norms(deviations) / math.sqrt(n * (n - 1)), np.array(n - 1)
    basis = None
    if groups is not None:
        counts, means = np.bincount(groups), _average_groups(deviations, groups)
        J = len(counts)
        # The square roots of the mean squares between and within the groups (GUM H.5.2.2).
        between = _compute_norms(means * np.sqrt(counts)) / math.sqrt(J - 1)
        within = _compute_norms(deviations - means[..., groups]) / math.sqrt(max(n - J, 1))
        differ, shift = between > within, means.mean(axis=-1)
        of_means = _compute_norms(means - shift[..., None]) / math.sqrt(J * (J - 1))
        mean, scale = mean + shift * differ, np.where(differ, of_means, scale)
        dof = np.where(differ, J - 1, n - 1)
        basis = _describe_variance_analysis(np.asarray(differ), J, n)
    return new.make(StudentT, mean, scale, dof, notes=notes, basis=basis)


def _describe_variance_analysis(differ: Array, J: int, n: int) -> str:
    """Say which readings gave u, from whether the J groups `differ` at each point."""
    by_means = f"u is that of the mean of the {J} groups' means"
    as_series = f"u is that of the mean of all {n} readings"
    if differ.all():
        return f"the groups differ more than their scatter explains (F > 1), so {by_means}"
    if not differ.any():
        return f"the groups agree within their scatter (F ≤ 1), so {as_series}"
    return f"where the groups differ (F > 1, with {J - 1} dof), {by_means}; elsewhere {as_series}"


def _read_groups(new: Declaration, groups: Any, table: Array) -> Array | None:
    """Number the group of each reading from zero."""
    if groups is None:
        return None
    labels = read_labels("groups", groups, new.name).index
    numbers, distinct = labels.factorize()
    if len(numbers) != table.shape[-1]:
        raise new.error(
            f"groups has {len(numbers)} entries for {table.shape[-1]} readings. Give one each."
        )
    if len(distinct) < 2:
        raise new.error("all the readings are in one group. Give two or more, or remove groups.")
    if table.ndim == 1 and not new.labels:
        new.record("groups", groups, measured=False)
    new.groups = [format_bare_label(x) for x in labels]
    return np.asarray(numbers)


def _average_groups(deviations: Array, groups: Array) -> Array:
    """Return the mean of each group, along the last axis."""
    counts = np.bincount(groups)
    ordered = deviations[..., np.argsort(groups, kind="stable")]
    return np.add.reduceat(ordered, np.cumsum(counts) - counts, axis=-1) / counts


def _make_complex(
    declared: list[Declaration], tables: list[Array], groups: Array | None
) -> list[Input]:
    """Make the parts, whose means at each point have a bivariate t (JCGM 102, 5.3.2)."""
    means, rows, notes = [], [], []
    for new, table in zip(declared, tables, strict=True):
        mean, deviations, found = _centre(new, table, repeats=groups is None)
        if groups is not None:
            deviations = _average_groups(deviations, groups)
            mean = mean + (shift := deviations.mean(axis=-1))
            deviations = deviations - shift[..., None]
        means.append(mean)
        rows.append(deviations)
        notes.append(found or check_readings(new.name, deviations, in_sequence=groups is None))
    if (n := rows[0].shape[-1]) < 3:
        raise BayesGumError(
            f"{declared[0].name.removesuffix('.real')}: two complex "
            f"{'readings' if groups is None else 'groups'} cannot show the scatter of both parts. "
            "Give three or more, or pooled_s."
        )
    norms = [np.asarray(_compute_norms(row)) for row in rows]
    real, imag = (
        row / np.where(x > 0, x, 1)[..., None] for row, x in zip(rows, norms, strict=True)
    )
    r = np.clip((real * imag).sum(axis=-1), -1, 1).ravel()
    correlation = np.eye(2) + r[:, None, None] * (1 - np.eye(2))
    ids = tuple(str(new.options["id"]) for new in declared)
    joint = Joint(ids, correlation if norms[0].shape else correlation[0], simultaneous=True)
    basis = None if groups is None else f"u is that of the mean of the {n} groups' means"
    inputs = []
    for new, mean, norm, own in zip(declared, means, norms, notes, strict=True):
        spread = norm / math.sqrt(n)
        parameters = mean, spread / math.sqrt(n - 2), n - 2, spread / math.sqrt(n - 1), n - 1
        new.groups = declared[0].groups
        inputs.append(new.make(JointT, *parameters, joint=joint, notes=own, basis=basis))
    return inputs


def _make_pooled(declared: list[Declaration], tables: list[Array], s: Any, dof: Any) -> list[Input]:
    """Make inputs whose u comes from a standard deviation that is known already (GUM 4.2.4)."""
    inputs = []
    for new, table in zip(declared, tables, strict=True):
        mean, _, notes = _centre(new, table)
        value = new.location("value", mean)
        pooled, n = new.spread("pooled_s", s, zero=False), table.shape[-1]
        u = pooled / math.sqrt(n)
        new.exact("pooled_s", u)
        degrees = literal(np.inf) if dof is None else new.positive("pooled_dof", dof, infinite=True)
        new.exact("pooled_dof", degrees)
        basis = f"u is the pooled standard deviation, {new.quote(pooled)}, over √{n}"
        inputs.append(new.make_t(value, u, degrees, notes=notes, basis=basis))
    # All that rest on one estimate of s share its error, and so are one multivariate t.
    first = inputs[0]
    if first.family is StudentT:
        if len(inputs) == 2:
            correlation = np.eye(2)[None] if first.shape else np.eye(2)
            joint = Joint((first.id, inputs[1].id), correlation, simultaneous=True)
            first.joint = inputs[1].joint = joint
        elif first.size > 1 and not u.shape and not degrees.shape:
            first.joint = Joint((first.id,), np.eye(1), simultaneous=True)
    return inputs
