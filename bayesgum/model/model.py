"""`Model`: a measurement, stated once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from bayesgum._util.arguments import checked_call
from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.complex_quantity import as_complex, is_complex
from bayesgum.graph.input import Input
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, as_quantity
from bayesgum.model.carried import CarriedQuantity
from bayesgum.model.correlation import CorrelatedGroup, correlated_groups, stated_pairs
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.limits import parse_limits
from bayesgum.model.observation import Observation

MOST_REPORTED = 10**6


class FittedCurve(NamedTuple):
    """For plots: the first observation's abscissae, and its prediction `y` on a finer `grid`."""

    x: Array
    grid: Array
    y: Quantity
    label: str


class Model:
    """Outputs, observations and the inputs they depend on. A model never changes.

    Parameters
    ----------
    outputs : mapping
        The quantities to report, by name.
    observations : sequence
        The results of `observe`. With observations, results also hold every named input.
    correlations : mapping
        Correlation coefficients, as ``{(a, b): r}`` keyed by inputs or their names.
    title : str
        A heading for printed results.
    limits : mapping
        Tolerance limits for `conformity`, as ``{name: (low, high)}`` with None for an open side.
    """

    @checked_call
    def __init__(
        self,
        outputs: Mapping[str, Any] | None = None,
        *,
        observations: Sequence[Observation] | Observation = (),
        correlations: Mapping[tuple[Any, Any], float] | None = None,
        title: str | None = None,
        limits: Mapping[str, tuple[Any, Any]] | None = None,
    ) -> None:
        self._outputs = _checked_outputs(outputs)
        self._observations = _named_observations(observations)
        if not self._outputs and not self._observations:
            raise BayesGumError(
                'Model: there is nothing to evaluate. Give outputs, such as {"y": a * b}, or '
                "observations."
            )
        if title is not None and not isinstance(title, str):
            raise BayesGumError(f"Model: the title {title!r} is not text. Put it in quotes.")
        self._title = title
        roots = [*self._outputs.values(), *(q for o in self._observations for q in o.parts)]
        nodes = walk(roots, parameters=True)
        carried = {node for node in nodes if isinstance(node, CarriedQuantity)}
        own = walk(roots, parameters=True, stop=carried) if carried else nodes
        self._inputs, self._same = _distinct([n for n in nodes if isinstance(n, Input)], set(own))
        self._named = _by_name(own, self._same)
        self._stated = stated_pairs(self._inputs, correlations)
        self._groups = correlated_groups(self._inputs, self._same, self._stated)
        self._check_names()
        self._limits = parse_limits(limits, self.reported)
        #: What a model file or a recipe knows beyond the graph, as plain data for reports.
        self.notes: dict[str, Any] = {}
        self.curve: FittedCurve | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # The nodes go first and in order, so that a deep graph does not exhaust the stack.
        roots = [*self._outputs.values(), *(q for o in self._observations for q in o.parts)]
        return _restored, (walk(roots, parameters=True), vars(self))

    def __repr__(self) -> str:
        counts = [f"inputs {listing(self._inputs)}" if self._inputs else "no inputs"]
        if self._outputs:
            counts.append(f"outputs {listing(self._outputs)}")
        if self._observations:
            counts.append(f"{sum(o.values.size for o in self._observations)} observed values")
        return f"<Model{f' {self._title!r}' if self._title else ''}: {'; '.join(counts)}>"

    @property
    def title(self) -> str | None:
        return self._title

    @property
    def outputs(self) -> Mapping[str, Quantity]:
        return MappingProxyType(self._outputs)

    @property
    def inputs(self) -> Mapping[str, Input]:
        """The inputs by name, in the order they were declared."""
        return MappingProxyType(self._inputs)

    @property
    def observations(self) -> tuple[Observation, ...]:
        return self._observations

    @property
    def correlations(self) -> dict[tuple[str, str], float]:
        """The correlation coefficients that were stated."""
        return {(min(pair), max(pair)): r for pair, r in self._stated.items()}

    @property
    def limits(self) -> Mapping[str, tuple[float, float]]:
        """The tolerance limits, by element."""
        return MappingProxyType(self._limits)

    @property
    def named(self) -> Mapping[str, Quantity]:
        """The inputs and earlier results that the equations name, without those results' own
        inputs.
        """
        return MappingProxyType(self._named)

    @property
    def correlated(self) -> tuple[CorrelatedGroup, ...]:
        """The sets of inputs that are not independent."""
        return self._groups

    @property
    def duplicates(self) -> Mapping[Input, Input]:
        """Inputs that share an `id` with one in `inputs`, and so are that one."""
        return MappingProxyType(self._same)

    @property
    def reported(self) -> dict[str, Quantity]:
        """What a result holds: the outputs, then with observations the unknowns and other
        inputs.
        """
        reported = dict(self._outputs)
        if self._observations:
            for name in sorted(
                self._named, key=lambda n: not getattr(self._named[n], "prior", False)
            ):
                reported.setdefault(name, self._named[name])
        return reported

    @property
    def measurands(self) -> list[str]:
        """The names of the outputs and unknowns; of all inputs if there are neither."""
        unknowns = [name for name, item in self._named.items() if getattr(item, "prior", False)]
        return list(dict.fromkeys([*self._outputs, *unknowns])) or list(self._named)

    def _check_names(self) -> None:
        if (count := sum(quantity.size for quantity in self.reported.values())) > MOST_REPORTED:
            raise BayesGumError(
                f"Model: results would hold {count:,} elements, above the limit of "
                f"{MOST_REPORTED:,}. Report fewer."
            )
        for name, output in self._outputs.items():
            item = self._inputs.get(name)
            if self._observations and item is not None and getattr(output, "id", None) != item.id:
                raise BayesGumError(
                    f"Model: '{name}' names both an input and a different output, and results "
                    "hold both. Rename the output."
                )


