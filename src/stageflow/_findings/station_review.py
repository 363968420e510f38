"""The findings that come from one station's readings, visits and gaugings."""

import datetime as dt
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._compare.residuals import level_at
from stageflow._compare.tables import Row
from stageflow._findings.faults import fault_id, is_unapproved, spell_findings, step_findings
from stageflow._findings.finding import Finding, with_proposal
from stageflow._findings.infilling import SHORT, Infilling, best_infilling
from stageflow._findings.memory import Memory, Records, Stretch
from stageflow._findings.off_gaugings import gauging_findings
from stageflow._findings.search import CONTEXT, Fault, Usable, search
from stageflow._findings.visits import Sighting, checked_by_visit, drift_findings, scatter_finding, sightings
from stageflow._readers.visit_sheets import Visit
from stageflow._register.station import Station
from stageflow._series.readings import SECOND_GAUGES, Readings
from stageflow._time import DAY, micros, moment

_YEARS_AT_ONCE = 10
_NEAR_A_SPIKE = DAY // 24  # within which the archive cannot say what the logger showed at a visit


@dataclass(frozen=True)
class Subject:
    """What is reviewed. `settled` has the `until` of each finding that was decided, by its id."""

    station: Station
    settings: str  # a digest of its entry in the register, and of the program
    approved: tuple[int, int]  # from and until; both are ALWAYS if nothing is approved
    visits: Sequence[Visit] = ()
    tolerance: float = 0.0
    gaugings: Sequence[Row] = ()
    settled: Mapping[str, int] = field(default_factory=dict)

    @property
    def since(self) -> int:
        return self.approved[1]


