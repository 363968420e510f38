"""The pages and footer of a Parquet file. Field ids are those of the format's parquet.thrift."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from stageflow import __version__
from stageflow._store.parquet import encodings
from stageflow._store.parquet.encodings import PLAIN, RLE
from stageflow._store.parquet.thrift import Byte, Long, Struct, encoded

_MAGIC = b"PAR1"
_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_LZ4_RAW = 7

# Each kind's physical type, and its converted and logical types where it has them.
_KINDS: dict[str, tuple[int, Struct]] = {
    "text": (6, {6: 0, 10: {1: {}}}),
    "time": (2, {6: 10, 10: {8: {1: True, 2: {2: {}}}}}),  # UTC, microseconds
    "date": (1, {6: 6, 10: {6: {}}}),
    "uint32": (1, {6: 13, 10: {10: {1: Byte(32), 2: False}}}),
    "float32": (4, {}),
    "float64": (5, {}),
}


class Column(NamedTuple):
    """`values` have the kind's own width; those of text are indexes into `labels`."""

    name: str
    kind: str
    values: NDArray[Any]
    absent: NDArray[np.bool_] | None = None  # None if the column can have no nulls
    labels: Sequence[str] = ()
    rises: bool = False  # a reader may then skip the file by its first and last values


def write_parquet(path: Path, columns: Sequence[Column], metadata: dict[str, str]) -> None:
    """There must be at least one row."""
    rows, offset, size, chunks = Long(columns[0].values.size), len(_MAGIC), 0, []
    with path.open("wb") as file:
        file.write(_MAGIC)
        for column in columns:
            content, details = _chunk(column, offset)
            file.writelines(content)
            chunks.append({2: Long(0), 3: details})
            offset, size = offset + details[7], size + details[6]
        fields = [
            {1: _KINDS[c.kind][0], 3: int(c.absent is not None), 4: c.name, **_KINDS[c.kind][1]}
            for c in columns
        ]
        footer = encoded(
            {
                1: 2,  # the version
                2: [{4: "schema", 5: len(columns)}, *fields],
                3: rows,
                4: [{1: chunks, 2: Long(size), 3: rows}],  # the row groups
                5: [{1: key, 2: value} for key, value in metadata.items()],
                6: f"stageflow version {__version__}",
                7: [{1: {}}] * len(columns),  # each column sorts as its type does
            }
        )
        file.write(footer + len(footer).to_bytes(4, "little") + _MAGIC)


def _chunk(column: Column, offset: int) -> tuple[list[Any], Struct]:
    """A column's bytes, and its entry in the footer."""
    values, count = column.values, column.values.size
    absent = np.zeros(count, np.bool_) if column.absent is None else column.absent
    nulls = 0 if column.absent is None else int(np.count_nonzero(absent))
    if column.kind == "text":
        found = encodings.texts(values[~absent] if 0 < nulls < count else values[nulls:], column.labels)
    elif column.kind == "time" and column.rises:
        found = encodings.rising(values)
    else:
        found = encodings.numbers(values, absent, nulls)
    levels = b"" if column.absent is None else encodings.presence(absent, nulls)

    pages = [(_DICTIONARY_PAGE, found.dictionary, {7: {1: found.entries, 2: PLAIN}})] if found.entries else []
    pages.append((_DATA_PAGE, levels + found.data, {5: {1: count, 2: found.encoding, 3: RLE, 4: RLE}}))
    content, starts, packed_size, size = [], [], 0, 0
    for kind, data, details in pages:
        packed = pa.compress(data, "lz4_raw")
        header = encoded({1: kind, 2: len(data), 3: packed.size, **details})
        content += [header, packed]
        starts.append(Long(offset + packed_size))
        packed_size, size = packed_size + len(header) + packed.size, size + len(header) + len(data)

    ends = {5: values[-1].tobytes(), 6: values[0].tobytes()} if column.rises else {}
    return content, {
        1: _KINDS[column.kind][0],
        2: sorted({PLAIN, RLE, found.encoding}),
        3: [column.name],
        4: _LZ4_RAW,
        5: Long(count),
        6: Long(size),
        7: Long(packed_size),
        9: starts[-1],  # of the data page
        **({11: starts[0]} if found.entries else {}),
        12: {3: Long(nulls), **ends},  # the statistics
    }
