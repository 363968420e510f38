"""NumPy arrays to Arrow and back through their buffers. PyArrow's own conversions import pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray


def arrow_of(values: NDArray[Any], kind: pa.DataType, absent: NDArray[np.bool_] | None = None) -> pa.Array:
    nulls = 0 if absent is None else int(np.count_nonzero(absent))
    present = pa.py_buffer(~np.packbits(absent, bitorder="little")) if nulls and absent is not None else None
    return pa.Array.from_buffers(
        kind, values.size, [present, pa.py_buffer(np.ascontiguousarray(values))], nulls
    )


def labelled(codes: NDArray[Any], labels: Sequence[str]) -> pa.Array:
    """Text, as indexes into `labels`. A negative index is null."""
    encoded = [label.encode() for label in labels]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    text = pa.Array.from_buffers(
        pa.string(), len(encoded), [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
    )
    indexes = arrow_of(codes, pa.int8() if codes.itemsize == 1 else pa.int32(), codes < 0)
    return pa.DictionaryArray.from_arrays(indexes, text, safe=False)


def numpy_of(column: pa.Array | pa.ChunkedArray, kind: DTypeLike, null: float = np.nan) -> NDArray[Any]:
    """The values of a column whose storage has the type `kind`, with `null` in place of each null."""
    parts = []
    for chunk in column.chunks if isinstance(column, pa.ChunkedArray) else [column]:
        if not len(chunk):
            continue
        present, data = chunk.buffers()[:2]
        rows = slice(chunk.offset, chunk.offset + len(chunk))
        values = np.frombuffer(data, kind, rows.stop)[rows]
        if chunk.null_count:
            valid = np.unpackbits(np.frombuffer(present, np.uint8), count=rows.stop, bitorder="little")[rows]
            values = values.copy()
            values[valid == 0] = null
        parts.append(values)
    return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0, kind), *parts])
