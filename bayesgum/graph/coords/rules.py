"""What NumPy's functions do to labels.

An elementwise function broadcasts by name, in `call` itself. Any other is given its arguments in
one order and without labels, so a composite need know nothing of them. Its row in `_RULES` says
what labels the result has. Without a row it has none.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from bayesgum.errors import BayesGumError
from bayesgum.graph.arithmetic import Arithmetic
from bayesgum.graph.complex_quantity import apply_to_parts
from bayesgum.graph.coords.alignment import merge_labels, reorder
from bayesgum.graph.coords.arrays import (
    adopt,
    conform,
    drop_labels,
    find_axes,
    get_labels,
    set_labels,
)
from bayesgum.graph.coords.dimension import (
    Dimension,
    Labels,
    as_labels,
    find_axis,
    list_names,
)
from bayesgum.graph.operations import OPERATIONS
from bayesgum.graph.quantity import EXTENSIONS, call

# The position of an argument that can be given only by its keyword.
_BY_KEYWORD = 1000
#: The composites that are made of elementwise steps alone, each of which aligns its own operands.
_ELEMENTWISE = (
    "hypot cbrt clip radians deg2rad degrees rad2deg logaddexp ndtr log_ndtr logical_and "
    "bitwise_and logical_or bitwise_or logical_not positive fabs exp2 real imag conjugate angle "
    "polyval shape ndim size"
).split()


def _list_labels(values: Any) -> Iterator[Labels]:
    """Yield the labels of the labelled quantities among `values`, also inside lists."""
    for value in values:
        if isinstance(value, list | tuple):
            yield from _list_labels(value)
        elif isinstance(value, Arithmetic) and value.labels:
            yield value.labels


def _map_arguments(function: Callable[[Any], Any], values: Any) -> Any:
    if type(values) is dict:
        return {key: _map_arguments(function, value) for key, value in values.items()}
    if type(values) in (list, tuple):
        return type(values)(_map_arguments(function, value) for value in values)
    return function(values)


def _dispatch(name: str, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """Apply NumPy's function `name` if any argument is labelled, unless `call` can do so itself."""
    labelled = list(_list_labels((*args, *kwargs.values())))
    if not labelled:
        return None
    known, is_changed = tuple(itertools.chain(*labelled)), False

    def convert(value: Any) -> Any:
        nonlocal is_changed
        adopted = adopt(value, known, f"np.{name}") if find_axes(value) else value
        is_changed |= adopted is not value
        return adopted

    args, kwargs = _map_arguments(convert, (args, kwargs))
    if name in _ELEMENTWISE or (name in OPERATIONS and OPERATIONS[name].elementwise):
        return call(name, *args, **kwargs) if is_changed else None
    try:
        return _RULES.get(name, _apply_in_one_order)(name, *args, **kwargs)
    except (TypeError, ValueError, IndexError) as error:
        raise BayesGumError(f"np.{name}: {error}. Check the arguments and their shapes.") from None


def _apply_plainly(name: str, /, *args: Any, **kwargs: Any) -> Any:
    args, kwargs = _map_arguments(drop_labels, (args, kwargs))
    return call(name, *args, **kwargs)


def _reorder(value: Any, target: Labels, place: str) -> Any:
    if not get_labels(value):
        return value
    return apply_to_parts(reorder, value, target, lambda: place)


def _apply_in_one_order(name: str, /, *args: Any, **kwargs: Any) -> Any:
    """Apply a function to arguments whose labels are in one order. The result has none."""
    ordered = put_in_one_order([*args, *kwargs.values()], f"np.{name}")
    by_keyword = dict(zip(kwargs, ordered[len(args) :], strict=True))
    return call(name, *ordered[: len(args)], **by_keyword)


def put_in_one_order(values: Sequence[Any], place: str) -> Sequence[Any]:
    """Put each axis of the labelled `values` in the order of its first use, and drop the labels."""
    if not (first := tuple(itertools.chain(*_list_labels(values)))[::-1]):
        return values
    return list(_map_arguments(lambda value: drop_labels(_reorder(value, first, place)), values))


def _label(result: Any, labels: Any) -> Any:
    """Give `result` those of the `labels` that are as long as its axes."""
    if isinstance(result, list | tuple):
        return type(result)(_label(item, labels) for item in result)
    if len(labels) != result.ndim:
        return result
    pairs = zip(labels, result.shape, strict=True)
    return set_labels(result, as_labels(a if a and len(a) == n else None for a, n in pairs))


