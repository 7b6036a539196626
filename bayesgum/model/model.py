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
from bayesgum._util.text import printable
from bayesgum.engine.estimates import inputs_of
from bayesgum.errors import BayesGumError, listing
from bayesgum.graph.arithmetic import Arithmetic, take_from_data_array
from bayesgum.graph.complex_quantity import as_complex, is_complex
from bayesgum.graph.coords.dimension import are_equal
from bayesgum.graph.input import Input
from bayesgum.graph.named import find_named
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity, as_quantity
from bayesgum.graph.restating import evaluate_stated
from bayesgum.model.carried import CarriedQuantity, is_from_earlier_stage
from bayesgum.model.correlation import CorrelatedGroup, correlated_groups, parse_correlations
from bayesgum.model.decorrelation import LATENT
from bayesgum.model.foreign import is_stand_in, require_known_model
from bayesgum.model.limits import parse_limits
from bayesgum.model.observation import Observation
from bayesgum.model.replacement import replace_in_model

# Every element gets a name and a row of draws, so more than this is surely a slip in the shapes.
MAX_REPORTED = 10**6


class FittedCurve(NamedTuple):
    """For plots: the first observation's abscissae, and its prediction `y` on a finer `grid`."""

    x: Array
    grid: Array
    y: Quantity
    label: str


