"""Step three of a run: putting drafts in place. Nothing else in a run changes the results.

Every new file of a station is finished before any is moved, so a station that fails keeps its results. Its
manifest and status are written last. They name the exact files, so after a kill the next run sees what is
unfinished. A dry run never gets here.
"""

import dataclasses
from collections.abc import Iterable

from stageflow._approval.ledger import approved_until
from stageflow._results.manifest import (
    BALANCES,
    BalanceState,
    Written,
    manifest_content,
    manifest_file,
    mark_synced,
    mark_unsynced,
    station_results,
    status_content,
    status_file,
    version,
    write_balance_states,
)
from stageflow._run.drafts import BalanceDrafts, DraftFiles, StationDrafts
from stageflow._run.jobs import FileChange, Outcome, Run, StationJob
from stageflow._run.plan import Plan
from stageflow._run.reasons import as_stored
from stageflow._storage.scratch import Scratch
from stageflow._workers.tasks import check_cancelled


def begin(plan: Plan) -> None:
    """Before any job starts, leave the mark that says this run's files may not be on disk yet."""
    if _has_jobs(plan):
        _check_lock(plan.run)
        mark_unsynced(plan.run.output, plan.run.id)


def commit_station(job: StationJob, drafts: StationDrafts, scratch: Scratch) -> Outcome:
    run, outcome = job.run, drafts.outcome
    assert outcome.status
    _check_lock(run)
    _commit_approval(job, drafts)
    _apply(run, drafts.files, outcome.changes)

    # An object store gives all of a station's stamps in fewer requests if it is asked for a listing.
    listed = station_results(run.output, [job.id]).get(job.id, {}) if run.output.remote else {}
    written = dict(drafts.manifest.results)
    for name, file in drafts.files.items():
        stamp = listed.get(name) or (run.output / name).stamp()
        written[name] = Written(stamp.size, stamp.modified, file.checksum)
    removed = {change.file for change in outcome.changes if change.removed}
    present = {name: stamp for name, stamp in job.results.items() if name not in removed} | written
    status = dataclasses.replace(outcome.status, depends=as_stored(job.dependencies(present)))

    remembered = {
        manifest_file(job.id): manifest_content(dataclasses.replace(drafts.manifest, results=written)),
        status_file(job.id): status_content(status),
    }
    for name, content in remembered.items():
        scratch.draft(run.output / name, content).install()
    to_sync = [*outcome.to_sync, *(change.file for change in outcome.changes), *remembered]
    return dataclasses.replace(outcome, status=status, to_sync=to_sync)


def _commit_approval(job: StationJob, drafts: StationDrafts) -> None:
    """Bring the output's copies and extent into step with the approved values that the drafts hold."""
    from stageflow._approval import keeping

    output, extent = job.run.output, drafts.kept.extent if drafts.kept else None
    if drafts.kept and drafts.copies_are_new:
        keeping.copy_for(output, job.ledger[-1], drafts.kept.copies.contents(), durable=True)
    if drafts.copies_are_new or extent != job.extent:
        # Older copies are removed only if the drafts hold all that the ledger lists as approved.
        is_complete = extent.number == len(job.ledger) if extent else approved_until(job.ledger) is None
        keeping.adopt(output, job.id, extent, tidy=is_complete)


def commit_removal(run: Run, outcome: Outcome) -> Outcome:
    _check_lock(run)
    _apply(run, {}, outcome.changes)
    remembered = [status_file(outcome.station), manifest_file(outcome.station)]
    for name in remembered:
        (run.output / name).remove()
    return dataclasses.replace(outcome, to_sync=[*(change.file for change in outcome.changes), *remembered])


def commit_balance(run: Run, drafts: BalanceDrafts) -> Outcome:
    outcome, state = drafts.outcome, drafts.outcome.balance
    _check_lock(run)
    _apply(run, drafts.files, outcome.changes)
    for name in drafts.files:
        assert state
        state = dataclasses.replace(state, made=[state.made[0], version((run.output / name).stamp())])
    return dataclasses.replace(outcome, balance=state, to_sync=[change.file for change in outcome.changes])


def finish(plan: Plan, balances: dict[str, BalanceState], to_sync: list[str], *, failed: bool) -> None:
    """After the last job, record the balances and wait until the disk has every file of the run."""
    run = plan.run
    if balances != plan.balance_states:
        _check_lock(run)
        write_balance_states(run.output, balances)
        to_sync = [*to_sync, BALANCES]
    if _has_jobs(plan) or run.unsynced:
        # Only a whole run without failures has checked every file that the earlier, unfinished runs wrote.
        checked = run.unsynced if run.whole and not failed else ()
        mark_synced(run.output, to_sync, [run.id, *checked])


def _has_jobs(plan: Plan) -> bool:
    return bool(plan.stations or plan.removals or plan.balances)


def _check_lock(run: Run) -> None:
    """A worker may wake after its run was cancelled, or lost the lock. It must then change nothing."""
    assert run.lock
    check_cancelled()
    run.lock.check()


def _apply(run: Run, files: DraftFiles, changes: Iterable[FileChange]) -> None:
    for file in files.values():
        file.draft.install()
    for change in changes:
        if change.removed:
            (run.output / change.file).remove()
            (run.output / change.file).parent.remove_if_empty()
