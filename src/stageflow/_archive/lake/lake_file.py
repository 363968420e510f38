"""Reading one file of a lake, for its copy.

The rows keep their units, their clock and their codes. Those are converted when a station is computed, by the
code that reads an archive by station, so both kinds of archive give the same results.
"""

import contextlib
import hashlib
import tempfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from stageflow._archive.arrow_columns import RowNumbers, codes_in, distinct_in, times_in
from stageflow._archive.file_columns import LEVELS, FileColumns, Unreadable, is_of_station
from stageflow._archive.lake.members import Id, Member
from stageflow._archive.with_pyarrow import READ_WHOLE, FileRows, RowBatch, faults_named
from stageflow._arrays import Integers
from stageflow._errors import DataError
from stageflow._register.pipeline import Archive
from stageflow._series.readings import REVISION, Labels
from stageflow._storage.location import Location
from stageflow._storage.parquet.metadata import METADATA_KEY

BATCH_ROWS = 1_500_000
TEXT_ROLES = ("unit", "quality")
_DECODED_ROWS = 1 << 17


class RowKind(NamedTuple):
    """The columns and clock of a file's rows. Only rows of one kind can share a file of the copy."""

    roles: tuple[str, ...]  # the columns, with time first and the TEXT_ROLES last
    zoned: bool  # False for wall-clock times
    mark: str | None  # what `ingest` recorded in the file, if `ingest` wrote it
    unordered: bool  # whether the file belongs to a Delta table


class LakeRows(NamedTuple):
    """One station's rows from one `file` of the lake.

    `cells` has a column of 64-bit integers for each role: microseconds for the time, the bits of a double for
    a level or a revision, and the number of a text.
    """

    file: str
    kind: RowKind
    cells: list[Integers]


def codes_in_use(labels: Labels, codes: Integers) -> tuple[Integers, list[str]]:
    """The codes renumbered over only the texts in use, and those texts. Equal rows then give equal bytes."""
    texts = labels.texts()
    used = Labels(sorted(texts[code] for code in np.flatnonzero(np.bincount(codes + 1)[1:])))
    in_use = used.texts()
    return used.renumbered(texts, codes).astype(np.int64), in_use


@contextlib.contextmanager
def fetched(place: Location, size: int) -> Iterator[tuple[IO[bytes] | pa.NativeFile, str]]:
    """The open file and its SHA-256. A file in an object store is downloaded only once for both."""
    if size < 0:
        raise DataError(f"{place}: cannot be opened; mend the link or its permissions, or restore it")
    with contextlib.ExitStack() as stack:
        with faults_named(place):
            if size <= READ_WHOLE:
                content = place.read_bytes()
                source, digest = pa.BufferReader(content), hashlib.sha256(content)
            else:
                original, digest = stack.enter_context(place.open()), hashlib.sha256()
                source = stack.enter_context(tempfile.TemporaryFile()) if place.remote else original
                while chunk := original.read(8 << 20):
                    digest.update(chunk)
                    if place.remote:
                        source.write(chunk)
        yield source, digest.hexdigest()


def first_ids(place: Location, column: str) -> set[Id]:
    """Ids from a file's station column. Reading stops as soon as two have been found."""
    found: set[Id] = set()
    with faults_named(place), place.open() as source:
        file = pq.ParquetFile(source)
        names = [name for name in file.schema_arrow.names if name.strip().casefold() == column.casefold()]
        for batch in file.iter_batches(columns=names[:1], use_threads=False) if names else ():
            found |= {one for one in _ids(batch.column(0))[0] if one is not None}
            if len(found) > 1:
                break
    return found


class LakeBatch(NamedTuple):
    ids: list[Id]  # of the stations that have rows in the batch
    which: NDArray[Any]  # each row's place in `ids`
    cells: list[Integers]  # as in `LakeRows`


class LakeFile:
    """One file of a lake, or of its copy. Every failure to read it is a `DataError` that names it."""

    def __init__(self, place: Location, source: IO[bytes] | pa.NativeFile, member: Member, settings: Archive):
        self._place, self._station = place, member.station
        with faults_named(place):
            self.footer = pq.read_metadata(source)
            layout = FileColumns.of(self.footer, settings, member.partitions, member.table)
            if member.station is None and "station" in layout.constants:
                raise Unreadable("its rows have no station; give them one or remove them")
            if member.station is None and "station" not in layout.names:
                present = ", ".join(
                    map(repr, member.table.stored_as if member.table else layout.schema.names)
                )
                raise Unreadable(
                    f"has no column {layout.settings.columns.station!r}, only {present}; "
                    'name it under [archive] with columns = { station = "..." }'
                )
            self.rows = FileRows(source, self.footer, layout)
            found = {*layout.roles, *(REVISION if "revision" in layout.roles else ())}
            roles = tuple(role for role in ("time", *LEVELS, *REVISION, *TEXT_ROLES) if role in found)
            mark = self.footer.metadata[METADATA_KEY.encode()].decode() if layout.ingested else None
            self.kind = RowKind(roles, layout.is_zoned, mark, layout.unordered)

    def batches(self, codes: Labels) -> Iterator[LakeBatch]:
        """The rows that `where` keeps. Their texts are numbered in `codes`.

        Small row groups are joined, since each has too few rows of any one station to be worth handling.
        """
        with faults_named(self._place):
            for rows in self.rows.batches(min(_DECODED_ROWS, BATCH_ROWS), BATCH_ROWS):
                batch = self._as_cells(rows, codes)
                del rows
                yield batch
                del batch  # to free its memory before the next is decoded

    def _as_cells(self, rows: RowBatch, codes: Labels) -> LakeBatch:
        columns = rows.columns
        cells = [times_in(columns["time"], rows.numbers)]
        cells += [values.view(np.int64) for values in self.rows.numbers(rows).values()]
        cells += [codes_in(columns[role], codes).astype(np.int64) for role in TEXT_ROLES if role in columns]
        return LakeBatch(*self._stations(columns.get("station"), rows.numbers), cells)

    def _stations(self, column: pa.Array | None, rows: RowNumbers) -> tuple[list[Id], NDArray[Any]]:
        """The `ids` and `which` of a `LakeBatch`."""
        own = self._station
        ids, which = ([], np.empty(0, np.int32)) if column is None else _ids(column)
        known = [one for one in ids if one is not None]
        if own is not None:
            if strangers := [one for one in known if not is_of_station(one, (str(own),))]:
                raise Unreadable(f"its station column says {strangers[0]!r}, but it is filed under {own!r}")
            return [own], np.zeros(len(rows), np.int32)
        if len(known) < len(ids):
            row = rows[int(np.argmax(np.take([one is None for one in ids], which)))] + 1
            raise Unreadable(f"row {row} has no station; give it one or remove it")
        return known, which


def _ids(column: pa.Array) -> tuple[list[Id | None], NDArray[Any]]:
    """The distinct ids of a station column, and each row's place among them."""
    dictionary, which, used = distinct_in(column)  # a dictionary may list ids that no row has
    values = [*dictionary.to_pylist(), None]
    places = np.cumsum(used, dtype=np.int32) - 1
    ids = [_id(values[place]) for place in np.flatnonzero(used)]
    return ids, which if used[: len(ids)].all() else places[which]


def _id(value: Any) -> Id | None:
    """A cell of a station column as text or a whole number, or None if it is blank."""
    if value is None or isinstance(value, str):
        return value or None
    if isinstance(value, bytes):
        return value.decode() or None
    try:
        return int(value) if value == int(value) else str(value)
    except ValueError:  # NaN, which is how pandas leaves a number out
        return None
    except (TypeError, OverflowError):
        return str(value)
