"""Moved to `_tables.numbers`."""

from stageflow._tables.numbers import DECIMAL_MARKS, CellError, NumberReader

__all__ = ["DECIMAL_MARKS", "CellError", "NumberReader"]
