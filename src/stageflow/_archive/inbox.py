"""A pipeline's inboxes: stage files that a run merges into the archive before it computes their stations.

A run first reads the new files, which tells it their stations. Each station's readings are then merged by a
task of the run's graph, `merge_station`. When the last of those has ended, the files are recorded as taken.
"""

import contextlib
import datetime as dt
import os
import re
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from stageflow._archive.listing import Listing, MergedFile, relisted
from stageflow._archive.taken_files import InboxFile, TakenFiles
from stageflow._errors import ConfigError, DataError
from stageflow._register.pipeline import Inbox, Pipeline
from stageflow._register.reading import Reading
from stageflow._register.remedies import with_keys
from stageflow._storage.location import Location
from stageflow._storage.locks import WriteLock, writing
from stageflow._workers.tasks import Failure

# The modules that read and merge files load Polars, which a run with an empty inbox does without.
if TYPE_CHECKING:
    from stageflow._archive.delivered_readings import DeliveredReadings
    from stageflow._archive.merging import Merged
    from stageflow._archive.staging import Delivery, Staging, StationYear
    from stageflow._readers.stage import StageFile

# The reading options that the first release had. The others count towards a file's hash only where they are
# set, so that an upgrade does not make every lingering file look new.
_FIRST_OPTIONS = {
    *("timezone", "units", "date_order", "decimal", "missing"),
    *("time_column", "stage_column", "tailwater_column", "crest_tapping_column"),
}


@dataclass(frozen=True)
class StationDelivery:
    """The inbox's new readings of one station. `listing` has the station's files before they are merged."""

    lock: WriteLock
    station: str
    listing: Listing
    years: "dict[StationYear, list[Delivery]]"


@dataclass(frozen=True)
class InboxArrival:
    """The result of `merge_station`. Its fields are those of `merging.Stored`."""

    years: "dict[StationYear, Merged | str]"
    touched: list[str]
    files: dict[str, MergedFile]

    def in_brief(self) -> "InboxArrival":
        return replace(self, files={})


def merge_station(delivery: StationDelivery) -> InboxArrival:
    """The task that merges one station's new readings into the archive."""
    from stageflow._archive.merging import store_years, sweep_drafts
    from stageflow._archive.year_files import StationFiles

    archive, station = delivery.lock.folder, delivery.station
    delivery.lock.check()
    listing = relisted(archive, station, delivery.listing)  # the run listed it before it had the lock
    sweep_drafts(files := StationFiles(archive, station, list(listing)))
    return InboxArrival(*store_years(delivery.lock, {station: files}, delivery.years))


