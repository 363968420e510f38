"""The gauging table, with a row for each point velocity."""

from dataclasses import replace
from pathlib import PurePath

import numpy as np
import polars as pl

from stageflow._errors import DataError
from stageflow._gauging import codes
from stageflow._gauging.measured_columns import COLUMNS
from stageflow._readers.gaugings.instrument import Part
from stageflow._readers.gaugings.roles import Chosen, find_roles, misspellings
from stageflow._readers.gaugings.si_values import in_si
from stageflow._register.reading import Reading
from stageflow._tables.description import Description
from stageflow._tables.frames import FRAME
from stageflow._tables.whole_table import Table, as_text, reasons


def read(table: Table, reading: Reading, chosen: Chosen) -> Part:
    """A cell that cannot be read becomes its row's `error`."""
    if table.rows.is_empty():
        raise DataError(
            f"{table.source}: there are no rows under the headings. Give a row for each velocity."
        )
    roles = find_roles(table, chosen)
    numeric = {at: role for role, at in roles.items() if role in COLUMNS}
    cells, units, warnings = in_si(table, numeric, COLUMNS, reading)
    columns = {"row": table.rows} | {role: cells[at].values for at, role in numeric.items()}
    columns |= {role: table.text(roles[role]) for role in ("channel", "meter") if role in roles}
    errors = [table.overflow(), *(column.errors for column in cells.values())]
    if (at := roles.get("time", roles.get("date"))) is not None:
        how = reading.model_dump(include={"timezone", "date_order", "time_format"})
        (columns["time"], error), assumed = table.times(at, roles.get("date"), **how)
        errors.append(error)
        if assumed.any():
            columns["warnings"] = assumed.cast(pl.Int64) * codes.TIME_ZONE_ASSUMED
    runs, unnamed = _runs(table, {role: roles[role] for role in ("gauging", "station") if role in roles})
    points = pl.DataFrame(columns)
    if found := [error for error in (*errors, unnamed) if error is not None]:
        points = points.with_columns(error=pl.coalesce(found))
    described = Description.of(table, points, {at: role for role, at in roles.items()}, units)
    uses = [replace(use, role_from="option") if use.role in chosen else use for use in described.columns]
    return Part(runs, replace(described, columns=uses, warnings=[*misspellings(table, roles), *warnings]))


def _runs(table: Table, ids: dict[str, int]) -> tuple[pl.DataFrame, pl.Series | None]:
    """The stretches of rows that share a gauging and a station, and the errors of rows with no id.

    A row with no id fails the gauging above it. The station may be given on a gauging's first row alone.
    """
    starts = np.zeros(1, np.int64)
    for at in ids.values():
        lengths = table.cells[at].rle().struct.field("len").to_numpy().astype(np.int64)
        own = np.cumsum(lengths) - lengths
        starts = np.union1d(starts, own) if len(starts) > 1 else own
    runs = pl.DataFrame({"rows": np.diff(starts, append=len(table.rows))}).with_columns(
        file=pl.lit(table.source),
        station=pl.lit(None, pl.String),
        gauging=pl.lit("1" if table.source == FRAME else PurePath(table.source).stem),
    )
    runs = runs.with_columns(as_text(table.cells[at].gather(starts)).alias(name) for name, at in ids.items())
    unnamed = None
    if runs["gauging"].has_nulls():
        rows = pl.Series(np.repeat(runs["gauging"].is_null().to_numpy(), runs["rows"]))
        unnamed = reasons(rows, pl.lit("the row has no gauging id; give it one"))
        runs = runs.with_columns(pl.col("gauging").forward_fill().backward_fill())
    if 0 < runs["station"].null_count() < runs.height:
        filled = pl.col("station").forward_fill().backward_fill()
        runs = runs.with_columns(filled.over(pl.col("gauging").rle_id()))
    return runs, unnamed
