"""Where a pipeline's readings are found, station by station: in its archive, or in the copy of its lake."""

import contextlib
import dataclasses
import json
import tempfile
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from stageflow._archive.lake.discovery import find_lake
from stageflow._archive.lake.members import Roster
from stageflow._archive.lake.station_copy import COPY, CopyIndex, LakeCopy, list_copy
from stageflow._archive.listing import Listing, archive_files, refuse_if_incomplete, station_folders
from stageflow._code_digest import code_digest
from stageflow._errors import ConfigError, DataError
from stageflow._register.pipeline import Archive, Pipeline
from stageflow._storage.location import Location, reading_output
from stageflow._storage.locks import WriteLock, writing
from stageflow._storage.scratch import shared_scratch

if TYPE_CHECKING:
    from stageflow._archive.lake.copying import LakeUpdate
    from stageflow._workers.executors import Executor


@dataclass(frozen=True)
class ArchiveContents:
    """Each station's files, as one listing found them."""

    folder: Location  # where those files are: the archive itself, or the copy of a lake
    settings: Archive  # how its files are decoded
    stations: dict[str, Listing]
    passed_over: list[str]  # files that are not named as Parquet
    unregistered: list[str] = field(default_factory=list)  # stations that the register lacks
    copy: LakeCopy | None = None  # if the archive is a lake
    behind: str | None = None  # why the copy does not hold the lake's readings
    failed: list[dict[str, Any]] = field(default_factory=list)  # the lake's unread files, for a summary
    warnings: list[str] = field(default_factory=list)

    def origins(self, station: str) -> dict[int, list[dict[str, str]]]:
        """By year: the lake's files behind a station's files in the copy. Empty for an archive by station."""
        return self.copy.origins(station) if self.copy else {}

    def with_stations(self, delivered: Collection[str], register: Collection[str]) -> "ArchiveContents":
        """The contents with an empty listing for each station that an inbox has added to the archive."""
        if not (new := [name for name in delivered if name not in self.stations]):
            return self
        unregistered = sorted({*self.unregistered, *(name for name in new if name not in register)})
        stations = self.stations | {name: Listing() for name in new}
        return dataclasses.replace(self, stations=stations, unregistered=unregistered)


def archive_contents(pipeline: Pipeline) -> ArchiveContents:
    """List the archive, writing nothing. Raises `ConfigError` if that fails, or its format is unreadable."""
    archive, settings, ids = pipeline.archive, pipeline.archive_format, pipeline.stations.keys()
    files = archive_files(archive)
    layout = station_folders(files, ids, settings.columns.station)
    lake = find_lake(archive, files, layout, ids, settings, lambda: _index(pipeline).files)
    if lake is None:
        refuse_if_incomplete(archive, layout, ids)
        stations = layout.stations()
        return ArchiveContents(
            archive, settings, stations, layout.others, [one for one in stations if one not in ids]
        )
    if pipeline.inboxes:
        raise ConfigError(
            f"{pipeline.source}: inbox: {archive} is a lake, which stageflow never writes to. "
            "Remove [inbox], and add new readings to the lake with its own tools."
        )
    with reading_output(pipeline.output):
        copy = LakeCopy(lake, _index(pipeline), Roster(sorted(ids)), list_copy(pipeline.output))
    return dataclasses.replace(_from_copy(pipeline, copy), behind=copy.behind())


def begin_copy(
    pipeline: Pipeline,
    contents: ArchiveContents,
    pool: "Executor",
    lock: WriteLock,
    work: Location,
    force: bool,
) -> tuple[ArchiveContents, "LakeUpdate | None"]:
    """If the archive is a lake whose copy is behind, start to update it. `lock` is the output's.

    The caller performs the update's `last_tasks`, and then calls `end_copy`. Raises `ConfigError` if none of
    the lake can be read, if it has no station of the register, or if it mixes parameters or units. Raises
    `DataError` if the copy cannot be written.
    """
    if contents.copy is None:
        return contents, None
    with reading_output(pipeline.output):  # another run may have had the lock since the contents were listed
        copy = dataclasses.replace(contents.copy, index=_index(pipeline), stations=list_copy(pipeline.output))
    update = None
    if force or copy.behind() or copy.reassigned:
        from stageflow._archive.lake.copying import Copying, LakeUpdate

        update = LakeUpdate(copy, Copying(copy.lake.folder, contents.settings, work, lock), pool, force)
        with _storage_faults(contents):
            copy = update.begin()
    contents = _from_copy(pipeline, copy)
    if all(copy.roster.number(one) is None for one in copy.ids()) and not (update and update.failed):
        found = f", only {', '.join(contents.unregistered[:5])}" if contents.unregistered else ""
        kept, key = (
            (" in the rows that `where` keeps", " and `where`") if contents.settings.where else ("", "")
        )
        raise ConfigError(
            f"{pipeline.archive}: the lake holds no station of the register{kept}{found}. "
            f"Nothing was changed. Check the ids, and columns.station{key} under [archive]"
        )
    return contents, update


