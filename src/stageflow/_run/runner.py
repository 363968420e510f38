"""One run: take the inbox, plan, do the work, and leave a record."""

import contextlib
import dataclasses
import datetime as dt
import json
import time
import uuid
from collections.abc import Callable, Iterator

from stageflow import __version__
from stageflow._approval.ledger import read_ledgers
from stageflow._archive.contents import ArchiveContents, archive_contents, refresh, rehearsed
from stageflow._archive.inbox import take_inbox
from stageflow._errors import ConfigError
from stageflow._problems import first_few
from stageflow._process import keep_freed_memory
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline
from stageflow._results.manifest import (
    Status,
    mark_synced,
    mark_unsynced,
    read_statuses,
    state_files,
    station_results,
)
from stageflow._results.output_folder import listed
from stageflow._results.schema import FORMAT
from stageflow._run import plan
from stageflow._run.balances import update_balances
from stageflow._run.commit import remove_results
from stageflow._run.jobs import Job, Outcome, Run
from stageflow._run.summary import RunSummary
from stageflow._run.tally import tally
from stageflow._storage.folder_names import refuse_case_clashes
from stageflow._storage.location import reading_output
from stageflow._storage.locks import writing
from stageflow._storage.scratch import sweep
from stageflow._time import iso
from stageflow._workers.executors import Executor
from stageflow._workers.tasks import Failure

Progress = Callable[[int, int], None]
_LONG_FILE = 1 << 20  # bytes


def run_pipeline(
    pipeline: Pipeline,
    selected: Register,
    pool: Executor,
    force: bool,
    dry_run: bool,
    progress: Progress | None,
) -> RunSummary:
    clock, started, output = time.perf_counter(), dt.datetime.now(dt.UTC), pipeline.output
    summary = RunSummary(f"{started:%Y%m%dT%H%M%S.%f}Z-{uuid.uuid4().hex[:6]}", str(output), dry_run)
    source = archive_contents(pipeline)
    _refuse_if_lost(source, pipeline, inbox_to_come=pipeline.inbox is not None)
    refuse_case_clashes(pipeline.stations, output)
    ledgers = read_ledgers(pipeline.approvals)  # refuses a damaged one before any work
    with contextlib.ExitStack() as stack:
        hold = None if dry_run else stack.enter_context(writing(output))
        with reading_output(pipeline.output):
            statuses, run = read_statuses(output), plan.run_of(pipeline, source, summary.run)
        run = dataclasses.replace(run, whole=selected is pipeline.stations, force=force, hold=hold)
        if hold:
            sweep(output)
            stack.callback(sweep, output)
            stack.enter_context(recorded(run, pipeline, selected, started, summary))
        keep_freed_memory()
        pool_for = stack.enter_context(pool.widened(["stageflow._run.compute", "numba"]))
        take_inbox(pipeline, summary, lambda files: pool_for(min(files, len(selected))))
        if summary.inbox and summary.inbox["files"] and hold:
            source = archive_contents(pipeline)
        if pipeline.inbox and source.stations and hold:
            _refuse_if_lost(source, pipeline, inbox_to_come=False)
        if hold:
            source = refresh(pipeline, source, pool, hold, force)
        else:
            source = stack.enter_context(rehearsed(pipeline, source, pool))
            run = dataclasses.replace(run, folder=source.folder)
        _note_source(source, run, selected, summary)
        try:
            _Update(run, pipeline, selected, source, statuses, summary).all(pool_for, progress)
        except OSError as problem:
            summary.failed.append({"station": None, "reason": f"{output}: {problem}; mend it and run again"})
        tally(summary, pipeline, selected, statuses, run.whole)
        approved = {name for name, ledger in ledgers.items() if ledger[-1].until is not None}
        if run.whole and (strangers := sorted(approved - pipeline.stations.keys() - statuses.keys())):
            summary.warnings.append(
                f"{pipeline.approvals}: the approved values of {first_few(strangers, 10)} are not "
                "reproduced, since the register lacks those stations. If they are another pipeline's, "
                "give each its own `approvals`"
            )
        summary.seconds = time.perf_counter() - clock
    return summary


def perform(job: Job) -> Outcome:
    """Imports the heavy libraries only where the work is done."""
    from stageflow._run.compute import update_station

    return update_station(job)


def _is_mostly_python(job: Job) -> bool:
    """Long files are nearly all decoding and kernels, which threads share as well as processes do."""
    sizes = [stamp.size for stamp in job.listings[job.id].values()]
    return sum(sizes) < len(sizes) * _LONG_FILE


