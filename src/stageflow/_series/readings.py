"""One station's readings on one clock, merged from whatever pieces they came in."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import xxhash
from numpy.typing import NDArray

from stageflow._arrays import Floats, Integers, frozen
from stageflow._controls.control import Gauge
from stageflow._jit import kernel
from stageflow._time import ALWAYS, FOREVER

if TYPE_CHECKING:
    import polars as pl

Codes = NDArray[np.int32]
SECOND_GAUGES: tuple[Gauge, ...] = ("tailwater", "crest_tapping")
# The two columns of a piece by which its rows' revisions are ordered, the more significant first.
REVISION = ("revision", "revision_remainder")
_DISPUTED = "disputed"


class Labels:
    """The one encoding of quality codes: each distinct text is numbered as it is met, and no code is -1."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._indexes = {text: index for index, text in enumerate(texts)}

    def codes_of(self, texts: Iterable[str | None]) -> list[int]:
        return [-1 if text is None else self._indexes.setdefault(text, len(self._indexes)) for text in texts]

    def renumbered(self, texts: Iterable[str | None], codes: NDArray[Any]) -> Codes:
        """The codes of another encoding, whose numbers point into `texts`, in this one."""
        return np.take(np.array([*self.codes_of(texts), -1], np.int32), codes)

    def encode(self, column: "pl.Series") -> Codes:
        """The code of each row of a column. Codes come in long runs, so each run is looked up once."""
        import polars as pl

        runs = column.rle().struct.unnest()
        texts = runs["value"].cast(pl.String)
        distinct = texts.drop_nulls().unique(maintain_order=True)
        places = texts.cast(pl.Enum(distinct)).to_physical().cast(pl.Int32).fill_null(-1).to_numpy()
        return np.repeat(self.renumbered(distinct, places), runs["len"].to_numpy())

    def texts(self) -> list[str]:
        return list(self._indexes)


@dataclass(frozen=True)
class Piece:
    """Rows of one file, with the columns that it has: levels in metres, `quality` codes and `REVISION`."""

    time: Integers
    columns: dict[str, NDArray[Any]]

    def take(self, rows: slice | Integers) -> "Piece":
        return Piece(self.time[rows], {name: values[rows] for name, values in self.columns.items()})

    def in_order(self) -> "Piece":
        """Sorted by time. Rows of one time keep their order."""
        return (
            self
            if (self.time[1:] >= self.time[:-1]).all()
            else self.take(np.argsort(self.time, kind="stable"))
        )

    def between(self, first: int, last: int) -> "Piece":
        """The rows from the time `first` to the time `last`, both included. The piece must be sorted."""
        return self.take(slice(*self.time.searchsorted([first, last + 1])))


@dataclass(frozen=True)
class Readings:
    """`time` rises strictly. Levels are in metres, and NaN where missing."""

    time: Integers
    stage: Floats
    seconds: dict[Gauge, Floats] = field(default_factory=dict)
    quality: Codes | None = None  # indexes into `labels`; -1 for none
    labels: Sequence[str] = ()
    overruled: Integers = field(default_factory=lambda: np.empty(0, np.int64))  # times of replaced duplicates
    # The times at which rows differed and nothing said which was right. Such a reading is SUSPECT.
    disputed: Integers = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def span(self) -> tuple[int, int]:
        """The first and last times. With no rows, the first comes after the last, so the span is empty."""
        return (int(self.time[0]), int(self.time[-1])) if self.time.size else (FOREVER, ALWAYS)

    def between(self, first: int, last: int) -> "Readings":
        rows = self.rows(first, last + 1)
        seconds = {gauge: level[rows] for gauge, level in self.seconds.items()}
        quality = None if self.quality is None else self.quality[rows]
        time, stage, disputed = self.time[rows], self.stage[rows], self.disputed
        if disputed.size:
            disputed = disputed[(disputed >= first) & (disputed <= last)]
        return Readings(time, stage, seconds, quality, self.labels, self.overruled, disputed)

    def quality_digests(self, rows: slice) -> list[NDArray[Any]]:
        """A column with a digest of each row's quality code, or no column if none of the rows has a code.

        A code's number depends on which files were read first, so digests of a record use these instead.
        """
        if self.quality is None or self.quality[rows].max(initial=-1) < 0:
            return []
        digests = [xxhash.xxh3_64_intdigest(label.encode()) for label in self.labels]
        return [np.array([*digests, 0], np.uint64)[self.quality[rows]]]

    def rows(self, start: int, end: int) -> slice:
        """The rows from the time `start` up to `end`."""
        first, last = self.time.searchsorted([start, end]).tolist()
        return slice(first, last)


