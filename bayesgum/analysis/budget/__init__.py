"""Uncertainty budgets: their rows, subtotals, sampled columns and printed layout."""
