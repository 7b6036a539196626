"""`to_pymc`: a model in PyMC's own terms."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from bayesgum import distributions as laws
from bayesgum._util.arguments import checked_call, whole_number
from bayesgum.engine.estimates import inputs_of, typical_value, typical_values
from bayesgum.graph.input import Input
from bayesgum.graph.quantity import as_quantity, call, placeholder
from bayesgum.methods.posterior.nuts import quiet_pymc
from bayesgum.methods.posterior.problem import log_prior, with_density
from bayesgum.methods.posterior.updating import with_earlier_results
from bayesgum.model.canonical import CanonicalModel
from bayesgum.model.model import Model, require_model

#: PyMC's name for a family, and for its parameters in our order.
_FAMILIES: dict[Any, tuple[str, ...]] = {
    laws.Normal: ("Normal", "mu", "sigma"),
    laws.StudentT: ("StudentT", "mu", "sigma", "nu"),
    laws.JointT: ("StudentT", "mu", "sigma", "nu"),
    laws.Rectangular: ("Uniform", "lower", "upper"),
    laws.Triangular: ("Triangular", "lower", "upper", "c"),
    laws.Gamma: ("Gamma", "alpha", "beta"),
    laws.InverseGamma: ("InverseGamma", "alpha", "beta"),
    laws.HalfNormal: ("HalfNormal", "sigma"),
    laws.HalfCauchy: ("HalfCauchy", "beta"),
}


@checked_call
def to_pymc(model: Model) -> Any:
    """An ordinary `pm.Model`, with a variable for each input, output and observation, by name.

    Numbers are in the quantities' own units. Correlated inputs are deterministic functions of
    independent variables. Nothing is standardised, so NUTS may need help at extreme scales.
    """
    require_model(model, "to_pymc")
    simple = with_earlier_results(model).simple.rewrite_inputs(with_density)
    with quiet_pymc():
        import pymc as pm

        from bayesgum.engine.lowering import lower

        given: dict[Any, Any] = {}
        with pm.Model(model=None) as exported:
            for item in simple.inputs:
                given[item] = _variable(
                    pm, pymc_name(simple, item), item, lower(item.operands, given)
                )
            for name, quantity in simple.reported.items():
                if name not in exported.named_vars:
                    pm.Deterministic(name, lower([quantity], given)[0])
            for o in simple.observations:
                name = f"{o.name}_observed" if o.name in exported.named_vars else str(o.name)
                o.to_pymc(pm, name, *lower(o.parts, given))
    return exported


def pymc_name(simple: CanonicalModel, item: Input) -> str:
    """The input's name, unless what is reported under that name is only a function of it."""
    return item.name if simple.reported.get(item.name, item) is item else f"{item.name}_free"


def _variable(pm: Any, name: str, item: Input, parameters: list[Any]) -> Any:
    from bayesgum.engine.lowering import lower

    law = item.distribution
    options: dict[str, Any] = {"shape": item.shape}
    ends = [as_quantity(end) for end in law.support()]
    # PyMC's model transformations refuse initial values, so none is given without need.
    bounded = item.family is laws.Flat and any(np.isfinite(end.detail).any() for end in ends)
    if item.start is not None or bounded:
        start, margin = (
            typical_value(item, law)[0],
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
    if item.family is laws.LogFlat:
        variable = pm.HalfFlat(name, **options)
        pm.Potential(f"{name}_prior", -pm.math.log(variable).sum())
        return variable
    if any(not end.is_constant or np.isfinite(end.detail).any() for end in ends):
        options["default_transform"] = _interval(pm, item)
    if item.family is laws.Flat:
        return pm.Flat(name, **options)

    def logp(value: Any, *tensors: Any) -> Any:
        x, (own, given) = placeholder(item.shape), _rebuilt(item, tensors)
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
        random=functools.partial(_draws, item),
        support_point=support_point,
        **options,
    )


def _rebuilt(item: Input, tensors: Any) -> tuple[Any, dict[Any, Any]]:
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


def _draws(item: Input, *parameters: Any, rng: Any = None, size: Any = None) -> Any:
    shape = () if size is None else tuple(size)
    law = item.family(*(np.asarray(x)[..., None] for x in parameters))
    return law.draw(rng, (*shape, 1))[..., 0]


def _interval(pm: Any, item: Input) -> Any:
    from bayesgum.engine.lowering import lower

    def bounds(*inputs: Any) -> list[Any]:
        law, given = (
            _rebuilt(item, inputs[len(inputs) - len(item.operands) :])
            if item.is_hierarchical
            else (item.distribution, {})
        )
        ends = [as_quantity(end) for end in law.support()]
        return [
            None if q.is_constant and np.isinf(q.detail).all() else lower([q], given)[0]
            for q in ends
        ]

    return pm.distributions.transforms.Interval(bounds_fn=bounds)


@checked_call
def independence_step(model: Model, *, seed: int = 0) -> Any:
    """The independence chain, for `pm.sample(step=...)` inside `with bg.to_pymc(model):`.

    It updates the inputs that the observations depend on; PyMC assigns any others as usual.
    `seed` fixes the proposal's warm-up, and PyMC's `random_seed` the draws.
    """
    with quiet_pymc():
        from bayesgum.methods.posterior.step import step_for

        return step_for(require_model(model, "independence_step"), whole_number(seed, "seed", 0))
