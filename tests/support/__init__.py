"""Helpers that the tests, the published cases and the benchmarks share."""
