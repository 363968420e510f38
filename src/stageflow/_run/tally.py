"""Filling in a run's summary: what each job did, and what that says of the network as a whole."""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from stageflow._approval.conflicts import conflict_id, standing_conflicts
from stageflow._approval.ledger import Ledger, approved_until
from stageflow._archive.contents import ArchiveContents
from stageflow._archive.inbox import Inboxes
from stageflow._controls.ratings.rating import Rating
from stageflow._flags import Flag
from stageflow._problems import first_few
from stageflow._register.amendments import read_decisions
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline
from stageflow._results.manifest import BalanceState, Status
from stageflow._run.jobs import Outcome
from stageflow._run.plan import Plan
from stageflow._run.summary import RunSummary
from stageflow._time import iso, micros
from stageflow._workers.tasks import Failure

_MOST_CAUTIONS = 10


def unknown_links(register: Register, selected: Register) -> list[str]:
    return [
        f"station {station.id!r}: downstream names {station.downstream!r}, which is not in the register"
        for station in selected.values()
        if station.downstream is not None and station.downstream not in register
    ]


def newest_reading(statuses: Mapping[str, Status]) -> int | None:
    return max((one.last_reading for one in statuses.values() if one.last_reading is not None), default=None)


def silent_stations(
    pipeline: Pipeline, selected: Register, statuses: Mapping[str, Status]
) -> list[dict[str, Any]]:
    """The stations that have stopped reporting, leaving out those whose last control has ended.

    Silence is measured back from the network's newest reading, or from now if that is earlier.
    """
    newest = newest_reading(statuses)
    if newest is None:
        return []
    due = min(newest, micros(dt.datetime.now(dt.UTC))) - micros(pipeline.silent_after)
    last = {
        name: statuses[name].last_reading for name in selected if name in statuses and statuses[name].records
    }
    return [
        {"station": name, "last_reading": None if time is None else iso(time)}
        for name, time in last.items()
        if (time is None or time < due) and selected[name].periods[-1].end > newest
    ]


class Tally:
    """Gathers the outcomes of a run's jobs into its summary. `statuses` are those of the earlier runs."""

    def __init__(self, summary: RunSummary, statuses: Mapping[str, Status]) -> None:
        self._summary, self._statuses = summary, dict(statuses)
        self._reaches: tuple[str, ...] = ()
        self.balances: dict[str, BalanceState] = {}
        self.to_sync: list[str] = []

    @property
    def has_failures(self) -> bool:
        return bool(self._summary.failed)

    def expect(self, plan: Plan) -> None:
        self._reaches, self.balances = plan.reaches, dict(plan.balance_states)
        self._summary.warnings += plan.warnings

    def add_station(self, station: str, outcome: Outcome | Failure) -> None:
        if isinstance(outcome, Failure):
            self._summary.failed.append({"station": station, "reason": outcome.reason})
            return
        self._add(outcome)
        self._statuses.pop(station, None)
        if outcome.status:
            self._statuses[station] = outcome.status

    def add_balance(self, station: str, outcome: Outcome | Failure) -> None:
        if isinstance(outcome, Failure):
            self._summary.failed.append({"station": station, "reason": f"balance: {outcome.reason}"})
            return
        self._add(outcome)
        self.balances.pop(station, None)
        if outcome.balance:
            self.balances[station] = outcome.balance

    def _add(self, outcome: Outcome) -> None:
        summary = self._summary
        summary.computed_records += outcome.computed_records
        summary.revised += outcome.revised
        summary.reproduced += outcome.reproduced
        summary.warnings += outcome.warnings
        for file, reason, removed in outcome.changes:
            action = "remove" if removed else "write"
            summary.changes.append(
                {"station": outcome.station, "file": file, "action": action, "reason": str(reason)}
            )
        self.to_sync += outcome.to_sync

    def close(
        self,
        pipeline: Pipeline,
        selected: Register,
        contents: ArchiveContents,
        inboxes: Inboxes | None,
        ledgers: Mapping[str, Ledger],
    ) -> None:
        """Complete the summary, after the last job has ended."""
        summary, whole = self._summary, selected is pipeline.stations
        self._note_arrivals(selected, contents, inboxes)
        summary.unregistered = contents.unregistered if whole else []
        self._count_records(pipeline, selected)
        statuses = {name: one for name, one in sorted(self._statuses.items()) if whole or name in selected}
        summary.warnings += _absent_columns(pipeline, contents, self._statuses)
        _name_doubts(summary, statuses)
        self._note_conflicts(pipeline, statuses, ledgers)
        for name in self._reaches:
            if (state := self.balances.get(name)) and state.loss and not summary.dry_run:
                summary.losses.append({"station": name, **state.loss})
        approved = {name for name, ledger in ledgers.items() if approved_until(ledger) is not None}
        if whole and (strangers := sorted(approved - pipeline.stations.keys() - statuses.keys())):
            summary.warnings.append(
                f"{pipeline.approvals}: the approved values of {first_few(strangers, 10)} are not "
                "reproduced, since the register lacks those stations. If they are another pipeline's, "
                "give each its own `approvals`"
            )
        for listed in (summary.revised, summary.reproduced, summary.changes, summary.failed):
            listed.sort(key=lambda one: one["station"] or "")

    def _note_conflicts(
        self, pipeline: Pipeline, statuses: Mapping[str, Status], ledgers: Mapping[str, Ledger]
    ) -> None:
        """A conflict fails the run unless someone has dismissed it."""
        conflicts = [
            (name, conflict)
            for name, status in statuses.items()
            for conflict in standing_conflicts(status, ledgers.get(name, []))
        ]
        dismissed = {one.finding for _, one in read_decisions(pipeline.register)} if conflicts else set()
        for name, conflict in conflicts:
            entry = {"station": name, "reason": conflict.message}
            if (finding := conflict_id(name, pipeline.stations.get(name), conflict)) in dismissed:
                self._summary.dismissed.append(entry | {"finding": finding})
            else:
                self._summary.failed.append({**entry, "approved": True})

    def _note_arrivals(self, selected: Register, contents: ArchiveContents, inboxes: Inboxes | None) -> None:
        summary, warnings = self._summary, list(contents.warnings)
        summary.stations = len(selected.keys() & contents.stations.keys())
        summary.passed_over = contents.passed_over
        summary.failed += contents.failed
        if contents.behind:
            warnings.append(f"{contents.behind}; a dry run leaves out what that would change")
        if inboxes:
            summary.inbox, summary.withheld = inboxes.counts, inboxes.withheld
            summary.failed += inboxes.failed
            warnings += inboxes.warnings
            if summary.dry_run and (files := inboxes.counts["files"]):
                warnings.append(f"a dry run leaves out what the {files} files in the inbox would change")
        summary.warnings[:0] = warnings

    def _count_records(self, pipeline: Pipeline, selected: Register) -> None:
        summary, statuses = self._summary, self._statuses
        own = {name: statuses[name] for name in selected if name in statuses and statuses[name].records}
        flags = Counter[str]()
        for status in own.values():
            flags.update(status.flags)
        summary.flags = {name: flags[name] for name in Flag.__members__ if flags[name]}
        summary.records = sum(status.records for status in own.values())
        summary.duplicates = sum(status.duplicates for status in own.values())
        summary.undeclared_second_gauge = [name for name, status in own.items() if status.undeclared]
        for name in own:
            controls = [period.control for period in selected[name].periods]
            if any(control._defaulted() for control in controls):
                summary.default_uncertainties.append(name)
            if any(isinstance(one, Rating) and "rating" not in one.uncertainty for one in controls):
                summary.no_uncertainty.append(name)
        failed = {failure["station"] for failure in summary.failed}
        summary.without_data = [name for name in selected if name not in own and name not in failed]
        summary.silent = silent_stations(pipeline, selected, statuses)
        newest = newest_reading(statuses)
        summary.newest_reading = None if newest is None else iso(newest)
        summary.warnings += unknown_links(pipeline.stations, selected)


