"""A normal error plus a Laplace laboratory effect, with that effect integrated out."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.distributions import Laplace
from bayesgum.graph.quantity import Quantity, call
from bayesgum.model.likelihoods.base import Generator, Likelihood, Shape


class NormalLaplace(Likelihood):
    """The normal-Laplace distribution (Reed 2006). Only `consensus` offers it.

    The spread is the sd of the normal error, and the sd τ of the effect is in the place of `dof`.
    """

    name = "normal_laplace"
    spread_keys = ("u",)

    def log_density(
        self, y: Quantity, prediction: Quantity, spread: Quantity, dof: Quantity
    ) -> Any:
        z, rate = (y - prediction) / spread, math.sqrt(2) * spread / dof
        sides = [_log_side(sign * z, rate) for sign in (1, -1)]
        return call("logaddexp", *sides) + call("log", rate / (4 * spread))

    def simulate(
        self, rng: Generator, prediction: Array, spread: Array, dof: Array, size: Shape
    ) -> Array:
        return Laplace(prediction, dof).draw(rng, size) + spread * rng.standard_normal(size)


def _log_side(z: Quantity, rate: Quantity) -> Quantity:
    """Return the log of exp(rate²/2 − rate z) erfc((rate − z)/√2), also where τ is nearly zero."""
    t = (rate - z) / np.sqrt(2)
    near = call("log", call("erfcx", call("maximum", t, 0))) - z**2 / 2
    far = call("log", call("erfc", call("minimum", t, 0))) + rate * (rate / 2 - z)
    return call("where", t > 0, near, far)


NORMAL_LAPLACE = NormalLaplace()
