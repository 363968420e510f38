"""A station's approved values during a run: kept, and compared with what would be computed now."""

import dataclasses
import shlex
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from stageflow._approval.copies import ApprovedCopies
from stageflow._approval.extent import Extent
from stageflow._arrays import Integers
from stageflow._controls.rater import Flow
from stageflow._model import as_moment
from stageflow._register.station import Station
from stageflow._results.manifest import WindowState
from stageflow._run.file_provenance import Provenance
from stageflow._run.jobs import Job
from stageflow._run.plan import UNREGISTERED, has_other_calendar
from stageflow._run.windows import Window
from stageflow._series.days import daily_totals
from stageflow._series.means import daily_columns
from stageflow._series.rated import Rated, with_whole_spans
from stageflow._series.readings import Labels, Readings
from stageflow._series.revision import Revision
from stageflow._series.totals import Columns
from stageflow._time import ALWAYS, DAY, iso, micros
from stageflow._uncertainty import COVERAGE_FACTOR


class Overlay:
    def __init__(self, job: Job, limit: Extent, copies: ApprovedCopies) -> None:
        self._job, self._limit, self._copies, self.until = job, limit, copies, limit.until
        self._records: Columns = {}
        self._days: Columns = {}

    def spans(self) -> list[tuple[int, int]]:
        """The first and last approved times of each file of flows."""
        files = [self._copies.files[name] for name in self._copies.flow_files(ALWAYS, self.until - 1)]
        return [(one["first"], min(one["last"], self.until - 1)) for one in files]

    def over(self, live: Rated, first: int, last: int) -> Rated:
        """The record of those times as it is published."""
        self._records, texts = self._copies.flows(first, min(last, self.until - 1))
        return with_held(self._job.station, live, self._records, texts, self.until)

    def before(self, table: str, live: Columns) -> Columns:
        """The approved days, months or years, and then the live ones that follow."""
        end, key = self._limit.ends[table], next(iter(live))
        held, later = self._copies.table(table, end), live[key] >= end
        return {
            name: np.concatenate([held[name].astype(one.dtype), one[later]]) for name, one in live.items()
        }

    def compare(
        self,
        window: Window,
        live: Rated,
        state: WindowState,
        provenance: Provenance,
        inputs: list[dict[str, str]],
    ) -> None:
        """Note how the window's approved values would change, and why. `over` has just read them."""
        end = min(window.end, self.until)
        ours, theirs = (
            live.readings.rows(window.start, end),
            slice(*self._records["time"].searchsorted([window.start, end])),
        )
        held = self._records["time"][theirs], self._records["discharge"][theirs]
        now = live.readings.time[ours], live.flow.discharge[ours]
        state.held_records = Revision.between(held, now)
        state.held_days = None if state.held_records else self._compare_days(live, range(*state.days))
        if not (revision := state.held_records or state.held_days):
            return
        span = revision.first, revision.last + DAY * (not state.held_records)
        made = [one for one in self.provenance(*span) if _until(one) > span[0]]
        made = made[: 1 + sum(_until(one) <= span[1] for one in made)]
        causes = [cause for one in made for cause in provenance.causes(one, span, inputs)]
        if state.held_records and not np.array_equal(held[0], now[0]) and not live.estimates:
            causes.append(
                "readings are gone from the archive" if now[0].size < held[0].size else "readings changed"
            )
        causes = [cause for cause in causes if cause != "stageflow changed"] or causes or ["readings changed"]
        state.causes = list(dict.fromkeys(causes)) if self._job.registered else [UNREGISTERED]

    def _compare_days(self, live: Rated, days: range) -> Revision | None:
        days = range(days.start, min(days.stop, self._limit.ends["daily"]))
        if not days or not live.stage.size:
            return None
        station, self._days = (
            self._job.station,
            self._days or self._copies.table("daily", self._limit.ends["daily"]),
        )
        edges = np.array(self._job.ledger[-1].edge_days, "datetime64[D]").astype(np.int64)

        def means(columns: Columns) -> tuple[Integers, Any]:
            dates = columns["date"].astype(np.int64)
            rows = (dates >= days.start) & (dates < days.stop) & ~np.isin(dates, edges)
            return station.day_origin + dates[rows] * DAY, columns["mean"][rows]

        return Revision.between(
            means(self._days), means(daily_columns(station, daily_totals(station, live, days)))
        )

    def whole_copy(self, file: str, time: Integers) -> bytes | None:
        """The file as it was approved, if it has just the records of those times and all are approved."""
        name = file.rpartition("/")[2]
        copied = self._copies.files.get(name, {})
        same = time[-1] < self.until and (copied.get("first"), copied.get("last")) == (time[0], time[-1])
        return self._copies.content(name) if same else None

    def provenance(self, first: int, last: int) -> list[dict[str, Any]]:
        """What made the approved records of those times, oldest first, each `until` some time."""
        made: list[dict[str, Any]] = []
        for name in self._copies.flow_files(first, min(last, self.until - 1)):
            own, copied = self._copies.provenance(name), self._copies.files[name]
            earlier = own.pop("approved", [])
            own.setdefault("span", [copied["first"], copied["last"]])
            end = min(self.until, copied["last"] + 1)
            made += [one | {"until": iso(min(_until(one), end))} for one in earlier]
            made += [] if earlier and _until(earlier[-1]) >= end else [own | {"until": iso(end)}]
        return made


