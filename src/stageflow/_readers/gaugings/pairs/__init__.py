"""Gaugings as pairs of stage and discharge: any table of the two, the output of `gauge`, or eHSN notes."""

from stageflow._readers.gaugings.pairs.gauging_times import DATES_UNREAD
from stageflow._readers.gaugings.pairs.pair_files import describe_pairs, holds_pairs, read_pairs
from stageflow._readers.gaugings.pairs.pair_table import SCHEMA, PairColumns
from stageflow._readers.gaugings.pairs.quality import UNDER_ICE

__all__ = [
    "DATES_UNREAD",
    "SCHEMA",
    "UNDER_ICE",
    "PairColumns",
    "describe_pairs",
    "holds_pairs",
    "read_pairs",
]
