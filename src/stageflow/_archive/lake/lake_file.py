"""A lake's rows on their way to the copy. They keep their units, clock and codes, for the run to decode."""

import contextlib
import hashlib
import tempfile
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from stageflow._archive.arrow_columns import codes_in, numbers_in, times_in
from stageflow._archive.file_columns import LEVELS, Unreadable, column_names, is_of_station
from stageflow._archive.lake.members import Id, Member
from stageflow._archive.with_pyarrow import READ_WHOLE, batches_of, faults_named
from stageflow._arrays import Integers
from stageflow._errors import DataError
from stageflow._register.pipeline import Columns
from stageflow._series.readings import Labels
from stageflow._storage.arrow import numpy_of
from stageflow._storage.location import Location


class RowKind(NamedTuple):
    """What a file's rows have. Only rows of one kind can share a file of the copy."""

    roles: tuple[str, ...]  # the columns, with time first and any quality last
    zoned: bool
    mark: str | None  # what `ingest` recorded in the file


class LakeRows(NamedTuple):
    """`cells` has a column for each role: microseconds, the bits of a double, or the number of a code."""

    file: str
    kind: RowKind
    cells: list[Integers]


def codes_in_use(labels: Labels, codes: Integers) -> tuple[Integers, list[str]]:
    """The codes renumbered over just the texts that they use, sorted, so that equal rows give equal bytes."""
    texts = labels.texts()
    used = Labels(sorted(texts[code] for code in np.flatnonzero(np.bincount(codes + 1)[1:])))
    in_use = used.texts()
    return used.renumbered(texts, codes).astype(np.int64), in_use


BATCH_ROWS = 1_500_000
_DECODED_ROWS = 1 << 17
MARK_KEY = b"stageflow"


@contextlib.contextmanager
def fetched(place: Location, size: int) -> Iterator[tuple[IO[bytes] | pa.NativeFile, str]]:
    """The file and its SHA-256. An object store is asked for it once."""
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
    """The ids of a file's station column, as far as is needed to see whether there are several."""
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
    ids: list[Id]
    which: NDArray[Any]  # of the ids each row has
    cells: list[Integers]  # a column for each role


class LakeFile:
    """Every failure to read it is a `DataError` that names it."""

    def __init__(self, place: Location, source: IO[bytes] | pa.NativeFile, member: Member, columns: Columns):
        self._place, self._source, self._member = place, source, member
        with faults_named(place):
            self.footer = pq.read_metadata(source)
            schema = self.footer.schema.to_arrow_schema()
            mark = (self.footer.metadata or {}).get(MARK_KEY)
            self._names = self._find(schema, Columns() if mark else columns)
            roles = tuple(role for role in ("time", *LEVELS, "quality") if role in self._names)
            zoned = member.in_utc or bool(getattr(schema.field(self._names["time"]).type, "tz", None))
            self.kind = RowKind(roles, zoned, mark and mark.decode())

    def batches(self, codes: Labels) -> Iterator[LakeBatch]:
        row = 0
        with faults_named(self._place):
            parts = batches_of(self._source, self.footer, self._names, min(_DECODED_ROWS, BATCH_ROWS))
            while batch := self._next(parts, row, codes):
                row += batch.which.size
                yield batch
                del batch  # before the next is decoded

    def _next(self, parts: Iterator[pa.RecordBatch], first_row: int, codes: Labels) -> LakeBatch | None:
        if not (columns := _joined(parts, self._names)):
            return None
        cells = [times_in(columns["time"], first_row)]
        cells += [
            numbers_in(columns[role], self._names[role]).view(np.int64) for role in LEVELS if role in columns
        ]
        cells += [codes_in(columns["quality"], codes).astype(np.int64)] if "quality" in columns else []
        return LakeBatch(*self._stations(columns.get("station"), cells[0].size, first_row), cells)

    def _find(self, schema: pa.Schema, wanted: Columns) -> dict[str, str]:
        """The file's name for each column that it has."""
        stored_as = self._member.stored_as
        if stored_as:
            fields = (
                schema.field(own).with_name(name) for name, own in stored_as.items() if own in schema.names
            )
            schema = pa.schema(fields)
        names = column_names(schema, wanted)
        if "station" not in names and self._member.station is None:
            raise Unreadable(
                f"has no column {wanted.station!r}, only {', '.join(map(repr, schema.names))}; "
                'name it under [archive] with columns = { station = "..." }'
            )
        return {role: stored_as.get(name, name) for role, name in names.items()}

    def _stations(self, column: pa.Array | None, rows: int, first_row: int) -> tuple[list[Id], NDArray[Any]]:
        own = self._member.station
        ids, which = ([], np.empty(0, np.int32)) if column is None else _ids(column)
        known = [one for one in ids if one is not None]
        if own is not None:
            if strangers := [one for one in known if not is_of_station(one, (str(own),))]:
                raise Unreadable(f"its station column says {strangers[0]!r}, but it is filed under {own!r}")
            return [own], np.zeros(rows, np.int32)
        if len(known) < len(ids):
            row = first_row + int(np.argmax(np.take([one is None for one in ids], which))) + 1
            raise Unreadable(f"row {row} has no station; give it one or remove it")
        return known, which


def _joined(parts: Iterator[pa.RecordBatch], names: dict[str, str]) -> dict[str, pa.Array]:
    """A small row group of a wide network has only a few rows of each station, too few to handle apart."""
    held, rows = [], 0
    while rows < BATCH_ROWS and (part := next(parts, None)) is not None:
        held.append(part)
        rows += part.num_rows
    return {role: pa.concat_arrays([part[name] for part in held]) for role, name in names.items() if rows}


def _ids(column: pa.Array) -> tuple[list[Id | None], NDArray[Any]]:
    """The ids that the rows have, and which of them each row has."""
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    values = [*column.dictionary.to_pylist(), None]
    indexes = column.indices if column.indices.type == pa.int32() else column.indices.cast(pa.int32())
    which = numpy_of(indexes, np.int32, len(values) - 1)
    used = np.bincount(which, minlength=len(values)) > 0  # a dictionary may list ids that no row has
    places = np.cumsum(used, dtype=np.int32) - 1
    ids = [_id(values[place]) for place in np.flatnonzero(used)]
    return ids, which if used[: len(ids)].all() else places[which]


def _id(value: Any) -> Id | None:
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