def merge(
    pieces: Sequence[Piece],
    second_gauge_max_gap: int,
    labels: Sequence[str] = (),
    unordered: Sequence[Piece] = (),
) -> Readings:
    """One reading for each time.

    Where a time occurs twice, the greatest revision wins and then the later row, for the columns that its
    piece has. The `unordered` pieces follow the others, but no row of theirs is later than another: where
    they differ at one time and revision, that time is `disputed`.
    """
    pieces = [*pieces, *(one for alike in _by_subject(unordered) for one in _ordered_by_value(alike, labels))]
    time, stage, overruled = _latest(pieces, "stage")
    seconds = {}
    for gauge in SECOND_GAUGES:
        if any(gauge in piece.columns for piece in pieces):
            own_time, level, _ = _latest(pieces, gauge)
            seconds[gauge] = np.empty(time.size)
            _interpolate(frozen(own_time), frozen(level), frozen(time), second_gauge_max_gap, seconds[gauge])
    own_time, quality, _ = _latest(pieces, "quality")
    if own_time.size and not np.array_equal(own_time, time):
        nearest = np.minimum(np.searchsorted(own_time, time), own_time.size - 1)
        quality = np.where(own_time[nearest] == time, quality[nearest], np.int32(-1))
    disputed = np.empty(0, np.int64)
    if any(_DISPUTED in piece.columns for piece in pieces):
        disputed = np.intersect1d(np.concatenate([*map(_disputed_times, _by_subject(pieces))]), time)
    return Readings(time, stage, seconds, quality if own_time.size else None, labels, overruled, disputed)


def _by_subject(pieces: Sequence[Piece]) -> tuple[list[Piece], list[Piece]]:
    """The pieces with stage, and those with only a second gauge. The two kinds never dispute a time."""
    with_stage = [piece for piece in pieces if "stage" in piece.columns]
    return with_stage, [piece for piece in pieces if "stage" not in piece.columns]


def _joined(pieces: Sequence[Piece], column: str) -> NDArray[Any]:
    """One column of all the pieces, with blanks for a piece that lacks it."""
    blanks = {"quality": np.int32(-1), REVISION[0]: -np.inf, REVISION[1]: 0.0, _DISPUTED: False}
    blank = blanks.get(column, np.nan)
    return np.concatenate(
        [one.columns[column] if column in one.columns else np.full(one.time.size, blank) for one in pieces]
    )


def _ordered_by_value(pieces: list[Piece], labels: Sequence[str]) -> list[Piece]:
    """The pieces' rows in an order that depends on their values alone, with the disputed ones marked.

    Of the rows of one time and revision, the last has the highest stage.
    """
    if not pieces:
        return pieces
    time = np.concatenate([piece.time for piece in pieces])
    if (time[1:] > time[:-1]).all() or np.diff(np.sort(time)).all():
        return pieces
    present = {name for piece in pieces for name in piece.columns}
    names = [name for name in (*REVISION, "stage", *SECOND_GAUGES, "quality") if name in present]
    columns = {name: _joined(pieces, name) for name in names}
    # A code's number depends on which file was read first, so codes go by their text. NaN comes first.
    text_order = Labels(sorted(labels))
    keys = {
        name: text_order.renumbered(labels, values) if name == "quality" else np.fmax(values, -np.inf)
        for name, values in columns.items()
    }
    order = np.lexsort([*reversed(keys.values()), time])
    rows = Piece(time, columns).take(order)
    tied, differs = rows.time[1:] == rows.time[:-1], np.zeros(time.size - 1, np.bool_)
    for name, key in keys.items():
        changes = key[order[1:]] != key[order[:-1]]
        if name in REVISION:
            tied &= ~changes
        else:
            differs |= changes
    tie = np.append(0, np.cumsum(~tied))  # rows of one time and revision share a number
    return [Piece(rows.time, rows.columns | {_DISPUTED: np.isin(tie, tie[1:][tied & differs])})]


def _disputed_times(pieces: list[Piece]) -> Integers:
    """The times whose winning row is a disputed one. A greater revision therefore settles a dispute."""
    marked = [Piece(one.time, one.columns | {_DISPUTED: _joined([one], _DISPUTED)}) for one in pieces]
    time, is_disputed, _ = _latest(marked, _DISPUTED)
    return time[np.flatnonzero(is_disputed)]


def _latest(pieces: Sequence[Piece], column: str) -> tuple[Integers, NDArray[Any], Integers]:
    """A column's distinct times, the winning value at each, and the times of the rows that lost."""
    having = [piece for piece in pieces if column in piece.columns and piece.time.size]
    if not having:
        return np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64)
    time, values = having[0].time, having[0].columns[column]
    if len(having) > 1:
        time = np.concatenate([piece.time for piece in having])
        values = np.concatenate([piece.columns[column] for piece in having])
    if (time[1:] > time[:-1]).all():
        return time, values, time[:0]
    if any(REVISION[0] in piece.columns for piece in having):
        order = np.lexsort([*(_joined(having, name) for name in reversed(REVISION)), time])
    else:
        order = np.argsort(time, kind="stable")
    time = time[order]
    last = np.append(time[1:] != time[:-1], True)
    return time[last], values[order[last]], time[~last]


@kernel
def _interpolate(own_time: Integers, level: Floats, time: Integers, max_gap: int, out: Floats) -> None:
    """Linear between two readings that are no more than `max_gap` apart."""
    before, after = -1, 0
    for i in range(time.size):
        while after < own_time.size and (own_time[after] < time[i] or math.isnan(level[after])):
            if not math.isnan(level[after]):
                before = after
            after += 1
        out[i] = math.nan
        if after < own_time.size and own_time[after] == time[i]:
            out[i] = level[after]
        elif after < own_time.size and before >= 0 and own_time[after] - own_time[before] <= max_gap:
            share = (time[i] - own_time[before]) / (own_time[after] - own_time[before])
            out[i] = level[before] + share * (level[after] - level[before])
