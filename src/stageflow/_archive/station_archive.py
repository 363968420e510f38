"""One station's files in the archive, from which any span of time can be read in bounded memory."""

import contextlib
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from stageflow._archive import with_polars
from stageflow._archive.file_columns import FileColumns
from stageflow._archive.listing import Listing, MergedFile
from stageflow._archive.row_selection import SeenValues, hive_partitions, is_left_out, purpose_of, why_refused
from stageflow._archive.survey import Survey, believable_span, misdated
from stageflow._archive.with_pyarrow import READ_WHOLE, ArchiveFile
from stageflow._errors import DataError
from stageflow._register.pipeline import Archive
from stageflow._register.station import Station
from stageflow._series.readings import REVISION, SECOND_GAUGES, Labels, Piece, Readings, merge
from stageflow._storage.location import Location
from stageflow._time import ALWAYS, DAY, FOREVER, micros

PIECE_ROWS = 1_500_000  # decoded at once
_ROWS_KEPT = 2_000_000  # that stay in memory after the survey, in case they are needed


class StationArchive:
    """One station's readings, from the files of its `listing` within `folder`.

    `scratch` gives a folder in which large files are set aside in pieces. It must outlast this object.
    """

    def __init__(
        self,
        station: Station,
        folder: Location,
        settings: Archive,
        listing: Listing,
        scratch: Callable[[], Path],
    ) -> None:
        self._folder, self._settings, self._listing, self._scratch = folder, settings, listing, scratch
        self._names = (station.id, station.name) if station.name else (station.id,)
        self._has_quality_rules = any(codes for _, codes in station.quality or ())
        self._labels, self._span = Labels(), (ALWAYS, FOREVER)
        self._kept: dict[str, list[Piece]] = {}
        self._rows_kept = 0
        self._spilled: dict[str, list[_Spilled]] = {}
        self.surveys: dict[str, Survey] = {}  # of each whole file
        self.believed: dict[str, Survey] = {}  # the same, without any misdated rows
        self.warnings: list[str] = []

    def survey(self, known: Mapping[str, Survey], now: int, merged: Mapping[str, MergedFile] = {}) -> None:
        """Find out what each file holds. Call it before anything else.

        A file is read only if it is not among those `known` from an earlier run, or has changed since. The
        rows of a file that the inbox has just `merged` are taken as they are. Rows after `now` may be
        misdated.
        """
        listing = self._listing
        changed = [
            name for name, stamp in listing.items() if name not in known or known[name].stamp != [*stamp]
        ]
        # A year that has grown is computed with the end of the year before, so that is read in the same call.
        starts = [known[name].first for name in changed[-1:] if name in known]
        before = [
            name
            for start in starts
            for name in listing.keys() - changed
            if start - DAY < known[name].last < start and known[name].rows < PIECE_ROWS // 4
        ]
        read = {name: self._take_over(name, merged[name]) for name in changed if name in merged}
        read |= self._read([*sorted(before), *(name for name in changed if name not in read)], keep=False)
        for name in before:
            self._check_unchanged(name, read[name], known[name])
        self.surveys = {name: read.get(name) or known[name] for name in listing}
        self._check_columns()
        self._span = believable_span(self.surveys.values(), now)
        self.believed = {name: survey.within(*self._span) for name, survey in self.surveys.items()}
        self.warnings = [*misdated(self.surveys, *self._span), *self._column_warnings()]

    def stated_columns_found(self) -> list[str] | None:
        """Those of the columns that the pipeline names that any file has. None if no file has readings."""
        surveys = [survey for survey in self.surveys.values() if survey.rows]
        found = {
            name
            for role, name in self._settings.columns.stated().items()
            for survey in surveys
            if role in survey.roles and (name == role or not survey.ingested)
        }
        return sorted(found) if surveys else None

    def _check_columns(self) -> None:
        """Raise `DataError` if the files' columns would give wrong flows."""
        surveys, settings = self.surveys.values(), self._settings
        if any(survey.rows for survey in surveys) and not any(survey.has_stage for survey in surveys):
            first = self._folder / next(iter(self._listing))
            raise DataError(f"{first}: has no stage column, nor has any file of this station; add one")
        checked = {name: survey.seen for name, survey in self.surveys.items() if survey.seen}
        for name, seen in checked.items():
            if problem := why_refused([seen], settings):
                raise DataError(f"{self._folder / name}: {problem}")
        if problem := why_refused(checked.values(), settings):
            raise DataError(f"{self._folder / min(checked)} and the station's other files: {problem}")
        if self._lacks_codes() and "quality" in settings.columns.stated():
            raise DataError(
                f"the `quality` rules of station {self._names[0]!r} cannot be applied, since none of its "
                f"files has the column {settings.columns.quality!r}. Correct columns.quality under "
                "[archive]; or, if this station has no codes, remove its rules"
            )

    def _lacks_codes(self) -> bool:
        """Whether the station has `quality` rules, and files of the user's of which none has codes."""
        own = [survey for survey in self.surveys.values() if survey.rows and not survey.ingested]
        return self._has_quality_rules and bool(own) and not any("quality" in one.roles for one in own)

    def _column_warnings(self) -> Iterator[str]:
        surveys = self.surveys.values()
        ingested = [survey for survey in surveys if survey.ingested]
        if self._lacks_codes() and not any("quality" in survey.roles for survey in ingested):
            yield (
                "the `quality` rules have no effect, since no file has a column 'quality'. If the codes are "
                'in another column, name it under [archive] with columns = { quality = "..." }'
            )
        if any(survey.left_out for survey in surveys) and not any(survey.rows for survey in surveys):
            yield "`where` under [archive] leaves out every row; check its values"
        revised = [survey for survey in surveys if "revision" in survey.roles]
        if any(one.first <= other.last and other.first <= one.last for one in ingested for other in revised):
            yield (
                "ingested readings overlap files with revisions. Where both have a time, the ingested "
                "reading is used whatever the revision, so ingest any later correction of it"
            )

    def names_between(self, first: int, last: int) -> list[str]:
        """The files that may have readings from `first` to `last`, in the order in which they are merged."""
        return [name for name, one in self.believed.items() if one.first <= last and one.last >= first]

    def readings(self, station: Station, first: int, last: int) -> Readings:
        """The record from `first` to `last`, with the second gauges that the station declares for then."""
        gauges, gap = station.second_gauges(first, last), micros(station.second_gauge_max_gap)
        start, end = (first - gap, last + gap) if gauges else (first, last)
        start, end = max(start, self._span[0]), min(end, self._span[1])
        names = self.names_between(start, end)
        if absent := [name for name in names if name not in self._kept and name not in self._spilled]:
            for name in [name for name in self._kept if self.surveys[name].last < start]:
                del self._kept[name]  # spans are mostly asked for in order of time
                self._rows_kept -= self.surveys[name].rows
            for name, survey in self._read(absent, keep=True):
                self._check_unchanged(name, survey, self.surveys[name])
        pieces: list[Piece] = []
        unordered: list[Piece] = []
        for survey, piece in self._pieces(names, start, end, set(SECOND_GAUGES) - gauges):
            (unordered if survey.unordered else pieces).append(piece)
        return merge(pieces, gap, self._labels.texts(), unordered).between(first, last)

    def _check_unchanged(self, name: str, found: Survey, known: Survey) -> None:
        if found.sha256 != known.sha256:
            raise DataError(
                f"{self._folder / name}: is not as it was when last read. If it was being written, run "
                "again; if not, it is damaged, so restore it"
            )

    def _pieces(
        self, names: list[str], first: int, last: int, unwanted: Collection[str]
    ) -> Iterator[tuple[Survey, Piece]]:
        """The files' rows from `first` to `last` without the `unwanted` columns, each with its survey."""
        spans = sorted((self.believed[name].first, self.believed[name].last) for name in names)
        overlap = any(later[0] <= earlier[1] for earlier, later in pairwise(spans))
        for name in names:
            survey = self.surveys[name]
            for whole in self._kept.get(name) or self._spilled.get(name, []):
                piece = whole.between(first, last)
                piece = Piece(
                    piece.time, {key: it for key, it in piece.columns.items() if key not in unwanted}
                )
                if overlap and survey.ingested and not survey.unordered:
                    for column in _without_blanks(piece):
                        yield survey, _as_last_revision(column) if self._settings.columns.revision else column
                else:
                    yield survey, piece

    def _take_over(self, name: str, file: MergedFile) -> Survey:
        """Survey a file that the inbox has just written, from its rows in memory."""
        piece = with_polars.piece_of_merged(file.rows, self._settings, self._labels)
        survey = Survey([*self._listing[name]], file.sha256, ingested=True, roles=sorted(file.rows.columns))
        survey.add(piece)
        self._keep(name, [piece], survey.rows, needed=False)
        return survey

    def _read(self, names: list[str], keep: bool) -> Iterator[tuple[str, Survey]]:
        """Decode and survey the files. Their rows stay in memory if there is room, or if `keep` is set."""
        left_out = {name for name in names if is_left_out(hive_partitions(name), self._settings)}
        yield from ((name, Survey([*self._listing[name]], left_out=True)) for name in left_out)
        for some in self._groups([name for name in names if name not in left_out]):
            contents = {}
            with contextlib.suppress(OSError):  # PyArrow tries again, and names the file
                small = [name for name in some if 0 <= self._listing[name].size <= READ_WHOLE]
                contents = dict(zip(small, self._folder.read_many(small), strict=True))
            left = dict.fromkeys(some)
            for file in with_polars.decode(contents, self._settings, self._names, self._labels, PIECE_ROWS):
                del left[file.name]
                survey = Survey([*self._listing[file.name]], file.sha256)
                _describe(survey, file.layout, file.seen)
                survey.add(file.piece)
                self._keep(file.name, [file.piece], survey.rows, keep)
                yield file.name, survey
            contents.clear()
            yield from ((name, self._read_with_pyarrow(name, keep)) for name in left)

    def _groups(self, names: list[str]) -> Iterator[list[str]]:
        """The files in groups, each small enough to be held in memory at once."""
        group: list[str] = []
        size = 0
        for name in names:
            size += self._listing[name].size
            if group and size > READ_WHOLE:
                yield group
                group, size = [], self._listing[name].size
            group.append(name)
        yield from [group] if group else []

    def _read_with_pyarrow(self, name: str, keep: bool) -> Survey:
        stamp = self._listing[name]
        file = ArchiveFile(self._folder, name, stamp.size, self._settings, self._names, self._labels)
        survey, pieces = Survey([*stamp]), list[Piece]()
        for piece in (piece.in_order() for piece in file.pieces(PIECE_ROWS) if piece.time.size):
            survey.add(piece)
            pieces.append(piece)
            if survey.rows > PIECE_ROWS:
                self._spilled.setdefault(name, []).extend(_Spilled.of(one, self._scratch()) for one in pieces)
                pieces.clear()
        if pieces:
            self._keep(name, pieces, survey.rows, keep)
        survey.sha256, survey.left_out = file.sha256, file.rows.any_left_out
        _describe(survey, file.rows.layout, file.rows.seen)
        return survey

    def _keep(self, name: str, pieces: list[Piece], rows: int, needed: bool) -> None:
        if needed or self._rows_kept + rows <= _ROWS_KEPT:
            self._kept[name] = pieces
            self._rows_kept += rows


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