class StationReview:
    """The record is searched a calendar year at a time, each with its context on both sides."""

    def __init__(self, subject: Subject, records: Records, memory: Memory) -> None:
        self._subject, self._station = subject, subject.station
        self._records, self._memory = records, memory
        first, last = records.span(subject.station)
        years = range(moment(first).year, moment(last).year + 1) if first <= last else ()
        self._first_year = years[0] if years else 0
        self._years = [self._searched(year) for year in years]
        self._faults = [Fault(*fault) for year in self._years for fault in year["faults"]]

    @property
    def needs_donors(self) -> bool:
        return any(self._is_open_spell(one) and one.until - one.start > SHORT for one in self._faults)

    @property
    def bad_spans(self) -> list[tuple[int, int]]:
        """Of its spikes and flat lines, whether they are open or settled."""
        return [(one.start, one.until) for one in self._faults if one.kind in ("spike", "flat", "restless")]

    def findings(self, donors: Sequence[tuple[Station, str]]) -> list[Finding]:
        """The open ones. Each of the `donors` comes with the digest of its settings."""
        subject, seen = self._subject, self._sightings()
        found = [
            *spell_findings(
                self._station, self._faults, subject.approved, lambda one: self._infilling(one, donors)
            ),
            *self._steps_and_drifts(seen),
            *filter(None, [scatter_finding(self._station, seen, subject.since)]),
            *self._off_gaugings(),
        ]
        return [finding for finding in found if finding.id not in subject.settled]

    def _searched(self, year: int) -> Any:
        start, end = (micros(dt.datetime(one, 1, 1, tzinfo=dt.UTC)) for one in (year, year + 1))
        visited = [visit.time for visit in self._subject.visits if start <= visit.time < end]
        gauged = [one["time"] for one in self._subject.gaugings if start <= one["time"] < end]

        def work() -> tuple[Any, list[Stretch]]:
            if self._memory.is_empty and (year - self._first_year) % _YEARS_AT_ONCE == 0:
                # Every year is to be searched, and files are decoded faster together than one by one.
                self._records.readings(self._station, start - CONTEXT, start + _YEARS_AT_ONCE * 366 * DAY)
            first, last, readings, usable = self._with_context(start, end)
            near = usable.time.searchsorted(visited)[:, None] + np.arange(-2, 3)
            near = np.unique(near[(near >= 0) & (near < usable.time.size)])
            result = {
                "faults": [[*fault] for fault in search(usable, start, end)],
                "visited": [usable.time[near].tolist(), usable.raw[near].tolist()],
                "gauged": self._levels_at(gauged, readings, usable),
            }
            return result, [(self._station, first, end - 1), (self._station, end, last)]

        settings = f"{self._subject.settings} {hash((*visited, -1, *gauged))}"
        return self._memory.recall(str(year), settings, [self._station], work)

    def _with_context(self, start: int, end: int) -> tuple[int, int, Readings, Usable]:
        """The year's readings and their context, which runs to the end of any unfinished flat or gap."""
        first, last = start - CONTEXT, end + CONTEXT
        while True:
            readings = self._records.readings(self._station, first, last)
            usable = Usable(self._station, readings)
            after = int(usable.time.searchsorted(end))
            unfinished = after > 0 and (usable.raw[after:] == usable.raw[after - 1]).all()
            if not unfinished or last >= self._records.span(self._station)[1]:
                return first, last, readings, usable
            last += 3 * (last - end)

    def _levels_at(self, times: list[int], readings: Readings, usable: Usable) -> list[list[float]]:
        """For each time: that time, the corrected stage, and the level of each second gauge."""
        if not times or not usable.time.size:
            return []
        levels = [usable.stage]
        for gauge in SECOND_GAUGES:
            level = readings.seconds.get(gauge)
            levels.append(np.full(usable.time.size, math.nan) if level is None else level[usable.rows])
        max_gap = micros(self._station.max_gap)
        columns = (level_at(np.array(times), usable.time, level, max_gap).tolist() for level in levels)
        return [[*row] for row in zip(times, *columns, strict=True)]

    def _is_open_spell(self, fault: Fault) -> bool:
        wanted = fault.kind in ("flat", "gap") and is_unapproved(fault, self._subject.approved)
        return wanted and fault_id(self._station, fault) not in self._subject.settled

    def _infilling(self, fault: Fault, donors: Sequence[tuple[Station, str]]) -> Infilling | None:
        """It is chosen again only if readings near the fault change, so a proposal stays as it was seen."""
        if fault.kind == "spike":
            return Infilling()
        if not self._is_open_spell(fault):
            return None
        donors = donors if fault.until - fault.start > SHORT else ()
        stations = [self._station, *(donor for donor, _ in donors)]

        def work() -> tuple[Any, list[Stretch]]:
            best = best_infilling(
                self._station, fault, stations[1:], self._records.readings, self._bad_spells
            )
            return best and [*best], [(one, fault.start - CONTEXT, fault.until + CONTEXT) for one in stations]

        settings = " ".join([self._subject.settings, *(settings for _, settings in donors)])
        best = self._memory.recall(f"{fault.start} {fault.until}", settings, stations, work)
        return Infilling(*best) if best else None

    def _bad_spells(self, station: Station, readings: Readings) -> list[Fault]:
        faults = self._faults if station is self._station else search(Usable(station, readings))
        return [one for one in faults if one.kind in ("spike", "flat")]

    def _sightings(self) -> list[Sighting]:
        if not self._subject.visits:
            return []
        time: Integers = np.array([one for year in self._years for one in year["visited"][0]], np.int64)
        raw: Floats = np.array([one for year in self._years for one in year["visited"][1]], np.float64)
        time, rows = np.unique(time, return_index=True)
        bad = [edit.span for edit in self._station.edit]
        for fault in self._faults:
            margin = _NEAR_A_SPIKE if fault.kind == "spike" else 0
            if (
                fault.kind in ("spike", "flat")
                and fault_id(self._station, fault) not in self._subject.settled
            ):
                bad.append((fault.start - margin, fault.until + margin))
        return sightings(self._station, self._subject.visits, time, raw[rows], bad, self._subject.tolerance)

    def _steps_and_drifts(self, seen: list[Sighting]) -> Iterator[Finding]:
        """The visits are judged as if each open step were corrected, so that nothing is corrected twice."""
        station, since = self._station, self._subject.since
        for step in step_findings(
            station, self._faults, self._subject.approved, [one.time for one in seen if one.reset]
        ):
            if step.id in self._subject.settled or not step.proposal:
                continue
            checked = checked_by_visit(station, step, seen)
            station = with_proposal(station, checked.proposal) if checked.proposal else station
            yield checked
        yield from drift_findings(station, seen, since, self._subject.tolerance)

    def _off_gaugings(self) -> Iterator[Finding]:
        gaugings = self._subject.gaugings
        if not gaugings or gaugings[-1]["time"] < self._subject.since:
            return
        known = {row[0]: row[1:] for year in self._years for row in year["gauged"]}
        unknown = [math.nan] * (1 + len(SECOND_GAUGES))
        stage, *seconds = np.array([known.get(one["time"], unknown) for one in gaugings]).T.copy()
        time = np.array([one["time"] for one in gaugings], np.int64)
        recorded = Readings(time, stage, dict(zip(SECOND_GAUGES, seconds, strict=True)))
        yield from gauging_findings(self._station, gaugings, recorded, self._subject.since)
