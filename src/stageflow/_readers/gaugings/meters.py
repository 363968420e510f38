"""The table of current meters' calibrations."""

import math

import polars as pl

from stageflow._errors import DataError
from stageflow._gauging.measured_columns import COLUMNS, MeasuredColumn
from stageflow._readers.gaugings.si_values import in_si
from stageflow._register.reading import Reading
from stageflow._tables.heading_search import Search
from stageflow._tables.whole_table import Table, has_headings, reasons

WANTED = "the columns slope and intercept"
SEARCH = Search(has_headings(["slope"], ["intercept"]))
_KINDS = {
    "up_to": MeasuredColumn("number"),
    "slope": COLUMNS["meter_slope"],
    "intercept": COLUMNS["meter_intercept"],
}


def read(table: Table, reading: Reading) -> pl.DataFrame:
    """`meter`, `up_to` (revolutions a second), `slope` and `intercept`: a row for each equation."""
    if table.rows.is_empty():
        raise DataError(
            f"{table.source}: there are no rows under the headings. Give a row for each equation."
        )
    named = table.find("meter")
    places = {name: at for name in _KINDS if (at := table.find(name)) is not None}
    cells, *_ = in_si(table, {at: name for name, at in places.items()}, _KINDS, reading)
    meters = pl.DataFrame({"row": table.rows}).with_columns(
        meter=pl.lit(None, pl.String) if named is None else table.text(named), up_to=pl.lit(None, pl.Float64)
    )
    meters = meters.with_columns(cells[at].values.alias(name) for name, at in places.items())
    meters = meters.with_columns(pl.col("up_to").fill_null(math.inf))
    for errors in (table.overflow(), *(column.errors for column in cells.values())):
        table.refuse(errors)
    incomplete = ~(meters["slope"] > 0).fill_null(False) | meters["intercept"].is_null()
    table.refuse(reasons(incomplete, pl.lit("give a slope over 0 and an intercept")))
    twice = meters.select("meter", "up_to").is_duplicated()
    table.refuse(
        reasons(twice, pl.lit("two equations of one meter cover the same rates; give each its up_to"))
    )
    return meters
