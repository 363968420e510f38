"""Readings that wait, by station and year, until every file has been read and they can be merged."""

import uuid
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from stageflow._readers.incoming import ConversionNote, stacked, times_of
from stageflow._storage.location import Location
from stageflow._time import moment

ROWS_IN_MEMORY = 1_000_000
StationYear = tuple[str, int]


class _SetAside(NamedTuple):
    """A frame that waits in part of a working file, since memory holds enough already."""

    folder: Location
    name: str
    start: int
    end: int

    def read(self) -> pl.DataFrame:
        return pl.read_ipc_stream(self.folder.read_ranges([(self.name, self.start, self.end)])[0])


class Delivery(NamedTuple):
    """The rows that one stage file has for one station and year. It can be sent to a worker."""

    source: int  # the file's place among those given
    file: str
    parts: list[pl.DataFrame | _SetAside]
    conversion: ConversionNote | None = None

    def frames(self) -> list[pl.DataFrame]:
        return [part.read() if isinstance(part, _SetAside) else part for part in self.parts]


class Staging:
    """Collects the rows of stage files. Beyond `ROWS_IN_MEMORY`, they are set aside in `folder`."""

    def __init__(self, folder: Location) -> None:
        self._folder = folder
        self._years: dict[StationYear, dict[int, Delivery]] = defaultdict(dict)
        self._in_memory: dict[tuple[StationYear, int], Delivery] = {}
        self._rows = 0

    def add(
        self,
        source: int,
        file: str,
        station: str,
        frame: pl.DataFrame,
        conversion: ConversionNote | None = None,
    ) -> None:
        for year, part in _by_year(frame):
            delivery = self._years[station, year].setdefault(source, Delivery(source, file, [], conversion))
            delivery.parts.append(part)
            self._in_memory[(station, year), source] = delivery
        self._rows += frame.height
        if self._rows > ROWS_IN_MEMORY:
            self._set_aside()

    def deliveries(self, sources: Iterable[int]) -> dict[StationYear, list[Delivery]]:
        """Each year's deliveries from those files, in order. A file that is not named leaves no trace."""
        accepted = set(sources)
        years = {
            key: [own[source] for source in sorted(own.keys() & accepted)]
            for key, own in sorted(self._years.items())
        }
        return {key: deliveries for key, deliveries in years.items() if deliveries}

    def _set_aside(self) -> None:
        name, content = f"readings-{uuid.uuid4().hex}", bytearray()
        for delivery in self._in_memory.values():
            frames = [part for part in delivery.parts if isinstance(part, pl.DataFrame)]
            start = len(content)
            content += stacked(frames).write_ipc_stream(None).getbuffer()
            delivery.parts[-len(frames) :] = [_SetAside(self._folder, name, start, len(content))]
        (self._folder / name).write_bytes(memoryview(content))
        self._in_memory.clear()
        self._rows = 0


def _by_year(frame: pl.DataFrame) -> Iterator[tuple[int, pl.DataFrame]]:
    times = times_of(frame)
    first, last = moment(times.min()).year, moment(times.max()).year
    if first == last:
        yield first, frame
        return
    years = np.arange(first, last + 1)
    starts = (years - 1970).astype("datetime64[Y]").astype("datetime64[us]").view(np.int64)
    index = np.searchsorted(starts, times, side="right") - 1
    for at in np.flatnonzero(np.bincount(index)):
        yield int(years[at]), frame.filter(index == at)
