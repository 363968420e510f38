"""Annual maxima and peaks over a threshold, each with what a flood study should know of it."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np
import polars as pl

from stageflow._export.floods import independent_floods, usual_separation
from stageflow._export.holes import HOLES, UNTRUSTED, WHOLE
from stageflow._flags import BRIDGED, INCOMPLETE, MISSING
from stageflow._register.station import Station
from stageflow._time import ALWAYS, DAY

PEAKS_A_YEAR = 3  # on average, over the default threshold


def peaks(
    station: Station,
    records: Iterable[pl.DataFrame],
    daily: pl.DataFrame,
    annual: pl.DataFrame,
    *,
    in_period: Callable[[pl.Expr], pl.Expr] = pl.Expr.is_not_null,
    threshold: float | None = None,
    separation: int | None = None,
) -> pl.DataFrame:
    """The `peaks` table of a station, from its `daily` and `annual` tables and its whole `flow` table.

    `records` is the last of those, in one or more parts. `in_period` tells, from dates, which water days and
    years are wanted. Independence is judged on the whole record, so a period that starts on a recession does
    not make a flood of it. In place of `approved` the table has `year_approved`.
    """
    separation = separation or usual_separation(station.area_km2)
    date = ((pl.col("time").dt.epoch("us") - station.day_origin) // DAY).cast(pl.Date).alias("date")
    years = annual.filter(in_period(pl.col("start"))).select("start", time="max_time")
    maxima: list[pl.DataFrame] = []
    ends: list[int] = []

    def noting_maxima() -> Iterator[pl.DataFrame]:
        """The records are read once, for the floods and for the annual maxima alike."""
        wanted = years["time"].drop_nulls()
        for part in records:
            time = part["time"]
            rows = time.search_sorted(wanted, "left")
            maxima.append(
                part.select(pl.all().gather(rows.filter(time.search_sorted(wanted, "right") > rows)))
            )
            ends.extend([*time.head(1).to_physical(), *time.tail(1).to_physical()])
            yield part

    floods = independent_floods(noting_maxima(), separation).filter(in_period(date))
    if threshold is None:
        covered = float(daily.filter(in_period(pl.col("date")))["coverage"].sum()) / 365.25
        threshold = _usual_threshold(floods["discharge"], covered)
    unrated, least = pl.col("discharge").is_null(), pl.lit(threshold, pl.Float64)
    chosen = [
        years.lazy()
        .join(pl.concat(maxima).lazy(), on="time", how="left", maintain_order="left")
        .with_columns(date, kind=pl.lit("annual")),
        floods.lazy()
        .filter(unrated | (pl.col("discharge") >= least))
        .sort("time")
        .with_columns(date, kind=pl.lit("threshold"), threshold=least)
        .join_asof(annual.lazy().select("start"), left_on="date", right_on="start"),
    ]
    days = daily.lazy().select("date", day_coverage="coverage")
    whole_years = annual.lazy().select("start", "coverage", year_flags="flags", year_approved="approved")
    table = (
        pl.concat(chosen, how="diagonal")
        .join(days, on="date", how="left", maintain_order="left")
        .join(whole_years, on="start", how="left", maintain_order="left")
        .with_columns(at_end=pl.col("time").to_physical().is_in(ends[:1] + ends[-1:] or [ALWAYS]))
        .collect(engine="in-memory")
    )
    return _judged(table.with_columns(_flags_around(table, daily, station, separation)), station)


def _usual_threshold(largest_first: pl.Series, years: float) -> float | None:
    """The threshold that lets `PEAKS_A_YEAR` floods through for each covered year, rated or not."""
    rated = largest_first.drop_nulls()
    count = round(PEAKS_A_YEAR * max(years, 1)) - largest_first.null_count()
    return None if rated.is_empty() else float(rated.head(max(count, 1))[-1])


def _flags_around(table: pl.DataFrame, daily: pl.DataFrame, station: Station, separation: int) -> pl.Series:
    """For each peak, the flags of the days in which a higher flow would have taken its place.

    That is the water year of an annual maximum, and the `separation` on each side of any other peak.
    A year that the record enters late or leaves early is MISSING.
    """
    is_annual, time = pl.col("kind") == "annual", pl.col("time").dt.epoch("us") - station.day_origin
    year = pl.col("start").cast(pl.Int64), pl.col("start").dt.offset_by("1y").cast(pl.Int64)
    spans = table.select(
        is_annual,
        first=pl.when(is_annual).then(year[0]).otherwise((time - separation) // DAY),
        end=pl.when(is_annual).then(year[1]).otherwise((time + separation) // DAY + 1),
    )
    dates, flags = daily["date"].cast(pl.Int64).to_numpy(), daily["flags"].to_numpy()
    found = []
    for annual, first, end in spans.iter_rows():
        days = flags[slice(*dates.searchsorted([first, end]))]
        cut_short = annual and days.size < end - first
        found.append(int(np.bitwise_or.reduce(days)) | (MISSING if cut_short else 0))
    return pl.Series("flags_around", found, pl.UInt32)


def _judged(table: pl.DataFrame, station: Station) -> pl.DataFrame:
    """A peak's flags are its record's, with any sign that the true peak may have been higher."""
    is_annual, unrated = pl.col("kind") == "annual", pl.col("discharge").is_null()
    cut_short = (
        pl.col("at_end")
        | (pl.col("day_coverage") < WHOLE)
        | (is_annual & (pl.col("coverage") < station.min_coverage))
    )
    # On a peak, SUSPECT and ESTIMATED speak of its own record. BRIDGED stands for them on the days around.
    in_doubt_nearby = pl.col("flags_around") & ~pl.col("flags") & UNTRUSTED != 0
    signs = [
        pl.col("flags"),
        pl.col("flags_around") & HOLES,
        pl.when(in_doubt_nearby).then(BRIDGED),
        pl.when(cut_short).then(MISSING),
        pl.when(~is_annual & unrated).then(INCOMPLETE),
        pl.when(is_annual).then(pl.col("year_flags") & INCOMPLETE),
        pl.when(is_annual & unrated).then("year_flags"),
    ]
    flags = pl.reduce(lambda one, other: one | other, [sign.cast(pl.UInt32).fill_null(0) for sign in signs])
    return table.select(
        pl.lit(station.id).alias("station"),
        "kind",
        "time",
        "stage",
        "discharge",
        pl.when(flags & INCOMPLETE == 0).then("uncertainty").alias("uncertainty"),
        flags.alias("flags"),
        "start",
        "coverage",
        "threshold",
        "year_approved",
    )
