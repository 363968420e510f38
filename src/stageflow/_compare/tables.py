"""The tables of a comparison. Rows travel as JSON values, and become frames for users and for Parquet."""

import math
from typing import Any

import numpy as np
import polars as pl

CONTROL = "control"  # the name of a station's own method
FRESH_FIT = "fresh fit"  # and of the rating that is fitted to its gaugings

Row = dict[str, Any]
Tables = dict[str, list[Row]]

_TIME = pl.Datetime("us", "UTC")
_TYPES: dict[str, pl.DataType] = {
    "": pl.Float64(),
    "text": pl.String(),
    "count": pl.Int64(),
    "truth": pl.Boolean(),
    "time": _TIME,
    "date": pl.Date(),
}

# Each column is `name:type`, or a bare name for a float.
_COLUMNS = {
    "methods": """station:text method:text kind:text records:count without_discharge outside_limits
        uncertainty records_per_second""",
    "alternatives": """station:text method:text records:count only_control:count only_alternative:count
        bias spread beyond_uncertainty control_volume volume volume_change volume_change_uncertainty
        control_peak peak peak_change control_q95 q95 q95_change incomplete:truth""",
    "bands": "station:text method:text band:text low high records:count bias spread beyond_uncertainty",
    "scores": """station:text method:text rank:count gaugings:count unrated:count bias bias_uncertainty rmse
        inside drift drift_uncertainty distinct:truth verdict:text""",
    "residuals": """station:text method:text gauging:text time:time stage recorded_stage gauged
        gauged_uncertainty discharge uncertainty flags:count residual inside:truth file:text""",
    "review": "station:text gaugings:count bias rmse fit_rmse avoidable distinct:truth",
    "gauging_methods": """comparison:text variant:text reference:text gaugings:count samples:count bias spread
        rmse iso_748""",
    "estimators": "estimator:text gaugings:count lowest median highest",
    "changes": """station:text start:date records:count added:count removed:count changed:count
        uncertainty_changed:count flags_changed:count largest_change old_volume volume volume_change
        uncertainty old_peak peak peak_change incomplete:truth""",
}
SCHEMAS = {
    table: {name: _TYPES[kind] for name, _, kind in (column.partition(":") for column in columns.split())}
    for table, columns in _COLUMNS.items()
}
OF_STATIONS = ("methods", "alternatives", "bands", "scores", "residuals", "review")
OF_GAUGINGS = ("gauging_methods", "estimators")


def row(table: str, **values: Any) -> Row:
    """A row with every column of the table. What is not given, or is not finite, is None."""
    assert values.keys() <= SCHEMAS[table].keys(), values.keys() - SCHEMAS[table].keys()
    return {name: _plain(values.get(name)) for name in SCHEMAS[table]}


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def frame(table: str, rows: list[Row]) -> pl.DataFrame:
    schema = SCHEMAS[table]
    typed = pl.DataFrame(
        rows, {name: pl.String() if kind.is_temporal() else kind for name, kind in schema.items()}
    )
    if "time" in schema:
        return typed.with_columns(
            pl.col("time").str.to_datetime("%Y-%m-%dT%H:%M:%S%.fZ", time_unit="us", time_zone="UTC")
        )
    return typed.with_columns(pl.col("start").str.to_date("%Y-%m-%d")) if "start" in schema else typed


def rows_of(table: pl.DataFrame) -> list[Row]:
    """The inverse of `frame`."""
    return table.with_columns(
        pl.col(_TIME).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ"), pl.col(pl.Date).dt.to_string()
    ).to_dicts()


def ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan


def change(value: float | None, base: float | None) -> float:
    """In percent of `base`."""
    return 100 * (value / base - 1) if value is not None and base else math.nan
