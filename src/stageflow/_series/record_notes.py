"""What a reader of a rated record should be told, beside the flags on its rows."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from stageflow._arrays import Flags
from stageflow._register.station import Station
from stageflow._series.totals import Totals, first_days, months_of, year_starts
from stageflow._time import SECOND, iso, micros

_HOUR = 3600 * SECOND


@dataclass(frozen=True)
class RecordNotes:
    records: int = 0
    flags: dict[str, int] = field(default_factory=dict)  # how many records have each flag that occurs
    unconfirmed: dict[str, int] = field(default_factory=dict)  # and how many rest on each such formula
    long_step: int | None = None  # the usual step, where that is beyond `max_gap`
    last_reading: int | None = None
    ahead: list[int] = field(default_factory=list)  # the first time and the count of rows dated in the future
    untried: list[str] = field(default_factory=list)  # the edits whose estimates have no uncertainty

    @classmethod
    def combined(cls, spans: Iterable["RecordNotes"]) -> "RecordNotes":
        flags, unconfirmed, spans = Counter[str](), Counter[str](), list(spans)
        for one in spans:
            flags.update(one.flags)
            unconfirmed.update(one.unconfirmed)
        ahead = [one.ahead for one in spans if one.ahead]
        return cls(
            sum(one.records for one in spans),
            dict(flags),
            dict(unconfirmed),
            max((one.long_step for one in spans if one.long_step), default=None),
            max((one.last_reading for one in spans if one.last_reading is not None), default=None),
            [ahead[0][0], sum(count for _, count in ahead)] if ahead else [],
            list(dict.fromkeys(edit for one in spans for edit in one.untried)),
        )

    def warnings(self, station: Station) -> list[str]:
        found = [
            f"{edit} has no uncertainty, since the record around it has too few good spells of that length "
            "on which to try the method and measure its error"
            for edit in self.untried
        ]
        found += [text for edit in station.edit for text in edit.unmet_daily_means(station.day_origin)]
        if self.long_step:
            step, max_gap = self.long_step / _HOUR, micros(station.max_gap) / _HOUR
            found.append(
                f"its usual step, {step:.3g}h, exceeds max_gap, {max_gap:.3g}h, so those days have no mean. "
                f'To draw means between such readings, set max_gap = "{math.ceil(1.5 * step)}h"'
            )
        if self.ahead:
            rows = "a record is" if self.ahead[1] == 1 else f"{self.ahead[1]:,} records are"
            found.append(f"{rows} dated in the future, from {iso(self.ahead[0])}; check the logger's clock")
        return found


def cautions(station: Station, first: int, last: int) -> list[str]:
    """The warnings that `check` gives of the controls of those times, such as of a rating that jumps."""
    periods = station.periods_between(first, last)
    return list(dict.fromkeys(text for period in periods for text in period.control._cautions()))


def marked_years(station: Station, years: Totals, flags: Flags, flag: int) -> list[str]:
    """The first day of each water year whose entry in `flags` has the flag."""
    dates = years.date[flags & flag != 0]
    return [
        *map(str, first_days(year_starts(months_of(dates), station.year_start_month)).view("datetime64[D]"))
    ]
