"""One Parquet file of the archive, decoded to metres and UTC."""

import contextlib
import hashlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from stageflow._arrays import Floats, Integers, as_typed
from stageflow._clock import ClockError, near_change, to_utc
from stageflow._errors import DataError
from stageflow._levels import in_metres
from stageflow._location import Location
from stageflow._register.pipeline import Archive, Columns
from stageflow._series.readings import SECOND_GAUGES, Codes, Piece
from stageflow._store.arrow import numpy_of
from stageflow._store.results.files import description
from stageflow._time import DAY

PIECE_ROWS = 1_500_000
_READ_WHOLE = 32 << 20  # bytes
_MICROS = {"s": 1_000_000, "ms": 1000, "us": 1}
_EARLIEST, _LATEST = (np.datetime64(year, "us").astype(np.int64) for year in ("0100", "9900"))


class Labels:
    """The quality codes met so far. Their order here is their index in a piece."""

    def __init__(self) -> None:
        self.indexes: dict[str, int] = {}

    def codes(self, column: pa.Array) -> Codes:
        if pa.types.is_floating(column.type):
            values = numpy_of(column.cast(pa.float64()), np.float64)
            return np.where(np.isnan(values), np.int32(-1), self.codes(column.cast(pa.string())))
        if not pa.types.is_dictionary(column.type):
            column = column.cast(pa.string()).dictionary_encode()
        texts = (
            column.dictionary
            if column.dictionary.type == pa.string()
            else column.dictionary.cast(pa.string())
        )
        known = [
            -1 if text is None else self.indexes.setdefault(text, len(self.indexes))
            for text in texts.to_pylist()
        ]
        indexes = column.indices if column.indices.type == pa.int32() else column.indices.cast(pa.int32())
        return np.take(np.array([*known, -1], np.int32), numpy_of(indexes, np.int32, -1))


