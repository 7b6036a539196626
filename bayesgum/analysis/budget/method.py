"""`budget`: where an output's uncertainty comes from."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesgum._util.arguments import checked_call, one_of, switch, whole_number
from bayesgum._util.arrays import Array
from bayesgum.analysis.budget.first_order import Rows, compute_rows, extract_rows
from bayesgum.analysis.budget.sampled import MIN_TRIALS, Sampling, estimate_sampled_columns
from bayesgum.analysis.budget.subtotals import GROUPINGS, Subtotal, compute_subtotals
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.coords.naming import map_captions
from bayesgum.graph.input import Input
from bayesgum.graph.node import element_names, walk
from bayesgum.graph.quantity import Quantity
from bayesgum.graph.rewriting import substitute
from bayesgum.methods.checks import is_quick, refuse_hierarchy, require_determined
from bayesgum.methods.gum.method import evaluate
from bayesgum.model.carried import Resample
from bayesgum.model.foreign import require_known_model
from bayesgum.model.model import Model, as_model
from bayesgum.results.gum import GumResult
from bayesgum.results.layout import Layout
from bayesgum.results.result import Result
from bayesgum.summaries.intervals import check_coverage_factor, check_probability
from bayesgum.summaries.rounding import format_measurement

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("estimate", "u", "unit", "distribution", "dof", "sensitivity", "contribution", "share")
#: These follow the sampled columns, so that each earlier column keeps its position.
_LAST_COLUMNS = ("pdf", "divisor", "type", "sensitivity_unit")
_TEXT_COLUMNS = ("unit", "distribution", "group", "pdf", "type", "sensitivity_unit")
_CLOSING_KEYS = ("value", "u", "dof", "k", "U", "p")
_HIGHER_TERMS = "higher-order terms"
#: A standard deviation of this many times u moves a share by up to half a percentage point.
_WIDER = 1.01
#: If the rows miss u_c by more than this fraction, it may show in the printed digits.
_MAX_MISMATCH = 0.002


@checked_call
def budget(
    model: Any,
    output: str | None = None,
    *,
    trials: int | None = None,
    seed: int = 0,
    by: str | None = None,
    sampled: bool = True,
    p: float = 0.95,
    k: float | None = None,
) -> pd.DataFrame:
    """Tabulate the uncertainty budget of an output, as EA-4/02 lays it out.

    Parameters
    ----------
    model : Model, Result, Quantity or mapping
        The measurement model, or a result of it. A quantity stands for ``Model({"y": quantity})``,
        and a mapping for ``Model(mapping)``. The budget of a GUM result follows that result's
        options, and has a row for any higher-order terms.
    output : str, optional
        The name of an output, an unknown or one element of either. It may be left out if the
        model has only one. A vector needs `by`.
    trials : int, optional
        The number of trials for each input in the sampled columns, at least 64. It is rounded to
        a power of two. By default it depends on the cost of the model, and a very costly model
        gets no sampled columns.
    seed : int, default 0
        The seed for the sampled columns.
    by : {"input", "source", "type"}, optional
        Give subtotals. "input" has one row for each vector input or block of correlated inputs.
        "source" adds up the inputs that state the same `source`, and "type" those of type A and
        those of type B. A correlated block is never split.
    sampled : bool, default True
        Whether to add the sampled columns, which take most of the time.
    p : float, default 0.95
        The coverage probability of the expanded uncertainty that closes the budget.
    k : float, optional
        Its coverage factor, in place of `p`.

    Returns
    -------
    pandas.DataFrame
        One row for each element of each input. Each correlated pair adds a row, so that the
        shares sum to one. ``attrs`` holds the name of the ``output`` and its ``unit``, and the
        ``value``, ``u``, ``dof``, ``k``, ``U`` and ``p`` that `gum` gives it. The table prints
        rounded, without the rows that contribute nothing, and closed by those figures.

        ``estimate``, ``u``, ``unit``, ``distribution``, ``dof``, ``pdf``, ``divisor``, ``type``
            These describe the input. ``distribution`` names the function that declared it, and
            ``pdf`` its shape. The divisor turns the quoted figure into u. The type is A or B.
        ``sensitivity``, ``sensitivity_unit``, ``contribution``, ``share``
            The partial derivative c and its unit, the product abs(c) u, and the input's fraction
            of the variance.
        ``nonlinear_sensitivity``, ``nonlinear_contribution``
            The same, from sampling this input alone (NPL appendix D).
        ``sobol_first``, ``sobol_total``, ``sobol_error``
            The fraction of the true variance that the input explains by itself, the fraction
            with all its interactions, and their standard error.
        ``group``
            The correlated inputs that share this one's Sobol indices, if there are any.

        The sampled columns use each input's whole distribution. For a t, as from `readings`, its
        variance exceeds u², and ``attrs["note"]`` then says so. It is the gap between
        ``sobol_total`` and ``sobol_first``, not ``share``, that shows an interaction.

        A model with observations has only the first-order columns.

        For a vector, there is a row for each point and a column for each subtotal, which holds its
        first-order contribution. Each closing figure in ``attrs`` is then a dict by point.

    Notes
    -----
    The nonlinear sensitivity is negative if the output falls as the input rises. For an input
    without a variance it comes from the central 95 % of the draws. A subtotal's inputs are varied
    together.

    In print, a contribution below 10⁻¹⁰ of the largest is rounding noise and shows as 0, and more
    than six correlated pairs are one row.

    Examples
    --------
    >>> import bayesgum as bg
    >>> a, b = bg.normal("a", 10, 0.3), bg.certificate("b", 5, U=0.4, k=2)
    >>> bg.budget(a + 2 * b, sampled=False)
    Budget of y
    input          estimate     u  distribution  divisor  type  sensitivity  contribution   share
    a                 10.00  0.30  normal              1  B               1          0.30  36.0 %
    b                  5.00  0.20  normal              2  B               2          0.40  64.0 %
    ---------------------------------------------------------------------------------------------
    y                 20.00
    u_c                                                                              0.50
    effective dof                                                                       ∞
    k for 95 %                                                                       1.96
    U                                                                                0.98
    >>> bg.budget([1, 2] * a + b, by="input").round(2)
    input       a    b
    quantity
    y[0]      0.3  0.2
    y[1]      0.6  0.2
    """
    source = model if isinstance(model, Result) else as_model(model, "budget")
    trials = None if trials is None else whole_number(trials, "trials", MIN_TRIALS)
    sampling = Sampling(trials, whole_number(seed, "seed", 0))
    by = None if by is None else one_of(by, "budget: by", GROUPINGS)
    sampled = switch(sampled, "sampled")
    return Budgets(source, p, k).tabulate(output, by, sampling if sampled else None)


class Budgets:
    """The budgets of a model's quantities, which share one evaluation by the law of propagation."""

    def __init__(self, source: Model | Result, p: float, k: float | None) -> None:
        self._source = source
        self._model = model = source.model if isinstance(source, Result) else source
        require_known_model(model, "budget")
        self._layout = Layout(model)
        self._p, self._k = check_probability(p), None if k is None else check_coverage_factor(k)
        require_determined(model, priors=False)
        remedy = "posterior" if model.observations else "monte_carlo"
        refuse_hierarchy(model.inputs.values(), remedy)
        self._moments = isinstance(source, GumResult) and source.moments
        #: The first-order result, or the error that prevents it. The rows of one output may exist
        #: even so, with NaN for a derivative that does not.
        self._first: GumResult | BayesGumError
        if isinstance(source, GumResult) and source.order == 1:
            self._first = source
        else:
            try:
                self._first = evaluate(model, moments=self._moments)
            except BayesGumError as error:
                self._first = error
        #: The result whose figures close the budgets.
        self._closing = source if isinstance(source, GumResult) else self._first

    def tabulate(self, output: Any, by: str | None, sampling: Sampling | None) -> pd.DataFrame:
        """Tabulate one budget, with the sampled columns if there is `sampling` and they apply."""
        layout = self._layout
        names = self._model.measurands if output is None else [getattr(output, "name", output)]
        rows = layout.rows(names)
        is_vector = bool(layout[layout.split_complex(names[0])[0]].shape)
        if len(names) > 1 or (len(rows) > 1 and not (is_vector and by)):
            whole = f' For all of {names[0]}, name it and give by="input".' * is_vector
            example = layout.elements[rows[0]]
            raise BayesGumError(f'budget: name one scalar output, such as "{example}".{whole}')
        if by is not None and is_vector:
            return self._tabulate_points(names[0], rows, by)
        name = layout.elements[rows[0]] if output is None else names[0]
        return self._tabulate_scalar(name, rows[0], by, sampling)

    def _require_first_order(self) -> GumResult:
        if isinstance(self._first, BayesGumError):
            raise self._first
        return self._first

    def _list_inputs(self, quantities: Sequence[Quantity]) -> list[Input]:
        """List the model's inputs under these quantities, in their order of declaration."""
        used = {self._model.duplicates.get(q, q) for q in walk(quantities) if isinstance(q, Input)}
        return [item for item in self._model.inputs.values() if item in used]

    def _tabulate_scalar(
        self, name: str, row: int, by: str | None, sampling: Sampling | None
    ) -> pd.DataFrame:
        owner, entry = next(x for x in self._layout.entries.items() if x[1].rows.stop > row)
        model, whole, position = self._model, self._model.reported[owner], row - entry.rows.start
        (quantity,) = substitute([whole.take_flat(position)], dict(model.duplicates))
        inputs, element = self._list_inputs([quantity]), self._layout.elements[row]
        # Whoever has a result has paid for an external function already, or no longer has it.
        is_paid_for = self._first is self._source and not is_quick([quantity])
        is_resampled = any(isinstance(node.detail, Resample) for node in walk([quantity]))
        if (
            model.observations
            or is_resampled
            or (is_paid_for and not (sampling and sampling.trials))
        ):
            rows, sampling = extract_rows(self._require_first_order(), row), None
        else:
            rows = compute_rows(model, VectorFunction([quantity], inputs), inputs, self._moments)
        members = None
        if by is not None:
            subtotals = compute_subtotals(self._require_first_order(), [row], by, inputs)
            rows = _describe_subtotals(subtotals, rows if by == "input" else {})
            members = {
                label: {item for block in subtotal.blocks for item in block.inputs}
                for label, subtotal in subtotals.items()
                if all(block.inputs for block in subtotal.blocks)
            }
        if sampling is not None:
            sampled = estimate_sampled_columns(model, quantity, inputs, sampling, members)
            for label, columns in sampled.items():
                rows[label].update(columns)
        self._add_higher_terms(rows, element)
        captions = map_captions(owner, whole)
        captions = {name: captions[element]} if captions else {}
        for item in model.inputs.values():
            captions |= map_captions(item.name, item)
            unit = str(whole.units.as_interval().times(item.units.as_interval(), -1))
            for label in element_names(item.name, item.shape):
                if "sensitivity" in rows.get(label, ()):
                    rows[label]["sensitivity_unit"] = unit
        frame = _build_frame(rows)
        closing = {key: figures[0] for key, figures in self._close([element]).items()}
        frame.attrs.update(self._describe(name, whole, by), **closing, captions=captions)
        frame.attrs["remarks"] += self._explain_closing(frame, element)
        has_indices = "sobol_total" in frame and frame["sobol_total"].notna().any()
        if has_indices and (wider := list(filter(_is_wider_than_stated, inputs))):
            frame.attrs["note"] = (
                f"The sampled columns use the whole variance of {listing(q.name for q in wider)}. "
                "As for a t distribution, that exceeds u², so they differ from the first-order "
                "shares even where there is no interaction."
            )
        return frame

    def _tabulate_points(self, name: str, rows: list[int], by: str) -> pd.DataFrame:
        import pandas as pd

        from bayesgum.analysis.budget.frame import Budget

        first, parts = self._require_first_order(), self._layout.split_complex(name)
        quantities = [self._model.reported[part] for part in parts]
        subtotals = compute_subtotals(first, rows, by, self._list_inputs(quantities))
        columns = {label: subtotal.contributions for label, subtotal in subtotals.items()}
        if self._closing is not first:
            columns[_HIGHER_TERMS] = self._compare_orders(parts)[1]
        points = pd.Index([self._layout.elements[row] for row in rows], name="quantity")
        frame = Budget(columns, points, dtype=float)
        frame.columns.name = by
        closing = {key: dict(zip(points, x, strict=True)) for key, x in self._close(parts).items()}
        captions = {
            key: x for part in parts for key, x in map_captions(part, quantities[0]).items()
        }
        frame.attrs.update(self._describe(name, quantities[0], by), **closing, captions=captions)
        return frame

    def _compare_orders(self, names: list[str]) -> tuple[Array, Array]:
        """Return the first-order share of each variance, and the higher terms' contribution.

        That is NaN where they lower the variance.
        """
        assert isinstance(self._closing, GumResult)
        first, second = (
            np.hstack([np.ravel(result[name].u) for name in names])
            for result in (self._require_first_order(), self._closing)
        )
        with np.errstate(invalid="ignore"):
            share = np.square(np.divide(first, second, np.ones(len(first)), where=second > 0))
            share[np.isclose(share, 1, rtol=1e-12, atol=0)] = 1
            return share, second * np.sqrt(1 - share)

    def _add_higher_terms(self, rows: Rows, element: str) -> None:
        if self._closing is not self._first:
            (share,), (contribution,) = self._compare_orders([element])
            for row in rows.values():
                row["share"] = row["share"] * share if share else 0.0
            rows[_HIGHER_TERMS] = {"contribution": contribution, "share": 1 - share}

    def _close(self, names: list[str]) -> dict[str, list[float]]:
        """Return the closing figures of every element of these quantities."""
        if isinstance(self._closing, BayesGumError):
            return {key: [math.nan] for key in _CLOSING_KEYS}
        closing: dict[str, list[float]] = {key: [] for key in _CLOSING_KEYS}
        for estimate in map(self._closing.__getitem__, names):
            expanded = estimate.expanded(self._p, self._k)
            figures = estimate.value, estimate.u, estimate.dof, expanded.k, expanded.U, expanded.p
            for column, values in zip(closing.values(), figures, strict=True):
                column += np.broadcast_to(values, estimate.shape).ravel().tolist()
        return closing

    def _describe(self, name: str, quantity: Quantity, by: str | None) -> dict[str, Any]:
        """Return the attributes of a budget, other than its closing figures."""
        closing, remarks = self._closing, []
        if isinstance(closing, BayesGumError):
            remarks.append(f"There is no u_c: {closing}")
        warnings = [] if isinstance(closing, BayesGumError) else list(map(str, closing.warnings))
        return {
            "output": name,
            "unit": quantity.unit,
            "by": by,
            "remarks": remarks,
            "warnings": warnings,
        }

    def _explain_closing(self, frame: pd.DataFrame, element: str) -> list[str]:
        """Say where u_c is not the u of the result, or not the root sum of squares of the rows."""
        remarks, u, source = [], frame.attrs["u"], self._source
        if isinstance(source, Result) and not isinstance(source, GumResult):
            names = {"posterior": "the posterior", "monte_carlo": "Monte Carlo"}
            method = names.get(source.method, source.method)
            sampled = format_measurement(0, source[element].u)[1]
            remarks.append(f"This budget is of first order. The u from {method} is {sampled}.")
        counted = frame[(frame["share"] > 0) & (frame["contribution"] > 0)]
        if len(counted) and u > 0:
            total = (counted["contribution"] / np.sqrt(counted["share"])).iloc[0]
            if abs(total / u - 1) > _MAX_MISMATCH:
                remarks.append(
                    f"The rows add up to {format_measurement(0, total, digits=3)[1]}. They "
                    "linearise the equation of an earlier result, whereas u_c keeps its own u."
                )
        return remarks


