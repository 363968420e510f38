"""Arrow columns as NumPy arrays, through their buffers. PyArrow's own conversions import pandas."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray


def numpy_of(column: pa.Array | pa.ChunkedArray, kind: DTypeLike, null: float = np.nan) -> NDArray[Any]:
    """The values of a column whose storage has the type `kind`, with `null` in place of each null."""
    chunks = [one for one in (column.chunks if isinstance(column, pa.ChunkedArray) else [column]) if len(one)]
    parts = [np.frombuffer(one.buffers()[1], kind, one.offset + len(one))[one.offset :] for one in chunks]
    if len(parts) == 1 and not column.null_count:
        return parts[0]
    values, start = np.concatenate([np.empty(0, kind), *parts]), 0
    for chunk in chunks:
        if chunk.null_count:
            values[start + _null_rows(chunk)] = null
        start += len(chunk)
    return values


def _null_rows(chunk: pa.Array) -> NDArray[np.int64]:
    """Only the bytes of the bitmap that hold a null are taken apart."""
    bitmap = np.frombuffer(chunk.buffers()[0], np.uint8, (chunk.offset + len(chunk) + 7) // 8)
    holding = (bitmap != 0xFF).nonzero()[0]
    bits = (np.unpackbits(bitmap[holding], bitorder="little") == 0).nonzero()[0]
    rows: NDArray[np.int64] = holding[bits >> 3] * 8 + (bits & 7) - chunk.offset
    return rows[(rows >= 0) & (rows < len(chunk))]