class Model:
    """A measurement, stated once for `gum`, `monte_carlo` and `posterior` to evaluate.

    A model holds outputs, observations or both, and finds the inputs that they depend on. It never
    changes.

    Parameters
    ----------
    outputs : mapping of str to Quantity, optional
        The quantities to report, by name. A complex output ``G`` is reported as ``G.real`` and
        ``G.imag``.
    observations : sequence, optional
        The results of `observe`. With observations, results also hold every named input.
    correlations : mapping, optional
        Correlation coefficients, as ``{(a, b): r}`` keyed by inputs or their names. Pairs that
        are not listed are uncorrelated. Two vectors of one shape are correlated element by
        element, with one r for all or one for each.
    title : str, optional
        A heading for printed results.
    limits : mapping, optional
        Tolerance limits for `decide` and `conformity`, as ``{name: (low, high)}`` with None for an
        open side. For a vector, each end may be an array.

    Examples
    --------
    >>> import bayesgum as bg
    >>> a, b = bg.normal("a", 1.0, 0.1), bg.normal("b", 2.0, 0.1)
    >>> model = bg.Model({"y": a + b}, correlations={(a, b): 0.5})
    >>> model
    <Model: inputs a and b; outputs y>
    >>> bg.gum(model)["y"]
    y = 3.00, u = 0.17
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
        self._outputs = _parse_outputs(outputs)
        self._observations = _parse_observations(observations)
        if not self._outputs and not self._observations:
            raise BayesGumError(
                'Model: there is nothing to evaluate. Give outputs, such as {"y": a * b}, or '
                "observations."
            )
        if title is not None and not isinstance(title, str):
            raise BayesGumError(f"Model: the title {title!r} is not text. Put it in quotes.")
        self._title = title
        nodes = walk(self.roots, parameters=True)
        carried = set(filter(is_from_earlier_stage, nodes))
        own = walk(self.roots, parameters=True, stop=carried)  # Not those of earlier stages.
        self._inputs, self._duplicates = _merge_by_id(
            [n for n in nodes if isinstance(n, Input)], set(own)
        )
        self._named = _find_named(own, self._duplicates)
        self._stated = parse_correlations(self._inputs, correlations)
        self._groups = correlated_groups(self._inputs, self._duplicates, self._stated)
        self._check_names()
        self._limits = parse_limits(limits, self.reported, kept=True)
        #: What a model file or a recipe knows beyond the graph, as plain data for reports.
        self.notes: dict[str, Any] = {}
        self.curve: FittedCurve | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # The nodes go first and in order, so that a deep graph does not exhaust the stack.
        origins = walk(self.roots, parameters=True, origins=True)
        return _restore, ([*origins, *walk(self.roots, parameters=True)], vars(self))

    @printable
    def __repr__(self) -> str:
        counts = [f"inputs {listing(self._inputs)}" if self._inputs else "no inputs"]
        if self._outputs:
            counts.append(f"outputs {listing(self._outputs)}")
        if self._observations:
            counts.append(f"{sum(o.values.size for o in self._observations)} observed values")
        return f"<Model{f' {self._title!r}' if self._title else ''}: {'; '.join(counts)}>"

    @property
    def roots(self) -> list[Quantity]:
        """The outputs, and the parts of the observations."""
        return [*self._outputs.values(), *(q for o in self._observations for q in o.parts)]

    @property
    def title(self) -> str | None:
        """The heading for printed results.

        Returns
        -------
        str or None
            None if the model was given no title.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.Model({"y": bg.normal("x", 0, 1)}, title="Zero offset").title
        'Zero offset'
        """
        return self._title

    @property
    def outputs(self) -> Mapping[str, Quantity]:
        """The outputs by name.

        Returns
        -------
        mapping of str to Quantity
            Read-only. A complex output has an entry for each part.

        Examples
        --------
        >>> import bayesgum as bg
        >>> list(bg.Model({"z": bg.normal("z", 3 + 4j, 0.1)}).outputs)
        ['z.real', 'z.imag']
        """
        return MappingProxyType(self._outputs)

    @property
    def inputs(self) -> Mapping[str, Input]:
        """The inputs by name.

        Returns
        -------
        mapping of str to Input
            Read-only, in the order in which the inputs were declared.

        Examples
        --------
        >>> import bayesgum as bg
        >>> a, b = bg.normal("a", 1, 0.1), bg.normal("b", 2, 0.1)
        >>> list(bg.Model({"y": b / a}).inputs)
        ['a', 'b']
        """
        return MappingProxyType(self._inputs)

    @property
    def observations(self) -> tuple[Observation, ...]:
        """The observations.

        Returns
        -------
        tuple of Observation
            In the order given. One that was given no name has a default one.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.Model(observations=[bg.observe(bg.unknown("m"), [10.1, 9.9], u=0.1)]).observations
        (<Observation observed: 2 values, normal noise>,)
        """
        return self._observations

    @property
    def correlations(self) -> dict[tuple[str, str], Any]:
        """The correlation coefficients that were stated.

        Returns
        -------
        dict
            Keyed by pairs of names, each pair in alphabetical order.

        Examples
        --------
        >>> import bayesgum as bg
        >>> a, b = bg.normal("a", 1, 0.1), bg.normal("b", 2, 0.1)
        >>> bg.Model({"y": a + b}, correlations={(b, a): 0.5}).correlations
        {('a', 'b'): 0.5}
        """
        return {(min(pair), max(pair)): np.asarray(r).tolist() for pair, r in self._stated.items()}

    @property
    def limits(self) -> Mapping[str, tuple[float, float]]:
        """The tolerance limits.

        Returns
        -------
        mapping of str to (float, float)
            The low and high limit of each element that has any. An open side is infinite.

        Examples
        --------
        >>> import bayesgum as bg
        >>> bg.Model({"y": bg.normal("x", 0, 1)}, limits={"y": (None, 2)}).limits["y"]
        (-inf, 2.0)
        """
        return MappingProxyType(self._limits)

    @property
    def constants(self) -> Mapping[str, Quantity]:
        """The named constants that the equations use.

        Returns
        -------
        mapping of str to Quantity
            Read-only. Of several with one name, it holds the first.

        Examples
        --------
        >>> import bayesgum as bg
        >>> g = bg.constant(9.81, "m/s^2", name="g")
        >>> list(bg.Model({"weight": g * bg.normal("m", 2, 0.1, unit="kg")}).constants)
        ['g']
        """
        first: dict[str, Any] = {}
        for node in self.named_constants:
            first.setdefault(node.name, node)
        return MappingProxyType({name: evaluate_stated(node) for name, node in first.items()})

    def replace(self, /, **values: Any) -> Model:
        """Copy the model with other inputs or named constants: a what-if, or another prior.

        Parameters
        ----------
        **values : Quantity, float or array_like
            By the name of an input or a named constant, what takes its place: an input, a formula
            or numbers. It must have the same shape, and a unit that converts to the old one. Plain
            numbers are in the old unit. A new input takes over the correlations of the old.

        Returns
        -------
        Model
            A new model. This one stays as it is.

        Examples
        --------
        >>> import bayesgum as bg
        >>> gain, offset = bg.constant(2, name="gain"), bg.normal("offset", 0, 0.4)
        >>> model = bg.Model({"y": gain * bg.normal("x", 10, 0.1) + offset})
        >>> bg.gum(model.replace(gain=3, offset=bg.normal("offset", 1, 0.4)))["y"]
        y = 31.00, u = 0.50
        """
        return replace_in_model(self, values)

    @property
    def named_constants(self) -> list[Any]:
        """The `NamedConstant` nodes under the equations."""
        return find_named(self.roots)

    @property
    def named(self) -> Mapping[str, Quantity]:
        """The inputs and earlier results in the equations, without those results' own inputs."""
        return MappingProxyType(self._named)

    @property
    def correlated(self) -> tuple[CorrelatedGroup, ...]:
        """The sets of inputs that are not independent."""
        return self._groups

    @property
    def duplicates(self) -> Mapping[Input, Input]:
        """Inputs that share an `id` with one in `inputs`, and so are that one."""
        return MappingProxyType(self._duplicates)

    @property
    def reported(self) -> dict[str, Quantity]:
        """What a result holds: the outputs; with observations also the unknowns, then the rest."""
        reported = dict(self._outputs)
        if self._observations:
            for name in [*self._unknowns, *self._named]:
                reported.setdefault(name, self._named[name])
        return reported

    @property
    def _unknowns(self) -> list[str]:
        return [name for name, item in self._named.items() if getattr(item, "prior", False)]

    @property
    def measurands(self) -> list[str]:
        """The names of the outputs and unknowns; of all inputs if there are neither."""
        return list(dict.fromkeys([*self._outputs, *self._unknowns])) or list(self._named)

    def _check_names(self) -> None:
        if (count := sum(quantity.size for quantity in self.reported.values())) > MAX_REPORTED:
            raise BayesGumError(
                f"Model: results would hold {count:,} elements, above the limit of "
                f"{MAX_REPORTED:,}. Report fewer."
            )
        for name, output in self._outputs.items():
            item = self._inputs.get(name)
            if self._observations and item is not None and getattr(output, "id", None) != item.id:
                raise BayesGumError(
                    f"Model: '{name}' names both an input and a different output, and results "
                    "hold both. Rename the output."
                )


