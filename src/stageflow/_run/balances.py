"""Computing the balance of a reach from the daily means of its stations."""

import contextlib
from collections.abc import Collection, Mapping

import numpy as np

from stageflow._code_digest import code_digest
from stageflow._results.manifest import BalanceState, History, checksum, version, with_change
from stageflow._results.output_folder import table_file
from stageflow._run.drafts import BalanceDrafts, DraftFile, removals, writes
from stageflow._run.file_provenance import made_by
from stageflow._run.fingerprints import digest
from stageflow._run.jobs import BalanceJob, FileChange, Outcome
from stageflow._run.reasons import Reason
from stageflow._series.totals import Columns
from stageflow._storage.location import Location, Stamp
from stageflow._storage.scratch import Scratch
from stageflow._time import ALWAYS

Stamps = Mapping[str, Stamp | None]  # of stations' daily files, with None for a station that has none


def is_current(job: BalanceJob, daily: Stamps, balance: Stamp | None) -> bool:
    """Whether the balance file, or its absence, already agrees with those daily files."""
    if not job.upstream or daily.get(job.id) is None:
        return balance is None and job.state is None
    if job.run.force or job.state is None or balance is None or job.state.run in job.run.unsynced:
        return False
    return job.state.made == [_inputs_digest(job, daily), version(balance)]


def compute_balance(job: BalanceJob, uncommitted: Collection[FileChange], scratch: Scratch) -> BalanceDrafts:
    """Draft the balance, if it is out of date.

    `uncommitted` are the changes that a dry run has planned for the reach's stations. Their daily means are
    not on disk, so the balance is then only listed as a change.
    """
    output, name = job.run.output, table_file("balance", job.id)
    files = {station: table_file("daily", station) for station in (job.id, *job.upstream)}
    daily = {station: _stamp(output / file) for station, file in files.items()}
    pending = {change.file: change for change in uncommitted if change.file in files.values()}
    own = pending.get(files[job.id])
    has_means = not own.removed if own else daily[job.id] is not None
    if not (job.upstream and has_means):
        return BalanceDrafts({}, Outcome(job.id, removals(output, job.id, [name], Reason.NO_REACH)))
    if pending:
        return BalanceDrafts({}, Outcome(job.id, [FileChange(name, Reason.DAILY_MEANS)]))
    if is_current(job, daily, _stamp(output / name)):
        return BalanceDrafts({}, Outcome(job.id, [], balance=job.state))

    from stageflow._results.result_file import read_columns, read_description, table_content
    from stageflow._series.balance import balance_columns, loss

    files, wanted = (
        {station: files[station] for station in files if daily[station]},
        ("date", "mean", "uncertainty"),
    )
    means = {station: read_columns(output / file, "daily", wanted) for station, file in files.items()}
    nothing = dict.fromkeys(wanted, np.empty(0, np.int32))
    columns = balance_columns(means[job.id], [means.get(station, nothing) for station in job.upstream])
    inputs = [{"file": file, "run": read_description(output / file).get("run")} for file in files.values()]
    provenance = {**made_by(job.run), "upstream": job.upstream, "inputs": inputs}
    content = table_content("balance", job.id, columns, provenance)
    drafts = {name: DraftFile.of(output / name, content, Reason.DAILY_MEANS, scratch)}
    made, history = [_inputs_digest(job, daily), None], _history(job, name, columns)
    state = BalanceState(made, job.run.id, drafts[name].checksum, loss(columns), history)
    return BalanceDrafts(drafts, Outcome(job.id, writes(drafts), balance=state))


def _history(job: BalanceJob, name: str, new: Columns) -> History:
    """The balance's history, with the date from which those new columns differ from the file in place."""
    from stageflow._results.result_file import read_columns
    from stageflow._run.changed_rows import first_difference

    try:
        content = (job.run.output / name).read_bytes()
    except FileNotFoundError:
        return {job.run.id: ALWAYS if job.state else int(new["date"][0])}
    if job.state is None or job.state.checksum != checksum(content):
        return {job.run.id: ALWAYS}
    history = job.state.history or {job.state.run: ALWAYS}
    return with_change(history, job.run.id, first_difference(read_columns(content, "balance"), new))


def _inputs_digest(job: BalanceJob, daily: Stamps) -> str:
    stamps = ((station, daily.get(station)) for station in (job.id, *job.upstream))
    versions = [(station, stamp and version(stamp)) for station, stamp in stamps]
    return digest(code_digest("_run.balances"), versions)


def _stamp(file: Location) -> Stamp | None:
    with contextlib.suppress(FileNotFoundError):
        return file.stamp()
    return None
