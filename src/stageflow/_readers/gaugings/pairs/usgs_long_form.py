"""The USGS's field measurements in long form: a row for each value, tied together by `field_visit_id`."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from stageflow._errors import DataError
from stageflow._tables.whole_table import Table, has_headings

_NEEDED = ("parameter_code", "value", "unit_of_measure", "field_visit_id")
_DISCHARGE, _STAGE = "60", "65"  # parameter codes, without the zeros that a spreadsheet drops


def is_heading(cells: Sequence[str]) -> bool:
    return bool(has_headings(*([name] for name in _NEEDED))(cells))


def as_pairs(table: Table) -> Table:
    """The rows of discharge, with a column added for the stage of each.

    That stage is the visit's mean gauge height, or else any of its gauge heights: the nearest in time.
    """
    places = {name: table.find(name) for name in (*_NEEDED, "reading_type", "time")}
    texts = {name: None if at is None else table.text(at) for name, at in places.items()}
    rows = pl.DataFrame().select(**texts).cast(pl.String).with_row_index("index")
    rows = rows.with_columns(
        pl.col("parameter_code").str.strip_chars_start("0"),
        time=pl.col("time")
        .str.head(16)
        .str.replace(" ", "T")
        .str.to_datetime("%Y-%m-%dT%H:%M", strict=False),
        is_mean=pl.col("reading_type").str.contains("(?i)mean").fill_null(False),
    )
    flows, stages = rows.filter(parameter_code=_DISCHARGE), rows.filter(parameter_code=_STAGE)
    if flows.is_empty() or stages.is_empty():
        raise DataError(
            f"{table.source}: gaugings need both discharge (00060) and gauge height (00065) in the column "
            "parameter_code. Download the field measurements again with both."
        )
    paired = (
        flows.join(stages.drop_nulls("value"), on="field_visit_id", how="left", suffix="_stage")
        .sort("index", ~pl.col("is_mean_stage"), (pl.col("time") - pl.col("time_stage")).abs(), "index_stage")
        .unique("index", keep="first", maintain_order=True)
    )
    kept = paired["index"]
    added = [f"stage ({_unit(table, stages)})", f"discharge ({_unit(table, flows)})"]
    return replace(
        table,
        headings=[*table.headings, *added],
        cells=[*(column.gather(kept) for column in table.cells), paired["value_stage"], paired["value"]],
        rows=table.rows.gather(kept),
        overflowing=None,
    )


def _unit(table: Table, rows: pl.DataFrame) -> str:
    if len(units := rows["unit_of_measure"].drop_nulls().unique().sort()) != 1:
        raise DataError(
            f"{table.source}: the values of parameter 000{rows['parameter_code'][0]} need one "
            f"unit_of_measure, but have {' and '.join(units) or 'none'}. Convert them to one."
        )
    return str(units[0])
