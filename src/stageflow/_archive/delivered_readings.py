"""The readings that an archive's inboxes have delivered, so that none can ever undo a later correction.

A reading is known by its station, time and value, whatever file it comes in. The hashes that stand for
readings are part of the archive's format, so how they are made must never change.
"""

import datetime as dt
import math
import uuid
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import polars as pl
import xxhash
from numpy.typing import NDArray

from stageflow._archive.replaced_readings import revisions
from stageflow._archive.taken_files import INBOX_MEMORY, Hashes, is_among, packed, unpacked
from stageflow._arrays import Integers
from stageflow._errors import ConfigError
from stageflow._readers.incoming import GAUGES, UNREADABLE, differ_in_level, settle, stacked, times_of
from stageflow._series.readings import Labels
from stageflow._storage.location import Location

REPEATED = "repeated"  # a column of marks: a bit for each of `_VALUES` that the inbox has delivered before
_VALUES = (*GAUGES, "quality")
_LEVEL_STEPS = 1e7  # in a metre; levels that agree so closely are the same reading

Files = list[tuple[str, list[pl.DataFrame]]]  # each stage file's name, and its rows of one station and year


class _Delivered(NamedTuple):
    """Values of one station and calendar month."""

    station: str
    month: int  # since 1970
    hashes: Hashes


