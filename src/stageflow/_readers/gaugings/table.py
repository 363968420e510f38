"""The gauging table, with a row for each point velocity, and the table of current meters."""

import difflib
import math
from collections.abc import Iterator
from pathlib import PurePath

import numpy as np
import polars as pl

from stageflow._errors import DataError
from stageflow._gauging import codes
from stageflow._gauging.columns import COLUMNS, TEXT_COLUMNS, Column
from stageflow._readers.gaugings.heading import Heading
from stageflow._readers.gaugings.instrument import Part
from stageflow._readers.gaugings.sheet import FRAME, Sheet, as_text, has_headings, reasons
from stageflow._register.reading import Reading

_ALSO = {
    "gauging": ("gauging_id", "gaging"),
    "station": ("station_id",),
    "time": ("datetime", "date_time", "timestamp", "date"),
}
_KNOWN = (*COLUMNS, *TEXT_COLUMNS, "time", *(name for names in _ALSO.values() for name in names))

WANTED = "the columns distance, depth and velocity"
is_heading = has_headings(
    ["distance"], ["depth", "line_length", "area"], ["velocity", "revolutions", "travel_time"]
)
METERS_WANTED = "the columns slope and intercept"
is_meters_heading = has_headings(["slope"], ["intercept"])


def read_points(sheet: Sheet, reading: Reading) -> Part:
    """The table of points. A cell that cannot be read becomes its row's `error`."""
    if sheet.rows.is_empty():
        raise DataError(f"{sheet.source}: there are no rows under the headings.")
    columns, errors = {"row": sheet.rows}, [sheet.overflow()]
    for name in ("channel", "meter"):
        if (at := sheet.find(name)) is not None:
            columns[name] = sheet.text(at)
    for name, kind in COLUMNS.items():
        if (at := sheet.find(name)) is not None:
            columns[name], error = sheet.numbers(at, kind, reading)
            errors.append(error)
    if (at := sheet.find("time", *_ALSO["time"])) is not None:
        (columns["time"], error), assumed = sheet.times(at, sheet.find("date"), reading)
        errors.append(error)
        if assumed.any():
            columns["warnings"] = assumed.cast(pl.Int64) * codes.TIME_ZONE_ASSUMED
    runs, unnamed = _runs(sheet)
    found = [error for error in (*errors, unnamed) if error is not None]
    points = pl.DataFrame(columns)
    return Part(runs, points.with_columns(error=pl.coalesce(found)) if found else points)


def _runs(sheet: Sheet) -> tuple[pl.DataFrame, pl.Series | None]:
    """The stretches of rows that share a gauging and a station, and the errors of rows with no id.

    Such a row fails the gauging above it. A station need stand only on a gauging's first row.
    """
    ids = {name: at for name in ("gauging", "station") if (at := sheet.find(name, *_ALSO[name])) is not None}
    starts = sheet.changes(ids.values())
    runs = pl.DataFrame({"rows": np.diff(starts, append=len(sheet.rows))}).with_columns(
        file=pl.lit(sheet.source),
        station=pl.lit(None, pl.String),
        gauging=pl.lit("1" if sheet.source == FRAME else PurePath(sheet.source).stem),
    )
    runs = runs.with_columns(as_text(sheet.cells[at].gather(starts)).alias(name) for name, at in ids.items())
    unnamed = None
    if runs["gauging"].has_nulls():
        rows = pl.Series(np.repeat(runs["gauging"].is_null().to_numpy(), runs["rows"]))
        unnamed = reasons(rows, pl.lit("the row has no gauging id; give it one"))
        runs = runs.with_columns(pl.col("gauging").forward_fill().backward_fill())
    if 0 < runs["station"].null_count() < runs.height:
        filled = pl.col("station").forward_fill().backward_fill()
        runs = runs.with_columns(filled.over(pl.col("gauging").rle_id()))
    return runs, unnamed


def misspellings(sheet: Sheet) -> Iterator[str]:
    """Columns that are passed over, though their names are close to one that would have been used."""
    names = [Heading.of(heading).name for heading in sheet.headings]
    absent = [name for name in _KNOWN if name not in names]
    for heading, name in zip(sheet.headings, names, strict=True):
        if name not in _KNOWN and (near := difflib.get_close_matches(name, absent, 1, 0.8)):
            yield f"{sheet.source}: the column {heading!r} is not used. Did you mean {near[0]!r}?"


def read_meters(sheet: Sheet, reading: Reading) -> pl.DataFrame:
    """`meter`, `up_to` (revolutions a second), `slope` and `intercept`: a row for each equation."""
    kinds = {
        "up_to": Column("number"),
        "slope": COLUMNS["meter_slope"],
        "intercept": COLUMNS["meter_intercept"],
    }
    if sheet.rows.is_empty():
        raise DataError(f"{sheet.source}: there are no rows under the headings.")
    at = sheet.find("meter")
    meters = pl.DataFrame({"row": sheet.rows}).with_columns(
        meter=pl.lit(None, pl.String) if at is None else sheet.text(at), up_to=pl.lit(None, pl.Float64)
    )
    errors = [sheet.overflow()]
    for name, kind in kinds.items():
        if (at := sheet.find(name)) is not None:
            values, error = sheet.numbers(at, kind, reading)
            meters = meters.with_columns(values.alias(name))
            errors.append(error)
    meters = meters.with_columns(pl.col("up_to").fill_null(math.inf))
    incomplete = ~(meters["slope"] > 0).fill_null(False) | meters["intercept"].is_null()
    errors.append(reasons(incomplete, pl.lit("give a slope over 0 and an intercept")))
    twice = meters.select("meter", "up_to").is_duplicated()
    errors.append(
        reasons(twice, pl.lit("two equations of one meter cover the same rates; give each its up_to"))
    )
    for error in errors:
        sheet.refuse(error)
    return meters
