"""`to_pymc`: a model in PyMC's own terms."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from bayesgum import distributions
from bayesgum._util.arguments import checked_call
from bayesgum.engine.estimates import inputs_of, typical_value, typical_values
from bayesgum.errors import BayesGumError
from bayesgum.graph.coords.dimension import Labels
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import as_quantity, call, placeholder
from bayesgum.methods.posterior.density.problem import log_prior, with_density
from bayesgum.methods.posterior.density.updating import with_earlier_results
from bayesgum.methods.posterior.pymc.compilation import quiet_pymc
from bayesgum.model.canonical import CanonicalModel
from bayesgum.model.model import Model, require_model
from bayesgum.results.datatree import name_axes

#: PyMC's name for a family, and for its parameters in our order.
_FAMILIES: dict[Any, tuple[str, ...]] = {
    distributions.Normal: ("Normal", "mu", "sigma"),
    distributions.StudentT: ("StudentT", "mu", "sigma", "nu"),
    distributions.JointT: ("StudentT", "mu", "sigma", "nu"),
    distributions.Rectangular: ("Uniform", "lower", "upper"),
    distributions.Triangular: ("Triangular", "lower", "upper", "c"),
    distributions.Gamma: ("Gamma", "alpha", "beta"),
    distributions.InverseGamma: ("InverseGamma", "alpha", "beta"),
    distributions.HalfNormal: ("HalfNormal", "sigma"),
    distributions.HalfCauchy: ("HalfCauchy", "beta"),
    distributions.HalfStudentT: ("HalfStudentT", "sigma", "nu"),
    distributions.Beta: ("Beta", "alpha", "beta"),
    distributions.Cauchy: ("Cauchy", "alpha", "beta"),
    distributions.Weibull: ("Weibull", "alpha", "beta"),
}


@checked_call
def to_pymc(model: Model) -> Any:
    """Export a model to PyMC, with a variable for each input, output and observation, by name.

    Numbers are in the quantities' own units. Correlated inputs are deterministic functions of
    independent variables. Labelled axes become dims. Nothing is standardised,
    so NUTS may need help at extreme scales.

    Parameters
    ----------
    model : Model
        No quantity may be named "chain" or "draw", which are the axes of PyMC's traces.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import bayesgum as bg
    >>> model = bg.Model(observations=[bg.observe(bg.unknown("mu"), [10.1, 9.9], u=0.2, name="y")])
    >>> sorted(bg.to_pymc(model).named_vars)
    ['mu', 'y']
    """
    require_model(model, "to_pymc")
    canonical = with_earlier_results(model).canonical.rewrite_inputs(with_density)
    names = {
        *canonical.reported,
        *(q.name for q in canonical.inputs),
        *(o.name for o in canonical.observations),
    }
    if reserved := sorted(names & {"chain", "draw"}, key=str):
        raise BayesGumError(
            f"to_pymc: {reserved[0]} names an axis of PyMC's traces, so a variable of that name "
            "would be lost. Rename it."
        )
    with quiet_pymc():
        import pymc as pm

        from bayesgum.engine.lowering import lower

        given: dict[Any, Any] = {}
        labels = {name: q.labels for name, q in {**model.inputs, **model.reported}.items()}
        with pm.Model(model=None) as exported:
            for item in canonical.inputs:
                given[item] = _add_variable(
                    pm, pymc_name(canonical, item), item, lower(item.operands, given)
                )
            for name, quantity in canonical.reported.items():
                if name not in exported.named_vars:
                    pm.Deterministic(name, lower([quantity], given)[0])
            for o in canonical.observations:
                name = f"{o.name}_observed" if o.name in exported.named_vars else str(o.name)
                o.to_pymc(pm, name, *lower(o.parts, given))
                labels[name] = o.labels
        _add_dims(exported, {k: x for k, x in labels.items() if x and k in exported.named_vars})
    return exported


def _add_dims(exported: Any, labels: dict[str, Labels]) -> None:
    """Give the labelled variables their dimensions, which PyMC passes on to its traces."""
    for name, axes in name_axes(labels, exported.named_vars).items():
        dims = []
        for position, pair in enumerate(axes):
            dim, axis = pair or (None, None)
            dims.append(dim or f"{name}_dim_{position}")
            if axis is not None and dims[-1] not in exported.coords:
                exported.add_coord(dims[-1], axis.index.tolist())
        exported.named_vars_to_dims[name] = tuple(dims)


def pymc_name(canonical: CanonicalModel, item: Input) -> str:
    """The input's name, unless what is reported under that name is only a function of it."""
    return item.name if canonical.reported.get(item.name, item) is item else f"{item.name}_free"