class DeliveredReadings:
    """Every reading that the archive's inboxes have delivered. The caller holds the archive's lock.

    Each run adds one file of hashes for each month that it brought readings of. A hash stands for a station,
    a time and one value: a gauge's level, or a stage together with its quality code.
    """

    def __init__(self, archive: Location) -> None:
        self._archive, self._folder = archive, archive / INBOX_MEMORY / "delivered"
        self._months: dict[int, Hashes] = {}
        self._of_this_file: list[_Delivered] = []
        self._new: dict[tuple[str, int], list[Hashes]] = defaultdict(list)  # by station and month

    def add_replaced(self, stations: Iterable[str], since: dt.datetime | None = None) -> None:
        """Count as delivered the old values of the stations' replaced readings, from `since` on or else all.

        A value that someone has corrected must not come back through an inbox, even if it first came by
        `ingest`, or under a release that kept no record of deliveries.
        """
        stage, quality = pl.col("stage").fill_null(math.nan), pl.col("quality").fill_null("")
        for station in stations:
            replaced = revisions(self._archive, station, since).with_columns(stage, quality)
            for _, month, _, hashes in _hashes_by_month(station, replaced):
                self._new[station, month].append(hashes)

    def marked(self, station: str, frame: pl.DataFrame) -> pl.DataFrame:
        """Rows of the file that is being read, with a column `REPEATED` if any value was delivered before."""
        marks = np.zeros(frame.height, np.uint8)
        for name, month, rows, hashes in _hashes_by_month(station, frame):
            known = is_among(hashes, self._saved(month))
            if earlier := self._new.get((station, month)):
                known |= np.isin(hashes, np.concatenate(earlier))
            marks[rows[known]] |= 1 << _VALUES.index(name)
            self._of_this_file.append(_Delivered(station, month, hashes[~known]))
        return frame.hstack([pl.Series(REPEATED, marks)]) if marks.any() else frame

    def end_file(self, *, accepted: bool) -> None:
        """The readings of a file that is refused have not been delivered."""
        for station, month, hashes in self._of_this_file if accepted else ():
            if hashes.size:
                self._new[station, month].append(hashes)
        self._of_this_file = []

    def save(self, unstored: Collection[tuple[str, int]] = ()) -> None:
        """Record this run's readings, but for the stations and years that could not be stored.

        Call it only once the disk has the readings themselves, or a power cut could lose them for good.
        """
        by_month: dict[int, list[Hashes]] = defaultdict(list)
        for (station, month), hashes in self._new.items():
            if (station, 1970 + month // 12) not in unstored:
                by_month[month] += hashes
        names = []
        for month, hashes in by_month.items():
            names.append(f"{np.datetime64(month, 'M')}/{uuid.uuid4().hex}.bin")
            (self._folder / names[-1]).write_bytes(packed(np.concatenate(hashes)), durable=True)
        self._folder.sync(names, content=False)

    def _saved(self, month: int) -> Hashes:
        """The hashes that earlier runs recorded for a month, in order."""
        if month not in self._months:
            folder, parts = self._folder / str(np.datetime64(month, "M")), [np.empty(0, np.uint64)]
            names = list(folder.files())
            for name, content in zip(names, folder.read_many(names), strict=True):
                if (hashes := unpacked(content)) is None:
                    raise MemoryDamaged(
                        f"{folder / name}: this record of delivered readings is damaged. Restore it from a "
                        "backup. If you remove it instead, first clear the inbox of files from that month"
                    )
                parts.append(hashes)
            self._months[month] = np.sort(np.concatenate(parts))
        return self._months[month]


class MemoryDamaged(ConfigError):
    """The inbox cannot tell which readings it has delivered, so it must deliver none."""


def _hashes_by_month(station: str, frame: pl.DataFrame) -> Iterator[tuple[str, int, Integers, Hashes]]:
    """For each of `_VALUES` and each calendar month: the rows that state the value, and their hashes."""
    months = times_of(frame).view("datetime64[us]").astype("datetime64[M]").view(np.int64)
    order = np.argsort(months, kind="stable")
    by_month = np.split(order, np.flatnonzero(np.diff(months[order])) + 1) if order.size else []
    for name, stated, hashes in _hashes(station, frame):
        for of_month in by_month:
            if (rows := of_month[stated[of_month]]).size:
                yield name, int(months[rows[0]]), rows, hashes[rows]


def _hashes(station: str, frame: pl.DataFrame) -> Iterator[tuple[str, NDArray[np.bool_], Hashes]]:
    """For each of `_VALUES` that the frame has: its name, the rows that state it, and each row's hash."""
    moments = _mixed(times_of(frame).view(np.uint64) ^ _hash_of(station))
    of_stage = moments
    for name in (name for name in _VALUES if name in frame.columns):
        column = frame[name]
        stated = (
            column.is_not_null().to_numpy(writable=True)
            if column.null_count()
            else np.ones(frame.height, np.bool_)
        )
        if name == "quality":
            codes = (labels := Labels()).encode(column)
            texts = np.array([*map(_hash_of, labels.texts()), 0], np.uint64)
            yield name, stated, _mixed(of_stage ^ texts[codes])
            continue
        levels = column.to_numpy()
        stated &= levels != UNREADABLE  # such a cell never replaces a reading, and may be read another night
        steps = np.where(np.isfinite(levels), np.rint(levels * _LEVEL_STEPS) + 0.0, math.inf)
        hashes = _mixed(_mixed(moments ^ _hash_of(name)) ^ steps.view(np.uint64))
        of_stage = hashes if name == "stage" else of_stage
        yield name, stated, hashes


def _hash_of(text: str) -> np.uint64:
    return np.uint64(xxhash.xxh3_64_intdigest(text.encode()))


def _mixed(values: Hashes) -> Hashes:
    """The finaliser of SplitMix64, through which each bit of a value moves every bit of the result."""
    values = (values ^ (values >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    values = (values ^ (values >> 27)) * np.uint64(0x94D049BB133111EB)
    return np.asarray(values ^ (values >> 31), np.uint64)


def without_repeats(files: Files, archived: pl.DataFrame | None) -> tuple[Files, Integers, Counter[str]]:
    """Take out of the files' rows every value that is marked as `REPEATED`.

    Returns what is left, the times of the rows that had nothing new, and for each file how many of its
    repeated stages have since been replaced or removed. A new quality code on a repeated stage is kept only
    if the archive still has that stage, since the code does not describe the correction.
    """
    left: Files = []
    repeats, withheld = [np.empty(0, np.int64)], Counter[str]()
    for file, frames in files:
        rows = stacked(frames)
        if REPEATED in rows.columns:
            marks, rows = rows[REPEATED].fill_null(0).to_numpy(), rows.drop(REPEATED)
            blank = {name: marks & (1 << bit) != 0 for bit, name in enumerate(_VALUES)}
            if "stage" in rows.columns:
                earlier = [frame for _, own in left for frame in own]
                replaced = blank["stage"] & _is_replaced(rows, earlier, archived)
                blank["quality"] |= replaced
                withheld[file] += int(replaced.sum())
            rows = rows.with_columns(
                rows[name].set(pl.Series(blank[name]), None) for name in _VALUES if name in rows.columns
            )
            news = rows.select(pl.any_horizontal(pl.exclude("time").is_not_null())).to_series()
            repeats.append(times_of(rows)[~news.to_numpy()])
            rows = rows.filter(news)
        if rows.height:
            left.append((file, [rows]))
    return left, np.unique(np.concatenate(repeats)), withheld


def _is_replaced(
    rows: pl.DataFrame, earlier: list[pl.DataFrame], archived: pl.DataFrame | None
) -> NDArray[np.bool_]:
    """Which rows have a stage other than the one that the archive has after the `earlier` rows are merged."""
    frames = earlier if archived is None else [archived, *earlier]
    current = settle(frames)[0] if frames else None
    if current is None or "stage" not in current.columns:
        return np.ones(rows.height, np.bool_)
    places = np.minimum(times_of(current).searchsorted(times_of(rows)), current.height - 1)
    absent = times_of(current)[places] != times_of(rows)
    return np.asarray(absent | differ_in_level(rows["stage"].to_numpy(), current["stage"].to_numpy()[places]))
