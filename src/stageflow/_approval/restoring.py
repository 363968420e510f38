"""Bringing the output into line with a station's ledger of approvals.

The ledger says what is approved; the output keeps copies of the files that hold it, and a `Extent` that names
them. The ledger is written after the copies and before the limit, so a kill at any point loses nothing.
"""

import contextlib
import dataclasses
import hashlib
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from stageflow._approval.copies import ApprovedCopies, value_digests
from stageflow._approval.extent import Extent, copies_folder, extent_file, write_extent
from stageflow._approval.ledger import LedgerEntry
from stageflow._approval.overlay import Overlay, reopening
from stageflow._errors import DataError
from stageflow._register.station import Station
from stageflow._results.manifest import station_results
from stageflow._results.result_file import read_columns
from stageflow._run.jobs import Job, Outcome
from stageflow._run.plan import as_approved
from stageflow._series.days import day_of
from stageflow._series.totals import first_days, months_of, year_starts
from stageflow._storage.location import Location
from stageflow._time import iso

Contents = Iterator[tuple[str, bytes]]


def ends_of(station: Station, until: int) -> dict[str, int]:
    """For each table, the first day, month or year that does not end by then."""
    day = np.array([day_of(station, until)])
    month = months_of(day)
    starts = day, first_days(month), first_days(year_starts(month, station.year_start_month))
    return {table: int(start[0]) for table, start in zip(("daily", "monthly", "annual"), starts, strict=True)}


def published(output: Location, station: str, until: int) -> Contents:
    """The station's result files that hold anything from before then, the flows first."""
    for name in station_results(output, [station]).get(station, {}):
        content = (output / name).read_bytes()
        if not name.startswith("flow/") or read_columns(content, "flow", ["time"])["time"][0] < until:
            yield name.rpartition("/")[2], content


def differing_years(contents: Contents, ledger: list[LedgerEntry]) -> dict[str, list[str]]:
    """Those in which the values are not as the ledger's last entry has them, by each kind of digest."""
    entry = ledger[-1]
    assert entry.until is not None
    ends = ends_of(as_approved(entry.station, ledger), entry.until)
    found = value_digests(contents, entry.until, ends, entry.edge_days)
    nothing = dict.fromkeys(("discharges", "all"), hashlib.sha256().hexdigest())
    years = sorted({*found, *entry.digests})
    return {
        kind: [
            year for year in years if found.get(year, nothing)[kind] != entry.digests.get(year, nothing)[kind]
        ]
        for kind in nothing
    }


def take_in(output: Location, ledger: list[LedgerEntry], values: str | None) -> Extent | None:
    """Make the ledger's last entry the output's limit, with those copies, and remove any others."""
    entry, limit = ledger[-1], None
    if entry.until is None or values is None:
        extent_file(output, entry.station).remove()
    else:
        limit = limit_of(output, ledger, entry.until, entry.number, values)
        write_extent(output, entry.station, limit)
    folder = copies_folder(output, entry.station)
    for other in {name.partition("/")[0] for name in folder.files()} - {limit and limit.values}:
        (folder / other).clear()
        (folder / other).remove_if_empty()
    return limit


def limit_of(output: Location, ledger: list[LedgerEntry], until: int, number: int, values: str) -> Extent:
    station = as_approved(ledger[-1].station, ledger)
    files = (copies_folder(output, station.id) / values).files()
    return Extent(until, ends_of(station, until), number, values, len(files))


def values_name(entry: LedgerEntry) -> str:
    return f"{entry.number:04d}-{entry.seal[:12]}"


def copy_published(output: Location, entry: LedgerEntry) -> str:
    """Returns the name of the copies."""
    assert entry.until is not None
    ApprovedCopies.make(
        copies_folder(output, entry.station) / values_name(entry),
        published(output, entry.station, entry.until),
    )
    return values_name(entry)


def standing(
    output: Location, ledger: list[LedgerEntry], limit: Extent | None
) -> tuple[Extent, ApprovedCopies] | None:
    """The most that the output has copies of, and that is still approved. Writes nothing.

    The limit's `number` is that of the ledger's last entry only if nothing approved is lacking.
    """
    station = ledger[-1].station
    candidates = [(entry.number, values_name(entry)) for entry in ledger if entry.until is not None]
    candidates += [(limit.number, limit.values)] if limit else []
    present = {name.partition("/")[0] for name in copies_folder(output, station).files()}
    for number, values in sorted((one for one in candidates if one[1] in present), reverse=True):
        untils = [entry.until for entry in ledger[number - 1 :] if entry.until is not None]
        copies = ApprovedCopies.open(copies_folder(output, station) / values)
        if copies and len(untils) == len(ledger) - number + 1:
            whole = min(untils) == untils[-1]
            return limit_of(output, ledger, min(untils), len(ledger) if whole else number, values), copies
    return None


def held_values(job: Job) -> tuple[Overlay | None, bool]:
    """The approved values that a job must keep, and whether they are all that the ledger lists."""
    ledger, output = job.ledger, job.run.output
    if job.limit and job.limit.number > len(ledger):
        raise DataError(
            f"the results hold an approval (number {job.limit.number}) that the folder of approvals lacks, "
            "so they were left alone. Restore that folder, or name it as `approvals` in the pipeline file"
        )
    if not ledger or ledger[-1].until is None:
        if job.limit and not job.run.dry_run:
            take_in(output, ledger, None)
        return None, True
    found = standing(output, ledger, job.limit)
    whole = found is not None and found[0].number == len(ledger)
    if not whole and not job.run.dry_run and _results_are_as_approved(job):
        found, whole = (
            standing(output, ledger, take_in(output, ledger, copy_published(output, ledger[-1]))),
            True,
        )
    elif found and not job.run.dry_run and found[0] != job.limit:
        write_extent(output, job.id, found[0])
    elif not found and job.limit and not job.run.dry_run:
        extent_file(output, job.id).remove()
    return found and Overlay(job, *found), whole


def _results_are_as_approved(job: Job) -> bool:
    """So they are when only the copies were lost."""
    assert job.ledger[-1].until is not None
    with contextlib.suppress(pa.ArrowException, KeyError):
        tables = {name.partition("/")[0] for name in job.results}
        contents = published(job.run.output, job.id, job.ledger[-1].until)
        return len(tables) == 4 and not differing_years(contents, job.ledger)["all"]
    return False


def after_computing(job: Job, outcome: Outcome) -> Outcome:
    """For an output that lacked the approved values: whether it has reproduced them. If so it holds them."""
    entry, output = job.ledger[-1], job.run.output
    assert entry.until is not None
    if job.run.dry_run:
        return outcome
    differing = differing_years(published(output, job.id, entry.until), job.ledger)
    if years := differing["discharges"]:
        text = (
            f"its results do not reproduce what was approved until {iso(entry.until)}: the discharges of "
            f"{', '.join(years)} differ, and are provisional. Restore the output, or the register and "
            f"readings as of {entry.time[:10]}; or use {reopening(job.id, f'{years[0]}-01-01T00:00Z')}"
        )
        status = dataclasses.replace(outcome.status, held=[*outcome.status.held, text])
        return dataclasses.replace(outcome, status=status)
    take_in(output, job.ledger, copy_published(output, entry))
    note = {"station": job.id, "until": iso(entry.until), "other_values_differ": differing["all"]}
    return dataclasses.replace(outcome, reproduced=[note])
