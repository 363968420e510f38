"""Bringing one station's `flow`, `daily` and `annual` files up to date.

Every new file is finished aside before any is moved into place, so a station that fails keeps its results.
The state is written last. It names the exact files, so after a kill the next run finds what is unfinished.
"""

import dataclasses
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from stageflow._errors import DataError
from stageflow._location import Stamp
from stageflow._pipeline import state, windows
from stageflow._pipeline.digests import configuration_digests, digest, reading_digest, station_digest
from stageflow._pipeline.execute import check_cancelled
from stageflow._pipeline.jobs import Outcome, StationJob, change
from stageflow._pipeline.orphans import remove_results
from stageflow._pipeline.provenance import station_provenance
from stageflow._series.days import daily_totals
from stageflow._series.rated import flag_counts, rate
from stageflow._series.readings import Readings
from stageflow._series.totals import Columns, Totals, annual_columns, daily_columns
from stageflow._store.lock import LOCK_NAME
from stageflow._store.record import Record, Survey
from stageflow._store.results import listed, table_file
from stageflow._store.scratch import Scratch
from stageflow._store.tables import read_columns, write_table


@dataclasses.dataclass(frozen=True)
class Part:
    """What is remembered of a computed window."""

    bounds: list[int]
    loaded: list[int]  # the first and last times read for it
    inputs: str  # digests: of the files, of the readings taken from them, and of the configuration
    readings: str
    configuration: dict[str, str]
    records: int
    duplicates: int
    last_reading: int | None
    flags: dict[str, int] = dataclasses.field(default_factory=dict)
    years: dict[str, list[Any]] = dataclasses.field(default_factory=dict)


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
        self.reading = reading_digest(self.run.archive_format)
        self.known = {} if self.run.force else state.read_details(self.run.output, self.station.id)
        self.existing = self._listed()
        self.daily_file, self.annual_file = (
            table_file(table, self.station.id) for table in ("daily", "annual")
        )
        self.reasons: dict[str, str] = {}  # by the name of each file to write
        self.drafts: dict[str, Path] = {}
        self.days: list[Columns] = []

    def outcome(self) -> Outcome:
        known_files = self.known["files"] if self.known.get("reading") == self.reading else {}
        self.record.survey({name: Survey(**fields) for name, fields in known_files.items()})
        cuts = {
            table_file("flow", self.station.id, one.name): one
            for one in windows.cut(self.record.surveys.values())
        }
        parts = {name: self._part(name, window) for name, window in cuts.items()}
        computed = sum(parts[name].records for name in self.reasons)
        if parts:
            self._aggregate(parts, cuts)

        check_cancelled()
        wanted = {*parts, self.daily_file, self.annual_file} if parts else set()
        orphans = [name for name in self.existing if name not in wanted]
        for name, draft in self.drafts.items():
            (self.run.output / name).install(draft)
        changes = [change(self.station.id, name, "write", reason) for name, reason in self.reasons.items()]
        changes += remove_results(
            self.run, self.station.id, orphans, "its readings are gone or in another file"
        )
        return Outcome(self._remember(parts), computed, changes)

    def _listed(self) -> dict[str, Stamp]:
        tables = (listed(self.run.output, table, self.station.id) for table in state.STATION_TABLES)
        return {name: stamp for table in tables for name, stamp in table.get(self.station.id, {}).items()}

    def _intact(self, name: str) -> bool:
        return name in self.existing and self.known.get("results", {}).get(name) == state.version(
            self.existing[name]
        )

    def _why_stale(self, name: str, window: windows.Window, old: Part | None) -> str | None:
        """Any reason but a change of readings, which takes reading them to tell."""
        if old is None:
            return "forced" if self.run.force else "new readings"
        if not (self._intact(name) and self._intact(self.daily_file)):
            return "a result file is missing or was altered"
        if old.bounds != [window.start, window.end]:
            return "its span of time changed"
        now = configuration_digests(self.station, *old.loaded)
        return next((reason for reason in now if now[reason] != old.configuration.get(reason)), None)

    def _part(self, name: str, window: windows.Window) -> Part:
        """Compute the window if it is stale."""
        check_cancelled()
        names = self.record.names_between(*window.reach(self.station))
        inputs = digest(self.reading, [(one, self.record.surveys[one].sha256) for one in names])
        same_format = self.known.get("fields") == [field.name for field in dataclasses.fields(Part)]
        old = Part(**self.known["parts"][name]) if same_format and name in self.known["parts"] else None
        reason = self._why_stale(name, window, old)
        if old and not reason and old.inputs == inputs:
            return old

        readings = window.read(self.station, self.record)
        rows, first, last = (
            readings.rows(window.start, window.end),
            int(readings.time[0]),
            int(readings.time[-1]),
        )
        part = Part(
            bounds=[window.start, window.end],
            loaded=[first, last],
            inputs=inputs,
            readings=_readings_digest(readings),
            configuration=configuration_digests(self.station, first, last),
            records=rows.stop - rows.start,
            duplicates=int(
                np.count_nonzero((readings.overruled >= window.start) & (readings.overruled < window.end))
            ),
            last_reading=_last_reading(readings, rows),
        )
        if old and not reason and old.readings == part.readings:
            return dataclasses.replace(part, flags=old.flags, years=old.years)
        self.reasons[name] = reason or "readings changed"
        return part if self.run.dry_run else self._compute(name, window, readings, part, names)

    def _compute(
        self, name: str, window: windows.Window, readings: Readings, part: Part, inputs: list[str]
    ) -> Part:
        rated, rows = rate(self.station, readings), readings.rows(window.start, window.end)
        totals = daily_totals(self.station, rated, window.days(self.station, part.loaded[1]))
        self.days.append(daily_columns(self.station, totals))
        flow = rated.flow
        with np.errstate(over="ignore"):
            columns: dict[str, Any] = {
                "time": readings.time[rows],
                "stage": rated.stage[rows],
                "discharge": flow.discharge[rows],
                "uncertainty": flow.uncertainty[rows].astype(np.float32),
                "flags": flow.flags[rows],
                "quality": None if readings.quality is None else readings.quality[rows],
            }
        provenance = station_provenance(self.run, self.station, self.record, inputs, *part.loaded)
        write_table(self._draft(name), "flow", self.station.id, columns, provenance, readings.labels)
        years = totals.by_year(self.station.year_start_month).as_json()
        return dataclasses.replace(part, flags=flag_counts(flow.flags[rows]), years=years)

    def _draft(self, name: str) -> Path:
        self.drafts[name] = self.scratch() / f"{len(self.drafts)}.draft"
        return self.drafts[name]

    def _aggregate(self, parts: dict[str, Part], cuts: dict[str, windows.Window]) -> None:
        kept = [
            cuts[name].days(self.station, parts[name].loaded[1]) for name in parts if name not in self.reasons
        ]
        if self.reasons or parts.keys() != self.known["parts"].keys():
            self.reasons[self.daily_file] = self.reasons[self.annual_file] = "its flows changed"
        elif self.known["configuration"] != self.job.configuration and self.known["annual"] != self._annual(
            parts
        ):
            self.reasons[self.annual_file] = "the station's settings changed"
        elif not self._intact(self.annual_file):
            self.reasons[self.annual_file] = "a result file is missing or was altered"
        if self.run.dry_run or self.annual_file not in self.reasons:
            return

        provenance = station_provenance(self.run, self.station, self.record, self.record.surveys)
        if self.daily_file in self.reasons:
            write_table(
                self._draft(self.daily_file), "daily", self.station.id, self._spliced(kept), provenance
            )
        years = Totals.joined([part.years for part in parts.values()]).by_year(self.station.year_start_month)
        columns = annual_columns(self.station, years)
        write_table(self._draft(self.annual_file), "annual", self.station.id, columns, provenance)

    def _annual(self, parts: dict[str, Part]) -> str:
        """What `annual` depends on beyond the windows: the area, and which of them share a control."""
        spans = [part.loaded for part in parts.values()] or [[0, 0]]
        return digest(self.station.area_km2, configuration_digests(self.station, spans[0][0], spans[-1][1]))

    def _spliced(self, kept: list[range]) -> Columns:
        """The days just computed, among those of the windows that were left alone."""
        pieces = self.days
        if kept:
            old = read_columns(self.run.output / self.daily_file, "daily")
            rows = np.concatenate(
                [np.arange(*np.searchsorted(old["date"], [days.start, days.stop])) for days in kept]
            )
            pieces = [*pieces, {name: values[rows] for name, values in old.items()}]
        order = np.argsort(np.concatenate([piece["date"] for piece in pieces]), kind="stable")
        return {name: np.concatenate([piece[name] for piece in pieces])[order] for name in pieces[0]}

    def _remember(self, parts: dict[str, Part]) -> state.Status:
        results = self._listed()
        surveys = self.record.surveys
        undeclared = (
            set(one.gauges) - self.station.second_gauges(one.first, one.last) for one in surveys.values()
        )
        status = state.Status(
            fingerprint=state.fingerprint(self.job.configuration, self.job.listing, results),
            records=sum(part.records for part in parts.values()),
            flags=dict(sum((Counter(part.flags) for part in parts.values()), Counter[str]())),
            duplicates=sum(part.duplicates for part in parts.values()),
            last_reading=max(
                (one.last_reading for one in parts.values() if one.last_reading is not None), default=None
            ),
            undeclared=sorted(set[str]().union(*undeclared)),
        )
        details = {
            "configuration": self.job.configuration,
            "reading": self.reading,
            "annual": self._annual(parts),
            "fields": [field.name for field in dataclasses.fields(Part)],
            "files": {name: vars(survey) for name, survey in surveys.items()},
            "parts": {name: vars(part) for name, part in parts.items()},
            "results": {name: state.version(stamp) for name, stamp in results.items()},
        }
        if not self.run.dry_run:
            state.write_state(self.run.output, self.station.id, status, details)
        return status


def _readings_digest(readings: Readings) -> str:
    hashed = xxhash.xxh3_128(" ".join(readings.seconds).encode())
    columns = [readings.time, readings.stage, *readings.seconds.values()]
    if readings.quality is not None:  # an index depends on which files were read first; its text does not
        labels = [xxhash.xxh3_64_intdigest(label.encode()) for label in readings.labels]
        columns.append(np.array([*labels, 0], np.uint64)[readings.quality])
    for column in columns:
        hashed.update(np.ascontiguousarray(column).data)
    return hashed.hexdigest()


def _last_reading(readings: Readings, rows: slice) -> int | None:
    present = ~np.isnan(readings.stage[rows])
    return int(readings.time[rows.stop - 1 - np.argmax(present[::-1])]) if present.any() else None
