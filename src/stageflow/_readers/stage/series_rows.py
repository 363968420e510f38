"""Some rows of one series, on their way from cells to records."""

import itertools
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from stageflow._arrays import Integers
from stageflow._tables.grid import is_constant


class SeriesRows(NamedTuple):
    """`frame` has the levels in metres, and perhaps `quality`, `station` and a `zone` code.

    `micros` are in UTC where `zoned`, and else on the wall clock. `lines` are the rows' numbers in the file.
    """

    frame: pl.DataFrame
    micros: Integers
    zoned: NDArray[np.bool_]
    lines: Integers

    def take(self, places: NDArray[np.intp] | slice) -> "SeriesRows":
        return SeriesRows(self.frame[places], self.micros[places], self.zoned[places], self.lines[places])

    def then(self, later: "SeriesRows") -> "SeriesRows":
        frame = pl.concat([self.frame, later.frame], how="diagonal")
        micros, zoned = np.append(self.micros, later.micros), np.append(self.zoned, later.zoned)
        return SeriesRows(frame, micros, zoned, np.append(self.lines, later.lines))

    def by_station(self) -> list[NDArray[np.intp]]:
        """The places of each station's rows, in their order."""
        if "station" not in self.frame.columns or is_constant(self.frame["station"]):
            return [np.arange(self.frame.height)]
        groups = self.frame.select("station").with_row_index().group_by("station").agg("index")["index"]
        places = groups.explode().to_numpy().astype(np.intp)
        ends = np.append(0, groups.list.len().to_numpy().cumsum()).astype(np.intp)
        return [places[start:end] for start, end in itertools.pairwise(ends)]