def _restored(nodes: list[Quantity], state: dict[str, Any]) -> Model:
    model = Model.__new__(Model)
    vars(model).update(state)
    return model


def _by_name(own: list[Quantity], duplicates: Mapping[Input, Input]) -> dict[str, Quantity]:
    inputs = {duplicates.get(node, node) for node in own if isinstance(node, Input)}
    named: dict[str, Quantity] = {
        item.name: item for item in sorted(inputs, key=lambda q: q.serial) if item.kind != LATENT
    }
    carried = [node for node in own if isinstance(node, CarriedQuantity)]
    counts = Counter(node.name for node in carried)
    # Two results may use one name, which then stands for neither.
    return {**named, **{q.name: q for q in carried if counts[q.name] == 1 and q.name not in named}}


def _checked_outputs(outputs: Any) -> dict[str, Quantity]:
    if outputs is None:
        return {}
    if not isinstance(outputs, Mapping):
        raise BayesGumError(
            'Model: outputs must map names to quantities. Write Model({"y": quantity}), and give '
            "observations by keyword, as observations=[...]."
        )
    for name in outputs:
        if not isinstance(name, str) or not name.strip() or set(name) & set("[]/"):
            raise BayesGumError(
                f"Model: {name!r} cannot name an output. Give a text without brackets or '/'."
            )
    checked = {}
    for name, value in outputs.items():
        if is_complex(value):
            checked[f"{name}.real"], checked[f"{name}.imag"] = as_complex(value).parts
        else:
            checked[name] = as_quantity(value, f"Model: output {name}")
    return checked


def _named_observations(observations: Any) -> tuple[Observation, ...]:
    if isinstance(observations, Observation):
        observations = [observations]
    if not isinstance(observations, list | tuple) or not all(
        isinstance(observation, Observation) for observation in observations
    ):
        raise BayesGumError("Model: observations must be a list of the results of observe().")
    if len(set(observations)) < len(observations):
        raise BayesGumError(
            "Model: one observation is listed twice, which would count its readings twice. "
            "List it once."
        )
    result = tuple(
        replace(o, name=o.name or ("observed" if len(observations) == 1 else f"observed_{index}"))
        for index, o in enumerate(observations, start=1)
    )
    names = [observation.name for observation in result]
    for name in names:
        if names.count(name) > 1:
            raise BayesGumError(f"Model: two observations are named '{name}'. Rename one.")
    return result


def _distinct(
    found: list[Input], own: set[Quantity]
) -> tuple[dict[str, Input], dict[Input, Input]]:
    by_name: dict[str, Input] = {}
    by_id: dict[str, Input] = {}
    same: dict[Input, Input] = {}
    for item in sorted(found, key=lambda item: (item not in own, item.serial)):
        first = by_id.setdefault(item.id, item)
        if first is not item:
            if not _same_distribution(first, item):
                raise BayesGumError(
                    f"Model: {first.name} and {item.name} share the id '{item.id}' but differ in "
                    "distribution or unit. State them alike, or give them different ids."
                )
            same[item] = first
        elif by_name.setdefault(item.name, item) is not item:
            raise BayesGumError(
                f"Model: two different inputs are named '{item.name}'. To use one input twice, "
                "make it once and reuse the variable; otherwise rename one."
            )
    return by_name, same


def _same_distribution(a: Input, b: Input) -> bool:
    if (a.kind, a.shape, a.units, a.prior) != (b.kind, b.shape, b.units, b.prior):
        return False
    for p, q in zip(a.operands, b.operands, strict=True):
        if p.is_constant != q.is_constant or (p.is_constant and np.any(p.detail != q.detail)):
            return False
        if len({frozenset(item.id for item in inputs_of([x])) for x in (p, q)}) > 1:
            return False
    if a.is_hierarchical or not a.distribution.proper:
        return True
    # Samples and SciPy distributions are not described by their parameters.
    levels = np.array([0.01, 0.3, 0.5, 0.9]).reshape((4,) + (1,) * a.ndim)
    return bool(np.array_equal(a.distribution.quantile(levels), b.distribution.quantile(levels)))


def require_model(model: Any, method: str) -> Model:
    """`model`, if it is one."""
    if not isinstance(model, Model):
        raise BayesGumError(
            f"{method}: expected a Model, got {type(model).__name__}. Wrap quantities as "
            'Model({"y": quantity}), or read a file with load_model(path).'
        )
    return model
