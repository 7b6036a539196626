"""Exact constraints, stated as observations with u = 0 (NPL 4.6 and 9.12)."""
