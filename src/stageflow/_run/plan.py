"""Step one of a run: deciding what is out of date, from listings and digests. Nothing here writes a file.

`export`, `report` and `approve` ask the same questions through `out_of_date`.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

from stageflow._approval.extent import is_in_step, read_extents
from stageflow._approval.ledger import Ledger, approved_until, as_approved, read_ledgers
from stageflow._archive.contents import ArchiveContents
from stageflow._archive.listing import Listing
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline
from stageflow._register.station import Station
from stageflow._results.manifest import (
    BalanceState,
    Status,
    read_balance_states,
    read_statuses,
    station_results,
    unsynced_runs,
)
from stageflow._results.output_folder import listed, table_file
from stageflow._run.balances import is_current
from stageflow._run.jobs import BalanceJob, RemovalJob, Run, StationJob, configuration_of
from stageflow._run.reasons import Reason, first_change
from stageflow._storage.location import Stamp
from stageflow._time import DAY, micros

_CLOCK_AHEAD = DAY  # by which a logger's clock may run ahead before its readings count as in the future


@dataclass(frozen=True)
class Plan:
    """The jobs of one run, and what earlier runs left of the balances."""

    run: Run
    stations: tuple[StationJob, ...]
    removals: tuple[RemovalJob, ...]
    balances: tuple[BalanceJob, ...]
    balance_states: Mapping[str, BalanceState]
    reaches: tuple[str, ...]  # the lower ends of the reaches that the run covers, current or not
    warnings: tuple[str, ...]


def run_of(pipeline: Pipeline, contents: ArchiveContents, name: str = "") -> Run:
    """A dry run of the whole pipeline."""
    now, output = micros(dt.datetime.now(dt.UTC)) + _CLOCK_AHEAD, pipeline.output
    unsynced = unsynced_runs(output)
    return Run(name, now, pipeline.archive, contents.folder, contents.settings, output, unsynced=unsynced)


def plan_run(
    run: Run,
    pipeline: Pipeline,
    selected: Register,
    contents: ArchiveContents,
    ledgers: Mapping[str, Ledger],
    statuses: Mapping[str, Status],
    arriving: Collection[str],
) -> Plan:
    """`arriving` are the stations whose files an inbox or a lake is about to change during this run."""
    results = station_results(run.output)
    jobs = list(_jobs(run, pipeline, contents, ledgers, selected, results, arriving))
    stale = [
        job
        for job in jobs
        if any(name in arriving for name in job.stations) or why_stale(job, statuses.get(job.id))
    ]
    removals = [
        RemovalJob(run, name, list(results.get(name, {})), _why_without_job(pipeline, name))
        for name in sorted({*results, *statuses} - {job.id for job in jobs})
        if (run.whole or name in selected) and not contents.behind
    ]
    states = read_balance_states(run.output)
    changing = {job.id for job in stale} | {job.id for job in removals}
    reaches, warnings = _reaches(run, pipeline.stations, selected, states)
    daily = {name: files.get(table_file("daily", name)) for name, files in results.items()}
    balances = [
        job
        for job, stamp in reaches
        if not (changing.isdisjoint([job.id, *job.upstream]) and is_current(job, daily, stamp))
    ]
    return Plan(
        run,
        tuple(stale),
        tuple(removals),
        tuple(balances),
        MappingProxyType(states),
        tuple(job.id for job, _ in reaches),
        tuple(warnings),
    )


def why_stale(job: StationJob, status: Status | None) -> Reason | None:
    """Why a run has to look at the station, or None if its results are current."""
    if job.run.force:
        return Reason.FORCED
    if status is None or not status.depends:
        return Reason.NOT_COMPUTED
    if reason := first_change(status.depends, job.dependencies(job.results)):
        return reason
    if status.run in job.run.unsynced:
        return Reason.UNSYNCED
    if status.recheck is not None and status.recheck <= job.run.now:
        return Reason.COME_DUE
    has_their_values = status.copies == (job.extent.values if job.extent else "")
    return (
        None
        if has_their_values and is_in_step(job.run.output, job.ledger, job.extent)
        else Reason.OUT_OF_STEP
    )


class OutOfDate(NamedTuple):
    reason: Reason
    detail: str | None = None  # a fuller sentence, where there is one

    def __str__(self) -> str:
        return self.detail or str(self.reason)


def out_of_date(
    pipeline: Pipeline, contents: ArchiveContents, stations: Collection[str] | None = None
) -> dict[str, OutOfDate]:
    """Of the stations that have results, those that a run would look at again."""
    statuses, results = read_statuses(pipeline.output), station_results(pipeline.output, stations)
    if contents.behind:
        return dict.fromkeys(results, OutOfDate(Reason.LAKE_BEHIND, contents.behind))
    run, ledgers = run_of(pipeline, contents), read_ledgers(pipeline.approvals)
    jobs = {job.id: job for job in _jobs(run, pipeline, contents, ledgers, results, results)}
    reasons = {
        name: why_stale(jobs[name], statuses.get(name)) if name in jobs else _why_without_job(pipeline, name)
        for name in results
    }
    return {name: OutOfDate(reason) for name, reason in reasons.items() if reason}


def has_given_discharges(station: Station) -> bool:
    """Whether an edit gives the station discharges, so that it has results even without readings."""
    return any(edit.action == "discharge" for edit in station.edit)


def _why_without_job(pipeline: Pipeline, station: str) -> Reason:
    return Reason.NO_READINGS if station in pipeline.stations else Reason.UNREGISTERED


def _jobs(
    run: Run,
    pipeline: Pipeline,
    contents: ArchiveContents,
    ledgers: Mapping[str, Ledger],
    names: Collection[str],
    results: Mapping[str, dict[str, Stamp]],
    arriving: Collection[str] = (),
) -> Iterator[StationJob]:
    """A job for each of those stations that should have results, whether or not they are current.

    A whole run adds the approved stations that have left the register, whose values must be kept.
    """
    extents = read_extents(run.output)
    for name in dict.fromkeys([*names, *ledgers, *extents] if run.whole else names):
        station, ledger, extent = pipeline.stations.get(name), ledgers.get(name, []), extents.get(name)
        if station is None:
            if extent is None:
                continue
            stations, listings = {name: _without_controls(name, ledger)}, {name: Listing()}
        else:
            has_records = name in contents.stations or name in arriving or has_given_discharges(station)
            if not (has_records or extent or approved_until(ledger) is not None):
                continue
            stations = {one: pipeline.stations[one] for one in (name, *sorted(station.donors))}
            listings = {one: contents.stations.get(one, {}) for one in stations}
        yield StationJob(
            run=run,
            id=name,
            stations=stations,
            listings=listings,
            origins={one: contents.origins(one) for one in stations},
            results=results.get(name, {}),
            ledger=ledger,
            extent=extent,
            registered=station is not None,
            configuration=configuration_of(stations, run.settings, station is not None),
        )


def _without_controls(name: str, ledger: Ledger) -> Station:
    if ledger:
        return as_approved(ledger[-1])
    return Station.model_construct(id=name, source="", periods=(), alternatives={})


def _reaches(
    run: Run, register: Register, selected: Register, states: Mapping[str, BalanceState]
) -> tuple[list[tuple[BalanceJob, Stamp | None]], list[str]]:
    """A job and its file's stamp for each balance with a selected station, current or not; and warnings."""
    upstream = defaultdict(list)
    for above in register.values():
        if above.downstream in register:
            upstream[above.downstream].append(above.id)
    existing, reaches, warnings = listed(run.output, "balance"), [], []
    for name in sorted({*upstream, *existing, *states}):
        inflows = sorted(upstream.get(name, []))
        if not run.whole and selected.keys().isdisjoint([name, *inflows]):
            continue
        if any(register[one].day_origin != register[name].day_origin for one in inflows):
            warnings.append(
                f"station {name!r} has no balance, since its water day and those of {', '.join(inflows)} "
                "do not all start together; give them the same day_start and utc_offset"
            )
            inflows = []
        stamp = existing.get(name, {}).get(table_file("balance", name))
        reaches.append((BalanceJob(run, name, inflows, states.get(name)), stamp))
    return reaches, warnings
