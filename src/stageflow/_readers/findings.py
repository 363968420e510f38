"""Moved to `_readers.stage`."""

from stageflow._readers.stage import disputed_times

__all__ = ["disputed_times"]
