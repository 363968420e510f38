"""A station's results, read once for all its pages and put in its own units."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from stageflow._approval.extent import with_approval
from stageflow._arrays import Floats
from stageflow._report.page_units import UNITS, Units
from stageflow._report.station.outline import Outline
from stageflow._report.station.page_job import PageJob
from stageflow._report.station.saved_outline import read_outline
from stageflow._results.output_folder import read_frame, table_file
from stageflow._results.result_file import checked_description


@dataclass(frozen=True)
class ShownResults:
    """`monthly` and `annual` have `runoff` in place of `runoff_mm`, and the `max_flags` of their peaks."""

    units: Units
    made: dict[str, Any]  # the provenance
    outline: Outline
    daily: pl.DataFrame
    monthly: pl.DataFrame
    months_from_days: bool
    annual: pl.DataFrame
    balance: pl.DataFrame | None

    @property
    def means(self) -> Floats:
        return self.daily["mean"].drop_nulls().to_numpy()


def read_results(job: PageJob) -> ShownResults:
    """Raises `DataError` if a file is missing or damaged."""
    units = UNITS[job.station.units]
    files = {name: table_file(name, job.station.id) for name in ("daily", "monthly", "annual", "balance")}
    checked_description(job.results / files["daily"])
    made = checked_description(job.results / files["annual"])
    limits = {job.station.id: job.approved} if job.approved else {}
    tables = {
        table: _in_units(with_approval(read_frame(job.results / name, table), table, limits), units)
        for table, name in files.items()
        if name in job.files
    }
    periods = {table: tables[table] for table in ("monthly", "annual") if table in tables}
    peaks = pl.concat([frame["max_time"].dt.epoch("us") for frame in periods.values()]).drop_nulls()
    outline, peak_flags = read_outline(job, units, peaks.unique().to_numpy())
    own_flags = pl.col("max_time").dt.epoch("us").replace_strict(peak_flags, default=pl.col("flags"))
    periods = {table: frame.with_columns(max_flags=own_flags) for table, frame in periods.items()}
    from_days = "monthly" not in periods
    daily = tables["daily"]
    monthly = _months_of(daily, made["settings"]["min_coverage"]) if from_days else periods["monthly"]
    return ShownResults(
        units, made, outline, daily, monthly, from_days, periods["annual"], tables.get("balance")
    )


def _in_units(frame: pl.DataFrame, units: Units) -> pl.DataFrame:
    sizes = dict.fromkeys(("mean", "min", "max", "gain", "gain_uncertainty"), units.flow.size)
    sizes |= {"volume": units.volume.size, "runoff_mm": units.runoff.size}
    converted = frame.with_columns(pl.col(name) / size for name, size in sizes.items() if name in frame)
    return converted.rename({"runoff_mm": "runoff"}, strict=False)


def _months_of(daily: pl.DataFrame, min_coverage: float) -> pl.DataFrame:
    """Monthly figures for results of format 1, which lack them. The days cannot give their uncertainty."""
    months = daily.group_by(start=pl.col("date").dt.truncate("1mo"), maintain_order=True).agg(
        pl.col("min").min(),
        pl.col("max").max(),
        pl.col("volume").sum(),
        pl.col("flags").bitwise_or(),
        pl.col("approved").all(),
        max_flags=pl.col("flags").filter(pl.col("max") == pl.col("max").max()).first().fill_null(0),
        flow=(pl.col("mean") * pl.col("coverage")).sum(),
        days=pl.col("coverage").filter(pl.col("mean").is_not_null()).sum(),
    )
    coverage = pl.col("days") / pl.col("start").dt.month_end().dt.day()
    enough = (coverage >= min_coverage - 1e-12) & (coverage > 0)
    return months.with_columns(
        mean=pl.when(enough).then(pl.col("flow") / pl.col("days")),
        volume=pl.when(enough).then("volume"),
        coverage=coverage,
        **dict.fromkeys(("uncertainty", "estimated", "runoff"), pl.lit(None, pl.Float64)),
    )
