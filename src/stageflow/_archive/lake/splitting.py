"""The first half of copying a lake: each file is read once, and its rows set aside by year and station."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stageflow._archive.lake.lake_file import LakeBatch, LakeFile, LakeRows, RowKind, fetched
from stageflow._archive.lake.members import Id, Member, Roster
from stageflow._arrays import Integers, frozen
from stageflow._errors import DataError
from stageflow._jit import kernel
from stageflow._register.pipeline import Columns
from stageflow._series.readings import Labels
from stageflow._storage.location import Location
from stageflow._time import moment

_CELL = 8  # bytes


class Spill(NamedTuple):
    """A batch's rows of one year, in a file: where each station's rows start, then each column by station."""

    name: str
    file: str
    kind: RowKind
    stations: range  # the numbers of those that it may hold
    rows: int
    codes: list[str | None]


@dataclass
class Split:
    """What one file of the lake held."""

    sha256: str
    ids: set[Id] = field(default_factory=set)
    years: set[int] = field(default_factory=set)  # of the register's stations
    # Each with its year, and how many rows each of its stations has.
    spills: list[tuple[int, Spill, NDArray[np.int32]]] = field(default_factory=list)


@dataclass(frozen=True)
class Splitter:
    lake: Location
    columns: Columns
    roster: Roster
    work: Location  # where spills go
    between_batches: Callable[[], None]

    def split(self, name: str, member: Member, tag: str) -> Split:
        """`tag` starts the names of the file's spills. Raises `DataError` if the file is unsound."""
        with fetched(self.lake / name, member.stamp.size) as (source, sha256):
            file, split, codes = (
                LakeFile(self.lake / name, source, member, self.columns),
                Split(sha256),
                Labels(),
            )
            for batch in file.batches(codes):
                self.between_batches()
                split.ids.update(batch.ids)
                for year, numbers, counts, content in self._sorted(batch):
                    place, rows = f"{tag}-{len(split.spills)}", int(counts.sum())
                    (self.work / place).write_bytes(content.data)
                    spill = Spill(place, name, file.kind, numbers, rows, [*codes.texts()])
                    split.spills.append((year, spill, counts.astype(np.int32)))
                    split.years.add(year)
                    del content
                del batch  # before the next is decoded
        return split

    def _sorted(self, batch: LakeBatch) -> Iterator[tuple[int, range, Integers, Integers]]:
        """The rows of the register's stations, year by year."""
        nobody = len(self.roster.stations)
        numbers = [nobody if (number := self.roster.number(one)) is None else number for one in batch.ids]
        stations, cells = np.array(numbers, np.int32).take(batch.which), batch.cells
        if nobody in numbers:
            wanted = np.flatnonzero(stations != nobody)
            stations, cells = stations[wanted], [column[wanted] for column in cells]
        for year, rows in _by_year(cells[0]):
            yield year, *_by_station(stations[rows], [column[rows] for column in cells], nobody)


def _by_year(times: Integers) -> Iterator[tuple[int, slice | Integers]]:
    if not times.size:
        return
    first, last = moment(int(times.min())).year, moment(int(times.max())).year
    if first == last:
        yield first, slice(None)
        return
    starts = np.arange(first + 1 - 1970, last + 1 - 1970).astype("datetime64[Y]").astype("datetime64[us]")
    years = np.searchsorted(starts.view(np.int64), times, side="right").astype(np.uint16)
    order = np.argsort(years, kind="stable")
    for year, rows in enumerate(np.split(order, np.cumsum(np.bincount(years))[:-1]), first):
        if rows.size:
            yield year, rows


def _by_station(
    stations: NDArray[np.int32], cells: list[Integers], total: int
) -> tuple[range, Integers, Integers]:
    """Which stations there are, how many rows each has, and a spill's content. LakeRows keep their order."""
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
        if "quality" in spill.kind.roles:
            cells[-1] = codes.renumbered(spill.codes, cells[-1]).astype(np.int64)
        edges = (starts - starts[0]).tolist()
        for number, start, end in zip(share, edges, edges[1:], strict=False):
            if end > start:
                found[number].append(
                    LakeRows(spill.file, spill.kind, [column[start:end] for column in cells])
                )
    return found


def _read(work: Location, ranges: list[tuple[Spill, int, int]]) -> list[Integers]:
    """From each spill, so many cells from such a one."""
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
    for i in range(keys.size):
        counts[np.uint32(keys[i])] += 1


@kernel
def scatter(keys: NDArray[np.int32], values: Integers, places: Integers, out: Integers) -> None:
    """`places` says where each key's values start in `out`, and is used up."""
    for i in range(keys.size):
        key = np.uint32(keys[i])
        out[np.uint64(places[key])] = values[i]
        places[key] += 1
