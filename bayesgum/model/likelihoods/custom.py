"""The likelihood of readings whose log density the user has written out."""

from __future__ import annotations

from typing import Any

from bayesgum._util.arrays import Array
from bayesgum.errors import NotApplicableError
from bayesgum.graph.quantity import Quantity
from bayesgum.model.likelihoods.base import Likelihood


class CustomLikelihood(Likelihood):
    """Its "prediction" is the log density itself. `observe` does not offer it."""

    name = "log_density"
    has_values = False
    asks_maximum_likelihood = True

    @property
    def description(self) -> str:
        return "its own log density"

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        return prediction

    def to_pymc(self, pm: Any, name: str, y: Array, prediction: Any, spread: Any, dof: Any) -> Any:
        return pm.Potential(name, prediction)

    def _unsupported(self, what: str) -> NotApplicableError:
        return NotApplicableError(
            f"an observation that is given by its log density has no {what}, which this step "
            "needs. Leave the step out, or state the readings with observe."
        )


CUSTOM = CustomLikelihood()
