"""Moved to `_tables.source`."""

from stageflow._tables.source import grids, opened, start_of

__all__ = ["grids", "opened", "start_of"]