def _number_axes(name: str, axis: Any, labels: Labels) -> Any:
    """Replace the names of axes by their positions."""
    if isinstance(axis, list | tuple):
        return tuple(_number_axes(name, item, labels) for item in axis)
    return find_axis(labels, axis, name) if isinstance(axis, str) else axis


def _apply_along(
    outcome: str, position: int, default: Any, name: str, x: Any, /, *args: Any, **kwargs: Any
) -> Any:
    """Apply a function along an `axis` of `x`, which is its argument at `position`.

    By the `outcome`, that axis is "removed", is "kept", keeps its "later" labels, or is "unnamed".
    The other arguments, such as weights, follow the labels of `x`.
    """
    labels, arguments = get_labels(x), [x, *args]
    if not labels:
        return _apply_in_one_order(name, *arguments, **kwargs)
    holder: Any = arguments if position < len(arguments) else kwargs
    key, axis = position if holder is arguments else "axis", default
    if holder is arguments or key in kwargs:
        axis = holder[key] = _number_axes(name, holder[key], labels)
    places = list(range(len(labels)))
    along = places if axis is None else [places[i] for i in np.atleast_1d(axis)]

    def follow(value: Any) -> Any:
        if value is x or not get_labels(value):
            return value
        target = tuple(labels[i] for i in along) if value.ndim < x.ndim else labels
        return conform(value, target if any(target) else labels, f"np.{name}")

    arguments, kwargs = _map_arguments(follow, (arguments, kwargs))
    result = _apply_plainly(name, *arguments, **kwargs)
    if outcome == "kept" or isinstance(result, list | tuple):
        return _label(result, labels)
    new: list[Dimension | None] = list(labels)
    for i in along:
        old = labels[i]
        is_later = outcome == "later" and old is not None
        new[i] = old.take(slice(len(old) - result.shape[i], None)) if old and is_later else None
    return _label(result, [a for i, a in enumerate(new) if i not in along or result.ndim == x.ndim])


