"""What a reader of a rated record should be told, beside the flags on its rows."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from stageflow._register.station import Station
from stageflow._time import SECOND, micros

if TYPE_CHECKING:
    from stageflow._series.totals import Totals


@dataclass(frozen=True)
class Findings:
    records: int = 0
    flags: dict[str, int] = field(default_factory=dict)  # how many records have each flag that occurs
    unconfirmed: dict[str, int] = field(default_factory=dict)  # and how many rest on each such formula
    long_step: int | None = None  # the usual step, where that is beyond `max_gap`
    last_reading: int | None = None
    untried: list[str] = field(default_factory=list)  # the edits whose estimates have no uncertainty

    @classmethod
    def combined(cls, spans: Iterable["Findings"]) -> "Findings":
        flags, unconfirmed, spans = Counter[str](), Counter[str](), list(spans)
        for one in spans:
            flags.update(one.flags)
            unconfirmed.update(one.unconfirmed)
        return cls(
            sum(one.records for one in spans),
            dict(flags),
            dict(unconfirmed),
            max((one.long_step for one in spans if one.long_step), default=None),
            max((one.last_reading for one in spans if one.last_reading is not None), default=None),
            list(dict.fromkeys(edit for one in spans for edit in one.untried)),
        )


def cautions(station: Station, first: int, last: int) -> list[str]:
    """What `check` knows of the controls of those times that may make a discharge wrong with no flag."""
    periods = station.periods_between(first, last)
    return list(dict.fromkeys(text for period in periods for text in period.control._cautions()))


def step_warning(station: Station, step: int) -> str:
    def hours(length: int) -> str:
        return f"{length / SECOND / 3600:.3g}h"

    return (
        f"its usual step, {hours(step)}, exceeds max_gap, {hours(micros(station.max_gap))}, so those days "
        f'have no mean. To draw means between readings, set max_gap = "{-(-3 * step // (7200 * SECOND))}h"'
    )


def untried_warning(edit: str) -> str:
    return f"{edit} has no uncertainty, since too few spells of its length are known around it"


def marked_years(station: Station, years: "Totals", of_the_peak: bool, flag: int) -> Iterator[str]:
    """The first day of each water year that has the flag, or whose highest record has."""
    from stageflow._series.totals import first_days, months_of, year_starts

    marked = (years.high_flags * (years.high > 0) if of_the_peak else years.flags) & flag != 0
    if marked.any():
        starts = first_days(year_starts(months_of(years.date[marked]), station.year_start_month))
        yield from map(str, starts.view("datetime64[D]"))
