"""Bringing one station's `flow`, `daily`, `monthly` and `annual` files up to date."""

import dataclasses

from stageflow._approval import restoring as approval
from stageflow._approval.overlay import Overlay, held_sentences
from stageflow._errors import DataError
from stageflow._flags import INCOMPLETE, SUSPECT
from stageflow._results.manifest import (
    Manifest,
    Status,
    checksum,
    read_manifest,
    state_content,
    status_content,
    version,
)
from stageflow._results.output_folder import table_file
from stageflow._results.result_file import read_columns, table_content
from stageflow._run import plan, summing
from stageflow._run.commit import Drafts, remove_results
from stageflow._run.fingerprints import digest, reading_digest
from stageflow._run.flows import Flows
from stageflow._run.inputs import Inputs
from stageflow._run.jobs import Job, Outcome, change
from stageflow._run.past_changes import revised
from stageflow._run.windows import cut
from stageflow._series import findings
from stageflow._series.findings import Findings
from stageflow._series.means import annual_columns, monthly_columns
from stageflow._series.totals import Totals
from stageflow._storage.scratch import Scratch
from stageflow._time import ALWAYS, FOREVER, iso


def update_station(job: Job) -> Outcome:
    run = job.run
    if job.configuration_here() != job.configuration:
        raise DataError(
            "a worker has other stageflow code, or other time zone data, than this run; "
            "install the same on both, and restart it"
        )
    if run.hold:
        run.hold.check()
    with Scratch(None if run.dry_run else run.output) as scratch:
        held, taken_in = approval.held_values(job)
        work = _Work(job, held, scratch)
        outcome = work.outcome()
        if not taken_in:
            outcome = approval.after_computing(job, outcome)
        if not run.dry_run:
            outcome.to_sync.extend(
                work.drafts.remember(status_content(outcome.status), state_content(work.state))
            )
        return outcome


