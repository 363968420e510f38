"""Bringing one station's `flow`, `daily` and `annual` files up to date.

Every new file is finished aside before any is moved into place, so a station that fails keeps its results.
The state is written last. It names the exact files, so after a kill the next run finds what is unfinished.
"""

import dataclasses
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from stageflow._errors import DataError
from stageflow._pipeline import state, windows
from stageflow._pipeline.commit import remove_results
from stageflow._pipeline.digests import configuration_digests, digest, reading_digest, station_digest
from stageflow._pipeline.execute import check_cancelled
from stageflow._pipeline.jobs import Outcome, StationJob, change
from stageflow._pipeline.memory import Memory, Part
from stageflow._pipeline.provenance import station_provenance
from stageflow._series.counting import findings_of
from stageflow._series.days import daily_totals
from stageflow._series.means import annual_columns, daily_columns, monthly_columns
from stageflow._series.rated import rate
from stageflow._series.readings import Readings
from stageflow._series.totals import Columns, Totals
from stageflow._store.archive.station_archive import Record
from stageflow._store.lock import LOCK_NAME
from stageflow._store.results.files import read_columns, table_content
from stageflow._store.results.folder import table_file
from stageflow._store.scratch import Scratch

_ALTERED = "a result file is missing or was altered"


def update_station(job: StationJob) -> Outcome:
    run = job.run
    if station_digest(job.station, run.archive_format) != job.configuration:
        raise DataError(
            "a worker has other stageflow code than this run; install the same on both, and restart it"
        )
    if not run.dry_run and not run.output.remote and not (run.output / LOCK_NAME).path.exists():
        raise DataError(
            f"{run.output}: a worker cannot see this folder; mount it at the same path on every worker"
        )
    with Scratch(None if run.dry_run else run.output) as scratch:
        return _Update(job, scratch).outcome()


