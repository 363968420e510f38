"""A station's daily values as CSV, in its own units. It holds no text that a user typed."""

import polars as pl

from stageflow._export.csv import named_flags
from stageflow._report.station.shown_results import ShownResults


def daily_csv(results: ShownResults) -> bytes:
    daily, unit = results.daily, results.units.flow.name.replace("³", "3")
    table = daily.select(
        "date",
        pl.col("mean", "min", "max").round_sig_figs(6).name.suffix(f" ({unit})"),
        pl.col("uncertainty").cast(pl.Float64).round(2).alias("uncertainty (%)"),
        pl.col("coverage", "estimated").round_sig_figs(6),
        named_flags(daily["flags"]),
        "approved",
    )
    return table.write_csv().encode()
