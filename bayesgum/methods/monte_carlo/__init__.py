"""Propagation of distributions by Monte Carlo."""