class _Work:
    def __init__(self, job: Job, held: Overlay | None, scratch: Scratch) -> None:
        self.job, self.run, self.station, self.held = job, job.run, job.station, held
        self.known = known = read_manifest(job.run.output, job.id)
        reusable = known.decoding == reading_digest(job.run.settings) and not job.run.force
        self.inputs = Inputs(job, known.files if reusable else {}, scratch)
        self.intact = {name for name in known.results if self._is_intact(name)}
        self.drafts = Drafts(job.run, job.id, scratch)
        self.flows = Flows(job, self.inputs, known, self.intact, held, self.drafts)
        self.state = Manifest(
            job.run.id, self.inputs.decoding, job.configuration, files=self.inputs.surveys()
        )

    def outcome(self) -> Outcome:
        job, state, drafts = self.job, self.state, self.drafts
        believed = self.inputs.archive.believed.values()
        start = min((survey.first for survey in believed if survey.has_stage), default=FOREVER)
        given = [
            edit.span for edit in self.station.edit if edit.action == "discharge" and edit.span[0] < start
        ]
        windows = cut(self.station, believed, [*given, *(self.held.spans() if self.held else ())])
        self.flows.update(windows)
        state.windows = self.flows.states
        wanted = {name for name, window in state.windows.items() if window.findings.records}
        if wanted:
            wanted |= self._sum()

        revisions = [] if self.run.dry_run else revised(job, self.inputs, windows, self.flows, drafts)
        state.results = {
            name: self.known.results[name] for name in sorted(wanted & self.intact)
        } | drafts.install()
        changes = [change(job.id, name, "write", reason) for name, reason in drafts.reasons.items()]
        reason = "its readings are gone or in another file" if job.registered else plan.UNREGISTERED
        changes += remove_results(
            self.run, job.id, [name for name in job.results if name not in wanted], reason
        )
        removed = {one["file"] for one in changes if one["action"] == "remove"}
        results = {name: stamp for name, stamp in job.results.items() if name not in removed} | state.results
        status = dataclasses.replace(self._status(), depends=plan.dependencies(job, results))
        computed = sum(state.windows[name].findings.records for name in self.flows.reasons)
        checked = self.intact if self.known.run in self.run.unsynced else ()
        return Outcome(
            status, computed, changes, revisions, to_sync=[*(one["file"] for one in changes), *checked]
        )

    def _is_intact(self, name: str) -> bool:
        written, stamp = self.known.results[name], self.job.results.get(name)
        if stamp is None or version(stamp) != version(written):
            return False
        unchecked = self.run.force or self.known.run in self.run.unsynced
        return not unchecked or checksum((self.run.output / name).read_bytes()) == written.checksum

    def _sum(self) -> set[str]:
        """Draft the days, months and years, as far as they are stale. Returns the names of their files."""
        station, flows, state, known, drafts = self.station, self.flows, self.state, self.known, self.drafts
        files = {table: table_file(table, station.id) for table in ("daily", "monthly", "annual")}
        if not self.run.dry_run or not flows.reasons:
            spans = [window.loaded for window in state.windows.values()]
            state.summing = digest(
                station.area_km2, self.inputs.configuration.between(spans[0][0], spans[-1][1])
            )
        if flows.reasons or state.windows.keys() != known.windows.keys():
            drafts.reasons |= dict.fromkeys(files.values(), "its flows changed")
        for name in [
            name for name in files.values() if name not in drafts.reasons and name != files["daily"]
        ]:
            if state.summing != known.summing or name not in self.intact:
                drafts.reasons[name] = (
                    plan.ALTERED if name not in self.intact else "the station's settings changed"
                )
        state.months, state.years = known.months, known.years
        if self.run.dry_run or drafts.reasons.keys().isdisjoint(files.values()):
            return set(files.values())

        days, kept = Totals.joined(flows.days), summing.kept_days(flows)
        state.months, state.years = summing.shares(station, flows, days, known)
        tables = {
            "monthly": monthly_columns(station, state.months.by_month()),
            "annual": annual_columns(station, state.years.by_year(station.year_start_month)),
        }
        if files["daily"] in drafts.reasons:
            old = read_columns(self.run.output / files["daily"], "daily") if kept else None
            tables["daily"] = summing.spliced(station, days, old, kept)
        provenance = flows.provenance.between(self.inputs.files(ALWAYS, FOREVER))
        if unconfirmed := Findings.combined(one.findings for one in state.windows.values()).unconfirmed:
            provenance["unconfirmed"] = unconfirmed
        if self.held:
            provenance["approved_until"] = iso(self.held.until)
        for table, columns in tables.items():
            if files[table] in drafts.reasons:
                columns = self.held.before(table, columns) if self.held else columns
                drafts.add(files[table], table_content(table, station.id, columns, provenance))
        return set(files.values())

    def _status(self) -> Status:
        station, archive, windows = self.station, self.inputs.archive, list(self.state.windows.values())
        found = Findings.combined(window.findings for window in windows)
        undeclared: set[str] = set()
        for survey in archive.believed.values():
            undeclared |= set(
                survey.gauges and set(survey.gauges) - station.second_gauges(survey.first, survey.last)
            )
        starts = (spell[0] for survey in self.state.files.values() for spell in survey.spells)
        due = [*found.ahead[:1], *(start for start in starts if start > self.run.now)]
        years = self.state.years.by_year(station.year_start_month)
        first, last = (windows[0].bounds[0], windows[-1].last or FOREVER) if windows else (FOREVER, ALWAYS)
        return Status(
            run=self.run.id,
            recheck=min(due, default=None),
            records=found.records,
            flags=found.flags,
            unconfirmed=found.unconfirmed,
            duplicates=sum(window.duplicates for window in windows),
            last_reading=found.last_reading,
            undeclared=sorted(undeclared),
            suspect_maxima=findings.marked_years(
                station, years, years.high_flags * (years.high > 0), SUSPECT
            ),
            incomplete_years=findings.marked_years(station, years, years.flags, INCOMPLETE),
            cautions=findings.cautions(station, first, last),
            warnings=[*archive.warnings, *found.warnings(station)],
            held=held_sentences(self.job, windows, self.held.until) if self.held else [],
        )
