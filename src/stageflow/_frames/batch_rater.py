"""Rating one batch of a user's rows, which may be of any stations and in any order.

The rows are grouped by station and put in order of time. Each group then takes the path that a run takes,
and its results go back to the rows that they came from.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa

from stageflow._arrays import Floats, Integers, as_typed
from stageflow._errors import DataError
from stageflow._levels import in_metres
from stageflow._register.load import Register
from stageflow._register.station import Station
from stageflow._series.checked_readings import checked
from stageflow._series.frame import quality_codes
from stageflow._series.rated import rate_checked
from stageflow._series.readings import SECOND_GAUGES, Readings
from stageflow._series.totals import Columns
from stageflow._storage.arrow import numpy_of

LEVELS = ("stage", *SECOND_GAUGES)
ADDED = {"discharge": pl.Float64(), "uncertainty": pl.Float32(), "flags": pl.UInt32()}
_MOST_ROWS = 1_000_000  # of one station that are rated at once, which bounds the working memory
_MOST_DIGITS = 15  # that a float holds exactly
_MOST_NAMED = 5  # stations in a warning

Rows = slice | Integers


class BatchRater:
    """It holds only the register, so threads can share it and Dask can send it to workers.

    `missing` replaces the common missing-value codes, as it does in a pipeline file.
    """

    def __init__(self, register: Register, missing: Sequence[float] | None) -> None:
        self._ids, self._missing = list(register), missing
        self._by_id = {name: place for place, name in enumerate(register)}
        record_by_record = {"screening": None, "edit": ()}
        self._stations = [station.model_copy(update=record_by_record) for station in register.values()]
        # The last entry rates the rows that have no time, or whose station the register lacks.
        self._stations.append(Station.model_construct(id="", source="", periods=(), alternatives={}))

    def rate(self, batch: pl.DataFrame, threads: int = 1) -> pl.DataFrame:
        """The `ADDED` columns for a batch whose columns are named for their roles, such as `stage`.

        A batch with no `station` column belongs to the register's only station.
        """
        discharge, uncertainty = np.empty(batch.height), np.empty(batch.height, np.float32)
        flags = np.empty(batch.height, np.uint32)
        groups = list(self._groups(batch))
        columns, labels = _arrays(batch)

        def rate_group(group: tuple[Station, Rows]) -> None:
            station, rows = group
            readings, rows = self._readings(station, columns, labels, rows)
            flow = rate_checked(station, readings, checked(station, readings), {}, sharing=True).flow
            discharge[rows], uncertainty[rows], flags[rows] = flow.discharge, flow.uncertainty, flow.flags

        if threads > 1 and len(groups) > 1:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(rate_group, groups))
        else:
            for group in groups:
                rate_group(group)
        return pl.DataFrame([discharge, uncertainty, flags], ADDED, orient="col", nan_to_null=True)

    def _groups(self, batch: pl.DataFrame) -> Iterator[tuple[Station, Rows]]:
        """Each station with its rows. Rows that lie together are a slice, which needs no copying."""
        order = None
        if blocks := self._blocks(batch):
            numbers, edges = blocks
        else:
            of_rows = self._numbers(batch)
            order, counts = np.argsort(of_rows, kind="stable"), np.bincount(of_rows)
            numbers = np.flatnonzero(counts).tolist()
            edges = [0, *np.cumsum(counts[numbers]).tolist()]
        for number, (first, end) in zip(numbers, pairwise(edges), strict=True):
            for start in range(first, end, _MOST_ROWS):
                rows = slice(start, min(start + _MOST_ROWS, end))
                yield self._stations[number], rows if order is None else order[rows]

    def _blocks(self, batch: pl.DataFrame) -> tuple[list[int], list[int]] | None:
        """If each station's rows lie together: the station of each block, and the blocks' edges."""
        if batch.is_empty() or batch["time"].has_nulls():
            return None
        if "station" not in batch.columns:
            return [0], [0, batch.height]
        station = batch["station"]
        changes = np.flatnonzero(station[1:].ne_missing(station[:-1]).to_numpy())
        if changes.size >= len(self._stations):
            return None
        starts = [0, *(changes + 1).tolist()]
        places: Mapping[Any, int] = self._by_number() if station.dtype.is_numeric() else self._by_id
        numbers = [places.get(station[start], len(self._ids)) for start in starts]
        return (numbers, [*starts, batch.height]) if len(set(numbers)) == len(numbers) else None

    def _numbers(self, batch: pl.DataFrame) -> Integers:
        """Each row's place in `_stations`, in a type so small that NumPy sorts it by radix."""
        unknown = len(self._ids)
        if "station" not in batch.columns:
            number = pl.repeat(0, batch.height)
        elif batch.schema["station"].is_numeric():
            number = pl.col("station").cast(pl.Float64).replace_strict(self._by_number(), default=unknown)
        else:
            number = pl.col("station").cast(pl.String).cast(pl.Enum(self._ids), strict=False).to_physical()
        number = number.cast(pl.UInt16 if unknown < 2**16 else pl.UInt32)
        timed = pl.when(pl.col("time").is_not_null()).then(number) if batch["time"].has_nulls() else number
        return batch.select(timed.fill_null(unknown)).to_series().to_numpy()

    def _by_number(self) -> dict[float, int]:
        """A column of numbers has lost its leading zeros, so 7 stands for the id 007."""
        places = {math.inf: len(self._ids)}  # Polars cannot tell the types of an empty mapping
        for place, name in enumerate(self._ids):
            is_number = name.isascii() and name.isdigit() and len(name.lstrip("0")) <= _MOST_DIGITS
            if is_number and (other := places.setdefault(float(name), place)) != place:
                raise DataError(
                    f"the frame's stations are numbers, and {int(name)} could be {self._ids[other]!r} "
                    f"or {name!r}. Read the column of stations as text."
                )
        return places

    def _readings(
        self, station: Station, columns: Columns, labels: list[str], rows: Rows
    ) -> tuple[Readings, Rows]:
        """Those rows in order of time, and where each of them is in the batch. A time may repeat."""
        time = columns["time"][rows]
        if (time[1:] < time[:-1]).any():
            order = np.argsort(time)
            time, rows = time[order], order + rows.start if isinstance(rows, slice) else rows[order]

        def level(name: str) -> Floats:
            return in_metres(columns[name][rows], codes=self._missing)

        seconds = {gauge: level(gauge) for gauge in station.second_gauges() if gauge in columns}
        quality = columns["quality"][rows] if station.quality and "quality" in columns else None
        return Readings(time, level("stage"), seconds, quality, labels), rows


