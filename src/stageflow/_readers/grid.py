"""Moved to `_tables.grid`."""

from stageflow._tables.grid import Block, Grid, HeadingTest, NoTableError, trimmed

__all__ = ["Block", "Grid", "HeadingTest", "NoTableError", "trimmed"]