class _Update:
    def __init__(self, job: StationJob, scratch: Scratch) -> None:
        self.job, self.run, self.station, self.scratch = job, job.run, job.station, scratch
        self.record = Record(self.run.archive, self.run.archive_format, job.listing, scratch)
        self.decoding = reading_digest(self.run.archive_format)
        self.known = Memory() if self.run.force else Memory.recall(self.run.output, self.station.id)
        self.existing = state.results_of(self.run.output, self.station.id)
        self.daily_file = table_file("daily", self.station.id)
        self.annual_file = table_file("annual", self.station.id)
        self.monthly_file = table_file("monthly", self.station.id)
        self.reasons: dict[str, str] = {}  # by the name of each file to write
        self.drafts: dict[str, Path] = {}
        self.days: list[Columns] = []  # of the windows that were computed

    def outcome(self) -> Outcome:
        station = self.station.id
        self.record.survey(self.known.files if self.known.decoding == self.decoding else {})
        cuts = {
            table_file("flow", station, one.name): one for one in windows.cut(self.record.surveys.values())
        }
        parts = {name: self._part(name, window) for name, window in cuts.items()}
        computed = sum(parts[name].records for name in self.reasons)
        if parts:
            self._aggregate(parts, cuts)

        check_cancelled()
        for name, draft in self.drafts.items():
            (self.run.output / name).install(draft)
        changes = [change(station, name, "write", reason) for name, reason in self.reasons.items()]
        wanted = {*parts, self.daily_file, self.monthly_file, self.annual_file} if parts else set()
        orphans = [name for name in self.existing if name not in wanted]
        changes += remove_results(self.run, station, orphans, "its readings are gone or in another file")
        return Outcome(self._remember(parts), computed, changes)

    def _part(self, name: str, window: windows.Window) -> Part:
        """Compute the window if it is stale."""
        check_cancelled()
        files = self.record.names_between(*window.reach(self.station))
        inputs = digest(self.decoding, [(file, self.record.surveys[file].sha256) for file in files])
        old, reason = self.known.parts.get(name), None
        if old is None:
            reason = "forced" if self.run.force else "new readings"
        elif not all(self.known.intact(file, self.existing) for file in (name, self.daily_file)):
            reason = _ALTERED
        elif not (reason := old.why_stale(self.station, window)) and old.inputs == inputs:
            return old

        readings = window.read(self.station, self.record)
        part = Part.of(self.station, window, readings, inputs)
        if old and not reason and old.readings == part.readings:
            return dataclasses.replace(part, flags=old.flags, years=old.years)
        self.reasons[name] = reason or "readings changed"
        return part if self.run.dry_run else self._compute(name, window, readings, part, files)

    def _compute(
        self, name: str, window: windows.Window, readings: Readings, part: Part, files: list[str]
    ) -> Part:
        rated, rows = rate(self.station, readings), readings.rows(window.start, window.end)
        totals = daily_totals(self.station, rated, window.days(self.station, part.loaded[1]))
        self.days.append(daily_columns(self.station, totals))
        columns = {
            "time": readings.time[rows],
            "stage": rated.stage[rows],
            "discharge": rated.flow.discharge[rows],
            "uncertainty": rated.flow.uncertainty[rows],
            "flags": rated.flow.flags[rows],
            "quality": None if readings.quality is None else readings.quality[rows],
        }
        provenance = station_provenance(self.run, self.station, self.record, files, *part.loaded)
        self._draft(name, columns, provenance, readings.labels)
        years = {
            "years": totals.by_year(self.station.year_start_month).compact(self.station).to_bytes().hex(),
            "months": totals.by_month().compact(self.station).to_bytes().hex(),
        }
        return dataclasses.replace(part, flags=findings_of(self.station, rated, rows).flags, years=years)

    def _draft(
        self, name: str, columns: Mapping[str, Any], provenance: dict[str, Any], labels: Sequence[str] = ()
    ) -> None:
        draft = self.drafts[name] = self.scratch() / f"{len(self.drafts)}.draft"
        draft.write_bytes(table_content(name.partition("/")[0], self.station.id, columns, provenance, labels))

    def _aggregate(self, parts: dict[str, Part], cuts: dict[str, windows.Window]) -> None:
        left_alone = [name for name in parts if name not in self.reasons]
        if self.reasons or parts.keys() != self.known.parts.keys():
            self.reasons[self.daily_file] = self.reasons[self.annual_file] = "its flows changed"
        elif self.known.annual != self._annual_digest(parts):
            self.reasons[self.annual_file] = "the station's settings changed"
        elif not self.known.intact(self.annual_file, self.existing):
            self.reasons[self.annual_file] = _ALTERED
        if self.run.dry_run or self.annual_file not in self.reasons:
            return

        provenance = station_provenance(self.run, self.station, self.record, self.record.surveys)
        if self.daily_file in self.reasons:
            kept = [cuts[name].days(self.station, parts[name].loaded[1]) for name in left_alone]
            self._draft(self.daily_file, self._spliced(kept), provenance)
        years, months = (
            Totals.joined([Totals.from_bytes(bytes.fromhex(part.years[key])) for part in parts.values()])
            for key in ("years", "months")
        )
        years = years.by_year(self.station.year_start_month)
        self.reasons[self.monthly_file] = self.reasons[self.annual_file]
        self._draft(self.monthly_file, monthly_columns(self.station, months.by_month()), provenance)
        self._draft(self.annual_file, annual_columns(self.station, years), provenance)

    def _annual_digest(self, parts: dict[str, Part]) -> str:
        """What `annual` depends on beyond the windows: the area, and which of them share a control."""
        spans = [part.loaded for part in parts.values()] or [[0, 0]]
        return digest(self.station.area_km2, configuration_digests(self.station, spans[0][0], spans[-1][1]))

    def _spliced(self, kept: list[range]) -> Columns:
        """The days just computed, among those of the windows that were left alone."""
        pieces = self.days
        if kept:
            old = read_columns(self.run.output / self.daily_file, "daily")
            spans = np.searchsorted(old["date"], [(days.start, days.stop) for days in kept])
            rows = np.concatenate([np.arange(first, end) for first, end in spans])
            pieces = [*pieces, {name: values[rows] for name, values in old.items()}]
        order = np.argsort(np.concatenate([piece["date"] for piece in pieces]), kind="stable")
        return {name: np.concatenate([piece[name] for piece in pieces])[order] for name in pieces[0]}

    def _remember(self, parts: dict[str, Part]) -> state.Status:
        results, surveys = state.results_of(self.run.output, self.station.id), self.record.surveys
        undeclared: set[str] = set()
        for survey in surveys.values():
            undeclared |= set(survey.gauges) - self.station.second_gauges(survey.first, survey.last)
        lasts = [part.last_reading for part in parts.values() if part.last_reading is not None]
        status = state.Status(
            fingerprint=state.fingerprint(self.job.configuration, self.job.listing, results),
            records=sum(part.records for part in parts.values()),
            flags=dict(sum((Counter(part.flags) for part in parts.values()), Counter[str]())),
            duplicates=sum(part.duplicates for part in parts.values()),
            last_reading=max(lasts, default=None),
            undeclared=sorted(undeclared),
        )
        if not self.run.dry_run:
            versions = {name: state.version(stamp) for name, stamp in results.items()}
            memory = Memory(self.decoding, self._annual_digest(parts), surveys, parts, versions)
            memory.keep(self.run.output, self.station.id, status)
        return status
