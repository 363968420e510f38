"""Bringing the `balance` table up to date with the daily means."""

import contextlib
import json
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stageflow._register.load import Register
from stageflow._results.manifest import checksum, version
from stageflow._results.output_folder import listed, table_file
from stageflow._run.commit import remove_results
from stageflow._run.fingerprints import code_digest, digest
from stageflow._run.jobs import Run, change
from stageflow._run.summary import RunSummary
from stageflow._storage.folder_names import PRIVATE
from stageflow._storage.location import Location
from stageflow._workers.executors import Executor, Failure

_STATE = f"{PRIVATE}/balance.json"


@dataclass(frozen=True)
class _Reach:
    run: Run
    station: str
    upstream: list[str]
    with_results: list[str]
    inputs: str  # their digest


def update_balances(
    run: Run,
    register: Register,
    selected: Register,
    pool: Executor,
    summary: RunSummary,
    before_writing: Callable[[], None],
) -> list[str]:
    """Of the reaches that end at, or start from, a selected station. Returns the files to sync."""
    upstream = defaultdict(list)
    for above in register.values():
        if above.downstream in register:
            upstream[above.downstream].append(above.id)
    known, changes = read_balance_state(run.output), len(summary.changes)
    before = dict(known)
    daily, existing = _versions(run, "daily"), _versions(run, "balance")
    pending = {one["station"] for one in summary.changes if run.dry_run and one["file"].startswith("daily/")}

    reaches, current = [], []
    for station in sorted({*upstream, *existing, *known}):
        linked = [station, *sorted(upstream.get(station, []))]
        if not run.whole and selected.keys().isdisjoint(linked):
            continue
        if not _comparable(register, linked, summary) or not (station in daily or station in pending):
            known.pop(station, None)
            names = [table_file("balance", station)] if station in existing else []
            summary.changes.extend(remove_results(run, station, names, "it has no reach or no results"))
            continue
        current.append(station)
        inputs = digest(code_digest([]), [(name, daily.get(name)) for name in linked])
        fresh = known.get(station, {}).get("made") == [inputs, existing.get(station)]
        if (
            run.force
            or not fresh
            or known[station].get("run") in run.unsynced
            or not pending.isdisjoint(linked)
        ):
            reaches.append(
                _Reach(run, station, linked[1:], [name for name in linked if name in daily], inputs)
            )

    def done(reach: _Reach, result: dict[str, Any] | Failure | None) -> None:
        if isinstance(result, Failure):
            summary.failed.append({"station": reach.station, "reason": f"balance: {result.reason}"})
            return
        known[reach.station] = result or {}
        file = table_file("balance", reach.station)
        summary.changes.append(change(reach.station, file, "write", "its daily means or links changed"))

    if run.dry_run:
        for reach in reaches:
            done(reach, None)
        return []
    if reaches:
        before_writing()
    pool.each(_write, reaches, done)
    if known != before:
        before_writing()
        (run.output / _STATE).write_bytes(json.dumps(known).encode())
    summary.losses.extend(
        {"station": name, **loss} for name in current if (loss := known.get(name, {}).get("loss"))
    )
    return [_STATE, *(one["file"] for one in summary.changes[changes:])]


def read_balance_state(output: Location) -> dict[str, dict[str, Any]]:
    """For each station: what its balance was `made` from, by which `run`, its `checksum`, any `loss`."""
    with contextlib.suppress(FileNotFoundError, ValueError, TypeError):
        return dict(json.loads((output / _STATE).read_bytes()))
    return {}


def _versions(run: Run, table: str) -> dict[str, list[int | str]]:
    stamps = {
        station: files.get(table_file(table, station)) for station, files in listed(run.output, table).items()
    }
    return {station: version(stamp) for station, stamp in stamps.items() if stamp}


def _comparable(register: Register, linked: list[str], summary: RunSummary) -> bool:
    if len(linked) > 1 and len({register[name].day_origin for name in linked}) > 1:
        summary.warnings.append(
            f"station {linked[0]!r} has no balance, since its water day and those of {', '.join(linked[1:])} "
            "do not all start together; give them the same day_start and utc_offset"
        )
        return False
    return len(linked) > 1


def _write(reach: _Reach) -> dict[str, Any]:
    import numpy as np

    from stageflow._results.result_file import read_columns, read_description, table_content
    from stageflow._run.file_provenance import made_by
    from stageflow._series.balance import balance_columns, loss
    from stageflow._storage.scratch import Scratch

    output, wanted = reach.run.output, ("date", "mean", "uncertainty")
    files = {name: table_file("daily", name) for name in reach.with_results}
    daily = {name: read_columns(output / file, "daily", wanted) for name, file in files.items()}
    nothing = dict.fromkeys(wanted, np.empty(0, np.int32))
    columns = balance_columns(daily[reach.station], [daily.get(name, nothing) for name in reach.upstream])
    inputs = [{"file": file, "run": read_description(output / file).get("run")} for file in files.values()]
    place = output / table_file("balance", reach.station)
    provenance = {**made_by(reach.run), "upstream": reach.upstream, "inputs": inputs}
    content = table_content("balance", reach.station, columns, provenance)
    assert reach.run.hold
    with Scratch(output) as scratch:
        (scratch() / "draft").write_bytes(content)
        reach.run.hold.check()
        place.install(scratch() / "draft")
    made = [reach.inputs, version(place.stamp())]
    return {"made": made, "run": reach.run.id, "checksum": checksum(content), "loss": loss(columns)}