def _until(provenance: dict[str, Any]) -> int:
    return micros(as_moment(provenance["until"]))


def reopening(station: str, start: str) -> str:
    return (
        f"`stageflow reopen PIPELINE --station {shlex.quote(station)} --from {start} --by NAME --reason TEXT`"
    )


def held_sentences(job: Job, states: list[WindowState], until: int) -> list[str]:
    """What the run has to say of approved values that it kept."""
    records, days = (
        Revision.combined(getattr(one, key) for one in states) for key in ("held_records", "held_days")
    )
    if revision := records or days:
        causes = " and ".join(dict.fromkeys(cause for one in states for cause in one.causes))
        change = f"{causes}, which would change {revision.sentence('discharge' if records else 'daily mean')}"
        first = revision.first
    elif has_other_calendar(job.station, job.ledger):
        change, first = "its water days or years now start at another time", states[0].bounds[0]
    else:
        return []
    return [
        f"its results are approved until {iso(until)} and were kept, but {change}. Undo that, or let the "
        f"change through with {reopening(job.id, iso(first))}"
    ]


def with_held(station: Station, rated: Rated, held: Columns, texts: Sequence[str], until: int) -> Rated:
    """`held` replaces all before `until`. It has the columns of `flow`; `quality` indexes `texts`.

    A month or year that is approved in part still needs the sources of each row's uncertainty. A row that
    would be computed the same today keeps today's. Another's is shared out in today's proportions, or counts
    as wholly systematic if there is no row today.
    """
    rated, count = with_whole_spans(rated), held["time"].size
    time, flow = rated.readings.time, rated.flow
    later = slice(int(time.searchsorted(until)), None)

    def joined(name: str, own: np.ndarray) -> np.ndarray:
        return np.concatenate([held[name], own[later]])

    with np.errstate(all="ignore"):
        stated = held["discharge"] * held["uncertainty"]
        parts = np.zeros((len(rated.parts), count), np.float32)
        parts[0] = np.where(held["discharge"] > 0, stated / (100 * COVERAGE_FACTOR), 0.0)
        _, theirs, ours = np.intersect1d(held["time"], time, assume_unique=True, return_indices=True)
        scale = stated[theirs] / (flow.discharge[ours] * flow.uncertainty[ours].astype(np.float32))
    theirs, ours, scale = (one[np.isfinite(scale)] for one in (theirs, ours, scale))
    parts[:, theirs] = rated.parts[:, ours] * scale

    labels = Labels(rated.readings.labels)
    codes = np.array([*labels.codes_of(texts), -1], np.int32)[held["quality"]]
    own = np.full(time.size, -1, np.int32) if rated.readings.quality is None else rated.readings.quality
    stage, quality = joined("stage", rated.stage), np.concatenate([codes, own[later]])
    readings = Readings(joined("time", time), stage, {}, quality, labels.texts())

    estimates = []
    for rows, error in rated.estimates:
        whole, before = np.zeros(time.size), np.zeros(count)
        whole[rows], span = error, readings.rows(int(time[rows.start]), int(time[rows.stop - 1]) + 1)
        before[theirs] = whole[ours] * scale
        if span.start < span.stop:
            estimates.append((span, np.concatenate([before, whole[later]])[span]))
    edges = sorted({0, stage.size, *(readings.rows(one.start, one.end).start for one in station.periods)})
    return dataclasses.replace(
        rated,
        readings=readings,
        stage=stage,
        flow=Flow(*(joined(name, getattr(flow, name)) for name in ("discharge", "uncertainty", "flags"))),
        parts=np.concatenate([parts, rated.parts[:, later]], axis=1),
        spans=[slice(start, stop) for start, stop in pairwise(edges)],
        estimates=estimates,
    )
