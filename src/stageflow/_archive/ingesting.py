"""Stage files into the archive: read them all, then merge each station's years under the archive's lock."""

import contextlib
import datetime as dt
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from stageflow._archive.lake.discovery import is_lake
from stageflow._archive.listing import Listing, archive_files, list_archive, station_folders
from stageflow._archive.merging import Changes, Encode, Merged, commit, merge_year, sweep_drafts
from stageflow._archive.replaced_readings import station_folder
from stageflow._archive.staging import Staging
from stageflow._archive.year_files import LATE, StationFiles, with_pyarrow
from stageflow._errors import ConfigError, DataError
from stageflow._readers.incoming import Counts
from stageflow._readers.stage import StageFile, StageSource, by_station, disputed_times
from stageflow._register.reading import Reading
from stageflow._storage.folder_names import folder_name
from stageflow._storage.location import Location
from stageflow._storage.locks import LOCK_NAME, WriteLock, writing


@dataclass(frozen=True)
class IngestSummary:
    """What an ingest did. `added`, `revised` and `unchanged` count distinct times of each station.

    `files` counts every file given. `failed` lists `{"file": ..., "reason": ...}` for each that was refused.
    `unreadable` counts the rows that gave no reading; `warnings` says where they are.
    """

    files: int = 0
    added: int = 0
    revised: int = 0
    unchanged: int = 0
    failed: list[dict[str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    unreadable: int = 0
    stations: list[str] = field(default_factory=list)


def ingest_files(
    files: Iterable[StageSource],
    archive: Location,
    reading: Reading,
    station: str | None = None,
    also_called: Collection[str] | None = None,
    encode: Encode = with_pyarrow,
) -> IngestSummary:
    """Merge the files, of which a later one wins over an earlier. A file that is refused changes nothing.

    Where nobody is there to read a warning, `also_called` lists the only other names that `station` may have.
    """
    if station is not None and not station.strip():
        raise ConfigError("the station's id is empty. Give an id, or leave the option out.")
    if not archive.remote and archive.path.is_file():
        raise ConfigError(f"{archive} is a file. Give the archive's folder.")
    sources = [StageFile(file, reading, station) for file in files]
    with contextlib.closing(Staging()) as staging:
        failed = {at: reason for at, it in enumerate(sources) if (reason := _stage(at, it, station, staging))}
        read = {at: source for at, source in enumerate(sources) if at not in failed}
        failed |= (
            _other_stations(read, station, archive)
            if also_called is None
            else _unlisted_names(read, station, also_called)
        )
        read = {at: source for at, source in enumerate(sources) if at not in failed}
        staging.accept(read)
        outcomes = store_years(staging, archive, [str(source.place) for source in sources], encode)
    stored: dict[str, list[Merged]] = defaultdict(list)
    for (name, year), outcome in outcomes.items():
        if isinstance(outcome, Merged):
            stored[name].append(outcome)
        else:
            failed |= {at: f"{sources[at].place}: {outcome}" for at in staging.sources(name, year)}
    total = Counts(*map(sum, zip(*(year.counts for years in stored.values() for year in years), strict=True)))
    warnings = [line for source in read.values() for line in source.findings.warnings]
    return IngestSummary(
        files=len(sources),
        added=total.added,
        revised=total.revised,
        unchanged=total.unchanged,
        failed=[{"file": str(sources[at].place), "reason": failed[at]} for at in sorted(failed)],
        warnings=warnings + [line for name, years in stored.items() for line in _remarks(name, years)],
        unreadable=sum(source.findings.unreadable for source in read.values()),
        stations=list(stored),
    )


def _stage(number: int, source: StageFile, station: str | None, staging: Staging) -> str | None:
    """Read one file into the staging area. Returns why it was refused, if it was."""
    try:
        for frame in source:
            for name, part in by_station(frame, station):
                if name is None:
                    remedy = "Give --station, or add a station column."
                    return f"{source.place}: the file does not name its station. {remedy}"
                staging.add(number, name, part)
    except DataError as refusal:
        return str(refusal)
    except OSError as problem:
        raise ConfigError(
            f"cannot keep the readings in the temporary folder ({problem}), so nothing was ingested. "
            "Make room there, or set TMPDIR to a larger one."
        ) from None
    return None


def _other_stations(sources: dict[int, StageFile], station: str | None, archive: Location) -> dict[int, str]:
    """One station may go by another name in its files, but two stations must not become one record."""
    own = {at: it.renamed_from or station for at, it in sources.items() if it.findings.stations}
    renamed = {at: name for at, name in own.items() if name != station}
    if len(set(own.values())) > 1:
        cause = f"unlike others given with it. If it is of {station!r}, ingest it on its own"
    elif renamed and set(renamed.values()) & list_archive(archive, set(map(str, renamed.values()))).keys():
        cause = (
            f"which the archive holds apart from {station!r}. If they are one, remove that station's files"
        )
    else:
        return {}
    return {
        at: f"{sources[at].place}: the file is of station {name!r}, {cause}; else leave out --station."
        for at, name in renamed.items()
    }


def _unlisted_names(
    sources: dict[int, StageFile], station: str | None, also_called: Collection[str]
) -> dict[int, str]:
    return {
        at: f"{it.place}: the file is of station {it.renamed_from!r}, not {station!r}. "
        "If they are one, add that name to also_called under [inbox]."
        for at, it in sources.items()
        if it.renamed_from is not None and it.renamed_from not in also_called
    }


def _remarks(station: str, years: list[Merged]) -> Iterator[str]:
    if disputed := [int(time) for year in years for time in year.disputed]:
        yield f"station {station!r}: {disputed_times(disputed)}"
    if erased := sum(year.counts.erased for year in years):
        yield f"station {station!r}: {erased:,} archived readings were replaced by missing values."
    if overlaid := sorted({name for year in years for name in year.overlaid}):
        yield (
            f"station {station!r}: the same period is also in {_some(overlaid)}, which ingest did not write "
            "and has left alone. Where a time is in both, the ingested reading is used."
        )
    if shadowing := sorted({name for year in years for name in year.shadowing}):
        yield (
            f"station {station!r}: the same period is also in {_some(shadowing)}. Where a time is in both, "
            "the ingested reading is NOT used, since files later in name order win. Move that into "
            f"station={folder_name(station)}/ under a name that comes before '{LATE}'."
        )


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)


LOCK_WAIT_SECONDS = 60.0
_WRITERS = 4
_YEARS_AT_ONCE = 1000  # their drafts take room beside the files that they replace

Year = tuple[str, int]


def store_years(
    staging: Staging, archive: Location, sources: Sequence[str], encode: Encode
) -> dict[Year, Merged | str]:
    """What became of each year of each station, or why it was not stored. `sources` names the files."""
    if not (years := staging.years()):
        return {}
    stations = dict(years).keys()
    if not _was_written_to(archive):
        _listed(archive, set(stations))  # not even a lock may be left in a lake
    with writing(archive, wait=LOCK_WAIT_SECONDS) as hold:
        listing = _listed(archive, set(stations))
        files = {name: StationFiles(archive, name, list(listing.get(name, ()))) for name in stations}
        for name, own in files.items():
            sweep_drafts(archive / own.folder)
            sweep_drafts(archive / station_folder(name))
        outcomes: dict[Year, Merged | str] = {}
        for start in range(0, len(years), _YEARS_AT_ONCE):
            outcomes |= _store(years[start : start + _YEARS_AT_ONCE], files, staging, sources, hold, encode)
        return outcomes


def _was_written_to(archive: Location) -> bool:
    own = (archive / LOCK_NAME).parent
    with contextlib.suppress(OSError):
        return bool(own.glob("*")) if own.remote else own.path.is_dir()
    return False


def _listed(archive: Location, stations: set[str]) -> dict[str, Listing]:
    files = archive_files(archive)
    layout = station_folders(files, stations)
    if is_lake(archive, files, layout, stations):
        raise ConfigError(
            f"{archive} is a lake, which stageflow never writes to. Add the readings with the lake's own "
            "tools, or ingest them into another folder."
        )
    return layout.stations()


def _store(
    years: list[Year],
    files: dict[str, StationFiles],
    staging: Staging,
    sources: Sequence[str],
    hold: WriteLock,
    encode: Encode,
) -> dict[Year, Merged | str]:
    now = dt.datetime.now(dt.UTC)
    changes = {key: Changes(hold, now) for key in years}

    def merge(key: Year) -> Merged | Exception:
        deliveries = [(sources[source], frames) for source, frames in staging.frames(*key).items()]
        try:
            return merge_year(files[key[0]], key[1], deliveries, changes[key], encode)
        except (DataError, OSError) as problem:
            changes[key].discard()
            changes[key].folders.clear()
            return problem

    with contextlib.ExitStack() as stack:
        for one in changes.values():
            stack.callback(one.discard)
        pool = ThreadPoolExecutor(_WRITERS if hold.folder.remote else min(_WRITERS, os.cpu_count() or 1))
        stack.callback(pool.shutdown, cancel_futures=True)
        outcomes = dict(zip(years, pool.map(merge, years), strict=True))
        outcomes |= commit(
            hold.folder, {key: changes[key] for key in years if isinstance(outcomes[key], Merged)}
        )
    return {
        (station, year): one
        if isinstance(one, Merged)
        else f"{year} of station {station!r} was not stored: {one}"
        for (station, year), one in outcomes.items()
    }
