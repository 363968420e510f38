"""Users' files in."""

from stageflow._tables import text

__all__ = ["text"]
