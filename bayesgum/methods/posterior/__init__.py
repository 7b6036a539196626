"""Bayesian inference for observation equations: the independence chain, with NUTS behind it."""
