"""Finding the approved values that a station's results must hold, even if the output has lost its copies."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import pyarrow as pa

from stageflow._approval import keeping
from stageflow._approval.copies import ApprovedCopies, Contents, is_flow, with_rows
from stageflow._approval.extent import Extent
from stageflow._approval.keeping import Kept
from stageflow._approval.ledger import approved_periods, approved_until, as_approved, settings_of
from stageflow._errors import DataError
from stageflow._results.manifest import STATION_TABLES
from stageflow._run.jobs import StationJob
from stageflow._storage.location import Location
from stageflow._storage.scratch import Scratch

ComputeAfresh = Callable[[StationJob, Kept | None], dict[str, bytes]]  # gives all a station's result files


class ApprovedValues(NamedTuple):
    kept: Kept | None = None  # as much of the approved values as could be found
    copies_are_new: bool = False  # whether they are in the scratch folder, since the output lacks them
    # How the values differ from the ledger's digests, if they had to be computed again.
    differences: keeping.Differences | None = None


def approved_values(job: StationJob, compute_afresh: ComputeAfresh, scratch: Scratch) -> ApprovedValues:
    """Look in the output's copies, then in its results, and failing those compute the values again.

    Values from the results or from computing are accepted only if they have the digests in the ledger.
    """
    ledger, output = job.ledger, job.run.output
    if job.extent and job.extent.number > len(ledger):
        raise DataError(
            f"the results hold an approval (number {job.extent.number}) that the folder of approvals lacks, "
            "so they were left alone. Restore that folder, or name it as `approvals` in the pipeline file"
        )
    if (until := approved_until(ledger)) is None:
        return ApprovedValues()
    entry, kept = ledger[-1], keeping.find_kept(output, ledger)
    if kept and kept.extent.number == len(ledger):
        return ApprovedValues(kept)

    def accepted(contents: Contents, differences: keeping.Differences | None) -> ApprovedValues:
        copies = _in_scratch(contents, "approved", scratch)
        return ApprovedValues(Kept(keeping.extent_of(entry, copies), copies), True, differences)

    if {name.partition("/")[0] for name in job.results} == set(STATION_TABLES):
        with contextlib.suppress(pa.ArrowException, KeyError, AttributeError, IndexError):  # a damaged file
            files = ((name, (output / name).read_bytes()) for name in job.results)
            contents = keeping.files_of_period(files, entry.start, until)
            if not any(keeping.differences(contents, entry)) and _has_approved_settings(job):
                return accepted(contents, None)
    contents = _recomputed(job, kept, compute_afresh, scratch)
    differences = keeping.differences(contents, entry)
    return ApprovedValues(kept, False, differences) if differences.values else accepted(contents, differences)


def _has_approved_settings(job: StationJob) -> bool:
    """Format 2 has no digest of months and years, so they are trusted only under the same settings."""
    entry = job.ledger[-1]
    return entry.format > 2 or not job.registered or settings_of(job.station) == entry.settings


def _recomputed(
    job: StationJob, kept: Kept | None, compute_afresh: ComputeAfresh, scratch: Scratch
) -> Contents:
    """The station's results as they were approved, if today's readings and controls still give them.

    Each approval is computed under its own recorded settings, on top of the values of the earlier approvals.
    """
    periods, contents = approved_periods(job.ledger), Contents()
    for count, period in enumerate(periods, 1):
        is_last = count == len(periods)
        if not is_last and periods[count].entry.settings == period.entry.settings:
            continue  # the next pass covers this period too
        first, until = min(one.first for one in periods[:count]), max(one.until for one in periods[:count])
        if not is_last and kept and kept.extent.first <= first and until <= kept.extent.until:
            continue
        station = as_approved(period.entry, job.station)
        files = compute_afresh(dataclasses.replace(job, stations=job.stations | {job.id: station}), kept)
        contents = with_rows(keeping.files_of_period(files.items(), first, until), job.ledger[-1].edge_rows)
        if not is_last and any(map(is_flow, contents)):
            kept = Kept(Extent.of(station, first, until), _in_scratch(contents, f"approval-{count}", scratch))
    return contents


def _in_scratch(contents: Contents, name: str, scratch: Scratch) -> ApprovedCopies:
    return ApprovedCopies.make(Location(str(scratch() / name)), contents, durable=False)
