"""A lake's rows on their way to the copy. They keep their units, clock and codes, for the run to decode."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stageflow._arrays import Integers
from stageflow._store.arrow import numpy_of

LEVELS = ("stage", "tailwater", "crest_tapping")


class Kind(NamedTuple):
    """What a file's rows have. Only rows of one kind can share a file of the copy."""

    roles: tuple[str, ...]  # the columns, with time first and any quality last
    singles: tuple[str, ...]  # the levels in single precision
    zoned: bool
    mark: bytes | None  # what `ingest` recorded in the file


class Rows(NamedTuple):
    """`cells` has a column for each role: microseconds, the bits of a double, or the number of a code."""

    file: str
    kind: Kind
    cells: list[Integers]


class Codes:
    """Quality codes, numbered as they are met. No code is -1."""

    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def renumbered(self, texts: list[str | None], numbers: Integers) -> Integers:
        """`numbers` point into `texts`."""
        own = [-1 if text is None else self.numbers.setdefault(text, len(self.numbers)) for text in texts]
        return np.take(np.array([*own, -1], np.int64), numbers)

    def of(self, column: pa.Array) -> Integers:
        if not pa.types.is_dictionary(column.type):
            column = (
                column if pa.types.is_floating(column.type) else column.cast(pa.string())
            ).dictionary_encode()
        texts = column.dictionary.cast(pa.string()).to_pylist()
        if pa.types.is_floating(column.dictionary.type):
            texts = [None if text == "nan" else text for text in texts]
        return self.renumbered(texts, numpy_of(column.indices.cast(pa.int64()), np.int64, -1))

    def column(self, numbers: Integers) -> pa.Array:
        """With only the codes in use, in sorted order, so that equal rows give equal bytes."""
        texts = list(self.numbers)
        used = sorted(np.flatnonzero(np.bincount(numbers + 1)[1:]).tolist(), key=texts.__getitem__)
        places = np.zeros(len(texts) + 1, np.int32)
        places[used] = np.arange(len(used))
        encoded = [texts[number].encode() for number in used]
        ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
        labels = pa.Array.from_buffers(
            pa.string(), len(used), [None, pa.py_buffer(ends), pa.py_buffer(b"".join(encoded))]
        )
        present = pa.py_buffer(np.packbits(numbers >= 0, bitorder="little"))
        indexes = pa.Array.from_buffers(pa.int32(), numbers.size, [present, pa.py_buffer(places[numbers])])
        return pa.DictionaryArray.from_arrays(indexes, labels)
