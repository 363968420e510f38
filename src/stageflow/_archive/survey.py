"""What each file of a station holds, as far as planning needs to know, and which of its rows are misdated."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from stageflow._archive.row_selection import SeenValues
from stageflow._series.readings import SECOND_GAUGES, Piece
from stageflow._time import ALWAYS, DAY, FOREVER, iso, micros

MARK_EVERY = 8192  # rows
_BREAK = 366 * DAY  # a longer time without readings ends a spell
_FIRST_GAUGES = micros(dt.datetime(1700, 1, 1, tzinfo=dt.UTC))  # an earlier row may be misdated


@dataclass
class Survey:
    """What one archive file holds. A run reuses it for as long as the file keeps its `stamp`."""

    stamp: list[int | str]
    sha256: str = ""  # empty if `where` rules out its partition, since it is then never opened
    ingested: bool = False
    has_stage: bool = False
    gauges: list[str] = field(default_factory=list)  # the second gauges with any reading
    marks: list[int] = field(default_factory=list)  # times that each stand for an equal share of the rows
    # The first time, last time and rows of each spell of readings. A break of over a year ends a spell.
    spells: list[list[int]] = field(default_factory=list)
    rows: int = 0
    first: int = FOREVER
    last: int = ALWAYS
    roles: list[str] = field(default_factory=list)  # the keys of `Columns` for which it has a column
    seen: SeenValues = field(default_factory=dict)  # the values of any parameter or unit column
    left_out: bool = False  # whether `where` left out any of its rows
    unordered: bool = False  # whether its rows came from a Delta table

    def add(self, piece: Piece) -> None:
        """Add a piece of the file to the survey. The piece must have rows, in order of time."""
        time, marks = piece.time, piece.time[::MARK_EVERY].tolist()
        first, last = marks[0], int(time[-1])
        self.rows, self.first, self.last = self.rows + time.size, min(self.first, first), max(self.last, last)
        self.has_stage = "stage" in piece.columns
        read = (
            one for one in SECOND_GAUGES if one in piece.columns and not np.isnan(piece.columns[one]).all()
        )
        self.gauges = sorted({*self.gauges, *read})
        self.marks += marks
        edges = [0, time.size]
        if any(later - earlier > _BREAK for earlier, later in zip(marks, [*marks[1:], last], strict=True)):
            edges[1:1] = (np.flatnonzero(np.diff(time) > _BREAK) + 1).tolist()
        self.spells += [[int(time[a]), int(time[b - 1]), b - a] for a, b in pairwise(edges)]

    def within(self, first: int, last: int) -> "Survey":
        """The survey without the spells that start before `first` or after `last`."""
        if first <= self.first and self.last <= last:
            return self
        spells = [spell for spell in self.spells if first <= spell[0] <= last]
        return replace(
            self,
            has_stage=self.has_stage and bool(spells),
            marks=[mark for mark in self.marks if first <= mark <= last] or [spell[0] for spell in spells],
            spells=spells,
            rows=sum(spell[2] for spell in spells),
            first=min((spell[0] for spell in spells), default=FOREVER),
            last=max((spell[1] for spell in spells), default=ALWAYS),
        )


def believable_span(surveys: Iterable[Survey], now: int) -> tuple[int, int]:
    """The first and last times of a station's record, leaving out rows that must be misdated.

    Misdated rows are in the future or before 1700, and lie over a year from the rest. A record that lies
    wholly in the future is taken for a projection, and its longest spell is used.
    """
    spells: list[list[int]] = []
    for first, last, rows in sorted(spell for survey in surveys for spell in survey.spells):
        if spells and first - spells[-1][1] <= _BREAK:
            spells[-1][1:] = max(spells[-1][1], last), spells[-1][2] + rows
        else:
            spells.append([first, last, rows])
    if not spells:
        return ALWAYS, FOREVER
    possible = [spell for spell in spells if spell[0] <= now and spell[1] >= _FIRST_GAUGES]
    believed = possible or [max(spells, key=lambda spell: spell[2])]
    return believed[0][0], believed[-1][1]


def misdated(surveys: Mapping[str, Survey], first: int, last: int) -> list[str]:
    """A warning for each file that has rows before `first` or after `last`."""
    sentences = []
    for name, survey in surveys.items():
        if strays := [spell for spell in survey.spells if not first <= spell[0] <= last]:
            rows, earliest = sum(spell[2] for spell in strays), iso(min(spell[0] for spell in strays))
            what = f"a row dated {earliest}" if rows == 1 else f"{rows:,} rows dated from {earliest}"
            sentences.append(
                f"{name} has {what}, far from the rest of the record; left out until corrected. "
                "Check the dates in that file"
            )
    return sentences
