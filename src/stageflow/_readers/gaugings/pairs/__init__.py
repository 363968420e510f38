"""Gaugings as pairs of stage and discharge: any table of the two, the output of `gauge`, or eHSN notes."""

from stageflow._readers.gaugings.pairs.pair_columns import PairColumns
from stageflow._readers.gaugings.pairs.pair_files import describe_pairs, holds_pairs, read_pairs
from stageflow._readers.gaugings.pairs.pair_table import SCHEMA
from stageflow._readers.gaugings.pairs.quality import UNDER_ICE

__all__ = ["SCHEMA", "UNDER_ICE", "PairColumns", "describe_pairs", "holds_pairs", "read_pairs"]
