"""The open findings of a pipeline's stations. `review`, `approve` and the report all list these."""

import dataclasses
import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from stageflow._approval.ledger import approved_periods, read_ledgers
from stageflow._archive.contents import ArchiveContents, archive_contents, current_contents
from stageflow._code_digest import code_digest
from stageflow._compare.pipeline_gaugings import load_gaugings
from stageflow._errors import DataError
from stageflow._findings.finding import Finding, FindingKind
from stageflow._findings.flagged_days import DOUBTS
from stageflow._findings.infilling import neighbours
from stageflow._findings.review_job import ArchiveFiles, ReviewJob, review_station
from stageflow._findings.run_findings import conflict_findings, matter, read_runs, status_findings
from stageflow._findings.station_review import Subject
from stageflow._problems import first_few
from stageflow._readers.visit_sheets import Visit, read_visits
from stageflow._register.amendments import read_decisions
from stageflow._register.load import Register
from stageflow._register.pipeline import Pipeline, Visits
from stageflow._register.reading import Reading
from stageflow._register.remedies import with_keys
from stageflow._register.station import Station
from stageflow._results.manifest import Status, read_statuses
from stageflow._results.output_folder import listed
from stageflow._run.fingerprints import digest, station_digest
from stageflow._run.plan import has_given_discharges
from stageflow._run.tally import silent_stations
from stageflow._storage.location import reading_output
from stageflow._time import ALWAYS, iso, micros
from stageflow._workers.executors import Executor, Failure

_FIRST = (FindingKind.FAILED, FindingKind.CONFLICT, FindingKind.STOPPED)


class Visited(NamedTuple):
    by_station: dict[str, list[Visit]]  # in order of time
    errors: list[str]
    warnings: list[str]


def load_visits(pipeline: Pipeline) -> Visited:
    """A visit that is on two sheets counts once. If they disagree, the later sheet by name is used."""
    visited = Visited({}, [], [])
    if pipeline.visits is None:
        return visited
    reading = Reading(**pipeline.visits.model_dump(exclude={"files", "tolerance"}, exclude_none=True))
    try:
        files = pipeline.matches(pipeline.visits.files)
    except OSError as problem:
        return Visited({}, [f"{pipeline.source}: cannot list the visits ({problem}); check the access"], [])
    if not files:
        visited.warnings.append(
            f"{pipeline.source}: no visit sheet matches {', '.join(pipeline.visits.files)}"
        )
    known: dict[tuple[str, int], Visit] = {}
    for file in files:
        try:
            visits, problems = read_visits(file, reading, pipeline.stations)
        except DataError as problem:
            visits, problems = [], [str(problem)]
        for station, visit in visits:
            if known.get((station, visit.time), visit).levels != visit.levels:
                problems.append(
                    f"{file}: the visit to station {station!r} at {iso(visit.time)} is given twice, with "
                    "different levels; remove the wrong one"
                )
            known[station, visit.time] = visit
        if problems:
            more = f" ({len(problems) - 1:,} more of its rows are wrong too)" if problems[1:] else ""
            visited.errors.append(with_keys(problems[0], "visits", Visits.model_fields) + more)
    for (station, _), visit in sorted(known.items()):
        visited.by_station.setdefault(station, []).append(visit)
    return visited


def contents_to_review(pipeline: Pipeline, pool: Executor) -> ArchiveContents:
    """A lake is reviewed as the last run copied it, so a review need not wait for the output's lock."""
    contents = archive_contents(pipeline)
    return current_contents(pipeline, pool) if contents.behind and not contents.stations else contents


