"""Moved to `_tables.grid`."""

from stageflow._tables.grid import Block, Grid, NoTableError, trimmed
from stageflow._tables.search import HeadingTest

__all__ = ["Block", "Grid", "HeadingTest", "NoTableError", "trimmed"]
