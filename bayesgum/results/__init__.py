"""The result types, their diagnostics, their display and their storage.

The layers above read a result through its public methods, or through `access`.
"""