def _add_variable(pm: Any, name: str, item: Input, parameters: list[Any]) -> Any:
    from bayesgum.engine.lowering import lower

    distribution = item.distribution
    options: dict[str, Any] = {"shape": item.shape}
    ends = [as_quantity(end) for end in distribution.support()]
    # PyMC's model transformations refuse initial values, so none is given without need.
    bounded = item.family is distributions.Flat and any(
        np.isfinite(end.detail).any() for end in ends
    )
    if item.start is not None or bounded:
        start, margin = (
            typical_value(item, distribution)[0]
            if item.start is None
            else item.per_element(item.start).reshape(item.shape),
            1e-6 * np.minimum(ends[1].detail - ends[0].detail, 1),
        )
        options["initval"] = np.array(
            np.clip(
                start,
                ends[0].detail + margin * (start == ends[0].detail),
                ends[1].detail - margin * (start == ends[1].detail),
            )
        )
    if item.family in _FAMILIES:
        family, *keys = _FAMILIES[item.family]
        return getattr(pm, family)(name, **dict(zip(keys, parameters, strict=False)), **options)
    if item.family is distributions.LogFlat:
        variable = pm.HalfFlat(name, **options)
        pm.Potential(f"{name}_prior", -pm.math.log(variable).sum())
        return variable
    if any(not end.is_constant or np.isfinite(end.detail).any() for end in ends):
        options["default_transform"] = _build_transform(pm, item)
    if item.family is distributions.Flat:
        return pm.Flat(name, **options)

    def logp(value: Any, *tensors: Any) -> Any:
        x, (own, given) = placeholder(item.shape), _rebuild_distribution(item, tensors)
        low, high = own.support()
        return lower(
            [call("where", (x >= low) & (x <= high), log_prior(own, x), -np.inf)],
            {**given, x: value},
        )[0]

    def support_point(rv: Any, size: Any, *tensors: Any) -> Any:
        return pm.math.constant(np.array(typical_values(inputs_of([item]))[0][item], dtype=float))

    return pm.CustomDist(
        name,
        *parameters,
        logp=logp,
        random=functools.partial(_draw, item),
        support_point=support_point,
        **options,
    )


def _rebuild_distribution(item: Input, tensors: Any) -> tuple[Any, dict[Any, Any]]:
    """The input's distribution over placeholders for its uncertain parameters, and their
    tensors.
    """
    leaves = [q if q.is_constant else placeholder(q.shape) for q in item.operands]
    given = {
        leaf: x.reshape(leaf.shape)
        for leaf, x in zip(leaves, tensors, strict=True)
        if not leaf.is_constant
    }
    return item.family(*(q.detail if q.is_constant else q for q in leaves)), given


def _draw(item: Input, *parameters: Any, rng: Any = None, size: Any = None) -> Any:
    shape = () if size is None else tuple(size)
    distribution = item.family(*(np.asarray(x)[..., None] for x in parameters))
    return distribution.draw(rng, (*shape, 1))[..., 0]


def _build_transform(pm: Any, item: Input) -> Any:
    from bayesgum.engine.lowering import lower

    def bounds(*inputs: Any) -> list[Any]:
        distribution, given = (
            _rebuild_distribution(item, inputs[len(inputs) - len(item.operands) :])
            if item.is_hierarchical
            else (item.distribution, {})
        )
        ends = [as_quantity(end) for end in distribution.support()]
        return [
            None if q.is_constant and np.isinf(q.detail).all() else lower([q], given)[0]
            for q in ends
        ]

    return pm.distributions.transforms.Interval(bounds_fn=bounds)
