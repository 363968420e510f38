"""Decoding one file with PyArrow, which takes every file that is not left to Polars.

Those are files too large to hold; files with INT96 times, decimals and other rare types; files whose rows are
selected, or have their own units or revisions; and faulty files, since only this module says what is wrong.
"""

import contextlib
import hashlib
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from stageflow._archive.arrow_columns import (
    RowNumbers,
    codes_in,
    numbers_in,
    revisions_in,
    texts_in,
    times_in,
)
from stageflow._archive.file_columns import LEVELS, CopyFooter, FileColumns, Unreadable, is_of_station
from stageflow._archive.row_selection import (
    Purpose,
    SeenValues,
    hive_partitions,
    is_wanted,
    length_unit,
    note_values,
    purpose_of,
)
from stageflow._arrays import Floats, Integers
from stageflow._clock import ClockError, files_to_utc, near_change
from stageflow._errors import DataError
from stageflow._register.pipeline import Archive
from stageflow._series.readings import REVISION, Labels, Piece
from stageflow._storage.location import Location

READ_WHOLE = 32 << 20  # bytes: a larger file is streamed


class RowBatch(NamedTuple):
    """Some rows of a file, as Arrow has them."""

    columns: dict[str, pa.Array]  # by role
    numbers: RowNumbers


class FileRows:
    """The rows of one Parquet file that `where` keeps, with its partitions as columns.

    Once the batches have been read, `seen` has the values of the columns that must be checked.
    """

    def __init__(self, source: IO[bytes] | pa.NativeFile, footer: pq.FileMetaData, layout: FileColumns):
        self._source, self._footer, self.layout = source, footer, layout
        self.seen: SeenValues = {}
        self.any_left_out = False

    def batches(self, decoded_rows: int, joined_rows: int = 1) -> Iterator[RowBatch]:
        """Up to `decoded_rows` are decoded at a time, and those are joined until there are `joined_rows`."""
        parts, row = self._decoded(decoded_rows), 0
        while batch := self._joined(parts, row, joined_rows):
            row += len(batch.numbers)
            batch = self._selected(batch)
            if len(batch.numbers):
                yield batch
            del batch  # to free its memory before the next is decoded
        if row != self._footer.num_rows:
            raise Unreadable(f"holds {row} of its {self._footer.num_rows} rows; restore it or remove it")

    def numbers(self, batch: RowBatch) -> dict[str, Floats]:
        """The batch's levels, in the file's own units, and then its `REVISION` columns."""
        layout, columns = self.layout, batch.columns
        roles = (*LEVELS, *REVISION) if layout.is_copy else LEVELS
        found = {
            role: numbers_in(columns[role], layout.names.get(role, role)) for role in roles if role in columns
        }
        if "revision" in columns and not layout.is_copy:
            name = layout.settings.columns.revision or ""
            *keys, kinds = revisions_in(columns["revision"], name, layout.settings.timezone)
            found |= dict(zip(REVISION, keys, strict=True))
            note_values(self.seen, Purpose.REVISION.role_for(name), kinds)
        return found

    def _decoded(self, most_rows: int) -> Iterator[pa.RecordBatch]:
        names = self.layout.names
        file = pq.ParquetFile(
            self._source,
            metadata=self._footer,
            read_dictionary=[name for role, name in names.items() if role not in ("time", *LEVELS)],
            buffer_size=0 if isinstance(self._source, pa.BufferReader) else 1 << 20,
            pre_buffer=False,
            coerce_int96_timestamp_unit="us",
            page_checksum_verification=True,
        )
        yield from file.iter_batches(most_rows, columns=[*dict.fromkeys(names.values())], use_threads=False)

    def _joined(self, parts: Iterator[pa.RecordBatch], first_row: int, least_rows: int) -> RowBatch | None:
        """The next parts as one batch, or None at the end of the file."""
        joined, rows, layout = [], 0, self.layout
        while rows < least_rows and (part := next(parts, None)) is not None:
            joined.append(part)
            rows += part.num_rows
        if not rows:
            return None
        columns = {
            role: pa.concat_arrays([part[name] for part in joined]) if len(joined) > 1 else joined[0][name]
            for role, name in layout.names.items()
        }
        for role, value in layout.constants.items():
            if role != "station":  # the caller already knows the station of such a file
                blank = pl.Datetime("us") if role == "time" else pl.String
                columns[role] = pl.repeat(
                    value, rows, dtype=blank if value is None else None, eager=True
                ).to_arrow()
        for role in layout.in_utc & columns.keys():
            if pa.types.is_timestamp(kind := columns[role].type):
                columns[role] = columns[role].cast(pa.timestamp(kind.unit, "UTC"))
        return RowBatch(columns, range(first_row, first_row + rows))

    def _selected(self, batch: RowBatch) -> RowBatch:
        """The rows that `where` keeps. The values of their checked columns are added to `seen`."""
        columns, numbers = batch
        for role in [role for role in columns if purpose_of(role)[0] is Purpose.WHERE]:
            texts, places = texts_in(columns.pop(role))
            wanted = self.layout.settings.where[purpose_of(role)[1]]
            kept = np.array([is_wanted(text, wanted) for text in texts])[places]
            if not kept.all():
                mask, self.any_left_out = pl.Series(kept).to_arrow(), True
                columns = {name: _filtered(column, mask) for name, column in columns.items()}
                numbers = (
                    np.flatnonzero(kept) + numbers.start if isinstance(numbers, range) else numbers[kept]
                )
        for role in [role for role in columns if purpose_of(role)[0]]:
            note_values(self.seen, role, texts_in(columns.pop(role))[0])
        return RowBatch(columns, numbers)