def _move_axes(name: str, x: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Apply a function that only moves, adds or removes whole axes."""
    labels = get_labels(x)
    args, kwargs = _map_arguments(lambda axis: _number_axes(name, axis, labels), (args, kwargs))
    result = _apply_plainly(name, x, *args, **kwargs)
    if name == "squeeze":
        axis = next(iter((*args, *kwargs.values())), None)
        gone = np.flatnonzero(np.equal(x.shape, 1)) if axis is None else np.mod(axis, x.ndim)
        return _label(result, [a for i, a in enumerate(labels) if i not in np.ravel(gone)])
    # In this array, an axis's length tells which one it was.
    marked = np.broadcast_to(0, range(2, x.ndim + 2))
    lengths = getattr(np, name)(marked, *args, **kwargs).shape
    return _label(result, [labels[n - 2] if n > 1 else None for n in lengths])


def _stack(name: str, items: Any, /, axis: int = 0) -> Any:
    """Stack quantities with equal labels, along a new axis without a name."""
    items = list(items)
    place = f"np.{name}"
    labels = merge_labels([item for item in items if get_labels(item)], lambda: place)
    result = _apply_plainly(name, [conform(item, labels, place) for item in items], axis)
    new = list(labels)
    new.insert(axis % (len(new) + 1), None)
    return _label(result, new)


def _concatenate(name: str, items: Any, /, axis: Any = 0) -> Any:
    """Join quantities along one axis, which stays labelled unless a label would be repeated."""
    items = list(items)
    labels = next(_list_labels(items))
    if axis is None:
        return _apply_plainly(name, items, axis)
    axis = range(len(labels))[_number_axes(name, axis, labels)]
    place, first = f"np.{name}", labels[axis]
    joined: list[Dimension | None] = []
    for number, item in enumerate(items):
        own = get_labels(item)
        match = next((a for a in own if a and first and a.name == first.name), None)
        joined.append(match or (own[axis] if len(own) == len(labels) else None))
        if any(target := (*labels[:axis], joined[-1], *labels[axis + 1 :])):
            items[number] = conform(item, target, place)
    whole = None
    if first and all(a and (a.name, a.is_text) == (first.name, first.is_text) for a in joined):
        index = first.index.append([first.convert(a, place) for a in joined[1:] if a])
        whole = Dimension(first.name, index, first.units).take(slice(None))
    return _label(_apply_plainly(name, items, axis), (*labels[:axis], whole, *labels[axis + 1 :]))


def _join(name: str, items: Any, /) -> Any:
    """Apply `hstack`, `vstack` or `column_stack`."""
    ranks = {len(_pad(item)) for item in items}
    if len(ranks) > 1:
        return _apply_in_one_order(name, items)
    axis = int(name != "vstack")
    if ranks != {1}:
        return _concatenate("concatenate", items, axis)
    return _concatenate("concatenate", items) if name == "hstack" else _stack("stack", items, axis)


def _pad(value: Any) -> Labels:
    """Return an entry for each axis of any array."""
    rank = len(value.shape) if isinstance(value, Arithmetic) else np.ndim(drop_labels(value))
    return get_labels(value) or (None,) * rank


def _multiply(name: str, a: Any, b: Any, /) -> Any:
    """Multiply vectors or matrices. The axes that are summed over must have the same labels."""
    a, b = (call("stack", x) if isinstance(x, list | tuple) else x for x in (a, b))
    left, right = _pad(a), _pad(b)
    if name == "outer":
        b = _reorder(b, left, f"np.{name}")
        outer = [*left, *_pad(b)]
    elif left and right:
        at = max(len(right) - 2, 0)
        if (one := left[-1]) and (other := right[at]) and one.name != other.name:
            raise BayesGumError(
                f"@: the axis '{one.name}' meets the axis '{other.name}'. Transpose with .T, or "
                'write (a * b).sum("axis").'
            )
        if len(left) > 2 or len(right) > 2:
            return _apply_in_one_order(name, a, b)
        b, outer = _reorder(b, left[-1:], f"np.{name}"), [*left[:-1], *right[1:]]
    else:
        outer = []
    if len(set(names := list_names(tuple(outer)))) < len(names):
        return _apply_in_one_order(name, a, b)
    return _label(_apply_plainly(name, a, b), outer)


def _solve(name: str, matrix: Any, right: Any, /) -> Any:
    """Solve linear systems. The solution is labelled as the systems and the matrix's columns."""
    labels, own = _pad(matrix), _pad(right)
    result = _apply_in_one_order(name, matrix, right)
    if len(labels) < 2 or len(own) not in (1, len(labels)):
        return result
    batch = [a or b for a, b in itertools.zip_longest(labels[:-2], own[:-2])]
    return _label(result, [*batch, labels[-1], *own[1:][-1:]])


def _interpolate(name: str, x: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Interpolate a table, whose two columns are aligned. The result has the labels of `x`."""
    return _label(_apply_in_one_order(name, drop_labels(x), *args, **kwargs), get_labels(x))


def _convolve(name: str, a: Any, v: Any, mode: str = "full") -> Any:
    """Convolve by position. With the mode "same", the result has the longer vector's labels."""
    result = _apply_plainly(name, a, v, mode)
    kept = [own for x in (a, v) if (own := get_labels(x)) and x.shape == result.shape]
    return _label(result, kept[0]) if kept and mode == "same" else result


def _along(outcome: str, position: int, default: Any, names: str) -> dict[str, Any]:
    return dict.fromkeys(names.split(), functools.partial(_apply_along, outcome, position, default))


_RULES: dict[str, Callable[..., Any]] = {
    **_along("removed", 1, None, "sum mean prod max min average std var"),
    **_along("removed", 2, None, "norm"),
    **_along("removed", 3, -1, "trapezoid"),
    **_along("kept", 1, None, "cumsum"),
    **_along("kept", 2, -1, "unwrap"),
    **_along("kept", _BY_KEYWORD, None, "gradient"),
    **_along("later", 2, -1, "diff"),
    **_along("unnamed", 2, -1, "fft ifft rfft irfft hfft ihfft"),
    **dict.fromkeys("transpose swapaxes expand_dims squeeze atleast_1d".split(), _move_axes),
    **dict.fromkeys(("hstack", "vstack", "column_stack"), _join),
    **dict.fromkeys(("matmul", "dot", "outer"), _multiply),
    "stack": _stack,
    "concatenate": _concatenate,
    "solve": _solve,
    "interp": _interpolate,
    "convolve": _convolve,
}

EXTENSIONS.insert(0, _dispatch)
