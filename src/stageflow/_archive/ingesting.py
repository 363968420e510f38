"""Stage files into the archive: read them all, then merge each station's years under the archive's lock."""

import contextlib
import datetime as dt
import os
import tempfile
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import polars as pl

from stageflow._archive.delivered_readings import DeliveredReadings
from stageflow._archive.lake.discovery import is_lake
from stageflow._archive.listing import Listing, archive_files, list_archive, station_folders
from stageflow._archive.merging import Merged, Stored, not_stored, store_years, sweep_drafts
from stageflow._archive.staging import Delivery, Staging, StationYear
from stageflow._archive.year_files import LATE, StationFiles
from stageflow._errors import ConfigError, DataError
from stageflow._readers.incoming import Counts
from stageflow._readers.stage import StageFile, StageSource, barometer_files, by_station, disputed_times
from stageflow._register.reading import Reading
from stageflow._storage.folder_names import folder_name
from stageflow._storage.location import Location
from stageflow._storage.locks import LOCK_NAME, writing

LOCK_WAIT_SECONDS = 60.0
_WRITERS = 4
_YEARS_AT_ONCE = 1000  # their drafts take room beside the files that they replace


@dataclass(frozen=True)
class IngestSummary:
    """What an ingest did. `added`, `revised` and `unchanged` count distinct times of each station.

    `files` counts every file given. `failed` lists `{"file": ..., "reason": ...}` for each that was refused.
    `unreadable` counts the rows that gave no reading; `warnings` says where they are. `uncompensated` counts
    the readings that are missing for lack of a barometer. `read` has a line for each file that was read, with
    its column, unit, time zone, span and range of levels.
    """

    files: int = 0
    added: int = 0
    revised: int = 0
    unchanged: int = 0
    failed: list[dict[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unreadable: int = 0
    stations: list[str] = field(default_factory=list)
    uncompensated: int = 0
    read: list[str] = field(default_factory=list)


def ingest_files(
    files: Iterable[StageSource], archive: Location, reading: Reading, station: str | None = None
) -> IngestSummary:
    """Merge the files, of which a later one wins over an earlier. A file that is refused changes nothing."""
    if station is not None and not station.strip():
        raise ConfigError("the station's id is empty. Give an id, or leave the option out.")
    if not archive.remote and archive.path.is_file():
        raise ConfigError(f"{archive} is a file. Give the archive's folder.")
    given, barometers = list(files), set(barometer_files(reading))
    loggers = [file for file in given if file not in barometers] or given  # one folder may hold both
    sources = [StageFile(file, reading, station) for file in loggers]
    with tempfile.TemporaryDirectory(prefix="stageflow-") as folder:
        staging, failed = Staging(Location(folder)), {}
        for number, source in enumerate(sources):
            try:
                stage_file(number, source, station, staging)
            except DataError as refusal:
                failed[number] = str(refusal)
            except OSError as problem:
                raise ConfigError(
                    f"cannot keep the readings in the temporary folder ({problem}), so nothing was ingested. "
                    "Make room there, or set TMPDIR to a larger one."
                ) from None
        failed |= _other_stations(
            {n: it for n, it in enumerate(sources) if n not in failed}, station, archive
        )
        read = {number: source for number, source in enumerate(sources) if number not in failed}
        deliveries = staging.deliveries(read)
        outcomes = _store(archive, deliveries) if deliveries else {}
    return summarised(sources, failed, deliveries, outcomes)


def stage_file(
    number: int,
    source: StageFile,
    station: str | None,
    staging: Staging,
    marked: Callable[[str, pl.DataFrame], pl.DataFrame] | None = None,
) -> None:
    """Read one file into the staging area. Raises `DataError` if the file is refused.

    An inbox passes each station's rows through `marked`.
    """
    for frame in source:
        for name, part in by_station(frame, station):
            if name is None:
                remedy = "Give --station, or add a station column."
                raise DataError(f"{source.place}: the file does not name its station. {remedy}")
            staging.add(
                number, str(source.place), name, marked(name, part) if marked else part, source.conversion
            )


def summarised(
    sources: list[StageFile],
    refused: Mapping[int, str],
    deliveries: Mapping[StationYear, list[Delivery]],
    outcomes: Mapping[StationYear, Merged | str],
) -> IngestSummary:
    """`refused` says why each file that was not read was not, by its place among the `sources`."""
    failed, stored = dict(refused), defaultdict[str, list[Merged]](list)
    for key, outcome in sorted(outcomes.items()):
        if isinstance(outcome, Merged):
            stored[key[0]].append(outcome)
        else:
            failed |= {one.source: f"{one.file}: {outcome}" for one in deliveries[key]}
    total = Counts(*map(sum, zip(*(year.counts for years in stored.values() for year in years), strict=True)))
    read = [source for number, source in enumerate(sources) if number not in refused]
    warnings = list(dict.fromkeys(line for source in read for line in source.notes.warnings))
    warnings += _files_of_replaced_readings([year for years in stored.values() for year in years])
    return IngestSummary(
        files=len(sources),
        added=total.added,
        revised=total.revised,
        unchanged=total.unchanged,
        failed=[{"file": str(sources[number].place), "reason": failed[number]} for number in sorted(failed)],
        warnings=warnings + [line for name, years in stored.items() for line in _remarks(name, years)],
        unreadable=sum(source.notes.unreadable for source in read),
        stations=list(stored),
        uncompensated=sum(source.notes.uncompensated for source in read),
        read=[source.summary for source in read],
    )


def _other_stations(sources: dict[int, StageFile], station: str | None, archive: Location) -> dict[int, str]:
    """Why each file that seems to be of another station than `station` is refused.

    One station may go by another name in its files, but two stations must not become one record.
    """
    own = {at: it.renamed_from or station for at, it in sources.items() if it.notes.stations}
    renamed = {at: name for at, name in own.items() if name != station}
    if len(set(own.values())) > 1:
        cause = f"unlike others given with it. If it is of {station!r}, ingest it on its own"
    elif renamed and set(renamed.values()) & list_archive(archive, set(map(str, renamed.values()))).keys():
        cause = (
            f"which the archive holds apart from {station!r}, as a different station. "
            "If they are one, remove that station's files"
        )
    else:
        return {}
    return {
        at: f"{sources[at].place}: the file is of station {name!r}, {cause}; else leave out --station."
        for at, name in renamed.items()
    }


def _remarks(station: str, years: list[Merged]) -> Iterator[str]:
    if misjoin := next((year.misjoin for year in years if year.misjoin), None):
        yield f"station {station!r}: {misjoin}"
    if disputed := [int(time) for year in years for time in year.disputed]:
        yield f"station {station!r}: {disputed_times(disputed)}"
    if erased := sum(year.counts.erased for year in years):
        yield f"station {station!r}: {erased:,} archived readings were replaced by missing values."
    if overruled := sorted({name for year in years for name in year.overruled}):
        yield (
            f"station {station!r}: the same period is also in {_some(overruled)}, which ingest did not write "
            "and has left alone. Where a time is in both, the ingested reading is used."
        )
    if shadowing := sorted({name for year in years for name in year.shadowing}):
        yield (
            f"station {station!r}: the same period is also in {_some(shadowing)}. Where a time is in both, "
            "the ingested reading is NOT used, since files later in name order win. "
            "Move the other file into "
            f"station={folder_name(station)}/ under a name that comes before '{LATE}'."
        )


def _files_of_replaced_readings(years: list[Merged]) -> Iterator[str]:
    """A growing file repeats its replaced readings every night, so only a file with no news is named."""
    withheld, with_news = Counter[str](), set[str]()
    for year in years:
        withheld += year.withheld
        with_news.update(year.with_news)
    for file in sorted(withheld.keys() - with_news):
        yield (
            f"{file}: has nothing new, and {withheld[file]:,} of its readings have been replaced or removed "
            "since the archive had them. The inbox does not apply those again. To restore them, give the "
            "file to `stageflow ingest`."
        )


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _store(
    archive: Location, deliveries: dict[StationYear, list[Delivery]]
) -> dict[StationYear, Merged | str]:
    """Merge under the archive's lock, and wait until the disk has the result."""
    stations, years = {station for station, _ in deliveries}, list(deliveries)
    if not _was_written_to(archive):
        _listed(archive, stations)  # refuses a lake, in which not even a lock may be left
    outcomes: dict[StationYear, Merged | str] = {}
    with contextlib.ExitStack() as stack:
        lock = stack.enter_context(writing(archive, wait=LOCK_WAIT_SECONDS))
        listing = _listed(archive, stations)
        files = {name: StationFiles(archive, name, list(listing.get(name, ()))) for name in stations}
        for own in files.values():
            sweep_drafts(own)
        pool = ThreadPoolExecutor(_WRITERS if archive.remote else min(_WRITERS, os.cpu_count() or 1))
        stack.callback(pool.shutdown, cancel_futures=True)
        for start in range(0, len(years), _YEARS_AT_ONCE):
            some = {key: deliveries[key] for key in years[start : start + _YEARS_AT_ONCE]}
            started = dt.datetime.now(dt.UTC)
            stored = store_years(lock, files, some, pool.map)
            try:
                archive.sync(stored.touched, content=False)
                _keep_from_the_inbox(archive, stored, started)
            except (DataError, OSError) as problem:
                outcomes |= {key: not_stored(key, problem) for key in some}
            else:
                outcomes |= stored.years
    return outcomes


def _keep_from_the_inbox(archive: Location, stored: Stored, since: dt.datetime) -> None:
    """Record the values that this ingest has replaced, so that no inbox can bring them back."""
    if stations := stations_revised_by(stored.years):
        delivered = DeliveredReadings(archive)
        delivered.add_replaced(stations, since)
        delivered.save()


def stations_revised_by(outcomes: Mapping[StationYear, Merged | str]) -> set[str]:
    return {key[0] for key, year in outcomes.items() if isinstance(year, Merged) and year.counts.revised}


def _was_written_to(archive: Location) -> bool:
    own = (archive / LOCK_NAME).parent
    with contextlib.suppress(OSError):
        return bool(own.glob("*")) if own.remote else own.path.is_dir()
    return False


def _listed(archive: Location, stations: set[str]) -> dict[str, Listing]:
    files = archive_files(archive)
    folders = station_folders(files, stations)
    if is_lake(archive, files, folders, stations):
        raise ConfigError(
            f"{archive} is a lake, which stageflow never writes to. Add the readings with the lake's own "
            "tools, or ingest them into another folder."
        )
    return folders.stations()
