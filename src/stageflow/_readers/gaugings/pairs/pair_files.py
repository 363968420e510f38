"""Files of pairs, told apart by their content."""

from dataclasses import replace
from pathlib import PurePath
from typing import Any

import polars as pl

from stageflow._clock import to_utc
from stageflow._errors import DataError
from stageflow._readers.gaugings import ehsn
from stageflow._readers.gaugings.gauging_files import locations
from stageflow._readers.gaugings.pairs.pair_table import SCHEMA, PairColumns, pairs_of
from stageflow._readers.gaugings.pairs.quality import UNDER_ICE
from stageflow._readers.gaugings.table_kinds import is_heading as has_verticals
from stageflow._register.reading import Reading
from stageflow._storage.location import Location
from stageflow._tables.description import Description
from stageflow._tables.file_kinds import grids, opened, start_of
from stageflow._tables.grid import NoTableError
from stageflow._tables.whole_table import read_tables, tables_in


def read_pairs(source: Any, reading: Reading, columns: PairColumns) -> tuple[pl.DataFrame, list[str]]:
    """The gaugings of some files or of a data frame, with the columns of `SCHEMA`, and warnings."""
    if (places := locations(source)) is None:
        tables = read_tables(source, columns.search(reading), columns.wanted())
        found = [pairs_of(table, reading, columns) for table in tables]
    else:
        found = [one for place in places for one in _read(place, reading, columns)]
    return pl.concat(one.records for one in found), [text for one in found for text in one.warnings]


def holds_pairs(place: Location) -> bool:
    """Whether a file has stage and discharge, and no verticals to compute the discharge from."""
    is_pairs = PairColumns().search(Reading()).test
    try:
        with opened(place) as file:
            if ehsn.recognises(start_of(file, 4096)):
                ehsn.read(file, str(place), None)
                return False
            grid = next(grids(file, str(place), lambda cells: is_pairs(cells) or has_verticals(cells)))
            return not has_verticals(grid.headings)
    except (DataError, NoTableError) as problem:
        return "holds no verticals" in str(problem)


def describe_pairs(place: Location, reading: Reading) -> list[Description]:
    """What `inspect` shows. Raises `DataError` if the file holds no pairs."""
    shown = ("station", "gauging", "time", "stage", "discharge", "uncertainty", "unused")
    return [
        replace(one, records=one.records.select(name for name in shown if _is_shown(one.records[name])))
        for one in _read(place, reading, PairColumns(stage=reading.stage_column))
    ]


def _is_shown(column: pl.Series) -> bool:
    return column.count() > 0 or column.name in ("stage", "discharge")


def _read(place: Location, reading: Reading, columns: PairColumns) -> list[Description]:
    with opened(place) as file:
        if ehsn.recognises(start_of(file, 4096)):
            return [_of_notes(ehsn.read_summary(file, str(place)), str(place), reading)]
        tables = [*tables_in(file, str(place), columns.search(reading), columns.wanted())]
    return [pairs_of(table, reading, columns) for table in tables]


def _of_notes(summary: ehsn.FrontPage, source: str, reading: Reading) -> Description:
    time = pl.Series([summary.time], dtype=pl.Datetime("us", "UTC"))
    zoneless = summary.time is not None and summary.time.tzinfo is None
    day = None if summary.time is None else summary.time.date()
    if zoneless and reading.timezone:
        try:
            time = pl.Series(to_utc(time.dt.epoch("us").to_numpy(), reading.timezone))
        except ValueError as problem:
            raise DataError(f"{source}: {problem}") from None
    row = {
        "file": source,
        "station": summary.station,
        "gauging": PurePath(source).stem,
        "day": day,
        "stage": summary.stage,
        "discharge": summary.discharge,
        "unused": UNDER_ICE if summary.under_ice else None,
        "zone_assumed": zoneless and not reading.timezone,
        "units_assumed": False,
    }
    return Description(
        source, "eHSN", pl.DataFrame([row], SCHEMA).with_columns(time=time.cast(SCHEMA["time"]))
    )
