"""One station's share of a review, which a worker does: reading its archive, its results and its memory."""

import contextlib
import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stageflow._archive.listing import Listing
from stageflow._archive.station_archive import StationArchive
from stageflow._errors import DataError
from stageflow._findings.finding import Finding
from stageflow._findings.flagged_days import flag_findings, loss_finding
from stageflow._findings.memory import Memory
from stageflow._findings.station_review import StationReview, Subject
from stageflow._register.pipeline import Archive
from stageflow._register.station import Station
from stageflow._results.manifest import checksum, read_manifest
from stageflow._results.output_folder import table_file
from stageflow._results.result_file import read_columns
from stageflow._run.fingerprints import reading_digest
from stageflow._series.readings import Readings
from stageflow._series.totals import Columns
from stageflow._storage.folder_names import PRIVATE, folder_name
from stageflow._storage.location import Location
from stageflow._storage.scratch import Scratch
from stageflow._time import ALWAYS, FOREVER

REVIEW_FOLDER = f"{PRIVATE}/review"


@dataclass(frozen=True)
class ArchiveFiles:
    """Where some stations' readings are, and the output in which the last run surveyed them."""

    folder: Location
    settings: Archive
    listings: Mapping[str, Listing]
    output: Location
    now: int

    @contextlib.contextmanager
    def opened(self) -> Iterator["_Records"]:
        with Scratch(None) as scratch:
            yield _Records(self, scratch)


class _Records:
    """Each station's archive is surveyed when it is first asked for."""

    def __init__(self, files: ArchiveFiles, scratch: Callable[[], Path]) -> None:
        self._files, self._scratch = files, scratch
        self._archives: dict[str, StationArchive] = {}

    def _archive(self, station: Station) -> StationArchive:
        if station.id not in self._archives:
            files, manifest = self._files, read_manifest(self._files.output, station.id)
            listing = files.listings.get(station.id, Listing())
            archive = StationArchive(station, files.folder, files.settings, listing, self._scratch)
            archive.survey(
                manifest.files if manifest.decoding == reading_digest(files.settings) else {}, files.now
            )
            self._archives[station.id] = archive
        return self._archives[station.id]

    def span(self, station: Station) -> tuple[int, int]:
        surveys = self._archive(station).believed.values()
        first = min((one.first for one in surveys), default=FOREVER)
        return first, max((one.last for one in surveys), default=ALWAYS)

    def readings(self, station: Station, first: int, last: int) -> Readings:
        return self._archive(station).readings(station, first, last)

    def files_digest(self, station: Station, first: int, last: int) -> str:
        archive = self._archive(station)
        surveys = (archive.believed[name] for name in archive.names_between(first, last))
        return checksum(" ".join(f"{one.sha256} {one.rows}" for one in surveys).encode())

    def can_read(self, station: Station) -> bool:
        try:
            self._archive(station)
        except (DataError, OSError):
            return False
        return True


@dataclass(frozen=True)
class ReviewJob:
    """`donors` are its neighbours, each with the digest of its settings, or None until they are needed."""

    subject: Subject
    files: ArchiveFiles
    has_doubtful_days: bool
    has_balance: bool
    donors: list[tuple[Station, str]] | None = None


def review_station(job: ReviewJob) -> list[Finding] | None:
    """The station's open findings, or None if the job must be given again with its `donors`."""
    subject, station = job.subject, job.subject.station
    file = job.files.output / REVIEW_FOLDER / f"{folder_name(station.id)}.json"
    earlier = _read_memory(file)
    with job.files.opened() as records:
        memory = Memory(records, earlier)
        review = StationReview(subject, records, memory)
        if job.donors is None and review.needs_donors:
            _write_memory(file, earlier | memory.kept, earlier)
            return None
        findings = review.findings([one for one in job.donors or () if records.can_read(one[0])])
    _write_memory(file, memory.kept, earlier)
    if job.has_doubtful_days and (daily := _results(job, "daily", "flags")):
        findings += flag_findings(station, daily, subject.approved, review.bad_spans, subject.settled)
    if job.has_balance and (balance := _results(job, "balance", "gain", "gain_uncertainty")):
        findings += filter(None, [loss_finding(station, balance, subject.since)])
    return findings


def _results(job: ReviewJob, table: str, *names: str) -> Columns | None:
    """None if the file is lost or damaged, which the next run mends."""
    try:
        return read_columns(
            job.files.output / table_file(table, job.subject.station.id), table, ["date", *names]
        )
    except (OSError, ValueError):
        return None


def _read_memory(file: Location) -> dict[str, Any]:
    try:
        stated, _, content = file.read_bytes().partition(b"\n")
    except OSError:
        return {}
    return dict(json.loads(content)) if stated == checksum(content).encode() else {}


def _write_memory(file: Location, kept: dict[str, Any], earlier: dict[str, Any]) -> None:
    """A line with a checksum, and then JSON. Someone who may only read the output can still review it."""
    if kept != earlier:
        content = json.dumps(kept, separators=(",", ":")).encode()
        with contextlib.suppress(OSError):
            file.write_bytes(checksum(content).encode() + b"\n" + content)
