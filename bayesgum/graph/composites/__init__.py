"""Composites: the NumPy and SciPy functions that are written in terms of the operations.

They need no derivative, unit rule or stored form of their own.
"""
