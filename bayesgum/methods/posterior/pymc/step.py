"""The independence chain as one of PyMC's step methods."""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
from pymc.step_methods.compound import BlockedStep

from bayesgum._util.arrays import Array
from bayesgum.engine.vector_function import VectorFunction, split
from bayesgum.methods.posterior.density.problem import log_prior, total
from bayesgum.methods.posterior.density.target import Target

_BLOCK = 2048
#: So many proposals are tried against the whole model.
_TRIED = 1000


class IndependenceStep(BlockedStep):
    """Proposals are those of the bayesgum model; they are judged by the PyMC model's own density.

    So whatever the user has added to it, priors, data or variables, is sampled rightly.
    """

    name = "independence"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"accepted": (bool, [])}

    def __init__(
        self, vars: list[Any], target: Target, proposal: Any, *, model: Any, **_: Any
    ) -> None:
        self._target, problem = target, target.problem
        self.vars, self._inputs, self._proposal = vars, problem.inputs, proposal
        priors = [log_prior(item.distribution, item) for item in problem.inputs]
        self._own = VectorFunction(
            [total(priors + [o.log_likelihood() for o in problem.observations])], problem.inputs
        )
        self._logp = model.compile_logp(jacobian=False)
        self._to_values = _transforms(model, vars)
        self.set_rng(np.random.default_rng())

    def set_rng(self, rng: Any) -> None:
        """Start a chain, as PyMC 5 asks."""
        self.rng = np.random.default_rng(rng)
        self._waiting: list[tuple[Array, float]] = []
        self._last: list[Any] | None = None
        self._excess = 0.0

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Start a chain, as later releases of PyMC ask."""
        self.set_rng(rng)

    def step(self, point: dict[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
        names = [variable.name for variable in self.vars]
        # The weight of a point that we did not propose is unknown, so the first move is free.
        fresh = self._last is None or not all(
            map(np.array_equal, self._last, (point[n] for n in names))
        )
        for _ in range(100_000 if fresh else 1):
            x, excess = self._next()
            if np.isfinite(excess):
                proposed = self._move(point, x)
                current = -np.inf if fresh else self._excess + self._logp(point)
                if excess + self._logp(proposed) + self.rng.standard_exponential() > current:
                    self._last, self._excess = [proposed[name] for name in names], excess
                    return proposed, [{"accepted": True}]
        return point, [{"accepted": False}]

    def estimate_efficiency(self, point: dict[str, Any], seed: int) -> float:
        """Return the proposals' ESS for the whole PyMC model, over that for our own model.

        Any other variables are held at `point`.
        """
        rng = np.random.default_rng(seed)
        x, own, _ = self._proposal(rng, _TRIED)
        x = self._target.complete(x, rng)
        with np.errstate(all="ignore"):
            excess, whole = own - self._own(x)[0], np.full(len(own), -np.inf)
            for column in np.flatnonzero(np.isfinite(excess)):
                whole[column] = excess[column] + self._logp(self._move(point, x[:, column]))
        return _count_effective(whole) / (_count_effective(own) or 1)

    def _move(self, point: dict[str, Any], x: Array) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            values = self._to_values(*split(x, self._inputs).values())
        return {**point, **{v.name: np.array(x) for v, x in zip(self.vars, values, strict=True)}}

    def _next(self) -> tuple[Array, float]:
        """A proposal, and its log weight less our own log density."""
        if not self._waiting:
            x, log_weights, _ = self._proposal(self.rng, _BLOCK)
            # Effects drawn from their exact conditional leave the weights as they are.
            x = self._target.complete(x, self.rng)
            with np.errstate(all="ignore"):
                self._waiting = list(zip(x.T, log_weights - self._own(x)[0], strict=True))
        return self._waiting.pop()


def _count_effective(log_weights: Array) -> float:
    """Return Kish's effective sample size."""
    finite = log_weights[np.isfinite(log_weights)]
    weights = np.exp(finite - finite.max(initial=-np.inf))
    return float(weights.sum() ** 2 / (weights @ weights)) if len(weights) else 0.0


def _transforms(model: Any, values: list[Any]) -> Any:
    """A function from the variables as users know them to PyMC's transformed ones."""
    import pytensor
    from pytensor.graph.replace import graph_replace

    natural = {model.values_to_rvs[value]: model.values_to_rvs[value].type() for value in values}
    outputs = []
    for rv, x in natural.items():
        transform = model.rvs_to_transforms.get(rv)
        outputs.append(x if transform is None else transform.forward(x, *rv.owner.inputs))
    return pytensor.function(
        list(natural.values()), graph_replace(outputs, natural, strict=False), mode="FAST_COMPILE"
    )
