"""Find the predictor against which to plot a fit.

NumPy evaluates `t**2` or `np.log(t)` before a model sees them, so one predictor arrives as several
constant vectors. The one to plot against is that of which the others are smooth functions.
"""

from __future__ import annotations

import math

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, literal
from bayesgum.graph.rewriting import bind
from bayesgum.model.model import FittedCurve, Model
from bayesgum.model.observation import Observation
from bayesgum.reporting.plots import style

#: The points of a smooth curve, and the most that a curve through the predictions joins.
GRID_POINTS, _MAX_JOINED = 101, 2000
#: With more vectors than this, the prediction is taken to have several predictors.
_MAX_VECTORS = 12
#: A smooth function turns back at no more than this share of the readings. Noise does at 2/3.
_MAX_TURNS = 1 / 3
#: A vector is a polynomial of another if one of this degree misses it by this share of its range.
_MAX_DEGREE, _POLYNOMIAL_TOLERANCE = 6, 1e-8
#: Numbers with more significant digits than this were computed, not typed.
_MAX_TYPED_DIGITS = 10


def make_grid(x: Array, log_x: bool) -> Array:
    """Return evenly spaced points over the range of `x`, or over its positive part if `log_x`."""
    if log_x:
        return np.geomspace(x[x > 0].min(), x.max(), GRID_POINTS)
    return np.linspace(x.min(), x.max(), GRID_POINTS)


def find_curve(
    model: Model, o: Observation, groups: Array | None = None, log_x: bool = False
) -> FittedCurve | None:
    """Return the prediction as a function of its one predictor, or None if it has no single one.

    What only tells the `groups` apart is no predictor.
    """
    if model.curve is not None and o is model.observations[0]:
        return model.curve
    nodes, size = walk([o.prediction]), o.values.size
    is_grouped = groups is not None and bool(groups.any())
    vectors = _collect_vectors(nodes, size, is_grouped)
    if groups is not None and is_grouped:
        vectors = [v for v in vectors if any(np.ptp(v[groups == g]) for g in np.unique(groups))]
    if o.prediction.shape != (size,) or not 0 < len(vectors) <= _MAX_VECTORS:
        return None
    # In exp(-t / tau) the minus sign has become part of the constant. Plot against t, not -t.
    decays = any(node.op.name in ("exp", "expm1") for node in nodes if node.shape)
    candidates = [-v if decays and v.max() <= 0 else v for v in vectors]
    candidates = [x for x in candidates if all(_is_smooth(x, v) for v in vectors)]
    if not candidates:
        return None

    def rank(x: Array) -> tuple[bool, int, int]:
        """Prefer a named constant, then typed numbers, then a base of the others' powers."""
        others = sum(_fit_polynomial(x, v) is None for v in vectors)
        return _find_label(model, x) is None, _count_digits(x), others

    x = min(candidates, key=rank)
    grid = make_grid(x, log_x)
    if (y := _predict_on_grid(o, nodes, x, grid)) is None:
        order = np.argsort(x)[:: math.ceil(size / _MAX_JOINED)]
        grid, y = x[order], o.prediction[order]
    return FittedCurve(x, grid, y, _find_label(model, x) or "predictor")


def _collect_vectors(nodes: list[Quantity], size: int, is_grouped: bool) -> list[Array]:
    """Return the varying vectors with an element for each reading; none if groups are unnamed."""
    found: list[Array] = []
    for node in nodes:
        is_measured = isinstance(node, Input) and not (node.prior or node.is_hierarchical)
        if node.is_constant and node.ndim in (1, 2) and node.shape[0] == size:
            found += list(node.detail.reshape(size, -1).T)
        elif node.shape == (size,) and isinstance(node, Input) and is_measured:
            found.append(node.per_element(node.distribution.gum_summary()[0]))
        elif node.shape == (size,) and node.op.name in ("take", "input") and not is_grouped:
            return []
    varying = [v for v in found if np.isfinite(v).all() and np.ptp(v)]
    return list({v.tobytes(): v for v in varying}.values())


def _is_smooth(x: Array, y: Array) -> bool:
    """Tell whether `y` looks like a smooth function of `x`."""
    order = np.argsort(x, kind="stable")
    steps, rises = np.diff(x[order]), np.diff(y[order])
    turns = np.count_nonzero(np.diff(np.sign(rises[rises != 0])))
    return bool(not rises[steps == 0].any() and turns <= _MAX_TURNS * np.count_nonzero(steps))


def _fit_polynomial(x: Array, y: Array) -> np.polynomial.Polynomial | None:
    """Return the polynomial of `x` that equals `y`, if there is one with a reading to spare."""
    for degree in range(1, min(_MAX_DEGREE, max(len(np.unique(x)) - 2, 1)) + 1):
        polynomial = np.polynomial.Polynomial.fit(x, y, degree, full=True)[0]
        if np.abs(polynomial(x) - y).max() <= _POLYNOMIAL_TOLERANCE * np.ptp(y):
            return polynomial
    return None


def _count_digits(x: Array) -> int:
    """Return the most significant digits that the first few numbers need."""
    texts = (f"{abs(value):.{_MAX_TYPED_DIGITS}e}".partition("e")[0] for value in x[:20])
    return max(len(text.rstrip("0")) for text in texts)


def _find_label(model: Model, x: Array) -> str | None:
    for name, constant in model.notes.get("constants", {}).items():
        if constant["values"] == x[: len(constant["values"])].tolist():
            return style.format_axis_label(name, constant["unit"])
    return None


def _predict_on_grid(
    o: Observation, nodes: list[Quantity], x: Array, grid: Array
) -> Quantity | None:
    """Return the prediction at `grid`, if it is an elementwise function of polynomials of `x`."""
    bound = {node: node for node in nodes if not node.shape}
    for node in nodes:
        if node.shape not in ((), x.shape):
            return None
        if node.shape and not (node.op.elementwise or node.op.view):
            if not (node.is_constant and np.isfinite(node.detail).all()):
                return None
            if (polynomial := _fit_polynomial(x, node.detail)) is None:
                return None
            values = polynomial(grid)
            # Rounding must not take an end out of the domain, as that of a square root at zero.
            values[[0, -1]] = node.detail[[np.abs(x - grid[0]).argmin(), x.argmax()]]
            bound[node] = literal(values)
    return bind([o.prediction], bound)[0]
