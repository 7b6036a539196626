"""The expression graph: quantities, and the operations that combine them."""

# These modules register NumPy functions with `quantity.call` when they are imported.
from bayesgum.graph import calculus as calculus
from bayesgum.graph import complex_quantity as complex_quantity
from bayesgum.graph import functions as functions
from bayesgum.graph import statistics as statistics
from bayesgum.graph.coords import rules as rules
