"""Bringing the copy of a lake up to date, in two kinds of task.

A *split* reads one changed file of the lake, and sets its rows aside by year and station as *spills*. A
*gather* then rewrites one year of some stations in the copy, from those spills and the rows that the copy
already had. The files are taken in *waves* of a few years each, so the spills never take the room of the
whole lake.
"""

import copy
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stageflow._archive.lake.gathering import copied_rows, year_contents
from stageflow._archive.lake.lake_file import LakeRows
from stageflow._archive.lake.members import Member, Roster
from stageflow._archive.lake.splitting import Spill, Split, Splitter, read_spills
from stageflow._archive.lake.station_copy import (
    COPY,
    CopiedFile,
    LakeCopy,
    copy_name,
    list_copy,
    year_digests,
    year_of,
)
from stageflow._arrays import Integers
from stageflow._errors import ConfigError, DataError
from stageflow._register.pipeline import Columns
from stageflow._series.readings import Labels
from stageflow._storage.location import Draft, Location
from stageflow._storage.locks import WriteLock
from stageflow._workers.executors import Executor
from stageflow._workers.tasks import Failure, J, R, Task, check_cancelled


@dataclass(frozen=True)
class Copying:
    """What all the tasks share. Spills lie in `work`, within the output, where every worker can reach."""

    lake: Location
    columns: Columns
    work: Location
    lock: WriteLock


@dataclass(frozen=True)
class SplitJob:
    copying: Copying
    tag: str  # starts the names of its spills
    files: dict[str, Member]
    stations: list[str]


@dataclass(frozen=True)
class GatherJob:
    copying: Copying
    year: int
    stations: dict[int, tuple[str, list[str]]]  # by number: the id, and the year's files in the copy
    spills: list[Spill]
    ranks: dict[str, int]  # of the lake's files that have rows of the year
    replaced: set[str]  # those of them that were read again
    unverified: bool  # then a damaged file of the copy is no loss, since all is read again


class Gathered(NamedTuple):
    year: int
    copy_files: dict[str, list[str]]  # each station's files of the year
    touched: list[str]  # the files that were written or removed


def split(job: SplitJob) -> dict[str, Split | str]:
    """What each file held, or why it could not be read."""
    copying = job.copying
    copying.lock.check()
    splitter = Splitter(copying.lake, copying.columns, Roster(job.stations), copying.work, check_cancelled)
    outcomes: dict[str, Split | str] = {}
    for place, (name, member) in enumerate(job.files.items()):
        try:
            outcomes[name] = splitter.split(name, member, f"{job.tag}-{place}")
        except DataError as problem:
            outcomes[name] = str(problem)
    return outcomes


def gather(job: GatherJob) -> Gathered:
    """A file whose bytes stay the same is not touched."""
    copying, codes, gathered = job.copying, Labels(), Gathered(job.year, {}, [])
    copy = copying.lock.folder / COPY
    new = read_spills(copying.work, job.spills, range(min(job.stations), max(job.stations) + 1), codes)
    for number, (station, names) in job.stations.items():
        check_cancelled()
        old = dict(zip(names, copy.read_many(names), strict=True))
        rows = [
            part
            for name, content in old.items()
            for part in _rows_that_stay(job, copy / name, content, codes)
        ]
        contents = year_contents(rows + new.pop(number, []), job.ranks, copying.columns, codes)
        files = {copy_name(station, job.year, part): content for part, content in enumerate(contents)}
        for name in sorted(old.keys() | files.keys()):
            if files.get(name) != old.get(name):
                copying.lock.check()
                if name in files:
                    Draft(copy / name, None if copy.remote else copying.work.path).write(
                        files[name]
                    ).install()
                else:
                    (copy / name).remove()
                gathered.touched.append(name)
        gathered.copy_files[station] = list(files)
    return gathered


def _rows_that_stay(job: GatherJob, place: Location, content: bytes, codes: Labels) -> list[LakeRows]:
    if job.replaced >= job.ranks.keys():
        return []
    try:
        rows = copied_rows(place, content, job.copying.columns, codes)
    except DataError:
        if job.unverified:
            return []
        job.copying.lock.check()
        place.remove()
        raise DataError(f"{place} was damaged; run again, and it is made anew from the lake") from None
    return [part for part in rows if part.file in job.ranks and part.file not in job.replaced]


