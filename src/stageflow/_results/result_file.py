"""Result files: NumPy columns to Parquet and back, and the metadata that says what made them."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from stageflow._errors import DataError
from stageflow._results.schema import FORMAT, TABLES
from stageflow._storage.arrow import numpy_of
from stageflow._storage.location import Location
from stageflow._storage.parquet.metadata import METADATA_KEY, description
from stageflow._storage.parquet.writer import ParquetColumn, parquet_file

_COMPACT = json.JSONEncoder(separators=(",", ":"))
_NOT_A_TIME = np.iinfo(np.int64).min
_BOUNDED = ("discharge", "flags")
_TYPES = {
    "text": pa.string(),
    "time": pa.timestamp("us", "UTC"),
    "date": pa.date32(),
    "float64": pa.float64(),
    "float32": pa.float32(),
    "uint32": pa.uint32(),
}
_NUMPY = {
    "time": np.int64,
    "date": np.int32,
    "float64": np.float64,
    "float32": np.float32,
    "uint32": np.uint32,
}


def arrow_schema(table: str) -> pa.Schema:
    return pa.schema([(column.name, _TYPES[column.kind]) for column in TABLES[table]])


def table_content(
    table: str,
    station: str,
    columns: Mapping[str, NDArray[Any] | None],
    provenance: dict[str, Any],
    labels: Sequence[str] = (),
) -> bytes:
    """A result file. NaN and NaT are written as null. `quality` is indexes into `labels`, or None."""
    _, key, *others = TABLES[table]
    times = np.ascontiguousarray(columns[key.name], _NUMPY[key.kind])
    content = [
        ParquetColumn("station", "text", None, labels=[station], bounded=True),
        ParquetColumn(key.name, key.kind, times, rises=True),
    ]
    for name, kind, *_ in others:
        values = columns[name]
        if kind == "text":
            content.append(ParquetColumn(name, kind, values, True, () if values is None else labels))
        else:
            values = np.ascontiguousarray(values, "datetime64[us]" if kind == "time" else _NUMPY[kind])
            content.append(ParquetColumn(name, kind, values, kind != "uint32", bounded=name in _BOUNDED))
    described = {"format": FORMAT, "table": table, "station": station, **provenance}
    return parquet_file(times.size, content, {METADATA_KEY: _COMPACT.encode(described)})


def read_columns(
    file: Location | bytes, table: str, names: Sequence[str] | None = None
) -> dict[str, NDArray[Any]]:
    """Numeric columns of a result file, with NaN or NaT for null; by default all of them."""
    columns = {column.name: column for column in TABLES[table] if column.kind != "text"}
    wanted, stored = names or [*columns], file if isinstance(file, bytes) else file.read_bytes()
    content = pq.ParquetFile(pa.BufferReader(stored)).read(wanted, use_threads=False)
    found = {}
    for name in wanted:
        kind = columns[name].kind
        if columns[name].since > 1 and name not in content.column_names:
            found[name] = np.full(content.num_rows, np.nan)
        else:
            found[name] = numpy_of(content[name], _NUMPY[kind], _NOT_A_TIME if kind == "time" else np.nan)
    return found


def content_description(content: bytes) -> dict[str, Any]:
    return description(pq.read_metadata(pa.BufferReader(content)))


def read_description(file: Location) -> dict[str, Any]:
    """Raises `OSError` if the file cannot be opened."""
    with file.open() as opened:
        try:
            return description(pq.read_metadata(opened))
        except pa.ArrowException:
            return {}


def row_count(file: Location) -> int:
    with file.open() as opened:
        return int(pq.read_metadata(opened).num_rows)


def checked_description(file: Location) -> dict[str, Any]:
    """What a run recorded in a result file. Raises `DataError` if this version cannot rely on the file."""
    try:
        found = read_description(file)
    except FileNotFoundError:
        raise DataError(f"{file}: is missing; run its pipeline again") from None
    if not found:
        raise DataError(f"{file}: is damaged, or stageflow did not write it; run its pipeline again")
    if found["format"] > FORMAT:
        raise DataError(f"{file}: was written by a later stageflow; upgrade")
    return found
