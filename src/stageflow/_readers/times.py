"""Moved to `_tables.times`."""

from stageflow._tables.times import TimeReader, has_date, joined

__all__ = ["TimeReader", "has_date", "joined"]
