"""A table in US customary units, or rounded for publication."""

import dataclasses
from collections.abc import Callable, Sequence

import polars as pl

from stageflow._export.export_table import ExportTable
from stageflow._export.holes import WHOLE
from stageflow._results.schema import Column
from stageflow._units import FOOT, METRES_PER

US_UNITS = {"m": ("ft", FOOT), "m3/s": ("ft3/s", FOOT**3), "m3": ("ft3", FOOT**3)}  # each with its size in SI
_RUNOFF_IN = Column("runoff_in", "float64", "in", "the volume over `area_km2`")


def in_us_units(table: ExportTable) -> ExportTable:
    # Twelve figures lose nothing, and give back 11.76 ft where division leaves 11.760000000000002.
    columns, converted = [], []
    for column in table.columns:
        if column.unit in US_UNITS:
            unit, size = US_UNITS[column.unit]
            converted.append((pl.col(column.name) / size).round_sig_figs(12))
            column = column._replace(unit=unit)
        columns.append(column)
        if column.name == "runoff_mm":
            inches = pl.col("runoff_mm") * METRES_PER["mm"] / METRES_PER["in"]
            converted.append(inches.round_sig_figs(12).alias("runoff_in"))
            columns.append(_RUNOFF_IN)
    return _changed(table, columns, lambda frame: frame.with_columns(converted))


def rounded(table: ExportTable, figures: int) -> ExportTable:
    """Stage keeps three decimals, whatever its datum. Rounding never hides a gap or an estimate."""

    def round_column(column: Column) -> pl.Expr:
        values = pl.col(column.name).cast(pl.Float64)
        if column.name == "stage":
            return values.round(3)
        near = significant(values, figures)
        if column.name in ("coverage", "estimated"):
            return (
                pl.when(values < WHOLE).then(near.clip(0, round(1 - 0.1**figures, figures))).otherwise(near)
            )
        return near

    numbers = [one for one in table.columns if one.kind.startswith("float") and one.name != "exceedance"]
    columns = [one._replace(kind="float64") if one in numbers else one for one in table.columns]
    return _changed(table, columns, lambda frame: frame.with_columns(map(round_column, numbers)))


def significant(values: pl.Expr, figures: int) -> pl.Expr:
    """Round to significant figures. Large values become whole, where Polars gives 123000.00000000001."""
    near = values.round_sig_figs(figures)
    return pl.when(near.abs() >= 10**figures).then(near.round(0)).otherwise(near)


def _changed(
    table: ExportTable, columns: Sequence[Column], change: Callable[[pl.DataFrame], pl.DataFrame]
) -> ExportTable:
    return dataclasses.replace(table, columns=columns, read=lambda station: map(change, table.read(station)))
