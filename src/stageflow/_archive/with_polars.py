"""Decoding many files in one call to Polars, as nearly all files are read."""

import functools
import hashlib
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import DTypeLike, NDArray

from stageflow._archive.file_columns import (
    EARLIEST,
    LATEST,
    LEVELS,
    CopyFooter,
    FileColumns,
    as_ingested,
    is_of_station,
    is_text_or_integer,
)
from stageflow._archive.row_selection import (
    Partitions,
    Purpose,
    SeenValues,
    apparent_purpose,
    folded,
    hive_partitions,
    note_values,
    purpose_of,
)
from stageflow._arrays import Floats, Integers, as_typed
from stageflow._clock import files_to_utc, to_utc
from stageflow._errors import DataError
from stageflow._levels import is_calm
from stageflow._register.pipeline import Archive
from stageflow._series.readings import REVISION, Labels, Piece
from stageflow._storage.arrow import numpy_of
from stageflow._storage.parquet.checksums import pages_are_sound
from stageflow._units import METRES_PER

_FAULTS = (DataError, OSError, ValueError, RecursionError, pa.ArrowException)
_POLARS_FAULTS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


class Decoded(NamedTuple):
    name: str
    sha256: str
    layout: FileColumns
    piece: Piece  # in order of time
    seen: SeenValues


class _Batch(NamedTuple):
    """Files with the same columns, which Polars reads in one call."""

    layout: FileColumns
    columns: list[int]  # those that are read, by their places in the footer
    contents: dict[str, bytes]
    ends: list[int]  # the row at which each file ends, after a first 0
    copies: list[CopyFooter | None]  # for each file, if it has wall-clock times from a lake


def decode(
    contents: Mapping[str, bytes], settings: Archive, station: tuple[str, ...], labels: Labels, most_rows: int
) -> Iterator[Decoded]:
    """The files that Polars can read. Any that is long, unusual or faulty is left out, for PyArrow."""
    for batch in _batches(contents, settings, most_rows):
        try:
            frame = _collected(batch, station)
            seen = _single_values(frame, batch.layout)
            pieces = _pieces_of(frame, batch.layout, batch.ends, batch.copies, labels)
        except (*_FAULTS, *_POLARS_FAULTS):
            continue
        for (name, content), piece in zip(batch.contents.items(), pieces, strict=True):
            yield Decoded(name, hashlib.sha256(content).hexdigest(), batch.layout, piece, seen)


def piece_of_merged(rows: pl.DataFrame, settings: Archive, labels: Labels) -> Piece:
    """What `decode` would give for a file that ingesting has just written from those rows."""
    schema = pa.schema(rows.schema.to_arrow())
    layout = FileColumns(schema, {name: name for name in rows.columns}, as_ingested(settings), True)
    return _pieces_of(rows, layout, [0, rows.height], [None], labels)[0]


def _batches(contents: Mapping[str, bytes], settings: Archive, most_rows: int) -> Iterator[_Batch]:
    batch = None
    for name, footer, layout, columns in _plain_files(contents, settings):
        if (rows := footer.num_rows) > most_rows:
            continue
        if batch and (batch[:2] != (layout, columns) or batch.ends[-1] + rows > most_rows):
            yield batch
            batch = None
        batch = batch or _Batch(layout, columns, {}, [0], [])
        batch.contents[name] = contents[name]
        batch.copies.append(CopyFooter.of(footer) if layout.is_copy and not layout.is_zoned else None)
        batch.ends.append(batch.ends[-1] + rows)
    if batch:
        yield batch


def _plain_files(
    contents: Mapping[str, bytes], settings: Archive
) -> Iterator[tuple[str, pq.FileMetaData, FileColumns, list[int]]]:
    """The name, footer and columns of each file that Polars can read.

    Most files have the same columns as the one before, and then those are not worked out again.
    """
    previous: pq.FileMetaData | None = None
    previous_partitions: Partitions = {}
    named = {folded(name) for name in (*vars(settings.columns).values(), *settings.where) if name}
    for name, content in contents.items():
        try:
            footer = pq.read_metadata(pa.BufferReader(content))
            partitions = {
                column: value
                for column, value in hive_partitions(name).items()
                if folded(column) in named or apparent_purpose(column)
            }
            if not (
                previous
                and footer.schema.equals(previous.schema)
                and (footer.metadata, partitions) == (previous.metadata, previous_partitions)
            ):
                layout = FileColumns.of(footer, settings, partitions)
                columns, previous, previous_partitions = _plain_columns(footer, layout), footer, partitions
        except _FAULTS:
            previous = None
            continue
        if columns and footer.num_rows > 0 and pages_are_sound(content, footer, columns):
            yield name, footer, layout, columns


