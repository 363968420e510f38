"""Result files: NumPy columns to Parquet and back, and the metadata that says what made them."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from stageflow._location import Location
from stageflow._store.arrow import arrow_of, labelled, numpy_of
from stageflow._store.schema import FORMAT, TABLES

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
_ROWS_A_GROUP = 2_000_000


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
    key = TABLES[table][1].name
    count = len(columns[key])  # type: ignore[arg-type]
    arrays = {"station": labelled(np.zeros(count, np.int8), [station])}
    for name, kind, _, _ in TABLES[table][1:]:
        values = columns[name]
        if values is None:
            arrays[name] = pa.nulls(count, pa.dictionary(pa.int8(), pa.string()))
        elif kind == "text":
            arrays[name] = labelled(values, labels)
        else:
            absent = np.isnan(values) if values.dtype.kind in "fM" else None
            arrays[name] = arrow_of(values.astype(_NUMPY[kind], copy=False), _TYPES[kind], absent)
    fields = [
        pa.field(name, array.type, name not in ("station", key, "flags")) for name, array in arrays.items()
    ]
    content = pa.Table.from_arrays(list(arrays.values()), schema=pa.schema(fields))

    # Stage is quantised, so its values and all that follows from them repeat: dictionaries keep every bit in
    # about a byte. Without the Arrow schema in the file, every reader sees plain types.
    repeating = (
        ["station", "stage", "discharge", "uncertainty", "quality"] if table == "flow" else ["station"]
    )
    options = {
        "compression": "lz4",
        "use_dictionary": repeating,
        "column_encoding": {key: "DELTA_BINARY_PACKED"},
        "write_statistics": [key],
        "store_schema": False,
        "write_batch_size": 8192,
    }
    with pa.OSFile(str(path), "wb") as file, pq.ParquetWriter(file, content.schema, **options) as writer:
        writer.write_table(content, _ROWS_A_GROUP)
        described = {"format": FORMAT, "table": table, "station": station, **provenance}
        writer.add_key_value_metadata({METADATA_KEY: json.dumps(described)})


def read_columns(file: Location, table: str, names: Sequence[str] | None = None) -> dict[str, NDArray[Any]]:
    """Numeric columns of a result file, with NaN for null; by default all of them."""
    wanted = names or [column.name for column in TABLES[table] if column.kind != "text"]
    content = pq.ParquetFile(pa.BufferReader(file.read_bytes())).read(wanted, use_threads=False)
    kinds = {column.name: column.kind for column in TABLES[table]}
    return {name: numpy_of(content[name], _NUMPY[kinds[name]]) for name in wanted}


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
