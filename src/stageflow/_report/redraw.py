"""Which pages of the last report need no redrawing.

A station's pages stand while its `PageJob` and the pages' own files are as they were. Otherwise its page is
redrawn, and its yearbook pages are judged one by one. What is remembered is only an aid: if it is lost or
damaged, every station is redrawn.
"""

import dataclasses
import json
from typing import Any, Self

from stageflow._report.attention import Remark
from stageflow._report.station.page_job import PageJob, PageSummary
from stageflow._run.fingerprints import digest
from stageflow._storage.location import Location, Stamp

_MEMORY = ".stageflow/drawn.json"


@dataclasses.dataclass(frozen=True)
class _Remembered:
    summary: PageSummary
    stamps: dict[str, str]  # of its files, as they were written
    seal: str  # a digest of its job and its summary

    @classmethod
    def of(cls, summary: dict[str, Any], stamps: dict[str, str], seal: str) -> Self:
        summary["remarks"] = [Remark(*each) for each in summary["remarks"]]
        return cls(PageSummary(**summary), stamps, seal)


class Drawn:
    """What the last report drew. `present` has the stamps of the files that are in its folder now."""

    def __init__(self, folder: Location, jobs: list[PageJob], present: dict[str, Stamp]) -> None:
        self._file, self._present = folder / _MEMORY, present
        self._jobs = {job.station.id: digest(repr(job)) for job in jobs}
        try:
            self._memory = {
                station: _Remembered.of(**one) for station, one in json.loads(self._file.read_bytes()).items()
            }
        except (FileNotFoundError, ValueError, TypeError, KeyError, AttributeError):
            self._memory = {}

    def standing(self) -> dict[str, PageSummary]:
        """The summaries of the stations that need no redrawing."""
        return {
            station: one.summary
            for station, one in self._memory.items()
            if station in self._jobs and one == self._sealed(station, one.summary, self._present)
        }

    def with_sheets(self, job: PageJob) -> PageJob:
        """The job with the seals of its yearbook pages, but for pages that were since altered or removed."""
        if (earlier := self._memory.get(job.station.id)) is None:
            return job
        sheets = {
            file: seal
            for file, seal in earlier.summary.sheets.items()
            if earlier.stamps.get(file) == repr(self._present.get(file))
        }
        return dataclasses.replace(job, sheets=sheets)

    def remember(self, summaries: dict[str, PageSummary], present: dict[str, Stamp]) -> None:
        sealed = {station: self._sealed(station, summary, present) for station, summary in summaries.items()}
        self._file.write_bytes(json.dumps(sealed, separators=(",", ":"), default=vars).encode())

    def _sealed(self, station: str, summary: PageSummary, present: dict[str, Stamp]) -> _Remembered:
        stamps = {name: repr(present.get(name)) for name in summary.files}
        return _Remembered(summary, stamps, digest(self._jobs[station], vars(summary)))
