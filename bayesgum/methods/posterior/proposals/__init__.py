"""Proposal distributions for the independence chain."""
