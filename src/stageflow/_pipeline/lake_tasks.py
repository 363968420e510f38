"""The two kinds of task that copy a lake: splitting its files, and gathering some stations' year."""

from dataclasses import dataclass
from typing import NamedTuple

from stageflow._errors import DataError
from stageflow._location import Location
from stageflow._pipeline.task import check_cancelled
from stageflow._register.pipeline import Columns
from stageflow._store.lake.gather import held_rows, year_contents
from stageflow._store.lake.ledger import COPY, copy_name
from stageflow._store.lake.member import Member, Roster
from stageflow._store.lake.rows import Codes, Rows
from stageflow._store.lake.split import Spill, Split, Splitter, read_spills
from stageflow._store.lock import Hold


@dataclass(frozen=True)
class Copying:
    """What all the tasks share. Spills lie in `work`, within the output, where every worker can reach."""

    lake: Location
    columns: Columns
    work: Location
    hold: Hold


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
    doubted: bool  # then a damaged file of the copy is no loss, since all is read again


class Gathered(NamedTuple):
    year: int
    held: dict[str, list[str]]  # each station's files of the year
    touched: list[str]  # the files that were written or removed


def split(job: SplitJob) -> dict[str, Split | str]:
    """What each file held, or why it could not be read."""
    copying = job.copying
    copying.hold.check()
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
    copying, codes, gathered = job.copying, Codes(), Gathered(job.year, {}, [])
    copy = copying.hold.folder / COPY
    new = read_spills(copying.work, job.spills, range(min(job.stations), max(job.stations) + 1), codes)
    for number, (station, names) in job.stations.items():
        check_cancelled()
        old = dict(zip(names, copy.read_many(names), strict=True))
        rows = [part for name, content in old.items() for part in _kept(job, copy / name, content, codes)]
        contents = year_contents(rows + new.pop(number, []), job.ranks, copying.columns, codes)
        files = {copy_name(station, job.year, part): content for part, content in enumerate(contents)}
        for name in sorted(old.keys() | files.keys()):
            if files.get(name) != old.get(name):
                copying.hold.check()
                if name in files:
                    (copy / name).write_bytes(files[name], drafts=copying.work)
                else:
                    (copy / name).remove()
                gathered.touched.append(name)
        gathered.held[station] = list(files)
    return gathered


def _kept(job: GatherJob, place: Location, content: bytes, codes: Codes) -> list[Rows]:
    if job.replaced >= job.ranks.keys():
        return []
    try:
        rows = held_rows(place, content, job.copying.columns, codes)
    except DataError:
        if job.doubted:
            return []
        job.copying.hold.check()
        place.remove()
        raise DataError(f"{place} was damaged; run again, and it is made anew from the lake") from None
    return [part for part in rows if part.file in job.ranks and part.file not in job.replaced]
