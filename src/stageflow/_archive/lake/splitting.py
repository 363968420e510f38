"""The first half of copying a lake: each file is read once, and its rows set aside by year and station."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stageflow._archive.lake.lake_file import TEXT_ROLES, LakeBatch, LakeFile, LakeRows, RowKind, fetched
from stageflow._archive.lake.members import Id, Member, Roster
from stageflow._archive.row_selection import SeenValues
from stageflow._arrays import Integers, frozen
from stageflow._errors import DataError
from stageflow._jit import kernel
from stageflow._register.pipeline import Archive
from stageflow._series.readings import Labels
from stageflow._storage.location import Location
from stageflow._time import DAY, micros, moment, zone

_CELL = 8  # bytes


class Spill(NamedTuple):
    """A working file with one year's rows from one batch of a lake's file, sorted by station.

    It is an array of 64-bit integers: first the row at which each station starts, and then each column.
    """

    name: str
    file: str  # of the lake
    kind: RowKind
    stations: range  # the numbers of the stations that it may hold
    rows: int
    codes: list[str | None]  # the texts to which its columns of text refer


@dataclass
class Split:
    """What one file of the lake held."""

    sha256: str
    ids: set[Id] = field(default_factory=set)
    years: set[int] = field(default_factory=set)  # in which the register's stations have rows
    seen: SeenValues = field(default_factory=dict)
    # Each spill with its year, and with the number of rows of each of its stations.
    spills: list[tuple[int, Spill, NDArray[np.int32]]] = field(default_factory=list)


@dataclass(frozen=True)
class Splitter:
    """Reads files of the lake, and writes their spills."""

    lake: Location
    settings: Archive
    roster: Roster
    work: Location  # where spills go
    between_batches: Callable[[], None]

    def split(self, name: str, member: Member, tag: str) -> Split:
        """Spill one file, under names that start with `tag`. Raises `DataError` if it cannot be read."""
        with fetched(self.lake / name, member.stamp.size) as (source, sha256):
            file = LakeFile(self.lake / name, source, member, self.settings)
            split, codes = Split(sha256, seen=file.rows.seen), Labels()
            clock = dt.UTC if file.kind.zoned else zone(self.settings.timezone or "UTC")
            for batch in file.batches(codes):
                self.between_batches()
                split.ids.update(batch.ids)
                for year, numbers, counts, content in self._sorted(batch, clock):
                    place, rows = f"{tag}-{len(split.spills)}", int(counts.sum())
                    (self.work / place).write_bytes(content.data)
                    spill = Spill(place, name, file.kind, numbers, rows, [*codes.texts()])
                    split.spills.append((year, spill, counts.astype(np.int32)))
                    split.years.add(year)
                    del content
                del batch  # to free its memory before the next is decoded
        return split

    def _sorted(self, batch: LakeBatch, clock: dt.tzinfo) -> Iterator[tuple[int, range, Integers, Integers]]:
        """Each year of the batch, with `_by_station` of its rows. Unregistered stations are dropped."""
        nobody = len(self.roster.stations)
        numbers = [nobody if (number := self.roster.number(one)) is None else number for one in batch.ids]
        stations, cells = np.array(numbers, np.int32).take(batch.which), batch.cells
        if nobody in numbers:
            wanted = np.flatnonzero(stations != nobody)
            stations, cells = stations[wanted], [column[wanted] for column in cells]
        for year, rows in _by_year(cells[0], clock):
            yield year, *_by_station(stations[rows], [column[rows] for column in cells], nobody)


def _by_year(times: Integers, clock: dt.tzinfo) -> Iterator[tuple[int, slice | Integers]]:
    """Each year of UTC with its rows, for times on that `clock`.

    Two rows of one instant must share a year whatever their clocks, or the copy would lose their order.
    """
    if not times.size:
        return
    earliest, latest = int(times.min()), int(times.max())
    first, last = moment(earliest - DAY).year, moment(latest + DAY).year
    new_years = (dt.datetime(year, 1, 1, tzinfo=dt.UTC) for year in range(first + 1, last + 1))
    starts = np.array([micros(one.astimezone(clock).replace(tzinfo=dt.UTC)) for one in new_years], np.int64)
    low, high = np.searchsorted(starts, [earliest, latest], side="right").tolist()
    if low == high:
        yield first + low, slice(None)
        return
    years = np.searchsorted(starts, times, side="right").astype(np.uint16)
    order = np.argsort(years, kind="stable")
    for year, rows in enumerate(np.split(order, np.cumsum(np.bincount(years))[:-1]), first):
        if rows.size:
            yield year, rows


def _by_station(
    stations: NDArray[np.int32], cells: list[Integers], total: int
) -> tuple[range, Integers, Integers]:
    """The range of the stations' numbers, each one's count of rows, and the content of a `Spill`.

    A station's rows keep their order, which decides between duplicates and settles a repeated hour.
    """
    counts = np.zeros(total, np.int64)
    count_keys(frozen(stations), counts)
    present, starts = np.flatnonzero(counts), np.append(0, np.cumsum(counts))
    numbers = range(int(present[0]), int(present[-1]) + 1)
    content = np.empty(len(numbers) + 1 + stations.size * len(cells), np.int64)
    content[: len(numbers) + 1] = starts[numbers.start : numbers.stop + 1]
    for column, out in zip(cells, content[len(numbers) + 1 :].reshape(len(cells), -1), strict=True):
        scatter(frozen(stations), frozen(column), starts.copy(), out)
    return numbers, counts[numbers.start : numbers.stop], content


def read_spills(
    work: Location, spills: list[Spill], stations: range, codes: Labels
) -> dict[int, list[LakeRows]]:
    """The rows of some stations, by their numbers, in the order of the spills."""
    shares = [
        (spill, range(max(spill.stations.start, stations.start), min(spill.stations.stop, stations.stop)))
        for spill in spills
    ]
    shares = [(spill, share) for spill, share in shares if share]
    indexes = _read(
        work, [(spill, share.start - spill.stations.start, len(share) + 1) for spill, share in shares]
    )
    ranges = [
        (spill, len(spill.stations) + 1 + column * spill.rows + int(starts[0]), int(starts[-1] - starts[0]))
        for (spill, _), starts in zip(shares, indexes, strict=True)
        for column in range(len(spill.kind.roles))
    ]
    columns, found = iter(_read(work, ranges)), defaultdict(list)
    for (spill, share), starts in zip(shares, indexes, strict=True):
        cells = [next(columns) for _ in spill.kind.roles]
        for place, role in enumerate(spill.kind.roles):
            if role in TEXT_ROLES:
                cells[place] = codes.renumbered(spill.codes, cells[place]).astype(np.int64)
        edges = (starts - starts[0]).tolist()
        for number, start, end in zip(share, edges, edges[1:], strict=False):
            if end > start:
                found[number].append(
                    LakeRows(spill.file, spill.kind, [column[start:end] for column in cells])
                )
    return found


def _read(work: Location, ranges: list[tuple[Spill, int, int]]) -> list[Integers]:
    """The cells of each range, which is given as a spill, its first cell and a count."""
    wanted = [(spill.name, first * _CELL, (first + count) * _CELL) for spill, first, count in ranges if count]
    contents = iter(work.read_ranges(wanted))
    cells = []
    for spill, _, count in ranges:
        content = next(contents) if count else b""
        if len(content) != count * _CELL:
            raise DataError(f"{work / spill.name}: this working file was cut short; run again")
        cells.append(np.frombuffer(content, np.int64))
    return cells


@kernel
def count_keys(keys: NDArray[np.int32], counts: Integers) -> None:
    """Add to `counts` the number of times that each key occurs."""
    for i in range(keys.size):
        counts[np.uint32(keys[i])] += 1


@kernel
def scatter(keys: NDArray[np.int32], values: Integers, places: Integers, out: Integers) -> None:
    """Sort `values` by key into `out`. `places` gives where each key starts there, and is overwritten."""
    for i in range(keys.size):
        key = np.uint32(keys[i])
        out[np.uint64(places[key])] = values[i]
        places[key] += 1