def dispute_warning(settings: Archive) -> str:
    """What a run says of a station that has `disputed` readings."""
    revision = settings.columns.revision
    remedy = (
        f"give the right row a greater {revision!r} (columns.revision)"
        if revision
        else (
            "name the column that says which row is newer, such as the time of loading, as columns.revision "
            "under [archive]"
        )
    )
    return (
        "the Delta table has different rows for one time, and nothing says which is right. The highest stage "
        f"is used and flagged SUSPECT. Delete the wrong rows, or {remedy}"
    )


def _describe(survey: Survey, layout: FileColumns, seen: SeenValues) -> None:
    """Enter in a file's survey what its columns were found to be."""
    survey.ingested, survey.unordered, survey.seen = layout.ingested, layout.unordered, seen
    survey.roles = sorted(role for role in layout.roles if purpose_of(role)[0] is None)


def _as_last_revision(piece: Piece) -> Piece:
    """An ingested reading has no revision. It is how a user corrects an archive, so it outranks them all."""
    return Piece(piece.time, piece.columns | {REVISION[0]: np.full(piece.time.size, np.inf)})


def _without_blanks(piece: Piece) -> Iterator[Piece]:
    """An ingested piece, column by column, without the blanks of its optional columns.

    An ingested year has a column if any of its stage files had it, so a blank there may mean only that a file
    lacked the column. It must not overrule a value in a user's own file.
    """
    for name, values in piece.columns.items():
        blank = values < 0 if name == "quality" else np.isnan(values)
        column = Piece(piece.time, {name: values})
        yield column if name == "stage" else column.take(np.flatnonzero(~blank))