def not_applied(register: Register) -> str | None:
    """A warning that names the stations with screening or edits, which a batch cannot apply."""
    having = {
        "screening": [name for name, station in register.items() if station.screening],
        "edits": [name for name, station in register.items() if station.edit],
    }
    parts = [f"the {what} of {_named(names)}" for what, names in having.items() if names]
    if not parts:
        return None
    return (
        f"sf.rate does not apply {' or '.join(parts)}, since that takes a station's whole record. "
        "Their readings are rated as they stand. Use `stageflow run` to apply everything in the register."
    )


def _named(stations: list[str]) -> str:
    more = f" and {len(stations) - _MOST_NAMED:,} more" if len(stations) > _MOST_NAMED else ""
    return f"station{'s' if len(stations) > 1 else ''} {', '.join(map(repr, stations[:_MOST_NAMED]))}{more}"


def _arrays(batch: pl.DataFrame) -> tuple[Columns, list[str]]:
    """The columns that are rated, and the quality codes to which `quality` is an index."""
    time = batch["time"]
    time = time.to_physical() if time.dtype == pl.Datetime("us", "UTC") else time.dt.epoch("us")
    columns, labels = {"time": numpy_of(pa.chunked_array(time), np.int64, null=0)}, list[str]()
    columns |= {name: _floats(batch[name]) for name in LEVELS if name in batch.columns}
    if "quality" in batch.columns:
        columns["quality"], labels = quality_codes(batch["quality"])
    return columns, labels


def _floats(column: pl.Series) -> Floats:
    """The numbers that a run would read from a Parquet column of this type, with NaN for null."""
    if column.dtype == pl.Float32:
        return as_typed(column.to_numpy())
    if column.dtype.is_decimal():  # through text, which rounds once and so gives the nearest double
        column = column.cast(pl.String)
    if column.dtype != pl.Float64:
        column = column.cast(pl.Float64)
    return numpy_of(pa.chunked_array(column), np.float64)
