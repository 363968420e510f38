"""From a table of gaugings to their ratings and residuals."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._arrays import Floats
from stageflow._errors import DataError
from stageflow._gauging.fitting.sample import Knowledge, Sample, log_variance
from stageflow._gauging.fitting.stable_periods import History, StablePeriod

_SORTED_BY_STAGE = 0.9  # the rank correlation of row and stage over which rows are not in order of time


@dataclass(frozen=True)
class GaugingSeries:
    """A station's gaugings. Each table has a column `visit`: the day's number, or else the row's.

    `flowing` has those with flow, in the order given, and `dry` the rest. `trusted` has those of `flowing`
    that are fitted, in order of time and without repeats. `outliers` has those that were given no weight.
    """

    flowing: pl.DataFrame
    dry: pl.DataFrame
    trusted: pl.DataFrame
    outliers: pl.DataFrame

    @classmethod
    def of(cls, pairs: pl.DataFrame) -> Self:
        row = pl.int_range(pl.len())
        visit = pl.col("day") if pairs["time"].count() else row
        pairs = pairs.with_columns(visit=visit.cast(pl.Int64).cast(pl.Float64), number=row)
        # A row that repeats the time, stage and discharge of an earlier one takes that row's number.
        first = pl.col("number").min().over("time", "stage", "discharge")
        flowing = pairs.filter(pl.col("discharge") > 0).with_columns(
            number=pl.when(pl.col("time").is_null()).then("number").otherwise(first)
        )
        distinct = flowing.filter(pl.col("number").is_first_distinct())
        trusted = distinct.sort("visit", "time", nulls_last=True, maintain_order=True)
        return cls(flowing, pairs.filter(pl.col("discharge") == 0), trusted, trusted.clear())

    def without(self, outliers: NDArray[np.bool_]) -> Self:
        """With the marked gaugings of `trusted` as its outliers."""
        return replace(self, trusted=self.trusted.filter(~outliers), outliers=self.trusted.filter(outliers))

    @property
    def dated(self) -> int:
        """How many of `trusted` have a date. They come first."""
        return self.trusted["time"].count()

    @property
    def last_time(self) -> dt.datetime | None:
        """The time of the latest trusted gauging, if they have dates."""
        return self.trusted["time"][self.dated - 1] if self.dated else None

    def history(self, knowledge: Knowledge) -> History:
        sample = Sample.of(*(self.trusted[name].to_numpy() for name in ("stage", "discharge", "uncertainty")))
        dry = (self.dry[name].to_numpy() for name in ("stage", "visit"))
        return History(sample, knowledge, self.trusted["visit"].to_numpy(), *dry)

    def first_visits(self, periods: list[StablePeriod]) -> Floats:
        """The visit with which each period after the first begins."""
        return self.trusted["visit"].to_numpy()[[period.rows.start for period in periods[1:]]]

    def check_order(self) -> None:
        """Undated rows can stand for time, unless they have been sorted."""
        ranks = pl.corr("visit", "stage", method="spearman").abs()
        if not self.dated and (self.trusted.select(ranks).fill_nan(0).item() or 0) > _SORTED_BY_STAGE:
            raise DataError(
                "--periods needs dates, or rows in order of time, and these are in order of stage. "
                "Add a column of dates, or name it with --time-column"
            )

    def residuals(self, periods: list[StablePeriod]) -> pl.DataFrame:
        """`flowing` with `rated`, `lower`, `upper`, `residual`, `inside`, `outlier` and `period`, from 1."""
        number = np.searchsorted(self.first_visits(periods), self.flowing["visit"].to_numpy(), "right")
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
            outlier=pl.col("number").is_in(self.outliers["number"].to_list()),
            period=number + 1,
        )
