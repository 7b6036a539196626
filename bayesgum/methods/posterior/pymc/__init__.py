"""A model, and the independence chain, in PyMC's own terms."""
