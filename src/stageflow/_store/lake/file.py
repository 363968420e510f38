"""One Parquet file of a lake, or of its copy, read in batches."""

import contextlib
import hashlib
import tempfile
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from stageflow._arrays import Integers
from stageflow._errors import DataError
from stageflow._location import Location
from stageflow._register.pipeline import Columns
from stageflow._store.arrow import numpy_of
from stageflow._store.lake.member import Id, Member
from stageflow._store.lake.rows import LEVELS, Codes, Kind
from stageflow._time import DAY

BATCH_ROWS = 2_000_000
_DECODED_ROWS = 1 << 17
MARK_KEY = b"stageflow"
_READ_WHOLE = 64 << 20  # bytes
_MICROS = {"s": 1_000_000, "ms": 1000, "us": 1}
_EARLIEST, _LATEST = (int(np.datetime64(year, "us").astype(np.int64)) for year in ("0100", "9900"))
_FAULTS = (OSError, pa.ArrowException, UnicodeDecodeError)


def unreadable(place: Location, problem: Exception) -> DataError:
    reason = str(getattr(problem, "strerror", None) or problem).strip().partition("\n")[0]
    return DataError(f"{place}: cannot be read as Parquet ({reason}); restore it or remove it")


@contextlib.contextmanager
def fetched(place: Location, size: int) -> Iterator[tuple[IO[bytes] | pa.NativeFile, str]]:
    """The file and its SHA-256. An object store is asked for it once."""
    if size < 0:
        raise DataError(f"{place}: cannot be opened; mend the link or its permissions, or restore it")
    with contextlib.ExitStack() as stack:
        try:
            if size <= _READ_WHOLE:
                content = place.read_bytes()
                source, digest = pa.BufferReader(content), hashlib.sha256(content)
            else:
                original, digest = stack.enter_context(place.open()), hashlib.sha256()
                source = stack.enter_context(tempfile.TemporaryFile()) if place.remote else original
                while chunk := original.read(8 << 20):
                    digest.update(chunk)
                    if place.remote:
                        source.write(chunk)
        except OSError as problem:
            raise unreadable(place, problem) from None
        yield source, digest.hexdigest()


def first_ids(place: Location, column: str) -> set[Id]:
    """The ids of a file's station column, as far as is needed to see whether there are several."""
    found: set[Id] = set()
    try:
        with place.open() as source:
            file = pq.ParquetFile(source)
            names = _matching(file.schema_arrow.names, column)[:1]
            for batch in file.iter_batches(columns=names, use_threads=False) if names else ():
                found |= {one for one in _ids(batch.column(0))[0] if one is not None}
                if len(found) > 1:
                    break
    except _FAULTS as problem:
        raise unreadable(place, problem) from None
    return found


