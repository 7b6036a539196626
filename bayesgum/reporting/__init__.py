"""Text, JSON, plots and HTML out."""
