"""Where a pipeline's readings are found, station by station: in its archive, or in the copy of its lake."""

import contextlib
import dataclasses
import json
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from stageflow._archive.lake.discovery import find_lake
from stageflow._archive.lake.members import Roster
from stageflow._archive.lake.station_copy import COPY, CopyIndex, LakeCopy, list_copy
from stageflow._archive.listing import Listing, archive_files, refuse_if_incomplete, station_folders
from stageflow._errors import ConfigError, DataError
from stageflow._register.pipeline import Archive, Pipeline
from stageflow._storage.location import Location, reading_output
from stageflow._storage.locks import WriteLock, writing

if TYPE_CHECKING:
    from stageflow._workers.executors import Executor


@dataclass(frozen=True)
class ArchiveContents:
    folder: Location
    settings: Archive  # how its files are decoded
    stations: dict[str, Listing]
    passed_over: list[str]  # files that are not named as Parquet
    unregistered: list[str] = field(default_factory=list)  # stations that the register lacks
    copy: LakeCopy | None = None  # if the archive is a lake
    behind: str | None = None  # why the copy does not hold the lake's readings
    failed: list[dict[str, Any]] = field(default_factory=list)  # the lake's unread files, for a summary
    warnings: list[str] = field(default_factory=list)

    def origins(self, station: str) -> dict[str, list[dict[str, str]]]:
        """For each of a station's files, the `file` and `sha256` of the lake's behind it, if any."""
        return self.copy.origins(station, self.stations.get(station, ())) if self.copy else {}


def archive_contents(pipeline: Pipeline) -> ArchiveContents:
    """Writes nothing. Raises `ConfigError` if the archive cannot be listed, or its format cannot be read."""
    archive, settings, ids = pipeline.archive, pipeline.archive_format, pipeline.stations.keys()
    files = archive_files(archive)
    layout = station_folders(files, ids, settings.columns.station)
    lake = find_lake(archive, files, layout, ids, settings.columns, lambda: _ledger(pipeline).files)
    if lake is None:
        refuse_if_incomplete(archive, layout, ids)
        stations = layout.stations()
        return ArchiveContents(
            archive, settings, stations, layout.others, [one for one in stations if one not in ids]
        )
    if pipeline.inbox:
        raise ConfigError(
            f"{pipeline.source}: inbox: {archive} is a lake, which stageflow never writes to. "
            "Remove [inbox], and add new readings to the lake with its own tools."
        )
    with reading_output(pipeline.output):
        copy = LakeCopy(lake, _ledger(pipeline), Roster(sorted(ids)), list_copy(pipeline.output))
    return dataclasses.replace(_from_copy(pipeline, copy), behind=copy.behind())


def refresh(
    pipeline: Pipeline, source: ArchiveContents, pool: "Executor", hold: WriteLock | None, force: bool = False
) -> ArchiveContents:
    """The source with the copy of its lake up to date. `hold` is of the output; a dry run has none.

    Raises `ConfigError` if none of the lake can be read or is of the register's stations, and `DataError` if
    the copy cannot be written.
    """
    if source.copy is None or hold is None:
        return source
    with reading_output(pipeline.output):  # another run may have had the lock since
        copy = dataclasses.replace(source.copy, ledger=_ledger(pipeline), stations=list_copy(pipeline.output))
    failed: dict[str, str] = {}
    if force or copy.behind() or copy.reassigned:
        from stageflow._archive.lake.copying import update_copy

        try:
            copy, failed = update_copy(copy, source.settings.columns, pool, hold, force)
        except OSError as problem:
            raise DataError(
                f"{source.folder}: storage failed ({problem}); "
                "free some space or mend the access, and run again"
            ) from None
    source = _from_copy(pipeline, copy)
    if not source.stations and not failed:
        found = f", only {', '.join(source.unregistered[:5])}" * bool(source.unregistered)
        raise ConfigError(
            f"{pipeline.archive}: the lake holds no station of the register{found}. Nothing was changed. "
            "Check the ids, and columns.station under [archive]"
        )
    source.failed.extend(
        {"station": None, "file": str(copy.lake.folder / name), "reason": failed[name]}
        for name in sorted(failed)
    )
    if copy.removed:
        source.warnings.append(
            f"{pipeline.archive}: the readings of {len(copy.removed):,} files that have gone are still used, "
            "until every file of the lake can be read"
        )
    return source


@contextlib.contextmanager
def rehearsed(pipeline: Pipeline, source: ArchiveContents, pool: "Executor") -> Iterator[ArchiveContents]:
    """For a dry run: the source as `refresh` would leave it, in a temporary folder of links to the copy.

    It stays `behind` where that cannot be done, as for a cluster, whose workers could not see the folder.
    """
    if not (source.copy and source.behind) or pool.client or (source.folder.remote and source.stations):
        yield source
        return
    with tempfile.TemporaryDirectory(prefix="stageflow-") as folder:
        stand_in = dataclasses.replace(pipeline, output=Location.of(folder))
        with contextlib.suppress(OSError, DataError), writing(stand_in.output) as hold:
            source.copy.ledger.write(stand_in.output)
            for name in (name for listing in source.stations.values() for name in listing):
                link = (stand_in.output / COPY / name).path
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to((source.folder / name).path)
            source = refresh(stand_in, source, pool, hold)
        yield source


def current_contents(pipeline: Pipeline, pool: "Executor") -> ArchiveContents:
    """For work outside a run that needs the readings as they are now. It may take the output's lock."""
    source = archive_contents(pipeline)
    if source.behind:
        with writing(pipeline.output) as hold:
            source = refresh(pipeline, source, pool, hold)
        if source.failed:
            raise DataError(source.failed[0]["reason"])
    return source


def _from_copy(pipeline: Pipeline, copy: LakeCopy) -> ArchiveContents:
    unregistered = sorted({str(one) for one in copy.ids() if copy.roster.number(one) is None})
    folder = pipeline.output / COPY
    return ArchiveContents(
        folder, pipeline.archive_format, copy.stations, copy.lake.passed_over, unregistered, copy
    )


def _ledger(pipeline: Pipeline) -> CopyIndex:
    with reading_output(pipeline.output):
        return CopyIndex.read(
            pipeline.output, json.dumps([str(pipeline.archive), *pipeline.archive_format.columns])
        )