class Inboxes:
    """The taking of a pipeline's inboxes during one run. Creating it only finds which files are new.

    `counts`, `withheld`, `failed` and `warnings` are for the run's summary.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline, self._open = pipeline, contextlib.ExitStack()
        self.counts = {"files": 0, "added": 0, "revised": 0, "unchanged": 0}
        self.withheld = 0
        self.failed: list[dict[str, Any]] = []
        self.warnings = absent_folders(pipeline)
        self._unread: list[tuple[Inbox, InboxFile]] = []  # the files that this run must read
        # The same, without the files that a release before format 3 merged. Those are read only so that their
        # readings are recorded as delivered.
        self._new: list[tuple[Inbox, InboxFile]] = []
        self._taken: TakenFiles | None = None
        self._delivered: DeliveredReadings | None = None
        self._started = dt.datetime.now(dt.UTC)
        self._sources: list[StageFile] = []
        self._refused: dict[int, str] = {}  # by the file's place among `_sources`
        self._deliveries: dict[StationYear, list[Delivery]] = {}
        self._outcomes: dict[StationYear, Merged | str] = {}
        self._waiting: dict[str, StationDelivery] = {}
        self._touched: list[str] = []
        self._tried: dict[InboxFile, InboxFile] = {}  # a logger's file, and the same with today's barometer
        try:
            taken = TakenFiles(pipeline.archive, pipeline.source.path.name)
            for inbox in pipeline.inboxes:
                found: dict[str, str] = {}
                for pattern in inbox.files:
                    found |= pipeline.source.parent.versions(pattern)
                unread = taken.unread(found, _options(inbox))
                if unread and inbox.barometer:
                    unread = self._with_barometer(inbox, unread, found, taken)
                self._unread += [(inbox, file) for file in unread]
        except OSError as problem:
            self._unread = []
            cause = f"cannot tell which files of the inbox are new ({problem}); mend the access"
            self._fail(str(pipeline.archive), f"{pipeline.source}: {cause}")
            return
        self._taken = taken
        self._new = [
            (inbox, file) for inbox, file in self._unread if not taken.was_taken_before_format_3(file)
        ]
        self.counts["files"] = len(self._new)

    def read(self, listings: dict[str, Listing], work: Location) -> dict[str, StationDelivery]:
        """Lock the archive and read the new files. Pass the result of each station's merge to `note_merge`.

        Readings that do not fit in memory wait in `work`, which the run's workers can reach.
        """
        if self._unread:
            try:
                lock = self._lock_and_read(work)
            except (ConfigError, DataError, OSError) as problem:  # the archive can still be computed as it is
                for _, file in self._new:
                    self._fail(file.name, f"{file.name}: was not taken from the inbox: {problem}")
                self.close()
                return {}
            for (station, year), deliveries in self._deliveries.items():
                if station not in self._waiting:
                    self._waiting[station] = StationDelivery(lock, station, listings.get(station, {}), {})
                self._waiting[station].years[station, year] = deliveries
        if not self._waiting:
            self._finish()
        return dict(self._waiting)

    def note_merge(self, station: str, result: InboxArrival | Failure) -> None:
        from stageflow._archive.merging import not_stored

        delivery = self._waiting.pop(station)
        if isinstance(result, Failure):
            self._outcomes |= {key: not_stored(key, result.reason) for key in delivery.years}
        else:
            self._outcomes |= result.years
            self._touched += result.touched
        if not self._waiting:
            self._finish()

    def close(self) -> None:
        """Release the archive's lock."""
        self._open.close()

    def _with_barometer(
        self, inbox: Inbox, unread: list[InboxFile], versions: dict[str, str], taken: TakenFiles
    ) -> list[InboxFile]:
        """The unread files, less the barometer's own and any that are still waiting for it.

        A file with readings that have no barometer is recorded as taken only with the barometer's files as
        they then were. So it is read again when those change.
        """
        from stageflow._readers.stage import barometer_files

        barometers = barometer_files(inbox, self._pipeline.source.parent)
        loggers = {
            file.name: versions[file.name] for file in unread if Location.of(file.name) not in barometers
        }
        options = _options(inbox), [(str(file), str(file.stamp())) for file in barometers]
        untried = {file.name: file for file in taken.unread(loggers, options)}
        self._tried |= {file: untried[file.name] for file in unread if file.name in untried}
        return [file for file in unread if file.name in untried]

    def _source(self, inbox: Inbox, file: InboxFile) -> "StageFile":
        from stageflow._readers.stage import StageFile

        return StageFile(
            Location(file.name),
            _reading(inbox),
            inbox.station,
            folder=self._pipeline.source.parent,
            also_called=inbox.also_called,
        )

    def _lock_and_read(self, work: Location) -> WriteLock:
        from stageflow._archive.delivered_readings import DeliveredReadings
        from stageflow._archive.ingesting import LOCK_WAIT_SECONDS
        from stageflow._archive.replaced_readings import revised_stations
        from stageflow._archive.staging import Staging

        assert self._taken
        lock = self._open.enter_context(writing(self._pipeline.archive, wait=LOCK_WAIT_SECONDS))
        self._delivered = DeliveredReadings(self._pipeline.archive)
        if self._taken.upgrading:
            self._delivered.add_replaced(revised_stations(self._pipeline.archive))
        for inbox, file in self._unread:
            if self._taken.was_taken_before_format_3(file):  # its readings are recorded, and not merged
                source = self._source(inbox, file)
                self._read_file(0, source, inbox, Staging(work))
        staging = Staging(work)
        for number, (inbox, file) in enumerate(self._new):
            self._sources.append(source := self._source(inbox, file))
            if refusal := self._read_file(number, source, inbox, staging):
                self._refused[number] = refusal
        self._deliveries = staging.deliveries(set(range(len(self._new))) - self._refused.keys())
        return lock

    def _read_file(self, number: int, source: "StageFile", inbox: Inbox, staging: "Staging") -> str | None:
        """Returns why the file is refused, if it is."""
        from stageflow._archive.ingesting import stage_file

        assert self._delivered
        refusal = None
        try:
            stage_file(number, source, inbox.station, staging, self._delivered.marked)
        except DataError as problem:
            refusal = str(problem)
        # `ingest` only warns of another name for the station, but nobody watches a nightly run.
        if refusal is None and source.renamed_from not in (None, *inbox.also_called):
            refusal = (
                f"{source.place}: the file is of station {source.renamed_from!r}, not {inbox.station!r}. "
                "If they are one, add that name to also_called under [inbox]."
            )
        self._delivered.end_file(accepted=refusal is None)
        return refusal

    def _finish(self) -> None:
        """Record what was taken, once the disk has it, and release the archive."""
        with self._open:
            failed = self._summarise() if self._unread else set()
            unstored = {key for key, outcome in self._outcomes.items() if isinstance(outcome, str)}
            try:
                if self._delivered:
                    from stageflow._archive.ingesting import stations_revised_by

                    self._delivered.add_replaced(stations_revised_by(self._outcomes), self._started)
                    self._delivered.save(unstored)
                if self._taken:
                    waiting = {str(source.place) for source in self._sources if source.notes.uncompensated}
                    read = (file for _, file in self._unread if file.name not in failed)
                    self._taken.save(
                        self._tried.get(file, file) if file.name in waiting else file for file in read
                    )
            except (DataError, OSError) as problem:
                self.warnings.append(
                    f"{self._pipeline.archive}: the inbox could not record its files as taken ({problem}), "
                    "so the next run reads them again"
                )

    def _summarise(self) -> set[str]:
        """Flush the merged readings to disk, and note what became of them. Returns the files that failed."""
        from stageflow._archive.ingesting import summarised
        from stageflow._archive.merging import not_stored

        try:
            self._pipeline.archive.sync(self._touched, content=False)
        except OSError as problem:
            self._outcomes = {key: not_stored(key, problem) for key in self._outcomes}
        summary = summarised(self._sources, self._refused, self._deliveries, self._outcomes)
        self.counts |= {"added": summary.added, "revised": summary.revised, "unchanged": summary.unchanged}
        self.withheld = sum(
            one.withheld.total() for one in self._outcomes.values() if not isinstance(one, str)
        )
        for failure in summary.failed:
            self._fail(failure["file"], _with_keys(failure["reason"]))
        self.warnings += map(_with_keys, summary.warnings)
        return {failure["file"] for failure in summary.failed}

    def _fail(self, file: str, reason: str) -> None:
        self.failed.append({"station": None, "file": file, "reason": reason})


