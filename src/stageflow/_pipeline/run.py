"""One run: take the inbox, find the stations that are stale, update them, and leave a record."""

import contextlib
import datetime as dt
import time
import uuid
from collections.abc import Callable, Iterator

from stageflow._errors import ConfigError
from stageflow._location import Location
from stageflow._pipeline import state
from stageflow._pipeline.balance import update_balances
from stageflow._pipeline.commit import remove_results
from stageflow._pipeline.digests import station_digest
from stageflow._pipeline.execute import Executor, Failure
from stageflow._pipeline.inbox import take_inbox
from stageflow._pipeline.jobs import Outcome, Run, StationJob, perform
from stageflow._pipeline.network import tally
from stageflow._pipeline.run_record import recorded
from stageflow._pipeline.summary import RunSummary
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline
from stageflow._store.archive.listing import Listing, list_archive, sort_archive
from stageflow._store.lock import writing
from stageflow._store.results.folder import listed
from stageflow._store.scratch import sweep

Progress = Callable[[int, int], None]


def run_pipeline(
    pipeline: Pipeline,
    selected: Register,
    pool: Executor,
    force: bool,
    dry_run: bool,
    progress: Progress | None,
) -> RunSummary:
    clock, started = time.perf_counter(), dt.datetime.now(dt.UTC)
    name = f"{started:%Y%m%dT%H%M%S.%f}Z-{uuid.uuid4().hex[:6]}"
    whole = selected is pipeline.stations
    run = Run(name, pipeline.archive, pipeline.archive_format, pipeline.output, whole, force, dry_run)
    summary = RunSummary(run.id, str(run.output), dry_run)
    archive, summary.passed_over = sort_archive(pipeline.archive)
    _refuse_if_lost(archive, pipeline)
    with contextlib.ExitStack() as held:
        if not dry_run:
            held.enter_context(writing(run.output))
        with _reading(run.output):
            statuses = state.read_statuses(run.output)
        if not dry_run:
            sweep(run.output)
            held.callback(sweep, run.output)
            held.enter_context(recorded(run, pipeline, selected, started, summary))
        take_inbox(pipeline, summary)
        if summary.inbox and summary.inbox["files"] and not dry_run:
            archive = list_archive(pipeline.archive)
        try:
            _update_stations(run, pipeline, selected, archive, statuses, pool, summary, progress)
            update_balances(run, pipeline.stations, selected, pool, summary)
        except OSError as problem:
            reason = f"{run.output}: {problem}; mend it and run again"
            summary.failed.append({"station": None, "reason": reason})
        tally(summary, pipeline, selected, statuses)
        summary.seconds = time.perf_counter() - clock
    return summary


@contextlib.contextmanager
def _reading(output: Location) -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        raise ConfigError(f"{output}: cannot read the output ({problem}); check its access") from None


def _refuse_if_lost(archive: dict[str, Listing], pipeline: Pipeline) -> None:
    """An archive that seems empty may be a lost mount, which must not pass for deleted readings."""
    if not archive.keys().isdisjoint(pipeline.stations):
        return
    found = "is absent or holds no Parquet files"
    if archive:
        found = f"holds no station of the register, only {', '.join(list(archive)[:5])}"
    with _reading(pipeline.output):
        has_results = bool(listed(pipeline.output, "flow"))
    if has_results:
        raise ConfigError(
            f"{pipeline.archive}: the archive {found}, yet {pipeline.output} holds results. "
            "Nothing was changed. Check its mount and its path; to start afresh, choose another output"
        )
    if not archive and pipeline.inbox is None:
        raise ConfigError(
            f"{pipeline.archive}: the archive {found}. Check its path, or fill it with `stageflow ingest`"
        )


def _update_stations(
    run: Run,
    pipeline: Pipeline,
    selected: Register,
    archive: dict[str, Listing],
    statuses: dict[str, state.Status],
    pool: Executor,
    summary: RunSummary,
    progress: Progress | None,
) -> None:
    results = state.station_results(run.output)
    summary.stations = len(selected.keys() & archive.keys())
    summary.unregistered = [name for name in archive if name not in pipeline.stations] if run.whole else []

    jobs = []
    for name, station in selected.items():
        if name in archive:
            job = StationJob(run, station, archive[name], station_digest(station, run.archive_format))
            now = state.fingerprint(job.configuration, job.listing, results.get(name, {}))
            if run.force or name not in statuses or statuses[name].fingerprint != now:
                jobs.append(job)

    ended = 0

    def done(job: StationJob, outcome: Outcome | Failure) -> None:
        nonlocal ended
        if isinstance(outcome, Failure):
            summary.failed.append({"station": job.station.id, "reason": outcome.reason})
        else:
            statuses[job.station.id] = outcome.status
            summary.computed_records += outcome.computed_records
            summary.changes += outcome.changes
        ended += 1
        if progress:
            progress(ended, len(jobs))

    if progress and jobs:
        progress(0, len(jobs))
    pool.each(perform, jobs, done)

    for name in sorted({*results, *statuses}):
        gone = name not in archive if name in selected else run.whole
        if gone:
            reason = "it has no readings" if name in selected else "it is not in the register"
            summary.changes += remove_results(run, name, results.get(name, {}), reason)
            statuses.pop(name, None)
            if not run.dry_run:
                state.state_file(run.output, name).remove()
