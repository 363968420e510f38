"""Findings that the last runs already know of: failures, conflicts, and stations that have stopped."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from stageflow._approval.conflicts import conflict_id, standing_conflicts
from stageflow._approval.ledger import Ledger
from stageflow._findings.finding import Finding, FindingKind
from stageflow._register.amendments import finding_id
from stageflow._register.station import Station
from stageflow._results.manifest import Status
from stageflow._storage.location import Location
from stageflow._time import ALWAYS, FOREVER, iso

_RUNS_READ = 100


class Runs(NamedTuple):
    newest: dict[str, Any]  # the newest run's record, which is empty if there is none
    failures: dict[str, str]  # why each station failed in the last finished run that included it
    other_failures: list[str]  # of no station, such as a file of the inbox, in the last finished run


def read_runs(output: Location) -> Runs:
    newest: dict[str, Any] = {}
    failures: dict[str, str] = {}
    others: list[str] | None = None
    seen: set[str] = set()
    for name in sorted((output / "runs").files(), reverse=True)[:_RUNS_READ]:
        try:
            run = json.loads((output / "runs" / name).read_bytes())
            # Approved values that were kept are listed as failures too, but their station was computed.
            failed = [(one["station"], one["reason"]) for one in run["failed"] if not one.get("approved")]
            finished, selected = run["status"] == "finished", run["selected"]
        except (ValueError, KeyError, TypeError, AttributeError):
            continue
        newest = newest or run
        if finished:
            failures |= {station: reason for station, reason in failed if station and station not in seen}
            if others is None:
                others = [reason for station, reason in failed if not station]
            if selected is None:
                break
            seen.update(selected)
    return Runs(newest, failures, others or [])


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].removesuffix('.')}."


def matter(station: str | None, kind: FindingKind, message: str, *identity: object) -> Finding:
    """A finding without times. It is a new one whenever its message, or its further `identity`, changes."""
    return Finding(finding_id(station, kind, message, *identity), station, kind, None, None, message)


def conflict_findings(
    name: str, station: Station | None, status: Status, ledger: Ledger
) -> Iterator[Finding]:
    for conflict in standing_conflicts(status, ledger):
        start = None if conflict.first == ALWAYS else conflict.first
        until = None if conflict.last == FOREVER else conflict.last + 1
        kind, message = FindingKind.CONFLICT, sentence(conflict.message)
        yield Finding(conflict_id(name, station, conflict), name, kind, start, until, message)


def status_findings(
    station: Station, status: Status, ledger: Ledger, failure: str | None, is_silent: bool
) -> Iterator[Finding]:
    name, last = station.id, status.last_reading
    if failure:
        kept = " Its results are from an earlier run." if status.records else ""
        message = f"Its last run failed: {failure.removesuffix('.')}.{kept}"
        yield matter(name, FindingKind.FAILED, message, last)
    yield from conflict_findings(name, station, status, ledger)
    if is_silent:
        when = "no stage is usable"
        if last is not None:
            when = f"its last reading was on {iso(last)[:10]} at {iso(last)[11:16]} UTC"
        kind, message = FindingKind.STOPPED, f"It has stopped reporting: {when}."
        yield Finding(finding_id(name, kind, last), name, kind, last, None, message)
    for gauge in status.undeclared:
        message = f"The archive has {gauge.replace('_', ' ')} readings that no control uses."
        yield matter(name, FindingKind.UNUSED, message)
