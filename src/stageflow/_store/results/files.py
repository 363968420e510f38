"""Result files: NumPy columns to Parquet and back, and the metadata that says what made them."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from stageflow._errors import DataError
from stageflow._location import Location
from stageflow._store.arrow import numpy_of
from stageflow._store.parquet.file import Column, write_parquet
from stageflow._store.results.schema import FORMAT, TABLES

METADATA_KEY = "stageflow"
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


def write_table(
    path: Path,
    table: str,
    station: str,
    columns: Mapping[str, NDArray[Any] | None],
    provenance: dict[str, Any],
    labels: Sequence[str] = (),
) -> None:
    """NaN and NaT are written as null. `quality` is given as indexes into `labels`, or as None."""
    _, key, *others = TABLES[table]
    times = np.ascontiguousarray(columns[key.name], _NUMPY[key.kind])
    content = [
        Column("station", "text", np.broadcast_to(0, times.size), labels=[station]),
        Column(key.name, key.kind, times, rises=True),
    ]
    for name, kind, *_ in others:
        values = columns[name]
        if values is None:
            content.append(Column(name, kind, times, np.ones(times.size, np.bool_)))
        elif kind == "text":
            content.append(Column(name, kind, values, values < 0, labels))
        else:
            absent = None if kind == "uint32" else np.isnan(values)
            content.append(Column(name, kind, np.ascontiguousarray(values, _NUMPY[kind]), absent))
    described = {"format": FORMAT, "table": table, "station": station, **provenance}
    write_parquet(path, content, {METADATA_KEY: json.dumps(described)})


def read_columns(file: Location, table: str, names: Sequence[str] | None = None) -> dict[str, NDArray[Any]]:
    """Numeric columns of a result file, with NaN for null; by default all of them."""
    wanted = names or [column.name for column in TABLES[table] if column.kind != "text"]
    content = pq.ParquetFile(pa.BufferReader(file.read_bytes())).read(wanted, use_threads=False)
    columns = {column.name: column for column in TABLES[table]}
    return {
        name: numpy_of(content[name], _NUMPY[columns[name].kind])
        if name in content.column_names or columns[name].since == 1
        else np.full(content.num_rows, np.nan)
        for name in wanted
    }


def description(footer: pq.FileMetaData) -> dict[str, Any]:
    """What stageflow recorded in a Parquet file; nothing if another program wrote it."""
    try:
        found = json.loads((footer.metadata or {})[METADATA_KEY.encode()])
    except (KeyError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def read_description(file: Location) -> dict[str, Any]:
    """Raises `OSError` if the file cannot be opened."""
    with file.open() as opened:
        try:
            return description(pq.read_metadata(opened))
        except pa.ArrowException:
            return {}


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
