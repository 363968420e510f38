"""Computing a station's stale windows, several at a time, as far as their `flow` files and daily totals."""

from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from stageflow._approval.overlay import Overlay
from stageflow._results.manifest import Manifest, WindowState, checksum
from stageflow._results.output_folder import table_file
from stageflow._results.result_file import table_content
from stageflow._run import plan
from stageflow._run.commit import Drafts
from stageflow._run.file_provenance import Provenance
from stageflow._run.inputs import Inputs, values_digest
from stageflow._run.jobs import Job
from stageflow._run.windows import Window
from stageflow._series.days import daily_totals
from stageflow._series.estimates.infill import Infill, rate_edited
from stageflow._series.findings import Findings
from stageflow._series.rated import Rated, Raters
from stageflow._series.readings import Readings
from stageflow._series.record_counts import findings_of
from stageflow._series.totals import Totals
from stageflow._time import DAY, FOREVER
from stageflow._workers.tasks import check_cancelled

# Rated at once: enough that Python's share is small, and few enough to stay in the processor's cache.
BATCH_ROWS = 300_000


class Flows:
    """`intact` are the result files that are still as the `known` state has them."""

    def __init__(
        self,
        job: Job,
        inputs: Inputs,
        known: Manifest,
        intact: set[str],
        held: Overlay | None,
        drafts: Drafts,
    ) -> None:
        self._job, self._station, self._inputs, self._drafts = job, job.station, inputs, drafts
        self._known, self._intact, self._held = known, intact, held
        self._raters: Raters = {}
        self._start = FOREVER  # of the first window
        self.provenance = Provenance(job.run, job.station, job.stations)
        self.states: dict[str, WindowState] = {}
        self.reasons: dict[str, str] = {}  # of the windows that were computed
        self.days: list[Totals] = []  # theirs, in order
        self.appended: set[str] = set()  # those whose earlier discharges are all as they were

    def update(self, windows: list[Window]) -> None:
        doubtful, self._start = {}, windows[0].start if windows else FOREVER
        for window in windows:
            inputs, reason = self._inputs.digest(*window.reach), self._why_stale(window)
            if reason or not self._has_the_same_readings(window, inputs):
                doubtful[window] = inputs, reason
            else:
                self.states[window.file] = self._known.windows[window.file]
                self.states[window.file].inputs = inputs
        for batch in _batches(windows, doubtful.keys()):
            check_cancelled()
            reach = batch[0].reach[0], batch[-1].reach[1]
            infills, readings = self._inputs.infills(*reach, self._held), self._inputs.readings(*reach)
            for window in batch:
                self._weigh(window, readings, infills, *doubtful[window])
                before_last = window is windows[-2:][0] and window.end < FOREVER and not infills
                self.states[window.file].edge = self._edge(window) if before_last else []
            for stale in _batches(batch, {one for one in batch if one.file in self.reasons}):
                reach = stale[0].reach[0], stale[-1].reach[1]
                self._compute(stale, readings.between(*reach), [one.between(*reach) for one in infills])
        self.states = {window.file: self.states[window.file] for window in windows}

    def _has_the_same_readings(self, window: Window, inputs: str) -> bool:
        """As far as can be told without reading it. Each night changes a file in the last year's margin."""
        old = self._known.windows[window.file]
        if old.inputs == inputs or not old.edge or self._station.edits_between(*window.reach):
            return old.inputs == inputs
        return old.edge == self._edge(window)

    def _edge(self, window: Window) -> list[str]:
        after = window.end, window.reach[1]
        values = values_digest(self._station, self._inputs.readings(*after), [], *after)
        return [self._inputs.digest(window.reach[0], window.end - 1), values]

    def _why_stale(self, window: Window) -> str | None:
        old, known = self._known.windows.get(window.file), self._known
        if old is None:
            return plan.why_window_stale(self._job.run, None, [], {}, False)
        unchanged = known.configuration == self._job.configuration
        configuration = self._configuration(window, None if unchanged else old.loaded)
        files = [window.file, table_file("daily", self._job.id)][not old.findings.records :]
        intact = self._intact.issuperset(files)
        return plan.why_window_stale(self._job.run, old, [window.start, window.end], configuration, intact)

    def _configuration(self, window: Window, loaded: list[int] | None) -> dict[str, str]:
        """Without `loaded`, it leaves out what follows from the register."""
        found = {"it was reopened": str(plan.last_reopening(self._job.ledger, window.reach[1]))}
        found["readings changed"] = str(window.start > self._start)  # so a gap before it is no start
        if loaded is not None:
            found |= self._inputs.configuration.between(*loaded)
            found["an edit changed"] = self._inputs.configuration.edits(*window.reach)
        return found

    def _weigh(
        self, window: Window, readings: Readings, infills: list[Infill], inputs: str, reason: str | None
    ) -> None:
        """Note the window's state, and why it must be computed, if it must."""
        values, lost = values_digest(self._station, readings, infills, *window.reach), readings.overruled
        duplicates = int(np.count_nonzero((lost >= window.start) & (lost < window.end))) if lost.size else 0
        if not reason and (old := self._known.windows[window.file]).readings == values:
            old.inputs, old.duplicates = inputs, duplicates
            self.states[window.file] = old
            return
        rows = readings.rows(window.start, window.end)
        bounds, findings = [window.start, window.end], Findings(rows.stop - rows.start)
        self.states[window.file] = WindowState(bounds, inputs, values, duplicates, findings)
        estimated = any(one.between(*window.reach).time.size for one in infills)
        self.reasons[window.file] = reason or f"readings{' or estimates' * estimated} changed"

    def _compute(self, windows: list[Window], readings: Readings, infills: list[Infill]) -> None:
        if self._job.run.dry_run and not (infills or self._held):
            self._drafts.reasons |= {one.file: self.reasons[one.file] for one in windows}
            return
        station = self._station
        held = self._held if self._held and windows[0].reach[0] < self._held.until else None
        live = rated = rate_edited(station, readings, infills, self._raters, sharing=not held)
        if held:
            rated = held.over(live, windows[0].reach[0], windows[-1].reach[1])
        for window in windows:
            self._finish(window, live, rated)
        days = range(self.states[windows[0].file].days[0], self.states[windows[-1].file].days[1])
        if days and rated.stage.size and not self._job.run.dry_run:
            self.days.append(
                daily_totals(
                    station, rated, days, (windows[0].start > self._start, windows[-1].end < FOREVER)
                )
            )

    def _finish(self, window: Window, live: Rated, rated: Rated) -> None:
        """`live` is the record as it would be computed now, and `rated` as it is published."""
        station, state, run = self._station, self.states[window.file], self._job.run
        rows, days = (
            rated.readings.rows(window.start, window.end),
            window.days(station, rated.readings.span[1]),
        )
        spans = [
            one.readings.between(*window.reach).span for one in ([rated] if live is rated else [live, rated])
        ]
        first, last = min(span[0] for span in spans), max(span[1] for span in spans)
        state.loaded = [min(first, station.day_origin + days.start * DAY), max(last, window.start)]
        state.configuration = self._configuration(window, state.loaded)
        state.days = [days.start, max(days.start, days.stop)]
        state.findings = findings_of(station, rated, rows, run.now)
        inputs = self._inputs.files(*window.reach)
        if self._held and window.start < self._held.until:
            self._held.compare(window, live, state, self.provenance, inputs)
        if rows.start == rows.stop:
            return

        time, discharge = rated.readings.time[rows], rated.flow.discharge[rows]
        state.last, state.discharges = int(time[-1]), checksum(discharge.data)
        if (old := self._known.windows.get(window.file)) and 0 < (count := old.findings.records) <= time.size:
            same = old.last == time[count - 1] and old.discharges == checksum(discharge[:count].data)
            self.appended |= {window.file} if same else set()
        copy = self._held and self._held.whole_copy(window.file, time)
        if (
            copy
            and window.file in self._intact
            and self._known.results[window.file].checksum == checksum(copy)
        ):
            return
        self._drafts.reasons[window.file] = self.reasons[window.file]
        if run.dry_run:
            return
        quality = rated.readings.quality
        columns: dict[str, Any] = {
            "time": time,
            "stage": rated.stage[rows],
            "discharge": discharge,
            "uncertainty": rated.flow.uncertainty[rows],
            "flags": rated.flow.flags[rows],
            "quality": None if quality is None else quality[rows],
        }
        provenance = self.provenance.between(inputs, *state.loaded)
        if exponents := self._inputs.exponents(*window.reach):
            provenance["transfer_exponents"] = exponents
        if state.findings.unconfirmed:
            provenance["unconfirmed"] = state.findings.unconfirmed
        if self._held and time[0] < self._held.until:
            provenance["approved"] = self._held.provenance(int(time[0]), int(time[-1]))
        labels = rated.readings.labels
        self._drafts.add(window.file, copy or table_content("flow", station.id, columns, provenance, labels))


def _batches(windows: Sequence[Window], chosen: Collection[Window]) -> Iterator[list[Window]]:
    """The chosen windows, in runs of neighbours."""
    for is_chosen, neighbours in groupby(windows, chosen.__contains__):
        batch: list[Window] = []
        for window in neighbours if is_chosen else ():
            if batch and sum(one.rows for one in batch) + window.rows > BATCH_ROWS:
                yield batch
                batch = []
            batch.append(window)
        yield from [batch] if batch else []
