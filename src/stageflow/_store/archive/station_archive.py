"""One station's files in the archive, from which any span of time can be read in bounded memory."""

import uuid
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from stageflow._errors import DataError
from stageflow._location import Location
from stageflow._register.pipeline import Archive
from stageflow._series.readings import SECOND_GAUGES, Piece, Readings, merge
from stageflow._store.archive.listing import Listing
from stageflow._store.archive.with_pyarrow import PIECE_ROWS, ArchiveFile, Labels
from stageflow._time import ALWAYS, FOREVER

_MARK_EVERY = 8192  # rows
_ROWS_KEPT = 2_000_000


@dataclass(frozen=True)
class Survey:
    """What a file holds, as far as planning needs to know. It stays true while `stamp` does."""

    stamp: list[int | str]
    sha256: str
    rows: int
    first: int
    last: int
    has_stage: bool
    gauges: list[str]  # the second gauges with any reading
    marks: list[int]  # times that each stand for an equal share of the rows


@dataclass(frozen=True)
class _Spilled:
    """A sorted piece of a file that is too large to keep, set aside on disk."""

    files: dict[str, Path]

    @classmethod
    def of(cls, piece: Piece, folder: Path) -> "_Spilled":
        files = {}
        for name, values in {"time": piece.time, **piece.columns}.items():
            files[name] = folder / f"{uuid.uuid4().hex}.npy"
            np.save(files[name], values)
        return cls(files)

    def between(self, first: int, last: int) -> Piece:
        mapped = {name: np.asarray(np.load(file, mmap_mode="r")) for name, file in self.files.items()}
        return Piece(mapped.pop("time"), mapped).between(first, last)


def _stated(piece: Piece) -> Iterator[Piece]:
    """An ingested year has a column if any of its sources had. Its blanks must not overrule a user's file."""
    for name, values in piece.columns.items():
        blank = values < 0 if name == "quality" else np.isnan(values)
        column = Piece(piece.time, {name: values})
        yield column if name == "stage" else column.take(np.flatnonzero(~blank))


class Record:
    """`scratch` gives a folder for the pieces of large files, which lasts as long as the record is used."""

    def __init__(
        self, archive: Location, settings: Archive, listing: Listing, scratch: Callable[[], Path]
    ) -> None:
        self._labels, self._listing, self._scratch = Labels(), listing, scratch
        self._files = {
            name: ArchiveFile(archive / name, stamp.size, settings, self._labels)
            for name, stamp in listing.items()
        }
        self._kept: dict[str, list[Piece]] = {}
        self._rows_kept = 0
        self._spilled: dict[str, list[_Spilled]] = {}
        self.surveys: dict[str, Survey] = {}

    def survey(self, known: dict[str, Survey]) -> None:
        """Read each file that is not among those `known`, or has changed since."""
        for name, stamp in self._listing.items():
            unchanged = name in known and known[name].stamp == list(stamp)
            self.surveys[name] = known[name] if unchanged else self._read(name)
        surveys = self.surveys.values()
        if any(survey.rows for survey in surveys) and not any(survey.has_stage for survey in surveys):
            first = next(iter(self._files.values())).place
            raise DataError(f"{first}: has no stage column, nor has any file of this station; add one")

    def names_between(self, first: int, last: int) -> list[str]:
        return [
            name for name, survey in self.surveys.items() if survey.first <= last and survey.last >= first
        ]

    def readings(self, first: int, last: int, gauges: Collection[str], second_gauge_max_gap: int) -> Readings:
        """The record from `first` to `last`, with those of its second gauges that are asked for."""
        unwanted, names = set(SECOND_GAUGES) - set(gauges), self.names_between(first, last)
        found = [(self._files[name], piece) for name in names for piece in self._between(name, first, last)]
        mixed = not all(file.ingested for file, _ in found)
        pieces: list[Piece] = []
        for file, whole in found:
            piece = Piece(
                whole.time, {key: values for key, values in whole.columns.items() if key not in unwanted}
            )
            pieces += _stated(piece) if mixed and file.ingested else [piece]
        for name in [name for name in self._kept if self.surveys[name].last < first]:
            del self._kept[name]  # spans are asked for in order of time
            self._rows_kept -= self.surveys[name].rows
        return merge(pieces, second_gauge_max_gap, list(self._labels.indexes))

    def _between(self, name: str, first: int, last: int) -> list[Piece]:
        at_hand = name in self._kept or name in self._spilled
        if not at_hand and self._read(name, keep=True).sha256 != self.surveys[name].sha256:
            raise DataError(f"{self._files[name].place}: changed while it was being read; run again")
        return [piece.between(first, last) for piece in self._kept.get(name) or self._spilled.get(name, [])]

    def _read(self, name: str, keep: bool = False) -> Survey:
        file, rows, first, last, has_stage = self._files[name], 0, FOREVER, ALWAYS, False
        gauges: set[str] = set()
        marks: list[int] = []
        held: list[Piece] = []
        for piece in (piece.in_order() for piece in file.pieces() if piece.time.size):
            rows += piece.time.size
            first, last = min(first, int(piece.time[0])), max(last, int(piece.time[-1]))
            has_stage = "stage" in piece.columns
            gauges |= {
                g for g in SECOND_GAUGES if g in piece.columns and not np.isnan(piece.columns[g]).all()
            }
            marks += piece.time[::_MARK_EVERY].tolist()
            held.append(piece)
            if rows > PIECE_ROWS:
                self._spilled.setdefault(name, []).extend(_Spilled.of(one, self._scratch()) for one in held)
                held.clear()
        if held and (keep or self._rows_kept + rows <= _ROWS_KEPT):
            self._kept[name] = held
            self._rows_kept += rows
        return Survey(
            list(self._listing[name]), file.sha256, rows, first, last, has_stage, sorted(gauges), marks
        )
