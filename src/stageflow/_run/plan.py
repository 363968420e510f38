"""What is stale, and why: the one judge for `run`, `report`, `export` and `approve`."""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping

from stageflow._approval.extent import copies_folder, read_extents
from stageflow._approval.ledger import LedgerEntry, read_ledgers
from stageflow._archive.contents import ArchiveContents
from stageflow._register.pipeline import Pipeline
from stageflow._register.station import Settings, Station
from stageflow._results.manifest import (
    Status,
    WindowState,
    Written,
    read_statuses,
    station_results,
    unsynced_runs,
    version,
)
from stageflow._run.fingerprints import digest
from stageflow._run.jobs import Job, Run
from stageflow._storage.location import Stamp
from stageflow._time import DAY, micros

ALTERED = "a result file is missing or was altered"
UNREGISTERED = "it is not in the register"


def run_of(pipeline: Pipeline, source: ArchiveContents, name: str = "") -> Run:
    """A dry run, as things stand. A logger's clock may be up to a day ahead."""
    now, output = micros(dt.datetime.now(dt.UTC)) + DAY, pipeline.output
    return Run(
        name, now, pipeline.archive, source.folder, source.settings, output, unsynced=unsynced_runs(output)
    )


def jobs_of(
    run: Run,
    pipeline: Pipeline,
    source: ArchiveContents,
    names: Collection[str],
    results: Mapping[str, dict[str, Stamp]],
) -> Iterator[Job]:
    """One for each of those stations that should have results, be it stale or not."""
    ledgers, limits = read_ledgers(pipeline.approvals), read_extents(run.output)
    for name in dict.fromkeys([*names, *([*ledgers, *limits] if run.whole else [])]):
        station, ledger, limit = pipeline.stations.get(name), ledgers.get(name, []), limits.get(name)
        if station is None and not limit:
            continue
        own = station and (
            name in source.stations or any(edit.action == "discharge" for edit in station.edit)
        )
        if not (own or limit or (ledger and ledger[-1].until is not None)):
            continue
        stations = {name: station or as_approved(name, ledger)}
        stations |= {donor: pipeline.stations[donor] for donor in sorted(stations[name].donors)}
        listings = {one: source.stations.get(one, {}) if station else {} for one in stations}
        origins = {one: source.origins(one) for one in stations}
        yield Job(run, name, stations, listings, origins, results.get(name, {}), ledger, limit, bool(station))


def as_approved(name: str, ledger: list[LedgerEntry]) -> Station:
    """A station with no controls, whose days and years are those that were approved."""
    settings = Settings.model_validate({"id": name, **(ledger[-1].settings if ledger else {})})
    return Station.model_construct(**dict(settings), source="", periods=(), alternatives={})


def has_other_calendar(station: Station, ledger: list[LedgerEntry]) -> bool:
    """Whether its days or years are no longer those that stand approved."""
    if not ledger or ledger[-1].until is None:
        return False
    approved = as_approved(station.id, ledger)
    return (station.day_origin, station.year_start_month) != (approved.day_origin, approved.year_start_month)


def dependencies(job: Job, results: Mapping[str, Stamp | Written]) -> dict[str, str]:
    """Digests of all that a station's results depend on, by the reason that a change gives."""
    own, *donors = job.listings.values()
    return {
        "its settings, or stageflow, changed": job.configuration,
        "its readings changed": digest(own),
        "a donor's readings changed": digest(donors),
        "it was reopened": str(last_reopening(job.ledger)),
        ALTERED: digest(sorted((name, version(stamp)) for name, stamp in results.items())),
    }


def last_reopening(ledger: list[LedgerEntry], up_to: float = float("inf")) -> int:
    """The number of the latest that let go of any time up to then, or 0."""
    reopenings = (one for one in ledger if one.reopened_from is not None and one.reopened_from <= up_to)
    return max((one.number for one in reopenings), default=0)


def has_taken_in(job: Job) -> bool:
    """Whether the output holds just what the ledger says is approved."""
    wanted = job.ledger[-1].number if job.ledger and job.ledger[-1].until is not None else None
    if job.limit is None or job.limit.number != wanted:
        return job.limit is None and wanted is None
    return len((copies_folder(job.run.output, job.id) / job.limit.values).files()) >= job.limit.files


def why_stale(job: Job, status: Status | None) -> str | None:
    """Why a run has to look at the station; None if its results are current."""
    if job.run.force:
        return "forced"
    if status is None or not status.depends:
        return "this version of stageflow has not computed it"
    if reason := _first_change(status.depends, dependencies(job, job.results)):
        return reason
    if status.run in job.run.unsynced:
        return "the run that computed it has not finished, so its files are unchecked"
    if status.recheck is not None and status.recheck <= job.run.now:
        return "a reading that was dated in the future has come due"
    return None if has_taken_in(job) else "its results are not known to be those that were approved"


def why_window_stale(
    run: Run, old: WindowState | None, bounds: list[int], configuration: dict[str, str], intact: bool
) -> str | None:
    """Any reason but a change of readings, which takes reading them to tell."""
    if run.force or old is None:
        return "forced" if run.force else "new readings"
    if not intact:
        return ALTERED
    if old.bounds != bounds:
        return "its span of time changed"
    if old.findings.ahead and old.findings.ahead[0] <= run.now:
        return "a reading that was dated in the future has come due"
    return _first_change(old.configuration, configuration)


def _first_change(old: dict[str, str], new: dict[str, str]) -> str | None:
    return next((reason for reason in new if new[reason] != old.get(reason)), None)


def out_of_date(
    pipeline: Pipeline, source: ArchiveContents, stations: Collection[str] | None = None
) -> dict[str, str]:
    """Of the stations that have results, those that a run would look at again, each with the reason."""
    statuses, results = read_statuses(pipeline.output), station_results(pipeline.output, stations)
    if source.behind:
        return dict.fromkeys(results, source.behind)
    jobs = {job.id: job for job in jobs_of(run_of(pipeline, source), pipeline, source, results, results)}
    reasons = {
        name: why_stale(jobs[name], statuses.get(name))
        if name in jobs
        else "it has no readings"
        if name in pipeline.stations
        else UNREGISTERED
        for name in results
    }
    return {name: reason for name, reason in reasons.items() if reason}
