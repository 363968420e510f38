"""Why a station needs attention. Only what is new or awaits approval does; the rest is a note on its page."""

import datetime as dt
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import polars as pl

from stageflow._compare.display import figure, fixed, signed
from stageflow._compare.tables import CONTROL, FRESH_FIT, Row, Tables
from stageflow._flags import INCOMPLETE, UNREDUCED, Flag
from stageflow._register.station import Station
from stageflow._results.manifest import Status
from stageflow._series.balance import RECENT_DAYS, loss
from stageflow._storage.location import Location
from stageflow._time import DAY, FOREVER, micros

ACT, CHECK, NOTE = 2, 1, 0
_RUNS_READ = 100
_DOUBTS = {
    Flag.NO_CONTROL: "no control",
    Flag.NO_SOLUTION: "no solution",
    Flag.SUSPECT: "a suspect stage",
    Flag.IMPLAUSIBLE: "a stage that cannot be real",
    Flag.ABOVE_LIMIT: "a level above the method's limit",
    Flag.UNREDUCED: "drowned flow with no reduction",
    Flag.NO_SECOND_GAUGE: "no reading from the second gauge",
}
_EPOCH = dt.date(1970, 1, 1)
_YEARS_NAMED = 8
_FEWEST_INSIDE = 0.75  # of the gaugings, where 0.95 is expected


class Finding(NamedTuple):
    level: int
    text: str


def read_runs(output: Location) -> tuple[dict[str, Any], dict[str, str]]:
    """The newest run's record, and why each station failed in the last finished run that included it."""
    newest: dict[str, Any] = {}
    failures: dict[str, str] = {}
    seen: set[str] = set()
    for name in sorted((output / "runs").files(), reverse=True)[:_RUNS_READ]:
        try:
            run = json.loads((output / "runs" / name).read_bytes())
            # Approved values that were kept are listed as failures too, but their station was computed.
            failed = [one for one in run["failed"] if one["station"] and not one.get("approved")]
            reasons = {one["station"]: one["reason"] for one in failed}
            finished, selected = run["status"] == "finished", run["selected"]
        except (ValueError, KeyError, TypeError, AttributeError):
            continue
        newest = newest or run
        if finished:
            failures |= {station: reason for station, reason in reasons.items() if station not in seen}
            if selected is None:
                break
            seen.update(selected)
    return newest, failures


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].removesuffix('.')}."


def of_status(station: Station, status: Status, reporting: bool) -> Iterator[Finding]:
    yield from (Finding(ACT, _sentence(text)) for text in (conflict.message for conflict in status.conflicts))
    yield from (
        Finding(NOTE, _sentence(text))
        for text in (*status.warnings, *status.cautions, *status.no_upper_limit)
    )
    for gauge in status.undeclared:
        unused = f"The archive has {gauge.replace('_', ' ')} readings that no control uses."
        yield Finding(CHECK if reporting else NOTE, unused)
    for formula, count in status.unconfirmed.items():
        records = "1 record was" if count == 1 else f"{count:,} records were"
        yield Finding(NOTE, f"{records} computed with an unconfirmed formula: {formula}.")
    if broken := station.periods[-1].control._nonstandard():
        yield Finding(NOTE, f"The structure is outside its standard: {'; '.join(broken)}.")
    if defaulted := station.periods[-1].control._defaulted():
        yield Finding(NOTE, f"Default uncertainties are used for {', '.join(defaulted)}.")


