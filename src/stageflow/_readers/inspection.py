"""Tries every reader on a file, and reports what the likeliest of them would read, and why."""

import dataclasses
import datetime as dt
import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import polars as pl

from stageflow._controls.ratings.files.recognition import describe_rating
from stageflow._errors import ConfigError, DataError
from stageflow._readers.gaugings.gauging_files import describe_gaugings
from stageflow._readers.gaugings.pairs import describe_pairs
from stageflow._readers.stage import StageSource
from stageflow._readers.stage.stage_file import describe_stage
from stageflow._register.reading import Reading
from stageflow._storage.location import Location
from stageflow._tables.description import ColumnUse, Description
from stageflow._tables.grid import WrongKindError
from stageflow._time import iso

Kind = Literal["stage", "rating", "gaugings", "pairs"]

_FIRST_ROWS = 5
_DAY = dt.timedelta(days=1)


@dataclass(frozen=True)
class Inspection:
    """What `inspect` found in a file. Where it has several tables, the layout is that of the first.

    Attributes
    ----------
    file : str
        The file, with the sheet or series if it has several.
    kind : {"stage", "rating", "gaugings", "pairs"}
        A stage record, a rating table, the points of gaugings, or stage-discharge pairs.
    other_kinds : list of str
        The other kinds as which it can be read.
    format : str
        Such as "delimited text" or "AQUARIUS CSV".
    heading_row : int or None
        The line or row of the headings, from 1. None if the format has no such row.
    columns : list
        For each column: its `number` from 1, `heading`, `role` (None if it is not used) and `unit`, with
        `role_from` and `unit_from` to say where each was found.
    other_tables : list of str
        The further sheets or series that are read.
    zone, zone_from : str or None
        The time zone and where it was found. `zone_from` is "cells" if each time states its own.
    stations : list of str
        The stations that the file names.
    rows : int
        The number of records, points or pairs.
    start, end : datetime or None
        The earliest and latest time, in UTC.
    step : timedelta or None
        The commonest interval between a station's times.
    first_rows : polars.DataFrame
        The first five records, in SI units and UTC.
    warnings : list of str
        What reading it would warn of, and any option that is still needed.
    """

    file: str
    kind: Kind
    other_kinds: list[Kind]
    format: str
    heading_row: int | None
    columns: list[ColumnUse]
    other_tables: list[str]
    zone: str | None
    zone_from: str | None
    stations: list[str]
    rows: int
    start: dt.datetime | None
    end: dt.datetime | None
    step: dt.timedelta | None
    first_rows: pl.DataFrame
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        """The attributes as JSON values: times in ISO 8601, and `step` in seconds."""
        rows = self.first_rows.with_columns(pl.col(pl.Datetime).dt.to_string("%Y-%m-%dT%H:%M:%S%.fZ"))
        return vars(self) | {
            "columns": list(map(dataclasses.asdict, self.columns)),
            "start": self.start and iso(self.start),
            "end": self.end and iso(self.end),
            "step": self.step.total_seconds() if self.step else None,
            "first_rows": json.loads(rows.write_json()),
        }


def inspect_file(source: StageSource, reading: Reading, kind: Kind | None, station: str | None) -> Inspection:
    """If no reader takes the file, raises the refusal of the first one that recognised its kind."""
    readers = _readers(source, reading, station)
    if kind is not None and kind not in readers:
        raise ConfigError(f"kind: must be {' or '.join(readers)} (found {kind!r})")
    found: dict[Kind, list[Description]] = {}
    refusals: dict[Kind, DataError] = {}
    for name in [kind] if kind else readers:
        try:
            found[name] = readers[name]()
        except DataError as refusal:
            refusals[name] = refusal
    telling = {name: it for name, it in refusals.items() if not isinstance(it, WrongKindError)}
    if not found:
        raise next(iter((telling or refusals).values()))
    chosen = _likeliest({name: _records(tables) for name, tables in found.items()})
    doubts = (
        [f"as a stage file it is refused: {telling['stage']}"]
        if "stage" in telling and chosen == "pairs"
        else []
    )
    # The reader of ratings takes any stage and discharge, so its success alone says little.
    others: list[Kind] = [name for name in found if name not in (chosen, "rating")]
    return _inspection(chosen, others, found[chosen], doubts)


def _readers(
    source: StageSource, reading: Reading, station: str | None
) -> dict[Kind, Callable[[], list[Description]]]:
    readers: dict[Kind, Callable[[], list[Description]]] = {
        "stage": lambda: describe_stage(source, reading, station)
    }
    if isinstance(source, Location):
        readers["gaugings"] = lambda: describe_gaugings(source, reading)
        readers["rating"] = lambda: describe_rating(source, reading.units, reading.sheet, reading.skip_rows)
        readers["pairs"] = lambda: describe_pairs(source, reading)
    return readers


def _records(tables: list[Description]) -> pl.DataFrame:
    return pl.concat([table.records for table in tables if table.records.width], how="diagonal_relaxed")


def _likeliest(records: dict[Kind, pl.DataFrame]) -> Kind:
    """The kind of a file that several readers take.

    Stage and discharge are a logger's record if they were read twice a day, or daily for a month. They are
    a rating table if they have no times and are in order, and otherwise they are pairs.
    """
    if "gaugings" in records:
        return "gaugings"
    if "stage" in records:
        step = _usual_step(records["stage"])
        if "pairs" not in records or (step and step <= (_DAY if records["stage"].height > 30 else _DAY / 2)):
            return "stage"
    if "rating" in records and ("pairs" not in records or _is_tabulated(records["pairs"])):
        return "rating"
    return "pairs"


def _is_tabulated(pairs: pl.DataFrame) -> bool:
    ordered = pairs.select("stage", "discharge").filter(pl.col("discharge") > 0)
    is_sorted = any(all(column.is_sorted(descending=way) for column in ordered) for way in (False, True))
    return is_sorted and not {"time", "uncertainty"} & set(pairs.columns)


def _times(records: pl.DataFrame) -> pl.DataFrame:
    """Each station's distinct times, in order."""
    if not isinstance(records.schema.get("time"), pl.Datetime):
        return pl.DataFrame(schema={"station": pl.String, "time": pl.Datetime("us", "UTC")})
    station = pl.col("station") if "station" in records.columns else pl.lit("")
    return records.select("time", station=station).drop_nulls("time").unique().sort("station", "time")


def _usual_step(records: pl.DataFrame) -> dt.timedelta | None:
    """The commonest interval (the shortest, in a tie), or the median if no interval comes twice."""
    steps = _times(records).select(pl.col("time").diff().over("station")).to_series().drop_nulls()
    step = steps.mode().min() if steps.n_unique() < len(steps) else steps.median()
    return step if isinstance(step, dt.timedelta) else None


def _inspection(kind: Kind, others: list[Kind], tables: list[Description], doubts: list[str]) -> Inspection:
    first, records = tables[0], _records(tables)
    times = _times(records)["time"].sort()
    return Inspection(
        file=first.source,
        kind=kind,
        other_kinds=others,
        format=first.format,
        heading_row=first.heading_row,
        columns=first.columns,
        other_tables=[table.source for table in tables[1:]],
        zone=first.zone,
        zone_from=first.zone_from,
        stations=sorted(records["station"].drop_nulls().unique()) if "station" in records.columns else [],
        rows=records.height,
        start=times[0] if len(times) else None,
        end=times[-1] if len(times) else None,
        step=_usual_step(records),
        first_rows=records.head(_FIRST_ROWS),
        warnings=[*(line for table in tables for line in table.warnings), *doubts],
    )