def end_copy(pipeline: Pipeline, contents: ArchiveContents, update: "LakeUpdate | None") -> ArchiveContents:
    """The contents once the update's last tasks have ended, with the files that could not be read."""
    if update is None:
        return contents
    with _storage_faults(contents):
        copy = update.finish()
    failed = [
        {"station": None, "file": str(copy.lake.folder / name), "reason": reason}
        for name, reason in sorted(update.failed.items())
    ]
    warnings = []
    if copy.removed:
        warnings.append(
            f"{pipeline.archive}: the readings of {len(copy.removed):,} files that have gone are still used, "
            "until every file of the lake can be read"
        )
    return dataclasses.replace(_from_copy(pipeline, copy), failed=failed, warnings=warnings)


def _copied(
    pipeline: Pipeline, contents: ArchiveContents, pool: "Executor", lock: WriteLock
) -> ArchiveContents:
    """Update the copy of a lake from start to end, without a run's graph."""
    with shared_scratch(lock.folder) as work:
        contents, update = begin_copy(pipeline, contents, pool, lock, work, force=False)
        if update:
            graph = {number: task for number, (task, _) in enumerate(update.last_tasks)}
            pool.run(graph, lambda _, result: update.gathered(result))
        return end_copy(pipeline, contents, update)


@contextlib.contextmanager
def _storage_faults(contents: ArchiveContents) -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        raise DataError(
            f"{contents.folder}: storage failed ({problem}); free some space or mend the access, "
            "and run again"
        ) from None


@contextlib.contextmanager
def rehearsed(pipeline: Pipeline, contents: ArchiveContents, pool: "Executor") -> Iterator[ArchiveContents]:
    """For a dry run: the contents with a lake's copy brought up to date in a temporary folder.

    That folder starts as links to the real copy's files. Where such a folder cannot be used, as on a cluster
    whose workers could not see it, the contents are given unchanged and stay `behind`.
    """
    if (
        not (contents.copy and contents.behind)
        or pool.client
        or (contents.folder.remote and contents.stations)
    ):
        yield contents
        return
    with tempfile.TemporaryDirectory(prefix="stageflow-") as folder:
        stand_in = dataclasses.replace(pipeline, output=Location.of(folder))
        with contextlib.suppress(OSError, DataError), writing(stand_in.output) as lock:
            contents.copy.index.write(stand_in.output)
            for name in (name for listing in contents.stations.values() for name in listing):
                link = (stand_in.output / COPY / name).path
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to((contents.folder / name).path)
            contents = _copied(stand_in, contents, pool, lock)
        yield contents


def current_contents(pipeline: Pipeline, pool: "Executor") -> ArchiveContents:
    """The contents with a lake's copy brought up to date, under the output's lock, for use outside a run."""
    contents = archive_contents(pipeline)
    if contents.behind:
        with writing(pipeline.output) as lock:
            contents = _copied(pipeline, contents, pool, lock)
        if contents.failed:
            raise DataError(contents.failed[0]["reason"])
    return contents


def _from_copy(pipeline: Pipeline, copy: LakeCopy) -> ArchiveContents:
    unregistered = sorted({str(one) for one in copy.ids() if copy.roster.number(one) is None})
    folder = pipeline.output / COPY
    return ArchiveContents(
        folder, pipeline.archive_format, copy.stations, copy.lake.passed_over, unregistered, copy
    )


def _index(pipeline: Pipeline) -> CopyIndex:
    """The index of the lake's copy. It is empty if the copy was made with other settings or other code."""
    settings = pipeline.archive_format
    copied_by = [*settings.columns, settings.where, settings.units, settings.timezone]
    setup = json.dumps([str(pipeline.archive), *copied_by, code_digest("_archive.lake.copying")])
    with reading_output(pipeline.output):
        return CopyIndex.read(pipeline.output, setup)
