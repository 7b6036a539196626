"""An earlier result as the prior of a model with observations.

A posterior is carried exactly: its readings join the new ones. Only draws whose model cannot be
evaluated again are smoothed into a density.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from bayesgum.errors import listing
from bayesgum.graph.node import walk
from bayesgum.graph.quantity import Quantity
from bayesgum.methods.checks import input_warnings
from bayesgum.methods.constraints.elimination import eliminate_constraints
from bayesgum.methods.stages import density_stand_ins, find_resampled
from bayesgum.model.canonical import CanonicalModel, canonicalise
from bayesgum.model.model import Model
from bayesgum.model.serialisation import MissingFunction
from bayesgum.results.warning import ResultWarning


class Updated(NamedTuple):
    canonical: CanonicalModel
    warnings: list[ResultWarning]


def with_earlier_results(model: Model) -> Updated:
    """Return the canonical model, with the readings of the earlier posteriors that it uses."""
    observations, exact = list(model.observations), {}  # type: ignore[var-annotated]
    joined: set[str] = set()
    while True:
        observed = [*(part for o in observations for part in o.parts), *exact.values()]
        everywhere = find_resampled([*model.reported.values(), *observed])
        needed = {key: everywhere[key] for key in find_resampled(observed)}
        more = [
            node
            for nodes in needed.values()
            for node in nodes
            if node not in exact and _has_model(node)
        ]
        if not more:
            break
        for node in more:
            exact[node] = node.detail.origin
            if (key := node.operands[0].id) not in joined:
                joined.add(key)
                observations += [
                    replace(o, name=f"{o.name}@{key[:6]}") for o in node.detail.observations
                ]
    whole = model
    if exact:
        outputs = {
            f"({index})": q for index, q in enumerate([*model.reported.values(), *exact.values()])
        }
        whole = Model(outputs, observations=observations, correlations=model.correlations)
    smoothed = [nodes for key, nodes in needed.items() if key not in joined]
    stand_ins = {node: q for nodes in smoothed for node, q in density_stand_ins(nodes).items()}
    canonical = canonicalise(whole, stand_ins=stand_ins, defined=exact, reported=model.reported)
    canonical = eliminate_constraints(canonical, priors=True)
    warnings = input_warnings(whole, joined)
    if several := [
        node.detail.label for nodes in smoothed if sum(q.size for q in nodes) > 1 for node in nodes
    ]:
        message = (
            f"The prior of {listing(several)} is smoothed from an earlier result's draws, which "
            "blurs a narrow or curved dependence between them. Evaluate both stages in one model."
        )
        warnings.append(ResultWarning("smoothed_prior", message))
    return Updated(canonical, warnings)


def _has_model(node: Quantity) -> bool:
    if node.detail.origin is None:
        return False
    roots = [node.detail.origin, *(part for o in node.detail.observations for part in o.parts)]
    return not any(
        isinstance(step.detail, MissingFunction) for step in walk(roots, parameters=True)
    )