def absent_folders(pipeline: Pipeline) -> list[str]:
    """A warning for each pattern that can never match, since an empty inbox would pass for a quiet night."""
    warnings = []
    for pattern in (pattern for inbox in pipeline.inboxes for pattern in inbox.files):
        folder = Location.of(re.split(r"[*?[]", pattern)[0] + "x", pipeline.source.parent).parent
        if folder.remote:
            continue
        if not os.path.isdir(folder.url):  # noqa: PTH112
            warnings.append(f"there is no folder {folder}; check its name and its mount")
        elif not os.access(folder.url, os.R_OK | os.X_OK):
            warnings.append(f"the folder {folder} cannot be listed; mend its permissions")
    return [f"{pipeline.source}: inbox.files: {warning}" for warning in warnings]


def _reading(inbox: Inbox) -> Reading:
    return Reading.model_construct(**{key: getattr(inbox, key) for key in Reading.model_fields})


def _options(inbox: Inbox) -> tuple[str, str | None]:
    """What the readings of an inbox's file depend on besides its content, spelt as every release has."""
    stated = (
        f"{key}={value!r}"
        for key, value in _reading(inbox)
        if key in _FIRST_OPTIONS or value != Reading.model_fields[key].default
    )
    return f"Reading({', '.join(stated)})", inbox.station


def _with_keys(message: str) -> str:
    return with_keys(message, "inbox", Inbox.model_fields)