class PipelineReview:
    """What the whole pipeline gives to a review, which is read once."""

    def __init__(self, pipeline: Pipeline, contents: ArchiveContents) -> None:
        self.pipeline, self.contents = pipeline, contents
        self.ledgers = read_ledgers(pipeline.approvals)
        with reading_output(pipeline.output):
            self.statuses, self.runs = read_statuses(pipeline.output), read_runs(pipeline.output)
            self.balances = listed(pipeline.output, "balance")
        self.gauged, self.visited = load_gaugings(pipeline), load_visits(pipeline)
        self._decisions = read_decisions(pipeline.register)
        self._settled: dict[str | None, dict[str, int]] = defaultdict(dict)
        for amendment, decision in self._decisions:
            self._settled[amendment.id][decision.finding] = (
                micros(decision.until) if decision.until else ALWAYS
            )
        self._now = micros(dt.datetime.now(dt.UTC))

    def warnings(self) -> list[str]:
        found = [*self.visited.warnings, *self.gauged.warnings]
        if not self.runs.newest:
            found.append(
                f"{self.pipeline.output} holds no results, so some findings are missing; "
                "run the pipeline first"
            )
        return found

    def files_of(self, stations: Iterable[str]) -> ArchiveFiles:
        contents = self.contents
        listings = {name: contents.stations[name] for name in stations if name in contents.stations}
        return ArchiveFiles(contents.folder, contents.settings, listings, self.pipeline.output, self._now)

    def of_the_pipeline(self) -> list[Finding]:
        """The open findings that belong to no station of the register."""
        found = [
            *(
                matter(None, FindingKind.FAILED, f"In the last run: {text}")
                for text in self.runs.other_failures
            ),
            *(matter(None, FindingKind.UNREAD, text) for text in (*self.visited.errors, *self.gauged.errors)),
        ]
        amended = {amendment.id for amendment, one in self._decisions if one.verdict == "accepted"}
        if strangers := sorted(name for name in amended if name and name not in self.pipeline.stations):
            message = (
                f"The amendments of {first_few([*map(repr, strangers)], 10)} are not used, since the "
                "register has no such station; if an id was changed, change it in the amendments too."
            )
            found.append(matter(None, FindingKind.UNUSED, message))
        for name in sorted(self.statuses.keys() - self.pipeline.stations.keys()):
            found += conflict_findings(name, None, self.statuses[name], self.ledgers.get(name, []))
        return _open(found, {decision.finding for _, decision in self._decisions})

    def of_stations(self, selected: Register, pool: Executor) -> dict[str, list[Finding]]:
        """Each station's open findings: the most urgent kinds first, and the rest in order of time."""
        silent = {one["station"] for one in silent_stations(self.pipeline, selected, self.statuses)}
        found = {name: [*self._known_to_runs(station, name in silent)] for name, station in selected.items()}
        again: list[ReviewJob] = []

        def done(job: ReviewJob, outcome: list[Finding] | Failure | None) -> None:
            name = job.subject.station.id
            if outcome is None:
                again.append(self._with_donors(job))
            elif not isinstance(outcome, Failure):
                found[name] += outcome
            elif name not in self.runs.failures:
                message = f"It could not be reviewed: {outcome.reason.removesuffix('.')}."
                found[name].append(matter(name, FindingKind.FAILED, message))

        jobs = [self._job(station) for name, station in selected.items() if name in self.contents.stations]
        pool.each(review_station, jobs, done)
        pool.each(review_station, again, done)
        return {name: _open(findings, self._settled[name]) for name, findings in found.items()}

    def _known_to_runs(self, station: Station, is_silent: bool) -> Iterator[Finding]:
        name = station.id
        status, failure = self.statuses.get(name, Status()), self.runs.failures.get(name)
        yield from status_findings(station, status, self.ledgers.get(name, []), failure, is_silent)
        if not (name in self.contents.stations or failure or has_given_discharges(station)):
            yield matter(name, FindingKind.STOPPED, "The archive has no readings for it.")

    def _job(self, station: Station) -> ReviewJob:
        name, periods = station.id, approved_periods(self.ledgers.get(station.id, []))
        subject = Subject(
            station=station,
            settings=self._settings(station),
            approved=(
                min((one.first for one in periods), default=ALWAYS),
                max((one.until for one in periods), default=ALWAYS),
            ),
            visits=self.visited.by_station.get(name, []),
            tolerance=self.pipeline.visits.tolerance if self.pipeline.visits else 0.0,
            gaugings=self.gauged.by_station.get(name, []),
            settled=self._settled[name],
        )
        flags = self.statuses.get(name, Status()).flags
        doubtful = any(flag.name in flags for flag in DOUBTS)
        return ReviewJob(subject, self.files_of([name]), doubtful, name in self.balances)

    def _with_donors(self, job: ReviewJob) -> ReviewJob:
        station = job.subject.station
        archived = {
            name: one for name, one in self.pipeline.stations.items() if name in self.contents.stations
        }
        donors = [(donor, self._settings(donor)) for donor in neighbours(station, archived)]
        files = self.files_of([station.id, *(donor.id for donor, _ in donors)])
        return dataclasses.replace(job, files=files, donors=donors)

    def _settings(self, station: Station) -> str:
        code = code_digest("_findings.station_review")
        return digest(station.id, station_digest(station, self.contents.settings), code)


def _open(findings: Iterable[Finding], settled: Collection[str]) -> list[Finding]:
    distinct = {one.id: one for one in findings if one.id not in settled}
    return sorted(distinct.values(), key=lambda one: (one.kind not in _FIRST, one.span[0]))
