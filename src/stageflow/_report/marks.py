"""The flags in words, and the small marks that qualify a printed figure."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import polars as pl
from markupsafe import Markup, escape

from stageflow._compare.display import figure
from stageflow._export.duration import duration
from stageflow._export.holes import WHOLE, with_gaps_flagged
from stageflow._flags import (
    ABOVE_LIMIT,
    BELOW_LIMIT,
    BRIDGED,
    ESTIMATED,
    INCOMPLETE,
    MISSING,
    SUSPECT,
    UNREDUCED,
    flag_names,
)

GAP = "GAP"  # stands beside the flags' names, for times without records
FLAG_WORDS = {
    GAP: ("No records", "a gap longer than max_gap"),
    "MISSING": ("Missing", "no usable stage"),
    "NO_CONTROL": ("No control", "no control covers the time, so there is no discharge"),
    "DRY": ("Dry", "the level is at or under that of zero flow"),
    "BELOW_LIMIT": ("Below limit", "under the method's lower limit"),
    "ABOVE_LIMIT": ("Above limit", "over the method's upper limit"),
    "NONSTANDARD": ("Nonstandard", "the structure's dimensions are outside the standard"),
    "DROWNED": ("Drowned", "the level downstream holds back the flow"),
    "UNREDUCED": ("Unreduced", "drowned with no reduction: an upper bound, with no uncertainty"),
    "NO_SOLUTION": ("No solution", "past the method's range, so there is no discharge"),
    "NO_SECOND_GAUGE": ("No second gauge", "the second gauge has no reading"),
    "ADJUSTED": ("Adjusted", "a correction or a shift applies"),
    "SUSPECT": ("Suspect", "the stage failed screening, or its source doubts it"),
    "IMPLAUSIBLE": ("Implausible", "the stage cannot be real, so it is neither used nor drawn"),
    "BRIDGED": ("Bridged", "a mean reaches across absent readings"),
    "INCOMPLETE": ("Incomplete", "records that could not be rated are left out"),
    "EXCLUDED": ("Excluded", "left out by an edit, by screening or by its source's code"),
    "ESTIMATED": ("Estimated", "made by an edit, or marked so by its source"),
}
MEANINGS = {
    "e": "estimated or bridged, in whole or part",
    "i": "incomplete: some of the time has no discharge",
    "+": "may be too low: records that could not be rated are left out",
    "?": "suspect stage",
    "u": "upper bound: drowned, with no reduction",
    "x": "outside the method's limits",
}
_NEARLY_WHOLE = 0.9995  # it rounds to 100.0 %: a year may lack 4 hours, and a month 20 minutes
_OF_FLAGS = {
    "e": ESTIMATED | BRIDGED,
    "+": INCOMPLETE,
    "?": SUSPECT,
    "u": UNREDUCED,
    "x": ABOVE_LIMIT | BELOW_LIMIT,
}


class Marked(NamedTuple):
    text: str
    marks: str = ""  # keys of MEANINGS


def flag_words(flags: int) -> str:
    return ", ".join(FLAG_WORDS[name][0].lower() for name in flag_names(flags))


def marked(value: float | None, flags: int, coverage: float = 1.0, has_gap: bool = False) -> Marked:
    return Marked(figure(value), "" if value is None else _marks(flags, has_gap or coverage < _NEARLY_WHOLE))


@functools.cache
def _marks(flags: int, partly_covered: bool) -> str:
    found = {mark for mark, bits in _OF_FLAGS.items() if flags & bits}
    if flags & INCOMPLETE or partly_covered:
        found.add("i")
    return "".join(mark for mark in MEANINGS if mark in found)


def marked_html(text: str, marks: str) -> Markup:
    """A figure with its marks, which are spelled out when the pointer rests on them."""
    return escape(text) + _superscript(marks) if marks else escape(text)


@functools.cache
def _superscript(marks: str) -> Markup:
    return Markup('<sup title="{}">{}</sup>').format("; ".join(MEANINGS[mark] for mark in marks), marks)


def marked_mean(row: dict[str, Any]) -> Marked:
    """The mean of a day, a month or a year, with its marks."""
    if row["estimated"] is None:  # in results of format 1, which bridged missing readings too
        bridged = row["flags"] & MISSING and row["coverage"] >= WHOLE
    else:
        bridged = row["estimated"] > 0
    if "date" in row and row["mean"] is None and row["flags"] & INCOMPLETE:  # it may hide a flood
        return Marked(figure(None), "i+")
    # Nearly every month and year has some record outside the limits, so only days are marked for it.
    flags = row["flags"] if "date" in row else row["flags"] & ~(ABOVE_LIMIT | BELOW_LIMIT)
    return marked(row["mean"], flags | (BRIDGED if bridged else 0), row["coverage"])


def marked_peak(row: dict[str, Any]) -> Marked:
    """A month's or a year's peak. It is marked by its own record's flags, and if the period is incomplete.

    A gap that is too short to matter to a mean can still hide the peak.
    """
    has_gap = row["flags"] & MISSING and row["coverage"] < WHOLE
    return marked(row["max"], row["max_flags"] | row["flags"] & INCOMPLETE, row["coverage"], has_gap)


def marked_lowest(row: dict[str, Any]) -> Marked:
    """A month's or a year's lowest flow. If any record was under the method's limit, the lowest was."""
    return marked(row["min"], row["flags"] & BELOW_LIMIT, row["coverage"])


def marked_total(row: dict[str, Any], column: str) -> Marked:
    """A volume or a runoff. It is marked only if part of the period has no discharge, which it then lacks."""
    return marked(row[column], row["flags"] & INCOMPLETE, row["coverage"])


def has_gaps(daily: pl.DataFrame) -> bool:
    """Whether the record has a gap that no daily mean bridges.

    The flows in such a gap are unknown, so the record's mean, peak and percentiles are marked as incomplete.
    """
    days = with_gaps_flagged(daily)
    return bool(((days["flags"] & MISSING > 0) & (days["coverage"] < WHOLE)).any())


def marked_duration(daily: pl.DataFrame, percents: Sequence[int]) -> dict[int, dict[str, Any]]:
    """The rows of the `duration` table that `export` gives, each with its `marked` discharge."""
    bearing = INCOMPLETE | UNREDUCED | ABOVE_LIMIT | BELOW_LIMIT  # these affect all days of similar flow
    has_gap = has_gaps(daily)
    return {
        percent: row | {"marked": marked(row["discharge"], row["flags"] & bearing, has_gap=has_gap)}
        for percent, row in zip(percents, duration(daily, percents).to_dicts(), strict=True)
    }
