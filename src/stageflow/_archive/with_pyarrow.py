"""Decoding one file with PyArrow, for what Polars cannot do.

That is a file too large to hold, INT96 times, decimals and other rare types, and saying what is wrong with a
file that cannot be read.
"""

import contextlib
import hashlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from stageflow._archive.arrow_columns import codes_in, numbers_in, times_in
from stageflow._archive.file_columns import (
    LEVELS,
    FileColumns,
    Unreadable,
    is_of_station,
)
from stageflow._clock import ClockError, near_change, to_utc
from stageflow._errors import DataError
from stageflow._register.pipeline import Archive
from stageflow._series.readings import Labels, Piece
from stageflow._storage.location import Location

READ_WHOLE = 32 << 20  # bytes


class ArchiveFile:
    """Every failure to read it is a `DataError` that names it. `station` is its id, and then any name."""

    def __init__(
        self, place: Location, size: int, settings: Archive, station: tuple[str, ...], labels: Labels
    ) -> None:
        self._place, self._size, self._settings = place, size, settings
        self._station, self._labels = station, labels
        self.sha256 = ""  # of the bytes that `pieces` last read
        self.ingested = False  # and whether `ingest` wrote them

    def pieces(self, most_rows: int) -> Iterator[Piece]:
        """The rows in the order of the file."""
        with faults_named(self._place):
            if self._size < 0:
                raise Unreadable("cannot be opened; mend the link or its permissions")
            with self._opened() as source:
                yield from self._decoded(source, most_rows)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[IO[bytes] | pa.NativeFile]:
        if self._size <= READ_WHOLE:
            content = self._place.read_bytes()
            self.sha256 = hashlib.sha256(content).hexdigest()
            yield pa.BufferReader(content)
            return
        self.sha256 = self._place.sha256()
        with self._place.open() as file:
            yield file

    def _decoded(self, source: IO[bytes] | pa.NativeFile, most_rows: int) -> Iterator[Piece]:
        footer = pq.read_metadata(source)
        layout = FileColumns.of(footer, self._settings)
        names, zone, self.ingested = layout.names, layout.settings.timezone, layout.ingested
        held, row = None, 0
        for batch in batches_of(source, footer, names, most_rows):
            if "station" in names:
                self._check_station(batch.column(names["station"]))
            column = batch.column(names["time"])
            piece = Piece(times_in(column, row), self._values(batch, layout))
            row += batch.num_rows
            if getattr(column.type, "tz", None):
                yield piece
            elif zone is None:
                raise Unreadable('its times have no zone; set timezone under [archive], such as "UTC"')
            else:
                piece, held = _in_utc(held, piece, zone, row == footer.num_rows)
                yield piece

    def _check_station(self, column: pa.Array) -> None:
        found = [value for value in column.unique().to_pylist() if value is not None and value == value]
        if strangers := [value for value in found if not is_of_station(value, self._station)]:
            if len(found) > 1:
                raise Unreadable("holds several stations; load it with `stageflow ingest`")
            raise Unreadable(
                f"its station column says {strangers[0]!r}, but it is filed under {self._station[0]!r}. "
                "Move it to its own station; or, if that column holds no ids, set "
                'columns = { station = "none" } under [archive]'
            )

    def _values(self, batch: pa.RecordBatch, layout: FileColumns) -> dict[str, NDArray[Any]]:
        levels = {role: name for role, name in layout.names.items() if role in LEVELS}
        values: dict[str, NDArray[Any]] = {
            role: layout.metres(numbers_in(batch.column(name), name)) for role, name in levels.items()
        }
        if "quality" in layout.names:
            values["quality"] = codes_in(batch.column(layout.names["quality"]), self._labels)
        return values


@contextlib.contextmanager
def faults_named(place: Location) -> Iterator[None]:
    """Within it, any failure to read the file is a `DataError` that names it."""
    try:
        yield
    except (Unreadable, ClockError) as problem:
        raise DataError(f"{place}: {problem}") from None
    except (OSError, pa.ArrowException, UnicodeDecodeError, RecursionError) as problem:
        reason = str(getattr(problem, "strerror", None) or problem).strip().partition("\n")[0][:200]
        raise DataError(f"{place}: cannot be read as Parquet ({reason}); restore it or remove it") from None


def batches_of(
    source: IO[bytes] | pa.NativeFile, footer: pq.FileMetaData, names: dict[str, str], most_rows: int
) -> Iterator[pa.RecordBatch]:
    """The columns that `names` gives by role, with their checksums and their count of rows checked."""
    file = pq.ParquetFile(
        source,
        metadata=footer,
        read_dictionary=[names[role] for role in ("quality", "station") if role in names],
        buffer_size=0 if isinstance(source, pa.BufferReader) else 1 << 20,
        pre_buffer=False,
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
    )
    rows = 0
    for batch in file.iter_batches(most_rows, columns=list(names.values()), use_threads=False):
        rows += batch.num_rows
        yield batch
    if rows != footer.num_rows:
        raise Unreadable(f"holds {rows} of its {footer.num_rows} rows; restore it or remove it")


def _in_utc(held: Piece | None, piece: Piece, zone: str, last: bool) -> tuple[Piece, Piece]:
    """Wall-clock rows in UTC, and those at the end that must wait for the rest of a clock-change night."""
    if held is not None:
        columns = {
            name: np.concatenate([held.columns[name], values]) for name, values in piece.columns.items()
        }
        piece = Piece(np.concatenate([held.time, piece.time]), columns)
    end = piece.time.size if last else int(np.flatnonzero(~near_change(piece.time, zone)).max(initial=-1)) + 1
    ready = piece.take(slice(end))
    return Piece(to_utc(ready.time, zone), ready.columns), piece.take(slice(end, None))