class ArchiveFile:
    """Every failure to read it is a `DataError` that names it."""

    def __init__(self, place: Location, size: int, settings: Archive, labels: Labels) -> None:
        self.place, self._size, self._settings, self._labels = place, size, settings, labels
        self.sha256 = ""  # of the bytes that `pieces` last read
        self.ingested = False  # and whether `ingest` wrote them

    def pieces(self) -> Iterator[Piece]:
        """The rows in the order of the file."""
        if self._size < 0:
            raise self._refusal("cannot be opened; mend the link or its permissions")
        try:
            with self._opened() as source:
                yield from self._decoded(source)
        except ClockError as problem:
            raise DataError(f"{self.place}: {problem}") from None
        except (OSError, pa.ArrowException, UnicodeDecodeError) as problem:
            reason = str(getattr(problem, "strerror", None) or problem).strip().splitlines()[0]
            raise self._refusal(f"cannot be read as Parquet ({reason}); restore it or remove it") from None

    def _refusal(self, text: str) -> DataError:
        return DataError(f"{self.place}: {text}")

    @contextlib.contextmanager
    def _opened(self) -> Iterator[IO[bytes] | pa.NativeFile]:
        if self._size <= _READ_WHOLE:
            content = self.place.read_bytes()
            self.sha256 = hashlib.sha256(content).hexdigest()
            yield pa.BufferReader(content)
            return
        self.sha256 = self.place.sha256()
        with self.place.open() as file:
            yield file

    def _decoded(self, source: IO[bytes] | pa.NativeFile) -> Iterator[Piece]:
        footer = pq.read_metadata(source)
        settings = self._own_settings(footer)
        names = self._names(footer.schema.to_arrow_schema(), settings.columns)
        file = pq.ParquetFile(
            source,
            metadata=footer,
            read_dictionary=[names[role] for role in ("quality", "station") if role in names],
            buffer_size=0 if self._size <= _READ_WHOLE else 1 << 20,
            pre_buffer=False,
            coerce_int96_timestamp_unit="us",
            page_checksum_verification=True,
        )
        held, row, stations = None, 0, set()
        for batch in file.iter_batches(PIECE_ROWS, columns=list(names.values()), use_threads=False):
            if "station" in names:
                stations |= set(batch.column(names["station"]).unique().to_pylist()) - {None}
                if len(stations) > 1:
                    raise self._refusal("holds several stations; load it with `stageflow ingest`")
            column = batch.column(names["time"])
            piece = Piece(self._times(column, row), self._values(batch, names, settings.units))
            row += batch.num_rows
            if getattr(column.type, "tz", None):
                yield piece
            elif settings.timezone is None:
                raise self._refusal('its times have no zone; set timezone under [archive], such as "UTC"')
            else:
                piece, held = _in_utc(held, piece, settings.timezone, row == footer.num_rows)
                yield piece
        if row != footer.num_rows:
            raise self._refusal(f"holds {row} of its {footer.num_rows} rows; restore it or remove it")

    def _own_settings(self, footer: pq.FileMetaData) -> Archive:
        """What `ingest` recorded in a file overrides the pipeline."""
        recorded = description(footer)
        if recorded.get("table", "archive") != "archive":
            raise self._refusal("holds results, not readings; move it out of the archive")
        if recorded.get("format", 1) != 1:
            raise self._refusal("was written by a later stageflow; upgrade")
        self.ingested = bool(recorded)
        return Archive(path=self._settings.path, timezone="UTC") if recorded else self._settings

    def _names(self, schema: pa.Schema, wanted: Columns) -> dict[str, str]:
        """The file's name for each column that it has."""
        names = {}
        for role, name in wanted:
            found = [own for own in schema.names if own == name]
            found = found or [own for own in schema.names if own.strip().casefold() == name.casefold()]
            if len(found) > 1:
                raise self._refusal(f"has {len(found)} columns named {name!r}; keep one")
            if found and pa.types.is_nested(kind := schema.field(found[0]).type):
                raise self._refusal(f"its column {name!r} holds {kind}; give it one value in each row")
            if found:
                names[role] = found[0]
        # A second gauge may have files of its own, but one with other numbers probably misnames its stage.
        strange = [field for field in schema if field.name not in names.values() and _is_level(field.type)]
        second_only = names.keys() & set(SECOND_GAUGES) and not strange
        for role in ("time",) if second_only else ("time", "stage"):
            if role not in names:
                raise self._refusal(
                    f"has no column {getattr(wanted, role)!r}, only {', '.join(map(repr, schema.names))}; "
                    f'name it under [archive] with columns = {{ {role} = "..." }}'
                )
        return names

    def _times(self, column: pa.Array, first_row: int) -> Integers:
        kind = column.type
        if not (pa.types.is_timestamp(kind) or pa.types.is_date32(kind)):
            raise self._refusal(
                f"its time column holds {kind}, not timestamps; load it with `stageflow ingest`"
            )
        if column.null_count:
            row = first_row + column.is_null().index(True).as_py() + 1
            raise self._refusal(f"row {row} has no time; give it one or remove it")
        if pa.types.is_date32(kind):
            ticks, step = numpy_of(column, np.int32).astype(np.int64), DAY
        elif kind.unit == "ns":
            ticks, step = numpy_of(column, np.int64) // 1000, 1
        else:
            ticks, step = numpy_of(column, np.int64), _MICROS[kind.unit]
        if ticks.size and not (_EARLIEST // step <= ticks.min() and ticks.max() < _LATEST // step):
            row = first_row + int(np.argmax((ticks < _EARLIEST // step) | (ticks >= _LATEST // step))) + 1
            raise self._refusal(f"the time in row {row} is outside the calendar; check the column's unit")
        return ticks if step == 1 else ticks * step

    def _values(self, batch: pa.RecordBatch, names: dict[str, str], units: str) -> dict[str, NDArray[Any]]:
        levels = (role for role in ("stage", *SECOND_GAUGES) if role in names)
        values: dict[str, NDArray[Any]] = {
            role: in_metres(
                self._numbers(batch.column(names[role]), names[role]), units, self._settings.missing
            )
            for role in levels
        }
        if "quality" in names:
            values["quality"] = self._labels.codes(batch.column(names["quality"]))
        return values

    def _numbers(self, column: pa.Array, name: str) -> Floats:
        kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
        if column.null_count == len(column):
            return np.full(len(column), np.nan)
        if not (_is_level(kind) or pa.types.is_integer(kind)):
            raise self._refusal(
                f"its column {name!r} holds {kind}, not numbers; load it with `stageflow ingest`"
            )
        if pa.types.is_decimal(kind):  # through text, which rounds once and so gives the nearest double
            column = column.cast(pa.string())
        if kind == pa.float32():
            return as_typed(numpy_of(column.cast(kind), np.float32))
        return numpy_of(
            column if column.type == pa.float64() else column.cast(pa.float64(), safe=False), np.float64
        )


def _is_level(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_decimal(kind))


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
