"""The expression graph: quantities, and the operations that combine them."""

from bayesgum.graph import functions as functions  # Registers the composite NumPy functions.
