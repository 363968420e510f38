"""Merging what has been read into the archive, under its lock."""

import contextlib
import datetime as dt
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from stageflow._errors import ConfigError, DataError
from stageflow._location import Location
from stageflow._store.archive.commit import Changes, commit, sweep_drafts
from stageflow._store.archive.listing import Listing, archive_files, layout_of
from stageflow._store.archive.merge import Encode, Merged, merge_year
from stageflow._store.archive.revisions import station_folder
from stageflow._store.archive.staging import Staging
from stageflow._store.archive.year_files import StationFiles
from stageflow._store.lake.table import is_lake
from stageflow._store.lock import LOCK_NAME, Hold, writing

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
    layout = layout_of(files, stations)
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
    hold: Hold,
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
