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
from stageflow._archive.row_selection import why_refused
from stageflow._arrays import Integers
from stageflow._errors import ConfigError, DataError
from stageflow._register.pipeline import Archive
from stageflow._series.readings import Labels
from stageflow._storage.location import Draft, Location
from stageflow._storage.locks import WriteLock
from stageflow._workers.executors import Executor
from stageflow._workers.tasks import Failure, J, R, Task, check_cancelled


@dataclass(frozen=True)
class Copying:
    """What all the tasks share. Spills lie in `work`, within the output, where every worker can reach."""

    lake: Location
    settings: Archive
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
    ranks: dict[str, int]  # the order of the lake's files that have rows of the year
    replaced: set[str]  # those of the files that were read again, whose old rows must go
    unverified: bool  # if set, the whole year is being read again, so damage to its copy is no loss


class Gathered(NamedTuple):
    year: int
    copy_files: dict[str, list[str]]  # each station's files of the year
    touched: list[str]  # the files that were written or removed


def split(job: SplitJob) -> dict[str, Split | str]:
    """Split the job's files. Returns what each one held, or why it could not be read."""
    copying = job.copying
    copying.lock.check()
    splitter = Splitter(copying.lake, copying.settings, Roster(job.stations), copying.work, check_cancelled)
    outcomes: dict[str, Split | str] = {}
    for place, (name, member) in enumerate(job.files.items()):
        try:
            outcomes[name] = splitter.split(name, member, f"{job.tag}-{place}")
        except DataError as problem:
            outcomes[name] = str(problem)
    return outcomes


def gather(job: GatherJob) -> Gathered:
    """Rewrite one year of the job's stations in the copy. A file that would stay the same is left alone."""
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
        contents = year_contents(rows + new.pop(number, []), job.ranks, codes)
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
    """The rows of a file of the copy that came from files of the lake that are still there, unchanged."""
    if job.replaced >= job.ranks.keys():
        return []
    try:
        rows = copied_rows(place, content, job.copying.settings, codes)
    except DataError:
        if job.unverified:
            return []
        job.copying.lock.check()
        place.remove()
        raise DataError(f"{place} was damaged; run again, and it is made anew from the lake") from None
    return [part for part in rows if part.file in job.ranks and part.file not in job.replaced]


_SPLIT_BYTES, _SPLIT_FILES = 4 << 20, 64  # small files share a task, up to these limits
_GATHER_ROWS, _GATHER_STATIONS = 2_000_000, 64
_WAVE_BYTES = 64 << 20
_YEAR_IN_NAME = re.compile(r"(?:^|[/=_])((?:18|19|20)\d\d)(?:\d\d){0,2}[-/._]")


