"""Rating a station's stale windows, which gives drafts of their `flow` files and their days' totals."""

import dataclasses
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from stageflow._approval.overlay import Overlay
from stageflow._results.manifest import Manifest, WindowState, checksum
from stageflow._results.result_file import table_content
from stageflow._run.drafts import DraftFile, DraftFiles
from stageflow._run.file_provenance import Provenance
from stageflow._run.inputs import Inputs
from stageflow._run.jobs import StationJob
from stageflow._run.reasons import Reason, as_stored
from stageflow._run.window_judge import Judgement, WindowJudge
from stageflow._run.windows import Window
from stageflow._series.days import daily_totals
from stageflow._series.estimates.infill import Infill, rate_edited
from stageflow._series.means import daily_columns
from stageflow._series.rated import Rated, Raters
from stageflow._series.readings import Labels, Readings
from stageflow._series.record_counts import notes_of
from stageflow._series.totals import Columns, Totals
from stageflow._storage.scratch import Scratch
from stageflow._time import DAY, FOREVER
from stageflow._workers.tasks import check_cancelled

# Windows are rated in batches of this size: enough that Python's share of the time is small, and few enough
# to stay in the processor's cache.
BATCH_ROWS = 300_000


@dataclass(frozen=True)
class Computation:
    """What the steps of one station's computation share."""

    job: StationJob
    inputs: Inputs
    provenance: Provenance
    overlay: Overlay | None  # None if nothing of the station is approved
    previous: Manifest  # as the last run left it
    intact: set[str]  # the result files that are still as that manifest describes them
    scratch: Scratch

    def draft(self, name: str, content: bytes, reason: Reason) -> DraftFile:
        return DraftFile.of(self.job.run.output / name, content, reason, self.scratch)


@dataclass(frozen=True)
class Flows:
    """A station's windows after the stale ones have been rated. Each goes by the name of its file."""

    states: dict[str, WindowState]  # of every window, in order
    reasons: dict[str, Reason]  # of those that were rated
    files: DraftFiles
    days: list[Totals]  # of those that were rated, in order
    # For each rated window whose previous records are all unchanged: the time of the first record that was
    # added after them, or None if none was.
    appended: dict[str, int | None]
    starts: dict[str, int]  # of those that were rated and have records: the time of the first


class _Batch(NamedTuple):
    """The records of some neighbouring windows, with their margins."""

    live: Rated  # as computed from today's readings and register
    published: Rated  # the same, with any approved records in place of the live ones
    approved: Columns | None  # those approved records; None if they are the live ones to the last bit


def rate_windows(work: Computation, windows: list[Window]) -> Flows:
    """Judge each window, and rate those that are stale. Only one batch of readings is in memory at a time."""
    judge = WindowJudge(work.job, work.inputs, work.previous, work.intact, windows)
    states = {window.file: state for window in windows if (state := judge.from_digests(window))}
    reasons: dict[str, Reason] = {}
    files: DraftFiles = {}
    days: list[Totals] = []
    appended: dict[str, int | None] = {}
    starts: dict[str, int] = {}
    raters: Raters = {}
    for doubtful in _neighbours(windows, {window for window in windows if window.file not in states}):
        check_cancelled()
        infills = work.inputs.infills(*_reach(doubtful), work.overlay.extent if work.overlay else None)
        readings = work.inputs.readings(*_reach(doubtful))
        judged = {window: judge.from_readings(window, readings, infills) for window in doubtful}
        states |= {window.file: judgement.state for window, judgement in judged.items()}
        for stale in _neighbours(doubtful, {window for window in doubtful if judged[window].reason}):
            batch = _rated(work, readings, infills, _reach(stale), raters)
            states |= {window.file: _state(work, judge, window, judged[window], batch) for window in stale}
            dates = range(states[stale[0].file].days[0], states[stale[-1].file].days[1])
            goes_on = stale[0] is not windows[0], stale[-1].end < FOREVER
            totals = _totals(work, batch.published, dates, goes_on)
            days += [totals] if totals else []
            if work.overlay and work.overlay.overlaps(stale[0].start, stale[-1].end - 1):
                live = totals if batch.approved is None else _totals(work, batch.live, dates, goes_on)
                means = daily_columns(work.job.station, live) if live else None
                states |= {one.file: _compared(work, one, states[one.file], batch, means) for one in stale}
            for window in stale:
                reasons[window.file] = reason = judged[window].reason or Reason.READINGS
                time = batch.published.readings.time[batch.published.readings.rows(window.start, window.end)]
                if time.size:
                    starts[window.file] = int(time[0])
                if kept := _records_kept(work.previous.windows.get(window.file), window, batch.published):
                    appended[window.file] = int(time[kept]) if kept < time.size else None
                if content := _content(work, window, states[window.file], batch.published):
                    files[window.file] = work.draft(window.file, content, reason)
    return Flows(
        {window.file: states[window.file] for window in windows}, reasons, files, days, appended, starts
    )


def _rated(
    work: Computation, readings: Readings, infills: list[Infill], reach: tuple[int, int], raters: Raters
) -> _Batch:
    station, overlay = work.job.station, work.overlay
    readings, infills = readings.between(*reach), [infill.between(*reach) for infill in infills]
    live = rate_edited(station, readings, infills, raters, sharing=True)
    if overlay is None or not overlay.overlaps(*reach):
        return _Batch(live, live, None)
    labels = Labels(live.readings.labels)
    approved = overlay.records(*reach, labels)
    if overlay.changes_nothing(live, approved):
        return _Batch(live, live, None)
    if live.index is not None:
        # Records of equal stage share one column of uncertainty parts. The overlay needs a column for each
        # record, so they are rated again without sharing.
        live = rate_edited(station, readings, infills, raters)
    return _Batch(live, overlay.published(live, approved, labels), approved)


