"""Model files, expressions and tables in."""
