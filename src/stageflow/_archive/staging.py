"""Holds records by station and year until every file is read, on disk once there are many."""

import contextlib
import tempfile
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

import numpy as np
import polars as pl

from stageflow._readers.incoming import stacked, times_of
from stageflow._time import moment

ROWS_IN_MEMORY = 1_000_000


class _Spilt(NamedTuple):
    offset: int
    size: int


class Staging:
    """Nothing of a source counts until it is accepted, so a refused file leaves no trace."""

    def __init__(self) -> None:
        self._parts: dict[tuple[str, int], dict[int, list[_Spilt]]] = defaultdict(lambda: defaultdict(list))
        self._frames: dict[tuple[str, int], dict[int, list[pl.DataFrame]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._accepted: set[int] = set()
        self._rows = 0
        self._spill: IO[bytes] | None = None
        self._lock = threading.Lock()

    def close(self) -> None:
        if self._spill:
            with contextlib.suppress(OSError):  # a full disk, which `add` has reported
                self._spill.close()

    def add(self, source: int, station: str, frame: pl.DataFrame) -> None:
        with self._lock:
            for year, part in _by_year(frame):
                self._frames[station, year][source].append(part)
            self._rows += frame.height
            if self._rows > ROWS_IN_MEMORY:
                self._write_out()

    def accept(self, sources: Iterable[int]) -> None:
        self._accepted.update(sources)

    def years(self) -> list[tuple[str, int]]:
        """Each station and year that has records."""
        return [key for key in sorted({*self._parts, *self._frames}) if self.sources(*key)]

    def sources(self, station: str, year: int) -> list[int]:
        key = station, year
        return sorted({*self._parts.get(key, ()), *self._frames.get(key, ())} & self._accepted)

    def frames(self, station: str, year: int) -> dict[int, list[pl.DataFrame]]:
        """By source, in order, and in the order of their rows within each."""
        spilt, held = self._parts.get((station, year), {}), self._frames.get((station, year), {})
        return {
            source: [*map(self._read_back, spilt.get(source, ())), *held.get(source, ())]
            for source in self.sources(station, year)
        }

    def _write_out(self) -> None:
        self._spill = self._spill or tempfile.TemporaryFile(prefix="stageflow-")  # noqa: SIM115
        for key, sources in self._frames.items():
            for source, frames in sources.items():
                content = stacked(frames).write_ipc_stream(None).getbuffer()
                self._parts[key][source].append(_Spilt(self._spill.tell(), len(content)))
                self._spill.write(content)
        self._spill.flush()
        self._frames.clear()
        self._rows = 0

    def _read_back(self, part: _Spilt) -> pl.DataFrame:
        assert self._spill
        with self._lock:
            self._spill.seek(part.offset)
            content = self._spill.read(part.size)
        return pl.read_ipc_stream(content)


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
