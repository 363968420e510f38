"""The copies of result files that hold a station's approved values, and the digests that vouch for them.

No run writes over a copy. A run that computes an approved period again publishes the copy's values instead.
"""

import datetime as dt
import hashlib
import json
import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from stageflow._approval.extent import Extent, periods_holding
from stageflow._errors import DataError
from stageflow._register.station import Station
from stageflow._results.manifest import Row
from stageflow._results.result_file import content_description, read_columns, table_content
from stageflow._results.schema import TABLES
from stageflow._series.readings import Labels
from stageflow._series.totals import Columns
from stageflow._storage.location import Location
from stageflow._time import DAY, micros, moment

Contents = dict[str, bytes]  # a station's result files by their plain names, with the flows in order of time
SUMMED_TABLES = ("daily", "monthly", "annual")
_LIST = "contents.json"
_PERIOD_VALUES = ("start", "mean", "max", "volume", "runoff_mm")


class ApprovedCopies:
    """A folder of copies, such as `from-2015.parquet` and `daily.parquet`. They may hold unapproved rows too.

    `files` has each copy's `sha256`, and for a file of flows its `first` and `last` times.
    """

    def __init__(self, folder: Location, files: dict[str, dict[str, Any]]) -> None:
        self.folder, self.files = folder, files

    @classmethod
    def open(cls, folder: Location) -> "ApprovedCopies | None":
        """None if any of the copies is missing."""
        try:
            files = json.loads((folder / _LIST).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        return cls(folder, files) if files.keys() <= folder.files().keys() else None

    @classmethod
    def make(cls, folder: Location, contents: Contents, *, durable: bool) -> "ApprovedCopies":
        """Write the copies, and last their list. With `durable`, the disk has them before it has the list."""
        files: dict[str, dict[str, Any]] = {}
        (folder / _LIST).remove()
        for name, content in contents.items():
            files[name] = {"sha256": hashlib.sha256(content).hexdigest()}
            if is_flow(name):
                files[name]["first"], files[name]["last"] = span_of(content)
            (folder / name).write_bytes(content)
        if durable:
            folder.sync(files)
        (folder / _LIST).write_bytes(json.dumps(files).encode(), durable=durable)
        return cls(folder, files)

    @property
    def names(self) -> list[str]:
        """Of every file in the folder."""
        return [*self.files, _LIST]

    def content(self, name: str) -> bytes:
        content = (self.folder / name).read_bytes()
        if hashlib.sha256(content).hexdigest() != self.files[name]["sha256"]:
            raise DataError(
                f"{self.folder / name}: this copy of approved values is damaged. Restore it; or remove it, "
                "and a run copies the results again if they are still as approved"
            )
        return content

    def contents(self) -> Contents:
        return {name: self.content(name) for name in self.files}

    def flow_spans(self, first: int, last: int) -> dict[str, tuple[int, int]]:
        """The first and last times of each file of flows that has records from `first` to `last`."""
        spans = {name: (one["first"], one["last"]) for name, one in self.files.items() if is_flow(name)}
        return {name: span for name, span in spans.items() if span[0] <= last and span[1] >= first}

    def records(self, first: int, last: int, labels: Labels) -> Columns:
        """The columns of `flow` from `first` to `last`, with `quality` encoded by `labels`."""
        pieces = [_no_rows("flow") | {"quality": np.empty(0, np.int32)}]
        for content in map(self.content, self.flow_spans(first, last)):
            columns = read_columns(content, "flow")
            if has_quality(content):
                columns["quality"] = labels.encode(pl.read_parquet(content, columns=["quality"])["quality"])
            else:
                columns["quality"] = np.full(columns["time"].size, -1, np.int32)
            rows = slice(*columns["time"].searchsorted([first, last + 1]))
            pieces.append({name: values[rows] for name, values in columns.items()})
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def table(self, table: str) -> Columns:
        name = f"{table}.parquet"
        return read_columns(self.content(name), table) if name in self.files else _no_rows(table)


def is_flow(name: str) -> bool:
    return name.startswith("from-")


def span_of(flows: bytes) -> tuple[int, int]:
    """The first and last times in a file of flows."""
    statistics = pq.read_metadata(pa.BufferReader(flows)).row_group(0).column(1).statistics
    return int(statistics.min_raw), int(statistics.max_raw)


def has_quality(flows: bytes) -> bool:
    column = pq.read_metadata(pa.BufferReader(flows)).row_group(0).column(len(TABLES["flow"]) - 1)
    return not (column.statistics and column.statistics.null_count == column.num_values)


def key_of(table: str) -> str:
    """The name of a table's column of times or dates."""
    return TABLES[table][1].name


def _no_rows(table: str) -> Columns:
    kinds = {"time": np.int64, "date": np.int32}
    return {
        one.name: np.empty(0, kinds.get(one.kind, one.kind)) for one in TABLES[table] if one.kind != "text"
    }


def value_digests(
    contents: Contents, extent: Extent, edge_days: Collection[str]
) -> dict[str, dict[str, str]]:
    """SHA-256 digests of each calendar year's approved values, by which a fresh output can be checked.

    - `discharges` covers the records' discharges and the daily means, but for those of the `edge_days`.
    - `all` covers every number of the records and days, with their uncertainties and flags.
    - `periods` covers the means, maxima, volumes and runoff of the months and years. Format 2 lacks it.

    Values count to single precision, which another processor reproduces.
    """
    hashes: dict[str, dict[str, Any]] = defaultdict(lambda: defaultdict(hashlib.sha256))
    edges = np.array([*edge_days], "datetime64[D]").view(np.int64)
    in_order = [(name, "flow") for name in contents if is_flow(name)]
    in_order += [(name, table) for table in SUMMED_TABLES if (name := f"{table}.parquet") in contents]
    for name, table in in_order:
        for year, columns in _approved_years(read_columns(contents[name], table), table, extent):
            if table in ("monthly", "annual"):
                hashes[year]["periods"].update(_row_by_row(columns, _PERIOD_VALUES))
                continue
            key, value = ("date", "mean") if table == "daily" else ("time", "discharge")
            counted = ~np.isnan(columns[value])
            if table == "daily":
                counted &= ~np.isin(columns[key], edges)
            pairs = {name: columns[name][counted] for name in (key, value)}
            hashes[year]["discharges"].update(_row_by_row(pairs, pairs))
            hashes[year]["all"].update(_row_by_row(columns, columns))
    return {
        year: {kind: one.hexdigest() for kind, one in own.items()} for year, own in sorted(hashes.items())
    }


def _approved_years(columns: Columns, table: str, extent: Extent) -> Iterator[tuple[str, Columns]]:
    """A table's approved rows by calendar year. A water year counts in the calendar year in which it ends."""
    keys = columns[key_of(table)]
    approved, unit = extent.rows(table, keys), 1 if table == "flow" else DAY
    if table == "annual":
        keys = keys + 364
    row = approved.start
    while row < approved.stop:
        year = moment(int(keys[row]) * unit).year
        end = min(int(keys.searchsorted(micros(_new_year(year + 1)) // unit)), approved.stop)
        yield f"{year:04d}", {name: values[row:end] for name, values in columns.items()}
        row = end


def _new_year(year: int) -> dt.datetime:
    return dt.datetime(year, 1, 1, tzinfo=dt.UTC)


def _row_by_row(columns: Columns, names: Collection[str]) -> memoryview:
    """The values packed a row at a time, so that a digest does not depend on how rows are cut into files."""
    kinds = [(name, "<f4" if columns[name].dtype.kind == "f" else "<i8") for name in names]
    packed = np.empty(columns[kinds[0][0]].size, kinds)
    for name in names:
        packed[name] = columns[name]
    return packed.view(np.uint8).data


def edge_rows(
    contents: Contents, station: Station, extent: Extent, edge_days: Collection[str]
) -> dict[str, list[Row]]:
    """By table: the approved days, months and years that hold one of the edge days."""
    days = np.array([*edge_days], "datetime64[D]").view(np.int64).tolist()
    holding = [periods_holding(station, station.day_origin + day * DAY) for day in days]
    found = {}
    for table in SUMMED_TABLES:
        columns, dates = read_columns(contents[f"{table}.parquet"], table), {one[table] for one in holding}
        keys = columns[key_of(table)]
        approved = range(keys.size)[extent.rows(table, keys)]
        found[table] = [as_row(columns, row) for row in approved if int(keys[row]) in dates]
    return found


def as_row(columns: Columns, row: int) -> Row:
    """One day, month or year as JSON values. Its date is text, and a missing number is None."""
    values: Row = {}
    for name, column in columns.items():
        value = (column.view(np.int64) if column.dtype.kind == "M" else column)[row].item()
        values[name] = None if isinstance(value, float) and math.isnan(value) else value
    key = next(iter(columns))
    return values | {key: str(np.datetime64(values[key], "D"))}


def with_rows(contents: Contents, rows: Mapping[str, list[Row]]) -> Contents:
    """The files with those days, months and years in place of their own rows of the same dates."""
    contents = dict(contents)
    for table, replacements in rows.items():
        if not replacements or (content := contents.get(f"{table}.parquet")) is None:
            continue
        key, columns = key_of(table), {name: one.copy() for name, one in read_columns(content, table).items()}
        for row in replacements:
            place = columns[key] == np.datetime64(row[key], "D").astype(np.int64)
            for name in row.keys() - {key}:
                columns[name][place] = math.nan if row[name] is None else row[name]
        provenance = content_description(content)
        contents[f"{table}.parquet"] = table_content(table, provenance["station"], columns, provenance)
    return contents
