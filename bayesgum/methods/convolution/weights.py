"""The weights of the inputs in a linear model, or the reason why a model is not linear."""

from __future__ import annotations

import numpy as np

from bayesgum._util.arrays import Array
from bayesgum.engine.estimates import inputs_of
from bayesgum.engine.vector_function import VectorFunction
from bayesgum.errors import NotApplicableError, listing
from bayesgum.graph.linearity import is_linear_step
from bayesgum.graph.node import downstream
from bayesgum.graph.quantity import Quantity, build, literal
from bayesgum.methods.checks import is_quick
from bayesgum.model.carried import Resample

#: For more inputs, an identity matrix costs more than differentiating does.
_MAX_UNIT_VECTORS = 1000


def find_weights(function: VectorFunction, names: list[str]) -> Array:
    """Return the constant Jacobian of the outputs, which have these `names`."""
    steps = downstream(function.outputs, function.variables)
    dependent = set(steps)
    others = [q for q in steps if q.op.name != "input" and not is_linear_step(q, dependent)]
    if not others and function.columns <= _MAX_UNIT_VECTORS:
        # Differentiating would load PyTensor, which takes far longer than the convolution.
        linear_part = VectorFunction(_drop_addends(function.outputs, steps), function.variables)
        return linear_part(np.eye(function.columns))
    if any(isinstance(step.detail, Resample) for step in others):
        raise NotApplicableError(
            "convolution is for independent inputs, but this model has joint draws, as from an "
            "earlier result. Use monte_carlo, or give one quantity's draws to from_samples."
        )
    if not is_quick(others):
        raise NotApplicableError(
            "convolution is for linear models, and cannot tell whether an external function is "
            "linear. Write it as a formula, or use monte_carlo."
        )
    for step in others:  # Some are linear nonetheless, such as solving with an exact matrix.
        uncertain = [operand for operand in dict.fromkeys(step.operands) if operand in dependent]
        if not VectorFunction([step], uncertain).has_constant_jacobian:
            name = next(
                name
                for name, output in zip(names, function.outputs, strict=True)
                if downstream([output], [step])
            )
            what = step.detail.label.partition(",")[0] if step.is_custom else step.op.name
            raise NotApplicableError(
                f"convolution is for linear models, but {name} is not linear in "
                f"{listing(item.name for item in inputs_of([step]))}, because of the step "
                f"'{what}'. Use monte_carlo."
            )
    return function.jacobian(np.zeros((function.columns, 1)))[..., 0]


def _drop_addends(outputs: list[Quantity], steps: list[Quantity]) -> list[Quantity]:
    """Copy linear `steps` with zero for each exact addend, which could swamp a small weight."""
    copies: dict[Quantity, Quantity] = {}
    for step in steps:
        if step.op.name == "input":
            copies[step] = step
            continue
        operands = []
        for position, operand in enumerate(step.operands):
            is_factor = step.op.name in ("multiply", "divide", "matmul")
            is_condition = step.op.name == "where" and position == 0
            exact = operand if is_factor or is_condition else literal(np.zeros(operand.shape))
            operands.append(copies.get(operand, exact))
        copies[step] = build(step.op.name, operands, step.shape, detail=step.detail)
    return [copies.get(output, literal(np.zeros(output.shape))) for output in outputs]