def _describe_subtotals(subtotals: dict[str, Subtotal], single: Rows) -> Rows:
    """Make a row of each subtotal. One that is a row of `single` keeps that row's description."""
    total = math.hypot(*(subtotal.contributions[0] for subtotal in subtotals.values()))
    return {
        label: {
            **subtotal.describe(),
            **single.get(label, {}),
            "contribution": subtotal.contributions[0],
            "share": (subtotal.contributions[0] / total) ** 2 if total else math.nan,
        }
        for label, subtotal in subtotals.items()
    }


def _is_wider_than_stated(item: Input) -> bool:
    """Tell whether an input's standard deviation exceeds the u that the GUM gives it."""
    distribution = item.distribution
    return bool(np.any(distribution.moments()[1] > _WIDER * distribution.gum_summary()[1]))


def _build_frame(rows: Rows) -> pd.DataFrame:
    import pandas as pd

    from bayesgum.analysis.budget.frame import Budget

    keys = dict.fromkeys(itertools.chain(_COLUMNS, *rows.values()))
    columns: dict[str, Any] = {}
    for key in [*(key for key in keys if key not in _LAST_COLUMNS), *_LAST_COLUMNS]:
        blank = "" if key in _TEXT_COLUMNS else math.nan
        cells = [row.get(key, blank) for row in rows.values()]
        columns[key] = cells if key in _TEXT_COLUMNS else np.array(cells)
    return Budget(columns, pd.Index(list(rows), name="input"))
