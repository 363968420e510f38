"""Which stations' pages still stand from the last report.

A station's pages stand while its `PageJob`, the program and the pages' own files are as they were. What is
remembered is only an aid: if it is lost or damaged, every station is redrawn.
"""

import functools
import hashlib
import json
from pathlib import Path

import stageflow
from stageflow._report.attention import Finding
from stageflow._report.station.page_job import PageJob, PageSummary
from stageflow._run.fingerprints import digest
from stageflow._storage.location import Location, Stamp

_MEMORY = ".stageflow/drawn.json"


@functools.cache
def _program() -> str:
    source = hashlib.sha256(stageflow.__version__.encode())
    for path in sorted(Path(stageflow.__file__).parent.rglob("*")):
        if path.suffix in (".py", ".html"):
            source.update(path.read_bytes())
    return source.hexdigest()


class Drawn:
    def __init__(self, folder: Location, jobs: list[PageJob]) -> None:
        self._file = folder / _MEMORY
        self._jobs = {job.station.id: digest(_program(), repr(job)) for job in jobs}

    def _seal(self, station: str, summary: PageSummary, present: dict[str, Stamp]) -> str:
        return digest(self._jobs[station], vars(summary), [present.get(name) for name in summary.files])

    def standing(self, present: dict[str, Stamp]) -> dict[str, PageSummary]:
        """The summaries of the stations that need no redrawing, given the report's `present` files."""
        found = {}
        try:
            for station, one in json.loads(self._file.read_bytes()).items():
                summary = PageSummary(
                    [Finding(*each) for each in one["findings"]], one["files"], one["figures"]
                )
                if station in self._jobs and one["seal"] == self._seal(station, summary, present):
                    found[station] = summary
        except (FileNotFoundError, ValueError, TypeError, KeyError, AttributeError):
            return {}
        return found

    def remember(self, summaries: dict[str, PageSummary], present: dict[str, Stamp]) -> None:
        sealed = {
            station: {**vars(summary), "seal": self._seal(station, summary, present)}
            for station, summary in summaries.items()
        }
        self._file.write_bytes(json.dumps(sealed, separators=(",", ":")).encode())
