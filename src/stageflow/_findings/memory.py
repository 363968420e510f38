"""What a review remembers of a station, so that a night's review searches only what is new.

It is only ever an aid: whatever is lost, damaged or out of date is worked out again.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import xxhash

from stageflow._register.station import Station
from stageflow._series.readings import Readings

Stretch = tuple[Station, int, int]  # a station's readings from a first time to a last


class Records(Protocol):
    """The archive, as a review reads it."""

    def span(self, station: Station) -> tuple[int, int]:
        """The first and last times of the station's rows. The first is the later if it has none."""

    def readings(self, station: Station, first: int, last: int) -> Readings: ...

    def files_digest(self, station: Station, first: int, last: int) -> str:
        """Of the files that hold those times. It takes no reading of them."""


class Memory:
    """`earlier` is what the last review `kept`. Both hold JSON values."""

    def __init__(self, records: Records, earlier: dict[str, Any]) -> None:
        self._records, self._earlier = records, earlier
        self.kept: dict[str, Any] = {}

    @property
    def is_empty(self) -> bool:
        return not self._earlier

    def recall(
        self,
        name: str,
        settings: str,
        stations: Sequence[Station],
        work: Callable[[], tuple[Any, list[Stretch]]],
    ) -> Any:
        """The result of `work`, which is done again only if the settings or the readings that it used differ.

        `work` also returns the stretches that it used, which are of the `stations`.
        """
        entry, by_id = self._earlier.get(name), {one.id: one for one in stations}
        if entry and entry["settings"] == settings:
            used = []
            for station, first, last, files, values in entry["used"]:
                stretch = by_id[station], first, last
                # A file that has only grown at its end leaves the earlier stretches as they were.
                now = self._records.files_digest(*stretch)
                if now != files and self._values_digest(stretch) != values:
                    break
                used.append([station, first, last, now, values])
            else:
                self.kept[name] = {**entry, "used": used}
                return entry["result"]
        result, stretches = work()
        used = [
            [one[0].id, *one[1:], self._records.files_digest(*one), self._values_digest(one)]
            for one in stretches
        ]
        self.kept[name] = {"settings": settings, "used": used, "result": result}
        return result

    def _values_digest(self, stretch: Stretch) -> str:
        readings, hashed = self._records.readings(*stretch), xxhash.xxh3_64()
        columns = [readings.time, readings.stage, *readings.seconds.values()]
        if stretch[0].quality and readings.quality is not None:
            labels = [xxhash.xxh3_64_intdigest(label.encode()) for label in readings.labels]
            columns.append(np.array([*labels, 0], np.uint64)[readings.quality])
        for column in columns:
            hashed.update(np.ascontiguousarray(column).data)
        return hashed.hexdigest()
