"""What a station's windows are computed from: its readings, and the estimates that its edits make."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from stageflow._approval.extent import Extent
from stageflow._approval.ledger import approved_until
from stageflow._archive.lake.station_copy import year_of
from stageflow._archive.listing import MergedFile
from stageflow._archive.station_archive import StationArchive
from stageflow._archive.survey import Survey
from stageflow._errors import DataError
from stageflow._register.edits import Edit
from stageflow._register.station import Station
from stageflow._results.manifest import Manifest
from stageflow._run.fingerprints import Configuration, digest, reading_digest
from stageflow._run.jobs import StationJob
from stageflow._series.estimates import edit_estimates
from stageflow._series.estimates.infill import Infill
from stageflow._series.readings import Readings
from stageflow._time import micros


class Inputs:
    """The archives of one job's station and of its donors. Creating it surveys the files that have changed.

    `previous` has the surveys of the last run, and `merged` the files that the inbox has just written.
    """

    def __init__(
        self,
        job: StationJob,
        previous: Manifest,
        merged: Mapping[str, MergedFile],
        scratch: Callable[[], Path],
    ) -> None:
        self._job, self.decoding = job, reading_digest(job.run.settings)
        known = previous.files if previous.decoding == self.decoding and not job.run.force else {}
        self._archives: dict[str, StationArchive] = {}
        for name, station in job.stations.items():
            archive = StationArchive(station, job.run.folder, job.run.settings, job.listings[name], scratch)
            archive.survey(known, job.run.now, merged)
            self._archives[name] = archive
        self.archive = self._archives[job.id]
        self._configurations = {name: Configuration(station) for name, station in job.stations.items()}
        self.configuration = self._configurations[job.id]
        self._second_gauged = {name for name, station in job.stations.items() if station.second_gauges()}
        self._infills: dict[tuple[int, int], Infill | None] = {}  # by the spans of their edits

    def surveys(self) -> dict[str, Survey]:
        return {name: one for archive in self._archives.values() for name, one in archive.surveys.items()}

    def readings(self, first: int, last: int) -> Readings:
        return self.archive.readings(self._job.station, first, last)

    def infills(self, first: int, last: int, approved: Extent | None) -> list[Infill]:
        """The estimated rows from `first` to `last`.

        Ask in order of time, since earlier ones are forgotten.
        """
        self._infills = {span: one for span, one in self._infills.items() if span[1] > first}
        wanted = self._estimating(first, last)
        for edit in wanted:
            if edit.span not in self._infills:
                self._infills[edit.span] = self._infill(edit, approved)
        return [one.between(first, last) for edit in wanted if (one := self._infills[edit.span])]

    def _infill(self, edit: Edit, approved: Extent | None) -> Infill | None:
        """A transfer with an approved row keeps its approved exponent, which later readings would move."""
        job, until = self._job, approved_until(self._job.ledger)
        try:
            if until is not None and edit.span[0] < until and edit.relation in job.ledger[-1].exponents:
                exponent = job.ledger[-1].exponents[edit.relation]
                infill = edit_estimates.infill_of(job.station, edit, job.stations, self._read, exponent)
                if ((infill.time >= job.ledger[-1].start) & (infill.time < until)).any():
                    return infill
            return edit_estimates.infill_of(job.station, edit, job.stations, self._read)
        except DataError:
            if approved and approved.first <= edit.span[0] and edit.span[1] <= approved.until:
                return None  # the approved copy still has its rows, and their loss is reported as a conflict
            raise

    def exponents(self, first: int, last: int) -> dict[str, float]:
        """The exponents of the transfers of those times. Call `infills` for the same times first."""
        made = ((edit, self._infills.get(edit.span)) for edit in self._estimating(first, last))
        return {edit.relation: one.exponent for edit, one in made if one and one.exponent is not None}

    def digest(self, first: int, last: int) -> str:
        """A digest of the files that those times are read from, and of the settings behind any estimates."""
        own, *of_edits = self._spans(first, last)
        found: list[Any] = [self.decoding]
        for name, start, end in (own, *of_edits):
            believed = self._archives[name].believed
            found += [
                (file, believed[file].sha256, believed[file].rows) for file in self._names(name, start, end)
            ]
        for name, start, end in of_edits:
            configuration = self._configurations[name]
            found += [*configuration.between(start, end).values(), configuration.edits(start, end)]
        return digest(found)

    def files(self, first: int, last: int) -> list[dict[str, str]]:
        """For provenance: the name and SHA-256 of each of the user's files that those times depend on."""
        found: dict[str, dict[str, str]] = {}
        for name, start, end in self._spans(first, last):
            surveys, origins = self._archives[name].surveys, self._job.origins[name]
            for file in self._names(name, start, end):
                own = origins.get(year_of(file)) if origins else None
                found |= {one["file"]: one for one in own or [{"file": file, "sha256": surveys[file].sha256}]}
        return list(found.values())

    def _read(self, station: Station, first: int, last: int) -> Readings:
        return self._archives[station.id].readings(station, first, last)

    def _estimating(self, first: int, last: int) -> list[Edit]:
        return [edit for edit in self._job.station.edits_between(first, last) if edit.action != "exclude"]

    def _spans(self, first: int, last: int) -> Iterator[tuple[str, int, int]]:
        """Each station and span of time whose readings those times depend on, starting with their own."""
        yield self._job.id, first, last
        for edit in self._estimating(first, last):
            yield self._job.id, *edit_estimates.reach(edit)
            if edit.donor is not None:
                yield edit.donor, *edit_estimates.donor_reach(edit)

    def _names(self, station: str, first: int, last: int) -> list[str]:
        own = self._job.stations[station]
        gap = micros(own.second_gauge_max_gap) if station in self._second_gauged else 0
        return self._archives[station].names_between(first - gap, last + gap)


def values_digest(station: Station, readings: Readings, infills: list[Infill], first: int, last: int) -> str:
    """A digest of the readings and estimates between those times. An empty column counts as absent."""
    readings, hashed = readings.between(first, last), xxhash.xxh3_128()
    columns = [readings.time, readings.stage]
    for gauge in sorted(readings.seconds and readings.seconds.keys() & station.second_gauges(first, last)):
        if not np.isnan(readings.seconds[gauge]).all():
            hashed.update(gauge.encode())
            columns.append(readings.seconds[gauge])
    columns += readings.quality_digests(slice(None))
    if readings.disputed.size:
        hashed.update(b"disputed")
        columns.append(readings.disputed)
    for infill in (one.between(first, last) for one in infills):
        columns += [
            one for one in (*vars(infill).values(), *infill.seconds.values()) if isinstance(one, np.ndarray)
        ]
    for column in columns:
        hashed.update(np.ascontiguousarray(column).reshape(-1).data)
    return hashed.hexdigest()
