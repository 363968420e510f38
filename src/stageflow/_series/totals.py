"""Sums over days, months or years, in a form that can be summed again."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Flags, Floats, Integers
from stageflow._controls.terms import PARTS
from stageflow._register.station import Station

# The columns of `part_sums` are the systematic PARTS of a control, and then the error of an edit's estimate.
SYSTEMATIC = len(PARTS)
OF_THE_EDIT = SYSTEMATIC - 1

Columns = dict[str, NDArray[Any]]


@dataclasses.dataclass(frozen=True)
class Totals:
    """A row for each day, or for each run of days such as a month.

    The `part_` arrays are a second, longer table, which keeps the systematic errors apart by their source. It
    has an entry for each row and each control or edit that bears on that row.

    A run stores these arrays as bytes, so the fields' order and types are part of the stored format.
    """

    date: Integers  # of the row's first day, in days since 1970
    covered: Floats  # s
    estimated: Floats  # s
    volume: Floats  # m3
    low: Floats  # the lowest record; this and `high` are infinite if there is none
    high: Floats
    high_time: Integers
    high_flags: Flags  # of the highest record
    opening: Floats  # the discharge at the row's start, or NaN if no line passes there
    closing: Floats  # likewise at its end
    flags: Flags
    random: Floats  # the random variance of the volume
    # What the row adds to the random variance of a longer period. It differs from `random` because a record
    # near midnight has weight in two days, and its error is the same in both.
    random_share: Floats
    part_row: Integers  # the row to which the entry belongs
    part_time: Integers  # a time within the entry's control or edit, by which that is found again
    part_sums: Floats  # the systematic standard uncertainties of the volume

    def to_bytes(self) -> bytes:
        counts = np.array([self.date.size, self.part_row.size], "<i8")
        return b"".join([counts.tobytes(), *(values.tobytes() for values in vars(self).values())])

    @classmethod
    def from_bytes(cls, content: bytes) -> "Totals":
        rows, entries = np.frombuffer(content, "<i8", 2).tolist()
        arrays, offset = {}, 16
        for name, kind in _KINDS.items():
            count = entries * SYSTEMATIC if name == "part_sums" else entries if name in _PARTS else rows
            arrays[name] = np.frombuffer(content, kind, count, offset)
            offset += arrays[name].nbytes
        return cls(**(arrays | {"part_sums": arrays["part_sums"].reshape(-1, SYSTEMATIC)}))

    @classmethod
    def joined(cls, pieces: Sequence["Totals"]) -> "Totals":
        """The totals of consecutive spans of time, one after another."""
        if len(pieces) < 2:
            return pieces[0] if pieces else cls.from_bytes(bytes(16))
        arrays = {name: np.concatenate([getattr(piece, name) for piece in pieces]) for name in _KINDS}
        starts = np.cumsum([0, *(piece.date.size for piece in pieces[:-1])])
        arrays["part_row"] += np.repeat(starts, [piece.part_row.size for piece in pieces])
        return cls(**arrays)

    def of_days(self, days: range) -> "Totals":
        """The rows that start on those days."""
        first, end = np.searchsorted(self.date, [days.start, days.stop]).tolist()
        entries = np.flatnonzero((self.part_row >= first) & (self.part_row < end))
        arrays: dict[str, Any] = {
            name: one[entries] if name in _PARTS else one[first:end] for name, one in vars(self).items()
        }
        return Totals(**(arrays | {"part_row": arrays["part_row"] - first}))

    def in_order(self) -> "Totals":
        if (self.date[1:] > self.date[:-1]).all():
            return self
        order = np.argsort(self.date)
        arrays: dict[str, Any] = {
            name: one if name in _PARTS else one[order] for name, one in vars(self).items()
        }
        arrays["part_row"] = np.argsort(order)[self.part_row]
        return Totals(**arrays)

    def by_month(self, cuts: Sequence[int] = ()) -> "Totals":
        """A row for each month. A new row also starts on each of the days in `cuts`."""
        return self._gathered(months_of(self.date), cuts)

    def by_year(self, start_month: int, cuts: Sequence[int] = ()) -> "Totals":
        return self._gathered(year_starts(months_of(self.date), start_month), cuts)

    def whole(self) -> "Totals":
        """All the rows summed into one. An empty table stays empty."""
        return self._gathered(np.zeros(self.date.size, np.int64), ())

    def compact(self, station: Station) -> "Totals":
        """The same totals, with one entry in place of all those that share a row, a control and an edit."""
        changes = sorted({*(one.start for one in station.periods), *(one.span[0] for one in station.edit)})
        between = np.searchsorted(changes, self.part_time, side="right")
        entries, sums = summed(self.part_row, between, self.part_sums)
        return dataclasses.replace(
            self, part_row=self.part_row[entries], part_time=self.part_time[entries], part_sums=sums
        )

    def _gathered(self, keys: Integers, cuts: Sequence[int]) -> "Totals":
        """Sum each run of rows that have the same key. A run also ends before each of the days in `cuts`."""
        if not self.date.size:
            return self
        opens = np.ones(keys.size, np.bool_)
        opens[1:] = keys[1:] != keys[:-1]
        opens[np.searchsorted(self.date, [day for day in cuts if day <= self.date[-1]])] = True
        starts, row = np.flatnonzero(opens), np.cumsum(opens) - 1
        high = np.maximum.reduceat(self.high, starts)
        highest = np.flatnonzero(self.high == high[row])
        peaks = highest[np.searchsorted(highest, starts)]
        random = np.add.reduceat(self.random_share, starts)
        return Totals(
            date=self.date[starts],
            covered=np.add.reduceat(self.covered, starts),
            estimated=np.add.reduceat(self.estimated, starts),
            volume=np.add.reduceat(self.volume, starts),
            low=np.minimum.reduceat(self.low, starts),
            high=high,
            high_time=self.high_time[peaks],
            high_flags=self.high_flags[peaks],
            opening=self.opening[starts],
            closing=self.closing[np.append(starts[1:], keys.size) - 1],
            flags=np.bitwise_or.reduceat(self.flags, starts),
            random=random,
            random_share=random,
            part_row=row[self.part_row],
            part_time=self.part_time,
            part_sums=self.part_sums,
        )


_PARTS = ("part_row", "part_time", "part_sums")
_KINDS = {
    field.name: {Integers: np.int64, Flags: np.uint32, Floats: np.float64}[field.type]  # type: ignore[index]
    for field in dataclasses.fields(Totals)
}


def months_of(days: Integers) -> Integers:
    """The month of each day. Both are counted from January 1970."""
    return days.view("datetime64[D]").astype("datetime64[M]").view(np.int64)


def first_days(months: Integers) -> Integers:
    return months.view("datetime64[M]").astype("datetime64[D]").view(np.int64)


def year_starts(months: Integers, start_month: int) -> Integers:
    """The month in which each month's water year began."""
    return months - (months - (start_month - 1)) % 12


def summed(rows: Integers, groups: Integers, sums: Floats) -> tuple[Integers, Floats]:
    """For each distinct pair of row and group: the index of its first entry, and the sum of its entries."""
    order = np.lexsort((rows, groups))
    if not order.size:
        return order, sums
    rows, groups, opens = rows[order], groups[order], np.ones(order.size, np.bool_)
    opens[1:] = (rows[1:] != rows[:-1]) | (groups[1:] != groups[:-1])
    starts = np.flatnonzero(opens)
    return order[starts], np.add.reduceat(sums[order], starts)