def _restore(nodes: list[Quantity], state: dict[str, Any]) -> Model:
    model = Model.__new__(Model)
    vars(model).update(state)
    return model


def _find_named(own: list[Quantity], duplicates: Mapping[Input, Input]) -> dict[str, Quantity]:
    """Return the inputs and earlier results among the model's `own` nodes, by name."""
    inputs = {duplicates.get(node, node) for node in own if isinstance(node, Input)}
    named: dict[str, Quantity] = {
        item.name: item for item in sorted(inputs, key=lambda q: q.serial) if item.kind != LATENT
    }
    carried = [node for node in own if isinstance(node, CarriedQuantity)]
    counts = Counter(node.name for node in carried)
    # Two results may use one name, which then stands for neither.
    return {**named, **{q.name: q for q in carried if counts[q.name] == 1 and q.name not in named}}


def _parse_outputs(outputs: Any) -> dict[str, Quantity]:
    if outputs is None:
        return {}
    if not isinstance(outputs, Mapping):
        raise BayesGumError(
            'Model: outputs must map names to quantities. Write Model({"y": quantity}), and give '
            "observations by keyword, as observations=[...]."
        )
    for name in outputs:
        if is_stand_in(outputs[name]):  # Another sampler chose its name.
            continue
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


def _parse_observations(observations: Any) -> tuple[Observation, ...]:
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


def _merge_by_id(
    found: list[Input], own: set[Quantity]
) -> tuple[dict[str, Input], dict[Input, Input]]:
    """Return the distinct inputs by name, and for each duplicate the input that has its id.

    Of several inputs with one id, the first of the model's `own` is kept.
    """
    by_name: dict[str, Input] = {}
    by_id: dict[str, Input] = {}
    duplicates: dict[Input, Input] = {}
    for item in sorted(found, key=lambda item: (item not in own, item.serial)):
        first = by_id.setdefault(item.id, item)
        if first is not item:
            if not _same_distribution(first, item):
                raise BayesGumError(
                    f"Model: {first.name} and {item.name} share the id '{item.id}' but differ in "
                    "distribution, unit or labels. State them alike, or give them different ids."
                )
            duplicates[item] = first
        elif by_name.setdefault(item.name, item) is not item:
            raise BayesGumError(
                f"Model: two different inputs are named '{item.name}'. To use one input twice, "
                "make it once and reuse the variable; otherwise rename one."
            )
    return by_name, duplicates


def _same_distribution(a: Input, b: Input) -> bool:
    """Return whether two inputs that share an id were stated alike."""
    if (a.kind, a.shape, a.units, a.prior) != (b.kind, b.shape, b.units, b.prior):
        return False
    if not np.all(a.stated_dof == b.stated_dof):
        return False
    if a.labels and b.labels and not are_equal(a.labels, b.labels):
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


def as_model(model: Any, method: str) -> Model:
    """Take a quantity for ``Model({"y": q})``, and a mapping for ``Model(mapping)``."""
    if isinstance(quantity := take_from_data_array(model), Arithmetic):
        model = {"y": quantity}
    return Model(model) if isinstance(model, Mapping) else require_model(model, method)


def require_model(model: Any, method: str) -> Model:
    """Return `model`, or raise an error that names `method` if it is not a `Model`."""
    if not isinstance(model, Model):
        raise BayesGumError(
            f"{method}: expected a Model, got {type(model).__name__}. Wrap quantities as "
            'Model({"y": quantity}), or read a file with load_model(path).'
        )
    require_known_model(model, method)
    return model