def _refuse_if_lost(source: ArchiveContents, pipeline: Pipeline, inbox_to_come: bool) -> None:
    """An archive that seems empty may be a lost mount, which must not pass for deleted readings."""
    if source.copy or not source.stations.keys().isdisjoint(pipeline.stations):
        return
    found = "is absent or holds no Parquet files"
    if source.stations:
        found = f"holds no station of the register, only {', '.join(list(source.stations)[:5])}"
    given = {
        name for name, one in pipeline.stations.items() if any(e.action == "discharge" for e in one.edit)
    }
    with reading_output(pipeline.output):
        has_results = bool(listed(pipeline.output, "flow").keys() - given)
    if has_results:
        raise ConfigError(
            f"{pipeline.archive}: the archive {found}, yet {pipeline.output} holds results. "
            "Nothing was changed. Check its mount and its path; to start afresh, choose another output"
        )
    if not inbox_to_come and given != pipeline.stations.keys():
        remedy = "Check the ids and its path" if source.stations else "Check its path"
        raise ConfigError(
            f"{pipeline.archive}: the archive {found}. {remedy}, or fill it with `stageflow ingest`"
        )


def _note_source(source: ArchiveContents, run: Run, selected: Register, summary: RunSummary) -> None:
    summary.stations = len(selected.keys() & source.stations.keys())
    summary.unregistered = source.unregistered if run.whole else []
    summary.passed_over = source.passed_over
    summary.failed += source.failed
    summary.warnings += source.warnings
    if source.behind:
        summary.warnings.append(f"{source.behind}; a dry run leaves out what that would change")


@dataclasses.dataclass
class _Update:
    run: Run
    pipeline: Pipeline
    selected: Register
    source: ArchiveContents
    statuses: dict[str, Status]
    summary: RunSummary
    to_sync: list[str] = dataclasses.field(default_factory=list)
    marked: bool = False

    def all(self, pool_for: Callable[[int], Executor], progress: Progress | None) -> None:
        run, results = self.run, station_results(self.run.output)
        jobs = list(plan.jobs_of(run, self.pipeline, self.source, self.selected, results))
        stale = [job for job in jobs if plan.why_stale(job, self.statuses.get(job.id))]
        pool = pool_for(sum(map(_is_mostly_python, stale)))
        self._do(stale, pool, progress)
        for name in sorted({*results, *self.statuses} - {job.id for job in jobs}):
            if (name in self.selected or run.whole) and not self.source.behind:
                self._remove(name, list(results.get(name, {})))
        self.to_sync += update_balances(
            run, self.pipeline.stations, self.selected, pool, self.summary, self._mark
        )
        if run.hold and (self.marked or run.unsynced):
            cleared = run.unsynced if run.whole and not self.summary.failed else ()
            mark_synced(run.output, self.to_sync, [run.id, *cleared])

    def _mark(self) -> None:
        """Called before any result is written or removed."""
        if self.run.hold:
            self.run.hold.check()
            if not self.marked:
                mark_unsynced(self.run.output, self.run.id)
        self.marked = True

    def _do(self, jobs: list[Job], pool: Executor, progress: Progress | None) -> None:
        summary, ended = self.summary, 0

        def done(job: Job, outcome: Outcome | Failure) -> None:
            nonlocal ended
            if isinstance(outcome, Failure):
                summary.failed.append({"station": job.id, "reason": outcome.reason})
            else:
                self.statuses[job.id] = outcome.status
                self.to_sync += outcome.to_sync
                summary.computed_records += outcome.computed_records
                summary.changes += outcome.changes
                summary.revised += outcome.revised
                summary.reproduced += outcome.reproduced
            ended += 1
            if progress:
                progress(ended, len(jobs))

        if jobs:
            self._mark()
            if progress:
                progress(0, len(jobs))
            pool.each(perform, jobs, done)

    def _remove(self, station: str, files: list[str]) -> None:
        self._mark()
        reason = "it has no readings" if station in self.selected else plan.UNREGISTERED
        self.summary.changes += remove_results(self.run, station, files, reason)
        self.statuses.pop(station, None)
        self.to_sync += [*files, *state_files(station)]
        for name in () if self.run.dry_run else state_files(station):
            (self.run.output / name).remove()


@contextlib.contextmanager
def recorded(
    run: Run, pipeline: Pipeline, selected: Register, started: dt.datetime, summary: RunSummary
) -> Iterator[None]:
    """The record is written first too, so that a killed run has one, with the status `started`."""
    file = run.output / "runs" / f"{run.id}.json"
    record = {
        "format": FORMAT,
        "version": __version__,
        "started": iso(started),
        "pipeline": str(pipeline.source),
        "register": str(pipeline.register),
        "archive": str(pipeline.archive),
        "selected": None if run.whole else list(selected),
        "force": run.force,
    }

    def write(status: str) -> None:
        file.write_bytes(
            json.dumps({"status": status, **record, **summary.to_dict()}).encode() + b"\n",
            durable=status != "started",
        )

    try:
        write("started")
    except OSError as problem:
        raise ConfigError(
            f"{run.output}: cannot write here ({problem}); free some space or mend the access"
        ) from None
    status = "interrupted"
    try:
        yield
        status = "finished"
    finally:
        try:
            write(status)
        except OSError as problem:
            summary.failed.append(
                {"station": None, "reason": f"{file}: cannot write the run's record ({problem})"}
            )
