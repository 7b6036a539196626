"""The GUM uncertainty framework: the law of propagation, and least squares."""