def _plain_columns(footer: pq.FileMetaData, layout: FileColumns) -> list[int]:
    """The places of the wanted columns. Empty, unless Polars is sure to read them all as PyArrow would."""
    if layout.constants.keys() - {"station"} or not all(map(_is_known, layout.schema.types)):
        return []
    places = {role: layout.schema.get_field_index(name) for role, name in layout.names.items()}
    for role, place in places.items():
        kind = layout.kind(role)
        if role == "time":
            plain = pa.types.is_timestamp(kind) and footer.schema.column(place).physical_type == "INT64"
            plain = plain and kind.unit != "s" and (kind.tz or layout.settings.timezone)
        elif role in LEVELS or (role in REVISION and layout.is_copy):
            plain = pa.types.is_integer(kind) or kind in (pa.float32(), pa.float64())
        else:
            is_checked = purpose_of(role)[0] in (Purpose.PARAMETER, Purpose.UNIT)
            plain = (is_checked or role in ("quality", "station")) and is_text_or_integer(kind)
        if not plain:
            return []
    return list(places.values())


def _is_known(kind: pa.DataType) -> bool:
    """Whether Polars can open a file with a column of that type, even one that is not read."""
    zone = getattr(getattr(kind, "value_type", kind), "tz", None)
    return not pa.types.is_nested(kind) and (zone is None or _is_known_zone(zone))


@functools.cache
def _is_known_zone(zone: str) -> bool:
    """Arrow allows any offset, such as +05:30. Polars panics on a file with one that it has no name for."""
    try:
        pl.Series([], dtype=pl.Datetime("us", zone))
    except pl.exceptions.PolarsError:
        return False
    return True


def _collected(batch: _Batch, station: tuple[str, ...]) -> pl.DataFrame:
    layout, names = batch.layout, batch.layout.names
    scan = pl.scan_parquet([*batch.contents.values()], use_statistics=False, hive_partitioning=False)
    frame = (scan if len(names) == len(layout.schema) else scan.select(pl.nth(batch.columns))).collect()
    if frame.height != batch.ends[-1]:
        raise ValueError("the rows are not those of the footers")
    if "station" in names and not all(
        is_of_station(value, station) for value in frame[names["station"]].unique().drop_nulls()
    ):
        raise ValueError("another station")
    return frame


def _single_values(frame: pl.DataFrame, layout: FileColumns) -> SeenValues:
    """The value of each parameter or unit column, which must be the same in every row of the batch."""
    seen: SeenValues = {}
    for role, name in layout.names.items():
        if purpose_of(role)[0]:
            if frame[name].rle().len() > 1:
                raise ValueError("several values, so each file must be read by itself")
            note_values(seen, role, frame[name].head(1).cast(pl.String))
    return seen


def _pieces_of(
    frame: pl.DataFrame, layout: FileColumns, ends: list[int], copies: list[CopyFooter | None], labels: Labels
) -> list[Piece]:
    """The rows of each file in the frame, in metres and UTC. `ends` and `copies` are as in `_Batch`."""
    names, files = layout.names, [slice(start, end) for start, end in pairwise(ends)]
    time, in_order = _times(frame[names["time"]], layout, files, copies)
    columns: dict[str, NDArray[Any]] = {
        role: _levels(frame[names[role]], time, layout, files) for role in LEVELS if role in names
    }
    columns |= {role: _numpy_of(frame[role], np.float64) for role in REVISION if role in names}
    if "quality" in names:
        columns["quality"] = labels.encode(frame[names["quality"]])
    pieces = map(Piece(time, columns).take, files)
    return list(pieces if in_order else map(Piece.in_order, pieces))


def _times(
    column: pl.Series, layout: FileColumns, files: list[slice], copies: list[CopyFooter | None]
) -> tuple[Integers, bool]:
    """The times in UTC, and whether they are known to be in order."""
    kind = layout.kind("time")
    if column.null_count() or getattr(column.dtype, "time_unit", None) != kind.unit:
        raise ValueError("not a time in every row")
    ticks, step = _numpy_of(column.to_physical(), np.int64), 1000 if kind.unit == "ms" else 1
    ticks = ticks // 1000 if kind.unit == "ns" else ticks
    in_order = bool((ticks[1:] >= ticks[:-1]).all())
    least, greatest = (ticks[0], ticks[-1]) if in_order else (ticks.min(), ticks.max())
    if not EARLIEST // step <= least <= greatest < LATEST // step:
        raise ValueError("outside the calendar")
    ticks = ticks if step == 1 else ticks * step
    if kind.tz:
        return ticks, in_order
    zone = layout.settings.timezone or ""
    times = [
        files_to_utc(ticks[rows], zone, copy.ends()) if copy else to_utc(ticks[rows], zone)
        for rows, copy in zip(files, copies, strict=True)
    ]
    return np.concatenate(times), False


def _levels(column: pl.Series, time: Integers, layout: FileColumns, files: list[slice]) -> Floats:
    if column.dtype == pl.Float32:
        readings = as_typed(_numpy_of(column, np.float32))
    else:
        readings = _numpy_of(column.cast(pl.Float64), np.float64)
    units = layout.settings.units
    if layout.settings.missing is None and is_calm(readings, units):
        return readings if units == "m" else readings * METRES_PER[units]
    # A code is judged by its neighbours in its own file, whatever others are read with it.
    return np.concatenate([layout.metres(readings[rows], time[rows]) for rows in files])


def _numpy_of(column: pl.Series, kind: DTypeLike) -> NDArray[Any]:
    """The column as an array. For one in chunks with nulls, this is twice as fast as Polars' `to_numpy`."""
    return numpy_of(pa.chunked_array(column), kind)
