"""From a table of gaugings to their ratings and residuals."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from stageflow._errors import DataError
from stageflow._gauging.fitting.sample import Knowledge, Sample, log_variance
from stageflow._gauging.fitting.stable_periods import History, StablePeriod

_SORTED_BY_STAGE = 0.9  # the rank correlation of row and stage over which rows are not in order of time


@dataclass(frozen=True)
class GaugingSeries:
    """`flowing` is in the order given, and `distinct` the same in order of time, without repeats.

    `dry` have no flow. Each has a column `visit`: the day's number, or the row's if there are no dates.
    """

    flowing: pl.DataFrame
    distinct: pl.DataFrame
    dry: pl.DataFrame

    @classmethod
    def of(cls, pairs: pl.DataFrame) -> Self:
        visit = pl.col("day") if pairs["time"].count() else pl.int_range(pl.len())
        pairs = pairs.with_columns(visit=visit.cast(pl.Int64).cast(pl.Float64))
        flowing = pairs.filter(pl.col("discharge") > 0)
        first = pl.struct("time", "stage", "discharge").is_first_distinct() | pl.col("time").is_null()
        distinct = flowing.filter(first).sort("visit", "time", nulls_last=True, maintain_order=True)
        return cls(flowing, distinct, pairs.filter(pl.col("discharge") == 0))

    @property
    def dated(self) -> int:
        """How many of `distinct` have a date. They come first."""
        return self.distinct["time"].count()

    def history(self, knowledge: Knowledge) -> History:
        sample = Sample.of(
            *(self.distinct[name].to_numpy() for name in ("stage", "discharge", "uncertainty"))
        )
        dry = (self.dry[name].to_numpy() for name in ("stage", "visit"))
        return History(sample, knowledge, self.distinct["visit"].to_numpy(), *dry)

    def check_order(self) -> None:
        """Undated rows can stand for time, unless they have been sorted."""
        ranks = pl.corr("visit", "stage", method="spearman").abs()
        if not self.dated and (self.distinct.select(ranks).fill_nan(0).item() or 0) > _SORTED_BY_STAGE:
            raise DataError(
                "--periods needs dates, or rows in order of time, and these are in order of stage. "
                "Add a column of dates, or name it with --time-column"
            )

    def residuals(self, periods: list[StablePeriod]) -> pl.DataFrame:
        """`flowing` with `rated`, `lower`, `upper`, `residual`, `inside` and `period`, from 1."""
        starts = self.distinct["visit"].to_numpy()[[period.rows.start for period in periods[1:]]]
        number = np.searchsorted(starts, self.flowing["visit"].to_numpy(), "right")
        stage = self.flowing["stage"].to_numpy()
        own = log_variance(self.flowing["uncertainty"].fill_null(strategy="max").to_numpy())
        rated, lower, upper = np.empty((3, stage.size))
        for at, (_, rating, shift) in enumerate(periods):
            rows = number == at
            rated[rows] = rating.discharge(stage[rows] + shift)
            lower[rows], upper[rows] = rating.interval(stage[rows] + shift, own[rows])
        return self.flowing.with_columns(rated=rated, lower=lower, upper=upper).with_columns(
            residual=100 * (pl.col("discharge") / pl.col("rated") - 1),
            inside=pl.col("discharge").is_between("lower", "upper"),
            period=number + 1,
        )