def _absent_columns(
    pipeline: Pipeline, contents: ArchiveContents, statuses: Mapping[str, Status]
) -> list[str]:
    """A warning for each column that the pipeline names, and that no file of any station has."""
    found = [status.columns_found for status in statuses.values() if status.columns_found is not None]
    stated = pipeline.archive_format.columns.stated()
    if contents.copy:  # the copy of a lake has no station column, and cannot be made if the lake lacks one
        stated.pop("station", None)
    return [
        f"{pipeline.source}: archive.columns.{role} is {name!r}, but no file that was read has such a "
        "column. Correct the name, or remove it"
        for role, name in stated.items()
        if found and not any(name in names for names in found)
    ]


def _name_doubts(summary: RunSummary, statuses: Mapping[str, Status]) -> None:
    """List the doubts in the stations' statuses. A remark that many stations share is made once."""
    cautions, warnings, unconfirmed = (defaultdict[str, list[str]](list) for _ in range(3))
    for name, status in statuses.items():
        summary.suspect_maxima += [{"station": name, "start": day} for day in status.suspect_maxima]
        summary.incomplete_years += [{"station": name, "start": day} for day in status.incomplete_years]
        if status.no_upper_limit:
            summary.no_upper_limit.append(name)
        lists = (cautions, status.cautions), (warnings, status.warnings), (unconfirmed, status.unconfirmed)
        for shared, texts in lists:
            for text in texts:
                shared[text].append(name)
    for formula, names in unconfirmed.items():
        records = sum(statuses[name].unconfirmed[formula] for name in names)
        summary.unconfirmed.append({"formula": formula, "records": records, "stations": names})
    for text, names in [*warnings.items(), *list(cautions.items())[:_MOST_CAUTIONS]]:
        noun = "stations" if len(names) > 1 else "station"
        summary.warnings.append(f"{noun} {first_few([*map(repr, names)], 5)}: {text}")
    if len(cautions) > _MOST_CAUTIONS:
        more = len(cautions) - _MOST_CAUTIONS
        summary.warnings.append(f"`stageflow check` lists {more:,} more such warnings about controls")
