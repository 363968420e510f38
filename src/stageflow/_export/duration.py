"""Flow duration: the daily mean that is equalled or exceeded on a given share of days."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from stageflow._arrays import Flags, Floats
from stageflow._export.holes import HOLES, UNTRUSTED, flags_of
from stageflow._flags import BELOW_LIMIT, INCOMPLETE, MISSING

PERCENTS = (1.0, 2.0, 5.0, 10.0, 20.0, 30.0, 40.0, 50.0, 60.0, 70.0, 80.0, 90.0, 95.0, 98.0, 99.0)
TOLERATED_BIAS = 0.01  # the share by which leaving out unrated days may move a figure before it is flagged

_SCHEMA = pl.Schema(
    {"exceedance": pl.Float64, "discharge": pl.Float64, "uncertainty": pl.Float32, "flags": pl.UInt32}
)


def exceeded(means: Floats, percents: Sequence[float] | Floats) -> Floats:
    """Linear between the ranked means, of which the highest is at 0 % and the lowest at 100 %."""
    return np.asarray(np.percentile(means, 100 - np.asarray(percents, np.float64)))


def duration(daily: pl.DataFrame, percents: Sequence[float] = PERCENTS) -> pl.DataFrame:
    """`exceedance`, `discharge`, `uncertainty` and `flags`, from rows of one station's `daily` table.

    A figure takes its flags and its uncertainty from the two days between which it lies: the errors that
    survive a day's mean are systematic, and move all days of like flow together. Every figure also takes
    the flags of any hole or untrusted value in the period, since the true flows could have had any rank.
    """
    ranked = daily.drop_nulls("mean").sort("mean", maintain_order=True)
    if ranked.is_empty():
        reasons = flags_of(daily) | MISSING
        return pl.DataFrame([(percent, None, None, reasons) for percent in percents], _SCHEMA, orient="row")
    discharge = exceeded(ranked["mean"].to_numpy(), percents)
    rank = (100 - np.asarray(percents, np.float64)) * (ranked.height - 1) / 100
    below, above = ranked[np.floor(rank).astype(np.int64)], ranked[np.ceil(rank).astype(np.int64)]
    bias = bias_flags(daily, percents, discharge)
    uncertainty = np.maximum(below["uncertainty"].to_numpy(), above["uncertainty"].to_numpy())
    columns = {
        "exceedance": np.asarray(percents, np.float64),
        "discharge": discharge,
        "uncertainty": np.where(bias == 0, uncertainty, np.nan),
        "flags": below["flags"].to_numpy()
        | above["flags"].to_numpy()
        | bias
        | (flags_of(daily) & (HOLES | UNTRUSTED)),
    }
    return pl.DataFrame(columns, _SCHEMA, nan_to_null=True)


def bias_flags(daily: pl.DataFrame, percents: Sequence[float], discharge: Floats) -> Flags:
    """Flags for the figures that would move if the unrated days were the highest, or the lowest, of all."""
    means, flags = daily["mean"].to_numpy(), daily["flags"].to_numpy()
    unrated = {
        INCOMPLETE: (flags & INCOMPLETE != 0, 1e30),
        BELOW_LIMIT: ((flags & BELOW_LIMIT != 0) & np.isnan(means), 0.0),
    }
    bias = np.zeros(discharge.size, np.uint32)
    for flag, (days, extreme) in unrated.items():
        if days.any():
            supposed = np.where(days, extreme, means)
            moved = np.abs(exceeded(supposed[~np.isnan(supposed)], percents) - discharge)
            bias[moved > TOLERATED_BIAS * discharge] |= flag
    return bias