@dataclass(frozen=True)
class Review:
    """The end of a record that someone has yet to look at: all since its approval, or else its last days."""

    since: int
    first_day: dt.date
    after_approval: bool

    @classmethod
    def of(
        cls, station: Station, daily: pl.DataFrame, approved_until: int | None, reporting: bool
    ) -> "Review":
        if approved_until is not None:
            day = (approved_until - station.day_origin) // DAY
            return cls(approved_until, _EPOCH + dt.timedelta(days=day), True)
        if not reporting:
            return cls(FOREVER, dt.date.max, False)
        first = daily["date"].tail(RECENT_DAYS)[0]
        return cls((first - _EPOCH).days * DAY + station.day_origin, first, False)

    def _level(self, time: int) -> int:
        return CHECK if time >= self.since else NOTE

    def of_peak(self, year: Row | None, unrated_peak: int | None) -> Iterator[Finding]:
        """`year` is the one with the highest flow."""
        if unrated_peak is not None:
            higher = "The highest stage on record has no discharge, so the true peak may be higher."
            yield Finding(self._level(unrated_peak), higher)
        if year and (doubts := [what for flag, what in _DOUBTS.items() if year["max_flags"] & flag]):
            doubt = f"The highest flow on record comes with {' and '.join(doubts)}."
            yield Finding(self._level(micros(year["max_time"])), doubt)

    def of_years(self, years: dict[str, Row]) -> Iterator[Finding]:
        """Notes alone, since the days behind them raise a check while they are under review."""
        for column, flag, sentence in (
            ("max_flags", Flag.SUSPECT, "The annual maximum is suspect in {}."),
            (
                "flags",
                Flag.INCOMPLETE,
                "Records that could not be rated are left out of {}, whose figures may be too low.",
            ),
        ):
            if names := [name for name, year in years.items() if year[column] & flag]:
                earlier = len(names) - _YEARS_NAMED
                more = f" and {earlier} earlier" if earlier > 0 else ""
                yield Finding(NOTE, sentence.format(", ".join(names[-_YEARS_NAMED:]) + more))

    def of_days(self, daily: pl.DataFrame) -> Iterator[Finding]:
        under_review = pl.col("date") >= self.first_day
        days = daily.filter(under_review)
        among = (
            f"its {days.height:,} unapproved days" if self.after_approval else f"its last {days.height} days"
        )
        for flag, what in _DOUBTS.items():
            if count := int((days["flags"] & flag.value != 0).sum()):
                yield Finding(CHECK, f"There was {what} on {count:,} of {among}.")
        # The record's first and last days are seldom whole.
        if count := daily.slice(1).head(-1).filter(under_review)["mean"].null_count():
            yield Finding(CHECK, f"There is no daily mean for {count:,} of {among}.")
        flowing = daily.filter(pl.col("mean") > 0, pl.col("flags") & (UNREDUCED | INCOMPLETE) == 0)
        if flowing.height and not flowing["uncertainty"].count():
            yield Finding(NOTE, "The rating states no uncertainty, so the discharge has none.")

    def of_balance(self, balance: pl.DataFrame, unit: str) -> Iterator[Finding]:
        for level, days in ((CHECK, balance.filter(pl.col("date") >= self.first_day)), (NOTE, balance)):
            if lost := loss({name: days[name].to_numpy() for name in ("date", "gain", "gain_uncertainty")}):
                amount = f"{figure(lost['loss'])} ± {figure(lost['uncertainty'], 2)} {unit}"
                dates = f"from {lost['first']} to {lost['last']}"
                yield Finding(level, f"The reach above it loses {amount} {dates}.")
                return

    def of_gaugings(self, compared: Tables, gaugings: list[Row]) -> Iterator[Finding]:
        """A poor control spoils every new record, unless all its gaugings were known at the approval."""
        level = NOTE if self.since == FOREVER else CHECK
        if self.after_approval and gaugings:
            level = self._level(gaugings[-1]["time"])
        refit = [one for one in compared["review"] if one["distinct"]]
        for one in refit:
            errors = f"RMSE {fixed(one['fit_rmse'])} % against the control's {fixed(one['rmse'])} %"
            yield Finding(
                level, f"A fresh fit suits the gaugings better ({errors}). Review it with stageflow fit."
            )
        scores = compared["scores"]
        for one in (one for one in scores if one["method"] == CONTROL):
            if one["distinct"] and one["rank"] > 1 and not (refit and scores[0]["method"] == FRESH_FIT):
                yield Finding(level, f'The gaugings fit "{scores[0]["method"]}" better than the control.')
            if one["inside"] is not None and one["inside"] < _FEWEST_INSIDE:
                share = f"{100 * one['inside']:.0f} % of {one['gaugings']} gaugings"
                yield Finding(level, f"Only {share} lie inside the control's 95 % band.")
            if one["drift"] is not None and abs(one["drift"]) > max(one["drift_uncertainty"], 0.1):
                drift = signed(one["drift"], one["drift_uncertainty"])
                yield Finding(level, f"The control drifts from the gaugings by {drift} % a year.")
