"""Gaugings as pairs of stage and discharge: any table of the two, the output of `gauge`, or eHSN notes."""

from stageflow._readers.gaugings.pairs.files import describe_pairs, holds_pairs, read_pairs
from stageflow._readers.gaugings.pairs.quality import UNDER_ICE
from stageflow._readers.gaugings.pairs.table import SCHEMA, Columns
from stageflow._readers.gaugings.pairs.times import DATES_UNREAD

__all__ = ["DATES_UNREAD", "SCHEMA", "UNDER_ICE", "Columns", "describe_pairs", "holds_pairs", "read_pairs"]
