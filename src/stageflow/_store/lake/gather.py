"""The second half of copying a lake: one station's year, from the new rows and those that it had.

A file of the copy records which of the lake's files each stretch of its rows came from, so the rows of a
file that was rewritten or removed can be taken out without reading the others again.
"""

import itertools
import json
from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stageflow._errors import DataError
from stageflow._location import Location, Stamp
from stageflow._register.pipeline import Columns
from stageflow._store.lake.file import MARK_KEY, LakeFile
from stageflow._store.lake.member import Member
from stageflow._store.lake.rows import Codes, Kind, Rows

_ORIGINS_KEY = b"stageflow.lake"


def held_rows(place: Location, content: bytes, columns: Columns, codes: Codes) -> Iterator[Rows]:
    """The rows of a file of the copy. Raises `DataError` if it is damaged."""
    file = LakeFile(place, pa.BufferReader(content), Member(Stamp(len(content), ""), station=""), columns)
    try:
        origins = dict(json.loads(file.footer.metadata[_ORIGINS_KEY]))
        cells = map(np.concatenate, zip(*(cells for _, _, cells in file.batches(codes)), strict=True))
        cuts = np.cumsum(list(origins.values()))[:-1]
        parts = list(zip(*(np.split(column, cuts) for column in cells), strict=True))
    except (KeyError, TypeError, ValueError) as problem:
        raise DataError(f"{place}: is damaged ({problem})") from None
    return (Rows(name, file.kind, list(part)) for name, part in zip(origins, parts, strict=True))


def year_contents(rows: list[Rows], ranks: Mapping[str, int], columns: Columns, codes: Codes) -> list[bytes]:
    """A year's files, in the order of the lake's. There are several only where the rows change in kind."""
    in_order = sorted(rows, key=lambda part: ranks[part.file])
    runs = itertools.groupby(in_order, key=lambda part: part.kind)
    return [_encoded(list(parts), kind, Columns() if kind.mark else columns, codes) for kind, parts in runs]


def _encoded(rows: list[Rows], kind: Kind, columns: Columns, codes: Codes) -> bytes:
    origins: dict[str, int] = {}
    for part in rows:
        origins[part.file] = origins.get(part.file, 0) + part.cells[0].size
    arrays = {}
    for place, role in enumerate(kind.roles):
        cells = np.concatenate([part.cells[place] for part in rows])
        if role == "quality":
            array = codes.column(cells)
        elif role == "time":
            array = _array(pa.timestamp("us", "UTC" if kind.zoned else None), cells)
        elif role in kind.singles:
            array = _array(pa.float32(), cells.view(np.float64).astype(np.float32))
        else:
            array = _array(pa.float64(), cells)
        arrays[getattr(columns, role)] = array
    table = pa.Table.from_arrays(list(arrays.values()), list(arrays))
    content = pa.BufferOutputStream()
    with pq.ParquetWriter(
        content,
        table.schema,
        compression="lz4",
        use_dictionary=table.column_names[1:],
        column_encoding={columns.time: "DELTA_BINARY_PACKED"},
        write_statistics=[columns.time],
        write_page_checksum=True,
        store_schema=False,
    ) as writer:
        writer.write_table(table)
        marks = {MARK_KEY: kind.mark} if kind.mark else {}
        writer.add_key_value_metadata({_ORIGINS_KEY: json.dumps(list(origins.items())), **marks})
    return bytes(content.getvalue())


def _array(kind: pa.DataType, values: np.ndarray) -> pa.Array:
    """Through its buffer, as `pa.array` imports pandas."""
    return pa.Array.from_buffers(kind, values.size, [None, pa.py_buffer(values)])
