"""How a stage table was read, for `inspect`."""

import polars as pl

from stageflow._readers.stage.layout import Layout
from stageflow._readers.stage.series import Series
from stageflow._register.reading import Reading
from stageflow._tables.description import ColumnUse, Description, plain_format
from stageflow._tables.grid import Grid


def described(grid: Grid, layout: Layout, series: Series, reading: Reading) -> Description:
    """Without its records, which are settled for the whole file at once."""
    timing = layout.timing
    roles = {it.index: (part.replace("_", " "), it.role_from) for part, it in timing.parts.items()}
    if timing.strung or len(roles) == 1:
        roles |= {it.index: ("time", it.role_from) for it in timing.strung or timing.columns}
    if (origin := "option" if reading.time_column else timing.origin) != "heading":
        roles = {at: (role, origin) for at, (role, _) in roles.items()}
    labels = [layout.first("station", "station_name"), *map(layout.first, ("parameter", "unit", "zone"))]
    roles |= {it.index: (it.says.role.removesuffix("_name"), it.role_from) for it in labels if it}
    roles |= {at: ("quality", layout.columns[at].role_from) for at in series.quality}
    uses = [ColumnUse(it.index + 1, it.name, *roles.get(it.index, ())) for it in layout.columns]
    for gauge, it in series.columns.items():
        role = gauge.replace("_", " ")
        uses[it.index] = ColumnUse(it.index + 1, it.name, role, it.role_from, it.says.unit, it.unit_from)
    zone, zone_from = (series.zones.zone, series.zones.origin) if series.zones.used else (None, "cells")
    name = grid.format or layout.facts.format or plain_format(grid.kind)
    return Description(grid.source, name, pl.DataFrame(), grid.heading_row, uses, zone, zone_from)
