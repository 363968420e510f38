"""The settings under which each part of a station's published results was made, and who approved it.

Approved days, months and years keep the water day, water year and area of their approval. The rest have those
that the last run recorded. Either may differ from the register as it is now.
"""

import calendar
import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from stageflow._approval.extent import Extent, is_foreign
from stageflow._approval.ledger import Ledger, approved_periods, as_approved, settings_of
from stageflow._register.station import Station
from stageflow._series.days import day_of
from stageflow._time import ALWAYS, DAY, FOREVER, iso


class SignedPeriod(NamedTuple):
    """The times from `first` up to `until` that one approval covers. `station` has its settings."""

    first: int
    until: int
    by: str
    date: str  # on which it was approved
    station: Station

    def __str__(self) -> str:
        settings = settings_of(self.station)
        area = f", an area of {self.station.area_km2:g} km2" if self.station.area_km2 else ""
        return (
            f"{iso(self.first)} until {iso(self.until)}: approved by {self.by} on {self.date}, "
            f"with days from {settings['day_start']}{settings['utc_offset']}{area} and years from "
            f"{calendar.month_name[self.station.year_start_month]}"
        )


@dataclass(frozen=True)
class PublishedSettings:
    """One station's. `signed` is in order of time. It is empty if the ledger lacks the approval."""

    provisional: Station
    extent: Extent | None
    signed: list[SignedPeriod]

    @classmethod
    def of(
        cls, station: Station, recorded: Mapping[str, Any], ledger: Ledger, extent: Extent | None
    ) -> "PublishedSettings":
        """`recorded` is the `settings` in the provenance of the station's results."""
        settings = {
            key: dt.timedelta(seconds=float(value.removesuffix("s"))) if isinstance(value, str) else value
            for key, value in recorded.items()
            if key in Station.model_fields
        }
        signed = []
        if extent and not is_foreign(extent, ledger):
            for first, until, entry in sorted(approved_periods(ledger), key=lambda period: period.first):
                span = max(first, extent.first), min(until, extent.until)
                if span[0] < span[1]:
                    signed.append(SignedPeriod(*span, entry.by, entry.time[:10], as_approved(entry, station)))
        return cls(station.model_copy(update=settings), extent, signed)

    @property
    def approved(self) -> Station:
        """The station as it was last approved. All its approvals have the same water day and year."""
        return self.signed[-1].station if self.signed else self.provisional

    def signed_between(self, first: int, end: int) -> list[SignedPeriod]:
        return [period for period in self.signed if period.first < end and period.until > first]

    def spans(self) -> list[tuple[int, int, Station]]:
        """All time, cut wherever the settings change. Nearly always there is just one span."""
        starts = [(ALWAYS, self.provisional), *((period.first, period.station) for period in self.signed)]
        if self.signed:
            first, station = starts[1]
            starts[1] = station.day_origin + day_of(station, first) * DAY, station  # its whole first day
            starts.append((self.signed[-1].until, self.provisional))
        changes = starts[:1]
        for start, station in starts[1:]:
            if settings_of(station) != settings_of(changes[-1][1]):
                changes.append((start, station))
        ends = [*(start for start, _ in changes[1:]), FOREVER]
        return [(start, end, station) for (start, station), end in zip(changes, ends, strict=True)]

    def at(self, time: int) -> Station:
        return next(station for _, end, station in self.spans() if time < end or end == FOREVER)
