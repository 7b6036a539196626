"""Result types, diagnostics and their display."""
