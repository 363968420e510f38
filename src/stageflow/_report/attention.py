"""What a station's page says at its head: its open findings, and notes on its results.

Which findings there are is decided in `_findings`. A note raises no alert, unless it tells more of a finding.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import polars as pl

from stageflow._compare.display import fixed, signed
from stageflow._compare.tables import CONTROL, FRESH_FIT, Row, Tables
from stageflow._findings.finding import Finding, FindingKind
from stageflow._findings.flagged_days import DOUBTS
from stageflow._findings.run_findings import sentence
from stageflow._flags import INCOMPLETE, UNREDUCED, Flag
from stageflow._register.station import Station
from stageflow._report.page_units import minute
from stageflow._results.manifest import Status
from stageflow._time import SECOND, micros

ACT, CHECK, NOTE = 2, 1, 0
_YEARS_NAMED = 8
_FEWEST_INSIDE = 0.75  # of the gaugings, where 0.95 is expected


class Remark(NamedTuple):
    """A line at the head of a page. The fields after `text` are given if it is a finding."""

    level: int
    text: str
    id: str | None = None
    kind: str | None = None
    when: str | None = None
    span: list[int] | None = None  # in milliseconds, for the hydrograph to zoom to
    proposal: str | None = None

    @classmethod
    def of(cls, finding: Finding) -> "Remark":
        start, when, span = finding.start, None, None
        if start is not None:
            until = finding.until or start
            when = minute(start) + (f" to {minute(until)}" if until - start > SECOND else "")
            span = [start // 1000, until // 1000]
        is_urgent = finding.kind in (FindingKind.FAILED, FindingKind.CONFLICT) or (
            finding.kind is FindingKind.STOPPED and start is not None
        )
        level, kind = ACT if is_urgent else CHECK, str(finding.kind)
        return cls(level, finding.message, finding.id, kind, when, span, finding.proposal_text)


def of_status(station: Station, status: Status) -> Iterator[Remark]:
    for text in (*status.warnings, *status.cautions, *status.no_upper_limit):
        yield Remark(NOTE, sentence(text))
    for formula, count in status.unconfirmed.items():
        records = "1 record was" if count == 1 else f"{count:,} records were"
        yield Remark(NOTE, f"{records} computed with an unconfirmed formula: {formula}.")
    if broken := station.periods[-1].control._nonstandard():
        yield Remark(NOTE, f"The structure is outside its standard: {'; '.join(broken)}.")
    if defaulted := station.periods[-1].control._defaulted():
        yield Remark(NOTE, f"Default uncertainties are used for {', '.join(defaulted)}.")


def of_peak(year: Row | None, unrated_peak: int | None, remarks: Sequence[Remark]) -> Iterator[Remark]:
    """`year` is the one with the highest flow. The peak is to be checked while an open finding covers it."""

    def level(time: int) -> int:
        spans = (one.span for one in remarks if one.kind in (FindingKind.BEYOND, FindingKind.FLAGGED))
        return CHECK if any(span and span[0] <= time // 1000 < span[1] for span in spans) else NOTE

    if unrated_peak is not None:
        higher = "The highest stage on record has no discharge, so the true peak may be higher."
        yield Remark(level(unrated_peak), higher)
    if year and (doubts := [what for flag, what in DOUBTS.items() if year["max_flags"] & flag]):
        doubt = f"The highest flow on record comes with {' and '.join(doubts)}, so it is less sure."
        yield Remark(level(micros(year["max_time"])), doubt)


def of_years(years: dict[str, Row]) -> Iterator[Remark]:
    for column, flag, template in (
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
            yield Remark(NOTE, template.format(", ".join(names[-_YEARS_NAMED:]) + more))


def of_days(daily: pl.DataFrame) -> Iterator[Remark]:
    flowing = daily.filter(pl.col("mean") > 0, pl.col("flags") & (UNREDUCED | INCOMPLETE) == 0)
    if flowing.height and not flowing["uncertainty"].count():
        yield Remark(NOTE, "The rating states no uncertainty, so the discharge has none.")


def of_gaugings(compared: Tables, remarks: Sequence[Remark]) -> Iterator[Remark]:
    """What `compare` says of the control. It is to be checked while any gauging is an open finding."""
    level = CHECK if any(one.kind == FindingKind.GAUGING for one in remarks) else NOTE
    refit = [one for one in compared["review"] if one["distinct"]]
    for one in refit:
        errors = f"RMSE {fixed(one['fit_rmse'])} % against the control's {fixed(one['rmse'])} %"
        yield Remark(
            level, f"A fresh fit suits the gaugings better ({errors}). Review it with stageflow fit."
        )
    scores = compared["scores"]
    for one in (one for one in scores if one["method"] == CONTROL):
        if one["distinct"] and one["rank"] > 1 and not (refit and scores[0]["method"] == FRESH_FIT):
            yield Remark(level, f'The gaugings fit "{scores[0]["method"]}" better than the control.')
        if one["inside"] is not None and one["inside"] < _FEWEST_INSIDE:
            share = f"{100 * one['inside']:.0f} % of {one['gaugings']} gaugings"
            yield Remark(level, f"Only {share} lie inside the control's 95 % band.")
        if one["drift"] is not None and abs(one["drift"]) > max(one["drift_uncertainty"], 0.1):
            drift = signed(one["drift"], one["drift_uncertainty"])
            yield Remark(level, f"The control drifts from the gaugings by {drift} % a year.")
