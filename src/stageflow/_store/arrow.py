"""Arrow columns as NumPy arrays, through their buffers. PyArrow's own conversions import pandas."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray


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