_SPLIT_BYTES, _SPLIT_FILES = 4 << 20, 64  # small files share a task, up to so much
_GATHER_ROWS, _GATHER_STATIONS = 2_000_000, 64
_WAVE_BYTES = 64 << 20
_YEAR_IN_NAME = re.compile(r"(?:^|[/=_])((?:18|19|20)\d\d)(?:\d\d){0,2}[-/._]")


class LakeUpdate:
    """One update of a lake's copy. `begin` does all but the last wave's gathers, which are `last_tasks`.

    The caller performs those, as part of a run's graph, passes each result to `gathered`, and calls `finish`.
    A file that cannot be read is named in `failed`, and keeps its earlier rows. So do the files that have
    gone, since the unread file may be what replaced them.
    """

    def __init__(self, before: LakeCopy, copying: Copying, pool: Executor, force: bool) -> None:
        self.before, self.copying, self.pool = before, copying, pool
        self.index, self.roster, self.members = (
            copy.deepcopy(before.index),
            before.roster,
            before.lake.members,
        )
        self.to_read = list(self.members) if force else before.to_read()
        self.failed: dict[str, str] = {}
        self.last_tasks: list[tuple[Task, list[str]]] = []  # each with the stations whose files it changes
        self._failure: Failure | None = None
        self.touched: set[str] = set()
        # The copy's files, by year and then by station.
        self.copy_files: dict[int, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for station, listing in before.stations.items():
            for name in listing:
                self.copy_files[year_of(name)][station].append(name)
        self.unverified_years = before.unverified_years | (self.copy_files.keys() if force else set())
        self.years_to_rebuild = set(self.unverified_years)

    @property
    def arriving(self) -> set[str]:
        return {station for _, stations in self.last_tasks for station in stations}

    def begin(self) -> LakeCopy:
        """Returns the copy as it stands before the `last_tasks`, with the index as it will be after."""
        *earlier, last = self.waves()
        for number, wave in enumerate(earlier):
            for result in self._each(gather, self._split(wave, str(number), last=False)):
                self.gathered(result)
            self.copying.work.clear()
        jobs = self._split(last, "last", last=True)
        self.last_tasks = [(Task(gather, job), [name for name, _ in job.stations.values()]) for job in jobs]
        self.index.ids = {one: self.roster.station(one) for one in self.index.ids}
        listed = list_copy(self.copying.lock.folder) if earlier else self.before.stations
        registered = {name: files for name, files in listed.items() if self.roster.number(name) is not None}
        return LakeCopy(self.before.lake, self.index, self.roster, registered)

    def gathered(self, files: Gathered | Failure) -> None:
        if isinstance(files, Failure):
            self._failure = self._failure or files
            return
        self.touched.update(files.touched)
        self.copy_files[files.year].update(files.copy_files)
        if files.year in self.unverified_years:  # a killed run may have written them without flushing them
            self.touched.update(*files.copy_files.values())

    def waves(self) -> list[list[str]]:
        """Files that are named for one year stay together, or that year would be written more than once."""
        years = defaultdict(list)
        for name in self.to_read:
            years[found[1] if (found := _YEAR_IN_NAME.search(name)) else ""].append(name)
        waves: list[list[str]] = [[]]
        for year in sorted(years):
            if len(waves[-1]) >= 4 * self.pool.workers and self._bytes(waves[-1]) >= _WAVE_BYTES:
                waves.append([])
            waves[-1] += years[year]
        return waves

    def _split(self, wave: list[str], tag: str, *, last: bool) -> list[GatherJob]:
        """Split a wave's files, and enter them in the index. Returns the gathers that must follow."""
        splits: dict[str, Split] = {}
        jobs = [
            SplitJob(
                self.copying,
                f"{tag}-{n}",
                {name: self.members[name] for name in names},
                list(self.roster.stations),
            )
            for n, names in enumerate(self._file_groups(wave))
        ]
        for outcomes in self._each(split, jobs):
            splits |= {name: one for name, one in outcomes.items() if isinstance(one, Split)}
            self.failed |= {name: one for name, one in outcomes.items() if isinstance(one, str)}
        if last and self.failed and not (splits or self.index.files):
            more = f" (and {len(self.failed) - 1:,} more)" if len(self.failed) > 1 else ""
            raise ConfigError(f"no file of the lake could be read{more}. {self.failed[min(self.failed)]}")

        gone = self.before.removed if last and not self.failed else []
        former = [self.index.files.pop(name) for name in (*splits, *gone) if name in self.index.files]
        for name, one in sorted(splits.items()):
            self.index.enter(name, self.members[name], one.sha256, one.years, one.ids)
        return list(self._gather_jobs(splits, self._stations_to_clear(former, splits.values(), last)))

    def finish(self) -> LakeCopy:
        """Write the index, once the disk has every file that it vouches for. Raises `DataError`."""
        if self._failure:
            raise self._unfinished(self._failure)
        output = self.copying.lock.folder
        self.copying.lock.check()
        for station, listing in self.before.stations.items():
            if self.roster.number(station) is None:
                for name in listing:
                    (output / COPY / name).remove()
                    (output / COPY / name).parent.remove_if_empty()
        (output / COPY).sync(self.touched)
        stations = list_copy(output)
        self.index.years = year_digests(stations)
        for name in self.failed.keys() & self.index.files.keys():
            entry = self.index.files[name] = self.index.files[name]._replace(version="")
            self.index.years |= dict.fromkeys(self.unverified_years.intersection(entry.years), "")
        self.copying.lock.check()
        self.index.write(output)
        return LakeCopy(self.before.lake, self.index, self.roster, stations)

    def _bytes(self, names: list[str]) -> int:
        return sum(self.members[name].stamp.size for name in names)

    def _file_groups(self, names: list[str]) -> list[list[str]]:
        shares: list[list[str]] = []
        for name in names:
            if (
                not shares
                or len(shares[-1]) >= _SPLIT_FILES
                or self._bytes([*shares[-1], name]) > _SPLIT_BYTES
            ):
                shares.append([])
            shares[-1].append(name)
        return shares

    def _each(self, function: Callable[[J], R], jobs: Sequence[J]) -> list[R]:
        """A task that fails leaves the copy unfinished, so nothing may be computed from it."""
        results: list[R] = []

        def done(_: J, result: R | Failure) -> None:
            if isinstance(result, Failure):
                raise self._unfinished(result)
            results.append(result)

        self.pool.each(function, jobs, done)
        return results

    def _unfinished(self, failure: Failure) -> DataError:
        return DataError(f"{self.copying.lake}: the lake could not be copied by station: {failure.reason}")

    def _stations_to_clear(
        self, former: list[CopiedFile], splits: Iterable[Split], last: bool
    ) -> dict[int, set[str]]:
        """By year, the stations whose files in the copy may hold rows that must go."""
        bits: dict[int, int] = defaultdict(int)
        for entry in former:
            for year in entry.years:
                bits[year] |= entry.ids
        years = {
            *bits,
            *(year for one in splits for year in one.years),
            *(self.years_to_rebuild if last else ()),
        }
        self.years_to_rebuild -= years
        visits = {}
        for year in years:
            stations = {self.before.index.ids.get(one) for one in self.index.ids_in(bits[year])}
            visits[year] = {
                name for name in self.copy_files[year] if year in self.unverified_years or name in stations
            }
        return visits

    def _gather_jobs(self, splits: dict[str, Split], visits: dict[int, set[str]]) -> Iterator[GatherJob]:
        spills: dict[int, list[Spill]] = defaultdict(list)
        rows: dict[int, Integers] = defaultdict(lambda: np.zeros(len(self.roster.stations), np.int64))
        for one in splits.values():
            for year, spill, counts in one.spills:
                spills[year].append(spill)
                rows[year][spill.stations.start : spill.stations.stop] += counts
        in_order = self.index.in_order()
        for year, visited in sorted(visits.items()):
            ranks = {name: n for n, name in enumerate(in_order) if year in self.index.files[name].years}
            for numbers in self._station_groups(rows[year], visited):
                stations = {
                    n: (name := self.roster.stations[n], self.copy_files[year][name]) for n in numbers
                }
                near = [
                    one
                    for one in spills[year]
                    if one.stations[0] <= numbers[-1] and one.stations[-1] >= numbers[0]
                ]
                yield GatherJob(
                    self.copying,
                    year,
                    stations,
                    near,
                    ranks,
                    ranks.keys() & splits,
                    year in self.unverified_years,
                )

    def _station_groups(self, rows: Integers, visited: set[str]) -> Iterator[list[int]]:
        """The stations to gather, in groups whose new rows fit in memory."""
        group: list[int] = []
        total = 0
        for number, (station, count) in enumerate(zip(self.roster.stations, rows.tolist(), strict=True)):
            if count or station in visited:
                if group and (total + count > _GATHER_ROWS or len(group) >= _GATHER_STATIONS):
                    yield group
                    group, total = [], 0
                group.append(number)
                total += count
        if group:
            yield group
