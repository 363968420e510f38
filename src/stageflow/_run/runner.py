"""One run from start to end: read what has arrived, plan, perform the graph, and leave a record."""

import contextlib
import dataclasses
import datetime as dt
import json
import time
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from stageflow import __version__
from stageflow._approval.ledger import read_ledgers
from stageflow._archive.contents import archive_contents, begin_copy, end_copy, rehearsed
from stageflow._archive.inbox import Inboxes, StationDelivery
from stageflow._errors import ConfigError
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline
from stageflow._results.manifest import read_statuses
from stageflow._results.output_folder import listed
from stageflow._results.schema import FORMAT
from stageflow._run import commit
from stageflow._run.graph import TaskKey, TaskKind, graph_of
from stageflow._run.jobs import Run, StationJob
from stageflow._run.plan import Plan, has_given_discharges, plan_run, run_of
from stageflow._run.summary import RunSummary
from stageflow._run.tally import Tally
from stageflow._storage.folder_names import refuse_case_clashes
from stageflow._storage.location import reading_output
from stageflow._storage.locks import writing
from stageflow._storage.scratch import shared_scratch, sweep
from stageflow._time import iso
from stageflow._workers.executors import Executor

if TYPE_CHECKING:
    from stageflow._archive.lake.copying import LakeUpdate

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
    contents = archive_contents(pipeline)
    _refuse_if_lost(pipeline, contents.stations, is_lake=bool(contents.copy), may_fill=bool(pipeline.inboxes))
    refuse_case_clashes(pipeline.stations, output)
    read_ledgers(pipeline.approvals)  # refuses a damaged ledger before the output is touched
    with contextlib.ExitStack() as stack:
        lock = None if dry_run else stack.enter_context(writing(output))
        with reading_output(output):
            statuses, run = read_statuses(output), run_of(pipeline, contents, summary.run)
        run = dataclasses.replace(run, whole=selected is pipeline.stations, force=force, lock=lock)
        ledgers = read_ledgers(pipeline.approvals)  # again, since `approve` may have had the lock meanwhile
        if lock:
            sweep(output)
            stack.callback(sweep, output)
            stack.enter_context(_recorded(run, pipeline, selected, started, summary))
        pool_for = stack.enter_context(
            pool.sized_to_tasks(["stageflow._run.graph", "stageflow._run.compute", "numba"])
        )

        # New files must be read before the plan is made, since only their rows say which stations they touch.
        inboxes = stack.enter_context(contextlib.closing(Inboxes(pipeline))) if pipeline.inboxes else None
        deliveries: dict[str, StationDelivery] = {}
        lake = None
        if lock:
            work = stack.enter_context(shared_scratch(output))
            if inboxes:
                pool_for(
                    min(inboxes.counts["files"], len(selected))
                )  # workers start while the files are read
                deliveries = inboxes.read(contents.stations, work)
            contents, lake = begin_copy(pipeline, contents, pool, lock, work, force)
        else:
            contents = stack.enter_context(rehearsed(pipeline, contents, pool))
            run = dataclasses.replace(run, folder=contents.folder)
        arriving = {*deliveries, *(lake.arriving if lake else ())}

        tally = Tally(summary, statuses)
        try:
            plan = plan_run(run, pipeline, selected, contents, ledgers, statuses, arriving)
            pool = pool_for(sum(map(_is_mostly_python, plan.stations)))
            _perform(plan, deliveries, inboxes, lake, pool, tally, progress)
        except OSError as problem:
            summary.failed.append({"station": None, "reason": f"{output}: {problem}; mend it and run again"})
        else:
            contents = end_copy(pipeline, contents, lake)
        contents = contents.with_stations(deliveries, pipeline.stations)
        if inboxes and lock and contents.stations:
            _refuse_if_lost(pipeline, contents.stations, is_lake=False, may_fill=False)
        tally.close(pipeline, selected, contents, inboxes, ledgers)
        summary.seconds = time.perf_counter() - clock
    return summary


def _perform(
    plan: Plan,
    deliveries: Mapping[str, StationDelivery],
    inboxes: Inboxes | None,
    lake: "LakeUpdate | None",
    pool: Executor,
    tally: Tally,
    progress: Progress | None,
) -> None:
    """Perform the plan's graph, and hand each task's result to whatever keeps account of it."""
    waiting = {job.id for job in plan.stations}

    def show_progress() -> None:
        if progress and plan.stations:
            progress(len(plan.stations) - len(waiting), len(plan.stations))

    def done(key: TaskKey, result: Any) -> None:
        if inboxes and key.kind is TaskKind.INBOX:
            inboxes.note_merge(key.name, result)
        elif lake and key.kind is TaskKind.LAKE:
            lake.gathered(result)
        elif key.kind is TaskKind.BALANCE:
            tally.add_balance(key.name, result)
        else:
            tally.add_station(key.name, result)
            if key.name in waiting:
                waiting.remove(key.name)
                show_progress()

    tally.expect(plan)
    if plan.run.lock:
        commit.begin(plan)
    show_progress()
    pool.run(graph_of(plan, deliveries, lake), done)
    if plan.run.lock:
        commit.finish(plan, tally.balances, tally.to_sync, failed=tally.has_failures)


def _is_mostly_python(job: StationJob) -> bool:
    """Long files are nearly all decoding and kernels, which threads share as well as processes do."""
    sizes = [stamp.size for stamp in job.listings[job.id].values()]
    return sum(sizes) <= len(sizes) * _LONG_FILE


def _refuse_if_lost(pipeline: Pipeline, archived: Collection[str], *, is_lake: bool, may_fill: bool) -> None:
    """Refuse an archive that has none of the register's stations, unless an inbox `may_fill` a new one.

    Such an archive may be a lost mount, which must not pass for deleted readings.
    """
    if is_lake or not pipeline.stations.keys().isdisjoint(archived):
        return
    found = "is absent or holds no Parquet files"
    if archived:
        found = f"holds no station of the register, only {', '.join(list(archived)[:5])}"
    given = {name for name, station in pipeline.stations.items() if has_given_discharges(station)}
    with reading_output(pipeline.output):
        has_results = bool(listed(pipeline.output, "flow").keys() - given)
    if has_results:
        raise ConfigError(
            f"{pipeline.archive}: the archive {found}, yet {pipeline.output} holds results. "
            "Nothing was changed. Check its mount and its path; to start afresh, choose another output"
        )
    if not may_fill and given != pipeline.stations.keys():
        remedy = "Check the ids and its path" if archived else "Check its path"
        raise ConfigError(
            f"{pipeline.archive}: the archive {found}. {remedy}, or fill it with `stageflow ingest`"
        )


@contextlib.contextmanager
def _recorded(
    run: Run, pipeline: Pipeline, selected: Register, started: dt.datetime, summary: RunSummary
) -> Iterator[None]:
    """Write the run's record at its end. It is also written at the start, so that a killed run has one."""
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