class LakeFile:
    """Every failure to read it is a `DataError` that names it."""

    def __init__(self, place: Location, source: IO[bytes] | pa.NativeFile, member: Member, columns: Columns):
        self.place, self._source, self._member = place, source, member
        try:
            self.footer = pq.read_metadata(source)
            schema = self.footer.schema.to_arrow_schema()
        except _FAULTS as problem:
            raise unreadable(place, problem) from None
        mark = (self.footer.metadata or {}).get(MARK_KEY)
        self._names = self._find(schema, Columns() if mark else columns)
        types = {role: _plain(schema.field(name).type) for role, name in self._names.items()}
        if not (pa.types.is_timestamp(types["time"]) or pa.types.is_date32(types["time"])):
            raise self._refusal(
                f"its time column holds {types['time']}, not timestamps; load it with `stageflow ingest`"
            )
        self.kind = Kind(
            tuple(role for role in ("time", *LEVELS, "quality") if role in types),
            tuple(role for role in LEVELS if types.get(role) == pa.float32()),
            member.in_utc or bool(getattr(types["time"], "tz", None)),
            mark,
        )

    def batches(self, codes: Codes) -> Iterator[tuple[list[Id], NDArray[Any], list[Integers]]]:
        """The ids in each batch, which of them each row has, and a column of cells for each role."""
        row = 0
        try:
            file = pq.ParquetFile(
                self._source,
                metadata=self.footer,
                read_dictionary=[self._names[role] for role in ("quality", "station") if role in self._names],
                buffer_size=0 if isinstance(self._source, pa.BufferReader) else 1 << 20,
                pre_buffer=False,
                coerce_int96_timestamp_unit="us",
                page_checksum_verification=True,
            )
            names = list(self._names.values())
            for batch in _joined(
                file.iter_batches(min(_DECODED_ROWS, BATCH_ROWS), columns=names, use_threads=False)
            ):
                columns = {role: batch[name].combine_chunks() for role, name in self._names.items()}
                cells = [self._cells(columns[role], role, row, codes) for role in self.kind.roles]
                yield *self._stations(columns.get("station"), batch.num_rows, row), cells
                row += batch.num_rows
        except _FAULTS as problem:
            raise unreadable(self.place, problem) from None
        if row != self.footer.num_rows:
            raise self._refusal(f"holds {row} of its {self.footer.num_rows} rows; restore it or remove it")

    def _refusal(self, text: str) -> DataError:
        return DataError(f"{self.place}: {text}")

    def _find(self, schema: pa.Schema, wanted: Columns) -> dict[str, str]:
        """The file's name for each column that it has."""
        names, stored_as = {}, self._member.stored_as
        shown = (
            [name for name, own in stored_as.items() if own in schema.names] if stored_as else schema.names
        )
        for role, name in wanted:
            found = [stored_as.get(one, one) for one in _matching(shown, name)]
            if len(found) > 1:
                raise self._refusal(f"has {len(found)} columns named {name!r}; keep one")
            if found and pa.types.is_nested(kind := schema.field(found[0]).type):
                raise self._refusal(f"its column {name!r} holds {kind}; give it one value in each row")
            if found:
                names[role] = found[0]
        # A second gauge may have files of its own, but one with other numbers probably misnames its stage.
        strange = any(field.name not in names.values() and _is_level(field.type) for field in schema)
        needed = ["station"] if self._member.station is None else []
        needed += ["time"] if names.keys() & set(LEVELS) and not strange else ["time", "stage"]
        if absent := [role for role in needed if role not in names]:
            keys = ", ".join(f'{role} = "..."' for role in absent)
            raise self._refusal(
                f"has no column {getattr(wanted, absent[0])!r}, only {', '.join(map(repr, shown))}; "
                f"name it under [archive] with columns = {{ {keys} }}"
            )
        return names

    def _stations(self, column: pa.Array | None, rows: int, first_row: int) -> tuple[list[Id], NDArray[Any]]:
        own = self._member.station
        if column is not None:
            ids, which = _ids(column)
            if own is None and None in ids:
                row = first_row + int(np.argmax(np.take([one is None for one in ids], which))) + 1
                raise self._refusal(f"row {row} has no station; give it one or remove it")
            if own is None:
                return [one for one in ids if one is not None], which
            for one in ids:
                if one not in (own, None) and not (
                    isinstance(one, int) and str(own).lstrip("0") == str(one or "")
                ):
                    raise self._refusal(
                        f"holds readings of station {one!r}, but is filed under {own!r}; move it"
                    )
        assert own is not None
        return [own], np.zeros(rows, np.int32)

    def _cells(self, column: pa.Array, role: str, first_row: int, codes: Codes) -> Integers:
        if role == "quality":
            return codes.of(column)
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if role == "time":
            return self._times(column, first_row)
        if column.null_count == len(column):
            return np.full(len(column), np.nan).view(np.int64)
        if not (_is_level(column.type) or pa.types.is_integer(column.type)):
            raise self._refusal(
                f"its column {self._names[role]!r} holds {column.type}, not numbers; "
                "load it with `stageflow ingest`"
            )
        if pa.types.is_decimal(
            column.type
        ):  # through text, which rounds once and so gives the nearest double
            column = column.cast(pa.string())
        if column.type != pa.float64():
            column = column.cast(pa.float64(), safe=False)
        return numpy_of(column, np.float64).view(np.int64)

    def _times(self, column: pa.Array, first_row: int) -> Integers:
        if column.null_count:
            row = first_row + column.is_null().to_pylist().index(True) + 1
            raise self._refusal(f"row {row} has no time; give it one or remove it")
        if pa.types.is_date32(column.type):
            ticks, step = numpy_of(column, np.int32).astype(np.int64), DAY
        elif column.type.unit == "ns":
            ticks, step = numpy_of(column, np.int64) // 1000, 1
        else:
            ticks, step = numpy_of(column, np.int64), _MICROS[column.type.unit]
        if ticks.min() < _EARLIEST // step or ticks.max() >= _LATEST // step:
            row = first_row + int(np.argmax((ticks < _EARLIEST // step) | (ticks >= _LATEST // step))) + 1
            raise self._refusal(f"the time in row {row} is outside the calendar; check the column's unit")
        return ticks if step == 1 else ticks * step


def _joined(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    """A small row group of a wide network has only a few rows of each station, too few to handle apart."""
    held: list[pa.RecordBatch] = []
    rows = 0
    for batch in batches:
        held.append(batch)
        rows += batch.num_rows
        if rows >= BATCH_ROWS:
            yield pa.Table.from_batches(held)
            held, rows = [], 0
    if rows:
        yield pa.Table.from_batches(held)


def _matching(names: list[str], wanted: str) -> list[str]:
    exact = [name for name in names if name == wanted]
    return exact or [name for name in names if name.strip().casefold() == wanted.casefold()]


def _plain(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def _is_level(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_decimal(kind))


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