def _filtered(column: pa.Array, mask: pa.Array) -> pa.Array:
    """Arrow cannot filter a column of string views, so that is made plain text first."""
    return (column.cast(pa.large_string()) if column.type == pa.string_view() else column).filter(mask)


class ArchiveFile:
    """One file of a station. Every failure to read it is a `DataError` that names it.

    `station` has the station's id, and then its name if it has one. `sha256` and `rows` are set by `pieces`.
    """

    sha256: str
    rows: FileRows

    def __init__(
        self,
        folder: Location,
        name: str,
        size: int,
        settings: Archive,
        station: tuple[str, ...],
        labels: Labels,
    ) -> None:
        self._place, self._size, self._settings = folder / name, size, settings
        self._partitions, self._station, self._labels = hive_partitions(name), station, labels
        self._copy: CopyFooter | None = None

    def pieces(self, most_rows: int) -> Iterator[Piece]:
        """The rows in metres and UTC, in the order of the file."""
        with faults_named(self._place):
            if self._size < 0:
                raise Unreadable("cannot be opened; mend the link or its permissions")
            with self._opened() as source:
                footer = pq.read_metadata(source)
                layout = FileColumns.of(footer, self._settings, self._partitions)
                self.rows, self._copy = FileRows(source, footer, layout), CopyFooter.of(footer)
                pieces = map(self._piece, self.rows.batches(most_rows))
                yield from pieces if layout.is_zoned else self._in_utc(pieces, layout.settings.timezone)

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

    def _piece(self, batch: RowBatch) -> Piece:
        """The batch in metres, with its times still on the file's own clock."""
        if "station" in batch.columns:
            self._check_station(batch.columns["station"])
        time = times_in(batch.columns["time"], batch.numbers)
        values: dict[str, NDArray[Any]] = dict(self.rows.numbers(batch))
        levels = {role: values[role] for role in LEVELS if role in values}
        if "unit" in batch.columns:
            values |= self._in_own_units(levels, time, batch)
        else:
            values |= {role: self.rows.layout.metres(level, time) for role, level in levels.items()}
        if "quality" in batch.columns:
            values["quality"] = codes_in(batch.columns["quality"], self._labels)
        return Piece(time, values)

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

    def _in_own_units(self, levels: dict[str, Floats], time: Integers, batch: RowBatch) -> dict[str, Floats]:
        """The levels in metres, each converted from the unit of its row. A row without a level needs none."""
        texts, places = texts_in(batch.columns["unit"])
        blank = self._settings.unit_of_blanks
        units = np.array([(length_unit(text) if text and text.strip() else blank) or "" for text in texts])
        has_level = ~np.logical_and.reduce([np.isnan(level) for level in levels.values()])
        if (unknown := (units == "")[places] & has_level).any():
            row = int(np.argmax(unknown))
            text, where = texts[places[row]], self._row_named(int(batch.numbers[row]))
            if text and text.strip():
                raise Unreadable(
                    f"{where} has the unit {text!r}, which is not m, cm, mm, ft or in. Correct it; or, if "
                    "such rows are not stage, leave them out with `where` under [archive]"
                )
            raise Unreadable(
                f"{where} has no unit. Give it one, or set `units` under [archive] for such rows"
            )
        metres = {role: np.full(time.size, np.nan) for role in levels}
        for unit in set(units.tolist()) - {""}:
            rows = np.flatnonzero((units == unit)[places])
            for role, level in levels.items():
                metres[role][rows] = self.rows.layout.metres(level[rows], time[rows], unit)
        return metres

    def _row_named(self, row: int) -> str:
        """A row as the user can find it. In the copy of a lake, that is by the lake's own file."""
        if self._copy is None:
            return f"row {row + 1}"
        origin = list(self._copy.origins)[int(np.searchsorted(self._copy.ends(), row, side="right"))]
        return f"a row from the lake's file {origin}"

    def _in_utc(self, pieces: Iterator[Piece], zone: str | None) -> Iterator[Piece]:
        """Wall-clock pieces in UTC. Last rows near a clock change wait for the rest of that night."""
        waiting, first_row = None, 0
        for piece in pieces:
            if zone is None:
                raise Unreadable('its times have no zone; set timezone under [archive], such as "UTC"')
            rows = piece if waiting is None else _concatenated(waiting, piece)
            end = int(np.flatnonzero(~near_change(rows.time, zone)).max(initial=-1)) + 1
            yield self._converted(rows.take(slice(end)), zone, first_row)
            waiting, first_row = rows.take(slice(end, None)), first_row + end
        if waiting is not None and zone is not None:
            yield self._converted(waiting, zone, first_row)

    def _converted(self, piece: Piece, zone: str, first_row: int) -> Piece:
        ends = self._copy.ends() - first_row if self._copy else np.empty(0, np.int64)
        try:
            return Piece(files_to_utc(piece.time, zone, ends), piece.columns)
        except ClockError as problem:
            origin = f"in {self._row_named(first_row + problem.row)}, " if self._copy else ""
            raise Unreadable(f"{origin}{problem}") from None


def _concatenated(first: Piece, second: Piece) -> Piece:
    columns = {name: np.concatenate([values, second.columns[name]]) for name, values in first.columns.items()}
    return Piece(np.concatenate([first.time, second.time]), columns)


@contextlib.contextmanager
def faults_named(place: Location) -> Iterator[None]:
    """Turn any failure to read the file into a `DataError` that names it."""
    try:
        yield
    except Unreadable as problem:
        raise DataError(f"{place}: {problem}") from None
    except (OSError, pa.ArrowException, UnicodeDecodeError, RecursionError) as problem:
        reason = str(getattr(problem, "strerror", None) or problem).strip().partition("\n")[0][:200]
        raise DataError(f"{place}: cannot be read as Parquet ({reason}); restore it or remove it") from None
