"""Deciding which of a station's windows must be computed again.

Most are settled by comparing digests of their settings and files with those in the last run's manifest. Where
a file has changed, the window's readings are read and digested, since the change may lie outside the window.
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from stageflow._approval.ledger import last_extension, last_reopening
from stageflow._results.manifest import Manifest, WindowState
from stageflow._results.output_folder import table_file
from stageflow._run.inputs import Inputs, values_digest
from stageflow._run.jobs import StationJob
from stageflow._run.reasons import Digests, Reason, first_change
from stageflow._run.windows import Window
from stageflow._series.estimates.infill import Infill
from stageflow._series.readings import Readings


class Judgement(NamedTuple):
    state: WindowState  # if the window must be computed, this holds only the digests of its inputs
    reason: Reason | None  # None if its results stand


class WindowJudge:
    """`intact` names the result files that are still as the `previous` manifest describes them."""

    def __init__(
        self, job: StationJob, inputs: Inputs, previous: Manifest, intact: set[str], windows: list[Window]
    ) -> None:
        self._job, self._inputs, self._previous, self._intact = job, inputs, previous, intact
        self._windows = windows

    def from_digests(self, window: Window) -> WindowState | None:
        """The window's state if its results surely stand, or None if `from_readings` must decide."""
        if self._why_stale(window):
            return None
        old, files = self._previous.windows[window.file], self._inputs.digest(*window.reach)
        if old.inputs == files:
            return old
        if (
            old.margin
            and not self._job.station.edits_between(*window.reach)
            and old.margin == self.margin_digests(window)
        ):
            return dataclasses.replace(old, inputs=files)
        return None

    def from_readings(self, window: Window, readings: Readings, infills: list[Infill]) -> Judgement:
        values, lost = values_digest(self._job.station, readings, infills, *window.reach), readings.overruled
        is_before_last = len(self._windows) > 1 and window is self._windows[-2]
        state = WindowState(
            bounds=[window.start, window.end],
            inputs=self._inputs.digest(*window.reach),
            readings=values,
            duplicates=int(np.count_nonzero((lost >= window.start) & (lost < window.end)))
            if lost.size
            else 0,
            margin=self.margin_digests(window) if is_before_last and not infills else [],
            has_disputes=lost.size > 0 and readings.between(window.start, window.end - 1).disputed.size > 0,
        )
        if reason := self._why_stale(window):
            return Judgement(state, reason)
        if (old := self._previous.windows[window.file]).readings == values:
            same = dataclasses.replace(
                old, inputs=state.inputs, duplicates=state.duplicates, margin=state.margin
            )
            return Judgement(same, None)
        has_estimates = any(one.between(*window.reach).time.size for one in infills)
        return Judgement(state, Reason.READINGS_OR_ESTIMATES if has_estimates else Reason.READINGS)

    def margin_digests(self, window: Window) -> list[str]:
        """Digests of the window's own files, and of the few readings after its end that it depends on.

        The last year's file grows every night, and the year before depends on that file's first hours. These
        digests show that those hours are unchanged, without reading the year before.
        """
        after = window.end, window.reach[1]
        values = values_digest(self._job.station, self._inputs.readings(*after), [], *after)
        return [self._inputs.digest(window.reach[0], window.end - 1), values]

    def configuration(self, window: Window, span: list[int] | None) -> Digests:
        """Digests of what the window depends on, besides readings.

        `span` is a first and a last time. If it is given, the digests also cover the station's settings
        between those times, and its edits. The caller gives None if no setting has changed.
        """
        ledger = self._job.ledger
        digests = {
            Reason.REOPENED: str(last_reopening(ledger, window.reach[1])),
            Reason.EXTENDED: str(last_extension(ledger)),
            # A window's first day is flagged for a gap before its first record, unless the station's record
            # starts there. So the window changes when earlier readings arrive, however far back they lie.
            Reason.READINGS: str(window is self._windows[0]),
        }
        if span is not None:
            digests |= self._inputs.configuration.between(*span)
            digests[Reason.EDIT] = self._inputs.configuration.edits(*window.reach)
        return digests

    def _why_stale(self, window: Window) -> Reason | None:
        """Any reason to compute the window again, other than a change of its readings."""
        job, old = self._job, self._previous.windows.get(window.file)
        if job.run.force:
            return Reason.FORCED
        if old is None and window.file not in self._previous.results:
            return Reason.NEW_READINGS
        if (
            old is None
        ):  # the manifest's windows were dropped: it is of an earlier format, or another approval
            return Reason.OUT_OF_STEP if self._previous.decoding else Reason.CODE
        has_own_file = window.file in self._intact or not old.notes.records
        if not (has_own_file and table_file("daily", job.id) in self._intact):
            return Reason.ALTERED
        if old.bounds != [window.start, window.end]:
            return Reason.SPAN
        if old.notes.ahead and old.notes.ahead[0] <= job.run.now:
            return Reason.COME_DUE
        has_same_settings = self._previous.configuration == job.configuration
        return first_change(
            old.configuration, self.configuration(window, None if has_same_settings else old.span)
        )
