"""Moved to `_readers.stage`."""

from stageflow._readers.stage import read_whole

__all__ = ["read_whole"]