class LakeUpdate:
    """One update of a lake's copy.

    `begin` does all the work except the last wave's gathers, which it leaves in `last_tasks`. The caller
    performs those as part of a run's graph, passes each result to `gathered`, and then calls `finish`.

    A file that cannot be read is named in `failed`, and its earlier rows stay in the copy. The rows of files
    that have gone then stay too, since the unread file may be what replaced them.
    """

    def __init__(self, before: LakeCopy, copying: Copying, pool: Executor, force: bool) -> None:
        self.before, self.copying, self.pool = before, copying, pool
        self.index = copy.deepcopy(before.index)
        self.roster, self.members = before.roster, before.lake.members
        self.to_read = list(self.members) if force else before.to_read()
        self.failed: dict[str, str] = {}
        self.last_tasks: list[tuple[Task, list[str]]] = []  # each with the stations whose files it changes
        self._failure: Failure | None = None
        self.touched: set[str] = set()  # the files of the copy to flush to disk
        # The copy's files, by year and then by station.
        self.copy_files: dict[int, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for station, listing in before.stations.items():
            for name in listing:
                self.copy_files[year_of(name)][station].append(name)
        self.unverified_years = before.unverified_years | (self.copy_files.keys() if force else set())
        self.years_to_rebuild = set(self.unverified_years)  # those that no wave has reached yet

    @property
    def arriving(self) -> set[str]:
        """The stations whose files the `last_tasks` will change."""
        return {station for _, stations in self.last_tasks for station in stations}

    def begin(self) -> LakeCopy:
        """Do all but the `last_tasks`. Returns the copy's files as they now stand, with the new index."""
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
        """Take note of a gather's result. A failure is raised later, by `finish`."""
        if isinstance(files, Failure):
            self._failure = self._failure or files
            return
        self.touched.update(files.touched)
        self.copy_files[files.year].update(files.copy_files)
        if files.year in self.unverified_years:  # a killed run may have written them without flushing them
            self.touched.update(*files.copy_files.values())

    def waves(self) -> list[list[str]]:
        """The files to read, in waves. Files named for one year share a wave, so that it is written once."""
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
            self.index.enter(name, self.members[name], one.sha256, one.years, one.ids, one.seen)
        self._check_values(last)
        return list(self._gather_jobs(splits, self._stations_to_clear(former, splits.values(), last)))

    def _check_values(self, last: bool) -> None:
        """Raise `ConfigError` if the lake mixes parameters or units that the pipeline does not tell apart.

        Before the last wave, the index still describes some files as they used to be, and those do not count.
        """
        seen = (
            entry.seen
            for name, entry in self.index.files.items()
            if entry.seen
            and (last or (name in self.members and self.index.is_current(name, self.members[name])))
        )
        if problem := why_refused(seen, self.copying.settings):
            raise ConfigError(f"{self.copying.lake}: {problem}")

    def finish(self) -> LakeCopy:
        """Flush the copy to disk, and then write its index. Raises `DataError` if a gather failed."""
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
        """The files in groups, each of which is one task."""
        groups: list[list[str]] = []
        for name in names:
            if (
                not groups
                or len(groups[-1]) >= _SPLIT_FILES
                or self._bytes([*groups[-1], name]) > _SPLIT_BYTES
            ):
                groups.append([])
            groups[-1].append(name)
        return groups

    def _each(self, function: Callable[[J], R], jobs: Sequence[J]) -> list[R]:
        """Perform the jobs. If one fails the copy is unfinished and unusable, so `DataError` is raised."""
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
        """For each year that a wave touches, the stations whose files in the copy may hold outdated rows.

        `former` are the index's old entries for the files that were read again or have gone.
        """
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
        to_clear = {}
        for year in years:
            stations = {self.before.index.ids.get(one) for one in self.index.ids_in(bits[year])}
            to_clear[year] = {
                name for name in self.copy_files[year] if year in self.unverified_years or name in stations
            }
        return to_clear

    def _gather_jobs(self, splits: dict[str, Split], to_clear: dict[int, set[str]]) -> Iterator[GatherJob]:
        """Gathers for the stations that have new rows in `splits`, or outdated rows as `to_clear` says."""
        spills: dict[int, list[Spill]] = defaultdict(list)
        rows: dict[int, Integers] = defaultdict(lambda: np.zeros(len(self.roster.stations), np.int64))
        for one in splits.values():
            for year, spill, counts in one.spills:
                spills[year].append(spill)
                rows[year][spill.stations.start : spill.stations.stop] += counts
        in_order = self.index.in_order()
        for year, outdated in sorted(to_clear.items()):
            ranks = {name: n for n, name in enumerate(in_order) if year in self.index.files[name].years}
            for numbers in self._station_groups(rows[year], outdated):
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

    def _station_groups(self, rows: Integers, outdated: set[str]) -> Iterator[list[int]]:
        """The stations to gather, in groups whose new rows fit in memory."""
        group: list[int] = []
        total = 0
        for number, (station, count) in enumerate(zip(self.roster.stations, rows.tolist(), strict=True)):
            if count or station in outdated:
                if group and (total + count > _GATHER_ROWS or len(group) >= _GATHER_STATIONS):
                    yield group
                    group, total = [], 0
                group.append(number)
                total += count
        if group:
            yield group
