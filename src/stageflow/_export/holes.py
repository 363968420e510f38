"""Holes in a record: the times in which a higher or lower flow may have passed unseen."""

import numpy as np
import polars as pl

from stageflow._flags import (
    ABOVE_LIMIT,
    BELOW_LIMIT,
    BRIDGED,
    ESTIMATED,
    EXCLUDED,
    IMPLAUSIBLE,
    MISSING,
    NO_CONTROL,
    NO_SOLUTION,
    SUSPECT,
)

HOLES = MISSING | NO_CONTROL | IMPLAUSIBLE | EXCLUDED | BRIDGED
UNTRUSTED = SUSPECT | ESTIMATED  # the record has a value, which may hide a flood as a hole does
WHOLE = 1 - 1e-9  # a coverage of 1, allowing for rounding
_UNRATED = ABOVE_LIMIT | BELOW_LIMIT | NO_SOLUTION


def with_gaps_flagged(daily: pl.DataFrame) -> pl.DataFrame:
    """A station's whole `daily` table, with MISSING on each day that lacks time for no stated reason.

    Version 1.1 left some such days without a flag, and those that were approved then stay as they are.
    The record's first and last days are short without having a gap.
    """
    flags = daily["flags"].to_numpy()
    unexplained = (daily["coverage"].to_numpy() < WHOLE) & (flags & (HOLES | _UNRATED) == 0)
    unexplained[:1] = unexplained[-1:] = False
    return daily.with_columns(flags=flags | unexplained * np.uint32(MISSING)) if unexplained.any() else daily


def flags_of(rows: pl.DataFrame) -> int:
    """Every flag that any of the rows has."""
    return int(np.bitwise_or.reduce(rows["flags"].to_numpy()))
