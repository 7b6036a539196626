"""Saving a result with its model, and loading it again."""

from bayesgum.results.storage.netcdf import get_versions, load, save

__all__ = ["get_versions", "load", "save"]
