"""A lake's rows on their way to the copy. They keep their units, clock and codes, for the run to decode."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stageflow._arrays import Integers
from stageflow._series.readings import Labels
from stageflow._store.arrow import numpy_of


class Kind(NamedTuple):
    """What a file's rows have. Only rows of one kind can share a file of the copy."""

    roles: tuple[str, ...]  # the columns, with time first and any quality last
    zoned: bool
    mark: str | None  # what `ingest` recorded in the file


class Rows(NamedTuple):
    """`cells` has a column for each role: microseconds, the bits of a double, or the number of a code."""

    file: str
    kind: Kind
    cells: list[Integers]


class Codes(Labels):
    """Quality codes, numbered as they are met. No code is -1."""

    def renumbered(self, texts: list[str | None], numbers: Integers) -> Integers:
        """`numbers` point into `texts`."""
        return np.take(np.array([*self.codes_of(texts), -1], np.int64), numbers)

    def of(self, column: pa.Array) -> Integers:
        if not pa.types.is_dictionary(column.type):
            column = (
                column if pa.types.is_floating(column.type) else column.cast(pa.string())
            ).dictionary_encode()
        texts = column.dictionary.cast(pa.string()).to_pylist()
        if pa.types.is_floating(column.dictionary.type):
            texts = [None if text == "nan" else text for text in texts]
        return self.renumbered(texts, numpy_of(column.indices.cast(pa.int64()), np.int64, -1))

    def in_use(self, numbers: Integers) -> tuple[Integers, list[str]]:
        """Renumbered by the codes in use, in sorted order, so that equal rows give equal bytes."""
        texts = self.texts()
        used = sorted(np.flatnonzero(np.bincount(numbers + 1)[1:]).tolist(), key=texts.__getitem__)
        places = np.full(len(texts) + 1, -1)
        places[used] = np.arange(len(used))
        return places[numbers], [texts[number] for number in used]
