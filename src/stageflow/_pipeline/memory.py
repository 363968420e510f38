"""The details of a station's state: its files and windows as the last run left them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xxhash

from stageflow._location import Location, Stamp
from stageflow._pipeline import state
from stageflow._pipeline.digests import configuration_digests
from stageflow._pipeline.windows import Window
from stageflow._register.station import Station
from stageflow._series.readings import Readings
from stageflow._store.archive.station_archive import Survey


@dataclass(frozen=True)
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
    flags: dict[str, int] = field(default_factory=dict)
    years: dict[str, Any] = field(default_factory=dict)  # its share of the annual totals

    @classmethod
    def of(cls, station: Station, window: Window, readings: Readings, inputs: str) -> "Part":
        """All that is known before the readings are rated."""
        rows, loaded = readings.rows(window.start, window.end), readings.time[[0, -1]].tolist()
        present = ~np.isnan(readings.stage[rows])
        last = rows.stop - 1 - np.argmax(present[::-1])
        overruled = (readings.overruled >= window.start) & (readings.overruled < window.end)
        return cls(
            bounds=[window.start, window.end],
            loaded=loaded,
            inputs=inputs,
            readings=_readings_digest(readings),
            configuration=configuration_digests(station, *loaded),
            records=rows.stop - rows.start,
            duplicates=int(np.count_nonzero(overruled)),
            last_reading=int(readings.time[last]) if present.any() else None,
        )

    def why_stale(self, station: Station, window: Window) -> str | None:
        """Any reason but a change of readings, which takes reading them to tell."""
        if self.bounds != [window.start, window.end]:
            return "its span of time changed"
        now = configuration_digests(station, *self.loaded)
        return next((reason for reason in now if now[reason] != self.configuration.get(reason)), None)


@dataclass(frozen=True)
class Memory:
    """Files of the archive and of the results go by their names within those folders."""

    decoding: str = ""  # digests: of how the files were read, and of what `annual` alone depends on
    annual: str = ""
    files: dict[str, Survey] = field(default_factory=dict)
    parts: dict[str, Part] = field(default_factory=dict)
    results: dict[str, list[int | str]] = field(default_factory=dict)

    @classmethod
    def recall(cls, output: Location, station: str) -> "Memory":
        """Empty if there is none, or if another version left one of another shape."""
        details = state.read_details(output, station)
        try:
            files = {name: Survey(**fields) for name, fields in details["files"].items()}
            parts = {name: Part(**fields) for name, fields in details["parts"].items()}
            return cls(details["decoding"], details["annual"], files, parts, details["results"])
        except (KeyError, TypeError):
            return cls()

    def keep(self, output: Location, station: str, status: state.Status) -> None:
        files = {name: vars(survey) for name, survey in self.files.items()}
        parts = {name: vars(part) for name, part in self.parts.items()}
        state.write_state(output, station, status, vars(self) | {"files": files, "parts": parts})

    def intact(self, name: str, existing: dict[str, Stamp]) -> bool:
        """Whether a result file is still the one that was written."""
        return name in existing and self.results.get(name) == state.version(existing[name])


def _readings_digest(readings: Readings) -> str:
    hashed = xxhash.xxh3_128(" ".join(readings.seconds).encode())
    columns = [readings.time, readings.stage, *readings.seconds.values()]
    if readings.quality is not None:  # an index depends on which files were read first; its text does not
        labels = [xxhash.xxh3_64_intdigest(label.encode()) for label in readings.labels]
        columns.append(np.array([*labels, 0], np.uint64)[readings.quality])
    for column in columns:
        hashed.update(np.ascontiguousarray(column).data)
    return hashed.hexdigest()
