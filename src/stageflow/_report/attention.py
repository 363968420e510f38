"""Why a station needs attention."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import polars as pl

from stageflow._compare.display import figure, signed
from stageflow._compare.tables import CONTROL, Row
from stageflow._flags import Flag
from stageflow._location import Location
from stageflow._pipeline.state import Status
from stageflow._register.station import Station
from stageflow._series.balance import RECENT_DAYS, loss

ACT, CHECK, NOTE = 2, 1, 0
_RUNS_READ = 100
_DOUBTS = {
    Flag.NO_CONTROL: "no control",
    Flag.NO_SOLUTION: "no solution",
    Flag.SUSPECT: "a suspect stage",
    Flag.ABOVE_LIMIT: "a level above the method's limit",
    Flag.UNREDUCED: "drowned flow with no reduction",
    Flag.NO_SECOND_GAUGE: "no reading from the second gauge",
}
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
            reasons = {one["station"]: one["reason"] for one in run["failed"] if one["station"]}
            finished, selected = run["status"] == "finished", run["selected"]
        except (ValueError, KeyError, TypeError):
            continue
        newest = newest or run
        if finished:
            failures |= {station: reason for station, reason in reasons.items() if station not in seen}
            if selected is None:
                break
            seen.update(selected)
    return newest, failures


def of_register(station: Station, status: Status) -> Iterator[Finding]:
    for gauge in status.undeclared:
        yield Finding(CHECK, f"The archive has {gauge.replace('_', ' ')} readings that no control uses.")
    if broken := station.periods[-1].control._nonstandard():
        yield Finding(CHECK, f"The structure is outside its standard: {'; '.join(broken)}.")
    if defaulted := station.periods[-1].control._defaulted():
        yield Finding(NOTE, f"Default uncertainties are used for {', '.join(defaulted)}.")


def of_peak(flags: int, highest_is_unrated: bool) -> Iterator[Finding]:
    if highest_is_unrated:
        yield Finding(CHECK, "The highest stage on record has no discharge, so the true peak may be higher.")
    if doubts := [what for flag, what in _DOUBTS.items() if flags & flag]:
        yield Finding(CHECK, f"The highest flow on record comes with {' and '.join(doubts)}.")


def of_results(daily: pl.DataFrame, balance: pl.DataFrame) -> Iterator[Finding]:
    recent = daily.tail(RECENT_DAYS)
    for flag, what in _DOUBTS.items():
        if days := int((recent["flags"] & flag.value != 0).sum()):
            yield Finding(CHECK, f"There was {what} on {days} of its last {recent.height} days.")
    # The record's first and last days are seldom whole.
    if days := daily.slice(1).head(-1).tail(RECENT_DAYS - 1)["mean"].null_count():
        yield Finding(CHECK, f"There is no daily mean for {days} of its last {recent.height} days.")
    if lost := loss({name: balance[name].to_numpy() for name in ("date", "gain", "gain_uncertainty")}):
        amount = f"{figure(lost['loss'])} ± {figure(lost['uncertainty'], 2)} m³/s"
        yield Finding(CHECK, f"The reach above it loses {amount} from {lost['first']} to {lost['last']}.")
    if daily["mean"].count() and not daily["uncertainty"].count() and (daily["mean"] > 0).any():
        yield Finding(NOTE, "The rating states no uncertainty, so the discharge has none.")


def of_scores(scores: list[Row]) -> Iterator[Finding]:
    for one in (one for one in scores if one["method"] == CONTROL):
        if one["distinct"] and one["rank"] > 1:
            yield Finding(CHECK, f'The gaugings fit "{scores[0]["method"]}" better than the control.')
        if one["inside"] is not None and one["inside"] < _FEWEST_INSIDE:
            share = f"{100 * one['inside']:.0f} % of {one['gaugings']} gaugings"
            yield Finding(CHECK, f"Only {share} lie inside the control's 95 % band.")
        if one["drift"] is not None and abs(one["drift"]) > max(one["drift_uncertainty"], 0.1):
            drift = signed(one["drift"], one["drift_uncertainty"])
            yield Finding(CHECK, f"The control drifts from the gaugings by {drift} % a year.")
