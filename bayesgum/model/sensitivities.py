"""The sensitivity matrix of a measurement equation, by the inputs that the user stated."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesgum._util.resources import require_memory
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.errors import NotApplicableError
from bayesgum.graph.node import walk
from bayesgum.graph.rewriting import substitute
from bayesgum.model import decorrelation
from bayesgum.model.canonical import elements_of, gather_elements
from bayesgum.model.carried import Resample
from bayesgum.model.model import Model

if TYPE_CHECKING:
    import xarray as xr


def compute_sensitivities(model: Model, elements: list[str], moments: bool) -> xr.DataArray:
    """Differentiate the outputs, which have these `elements`, at the estimates of the inputs."""
    import xarray as xr

    outputs, inputs = list(model.outputs.values()), list(model.inputs.values())
    if model.observations or any(isinstance(node.detail, Resample) for node in walk(outputs)):
        raise NotApplicableError(
            "sensitivities: the matrix is that of a measurement equation, and this model has "
            "observations or joint draws. Use budget, which gives one output's sensitivities to "
            "the measured inputs."
        )
    function = VectorFunction(substitute(outputs, dict(model.duplicates)), inputs)
    require_memory(
        function.rows * function.columns,
        f"a matrix of {function.rows:,} by {function.columns:,} sensitivities",
        "Report fewer elements, or use budget.",
    )
    x = gather_elements(inputs, lambda item: decorrelation.summary(item, moments)[0])
    matrix = function.jacobian(x[:, None])[..., 0] if inputs else np.zeros((len(elements), 0))
    coords = {
        "output": elements,
        "input": elements_of(inputs),
        "output_unit": ("output", [q.unit or "" for q in outputs for _ in range(q.size)]),
        "input_unit": ("input", [q.unit or "" for q in inputs for _ in range(q.size)]),
    }
    return xr.DataArray(matrix, coords, ("output", "input"), "sensitivity")