def _totals(work: Computation, rated: Rated, dates: range, goes_on: tuple[bool, bool]) -> Totals | None:
    return daily_totals(work.job.station, rated, dates, goes_on) if dates and rated.stage.size else None


def _state(
    work: Computation, judge: WindowJudge, window: Window, judged: Judgement, batch: _Batch
) -> WindowState:
    station, published = work.job.station, batch.published
    rows = published.readings.rows(window.start, window.end)
    days = window.days(station, published.readings.span[1])
    first, last = published.readings.between(*window.reach).span
    if batch.live is not published:
        live_first, live_last = batch.live.readings.between(*window.reach).span
        first, last = min(first, live_first), max(last, live_last)
    span = [min(first, station.day_origin + days.start * DAY), max(last, window.start)]
    has_records = rows.start < rows.stop
    return dataclasses.replace(
        judged.state,
        notes=notes_of(station, published, rows, work.job.run.now),
        span=span,
        configuration=as_stored(judge.configuration(window, span)),
        days=[days.start, max(days.start, days.stop)],
        last=int(published.readings.time[rows.stop - 1]) if has_records else None,
        contents=_records_checksum(published, rows) if has_records else "",
    )


def _compared(
    work: Computation, window: Window, state: WindowState, batch: _Batch, means: Columns | None
) -> WindowState:
    """The window's state, with how its approved records or days would change, and why.

    `means` are the batch's live daily means. Those may change although no record does, as after a change of
    `max_gap`.
    """
    overlay, records, days, rows_gained = work.overlay, None, None, 0
    assert overlay
    if batch.approved is not None:
        records, rows_gained = overlay.change_of_records(batch.live, batch.approved, window.start, window.end)
    if means is not None:
        days = overlay.change_of_means("daily", means, range(*state.days))
    if (change := records or days) is None:
        return state
    span, files = (
        (change.first, change.last if records else change.last + DAY),
        work.inputs.files(*window.reach),
    )
    causes = [
        cause
        for old in overlay.provenance_within(*span)
        for cause in work.provenance.causes(old, span, files)
    ]
    if rows_gained and records and not batch.live.estimates:
        causes.append(Reason.READINGS_GONE if rows_gained < 0 else Reason.READINGS)
    # A new version is blamed only if nothing else has changed.
    causes = [cause for cause in causes if cause is not Reason.VERSION] or causes or [Reason.READINGS]
    names = (
        [cause.name for cause in dict.fromkeys(causes)] if work.job.registered else [Reason.UNREGISTERED.name]
    )
    return dataclasses.replace(state, approved_records=records, approved_days=days, causes=names)


def _records_kept(old: WindowState | None, window: Window, published: Rated) -> int:
    """How many records the window had before, if they are unchanged and still come first in it; else 0."""
    rows = published.readings.rows(window.start, window.end)
    if old is None or not 0 < old.notes.records <= rows.stop - rows.start:
        return 0
    earlier = slice(rows.start, rows.start + old.notes.records)
    same_end = old.last == published.readings.time[earlier.stop - 1]
    return old.notes.records if same_end and old.contents == _records_checksum(published, earlier) else 0


def _records_checksum(rated: Rated, rows: slice) -> str:
    readings, flow = rated.readings, rated.flow
    columns = [
        one[rows] for one in (readings.time, rated.stage, flow.discharge, flow.uncertainty, flow.flags)
    ]
    columns += readings.quality_digests(rows)
    return checksum("".join(checksum(np.ascontiguousarray(column).data) for column in columns).encode())


def _content(work: Computation, window: Window, state: WindowState, published: Rated) -> bytes | None:
    """The window's `flow` file. None if it has no records, or if the approved file is already in place."""
    readings, flow, overlay = published.readings, published.flow, work.overlay
    rows = readings.rows(window.start, window.end)
    if not (time := readings.time[rows]).size:
        return None
    if overlay and (copy := overlay.whole_copy(window.file, time)):
        in_place = window.file in work.intact and work.previous.results[window.file].checksum == checksum(
            copy
        )
        return None if in_place else copy
    columns: dict[str, Any] = {
        "time": time,
        "stage": published.stage[rows],
        "discharge": flow.discharge[rows],
        "uncertainty": flow.uncertainty[rows],
        "flags": flow.flags[rows],
        "quality": None if readings.quality is None else readings.quality[rows],
    }
    provenance = work.provenance.between(work.inputs.files(*window.reach), *state.span)
    if exponents := work.inputs.exponents(*window.reach):
        provenance["transfer_exponents"] = exponents
    if state.notes.unconfirmed:
        provenance["unconfirmed"] = state.notes.unconfirmed
    if overlay and overlay.overlaps(int(time[0]), int(time[-1])):
        provenance["approved"] = overlay.provenance(int(time[0]), int(time[-1]))
    return table_content("flow", work.job.id, columns, provenance, readings.labels)


def _reach(windows: list[Window]) -> tuple[int, int]:
    return windows[0].reach[0], windows[-1].reach[1]


def _neighbours(windows: Sequence[Window], chosen: Collection[Window]) -> Iterator[list[Window]]:
    """The chosen windows, in batches of neighbours."""
    for is_chosen, neighbours in groupby(windows, chosen.__contains__):
        if not is_chosen:
            continue
        batch: list[Window] = []
        for window in neighbours:
            if batch and sum(one.rows for one in batch) + window.rows > BATCH_ROWS:
                yield batch
                batch = []
            batch.append(window)
        yield batch
