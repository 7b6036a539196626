"""The expression graph: quantities, and the operations that combine them."""

# These modules register NumPy functions with `quantity.call` when they are imported.
from bayesgum.graph.composites import calculus as calculus
from bayesgum.graph.composites import complex_functions as complex_functions
from bayesgum.graph.composites import functions as functions
from bayesgum.graph.composites import statistics as statistics
from bayesgum.graph.coords import rules as rules
