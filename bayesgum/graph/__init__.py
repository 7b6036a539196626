"""Quantities, operations, units and the model; NumPy evaluation and PyTensor lowering."""

from bayesgum.graph import functions as functions  # Registers the composite NumPy functions.
from bayesgum.graph import linear_system as linear_system  # Registers np.linalg.solve.
