"""Laying a station's approved values over those that a run has just computed, and measuring the difference.

A run computes an approved period like any other, from today's readings and register. We call that the *live*
record. The *published* record is the live one with each approved row replaced by its approved copy. Where the
two have different discharges or means, the run reports a conflict. Nothing here writes a file.
"""

import dataclasses
import functools
from itertools import pairwise
from typing import Any

import numpy as np

from stageflow._approval.copies import as_row, key_of
from stageflow._approval.extent import periods_holding
from stageflow._approval.keeping import Kept
from stageflow._arrays import Floats, Integers
from stageflow._controls.rater import Flow
from stageflow._model import as_moment
from stageflow._register.station import Station
from stageflow._results.manifest import Row
from stageflow._results.result_file import content_description
from stageflow._series.rated import Rated, with_whole_spans
from stageflow._series.readings import Labels, Readings
from stageflow._series.revision import Revision
from stageflow._series.totals import Columns
from stageflow._time import DAY, iso, micros
from stageflow._uncertainty import COVERAGE_FACTOR


class Overlay:
    """One station's approved values, for the length of its computation.

    The means of the `edge_days` depend on a reading just outside the approval. That reading may change, so
    those days, and their months and years, are kept as approved, and that reading causes no conflict.
    """

    def __init__(self, station: Station, kept: Kept, edge_days: list[str]) -> None:
        self._station, self.extent, self._copies = station, kept.extent, kept.copies
        self.first, self.until = kept.extent.first, kept.extent.until
        days = [self.extent.starts["daily"], *np.array(edge_days, "datetime64[D]").view(np.int64).tolist()]
        self._edges = [periods_holding(station, station.day_origin + day * DAY) for day in days]
        self._table = functools.cache(self._approved_rows)

    def overlaps(self, first: int, last: int) -> bool:
        return first < self.until and last >= self.first

    def spans(self) -> list[tuple[int, int]]:
        """The first and last approved times in each file of flows."""
        spans = self._copies.flow_spans(self.first, self.until - 1).values()
        return [(max(first, self.first), min(last, self.until - 1)) for first, last in spans]

    def records(self, first: int, last: int, labels: Labels) -> Columns:
        """The approved records from `first` to `last`, with `quality` encoded by `labels`."""
        return self._copies.records(max(first, self.first), min(last, self.until - 1), labels)

    def changes_nothing(self, live: Rated, approved: Columns) -> bool:
        """Whether the live records are the approved ones to the last bit, as they are on most runs."""
        rows, flow, quality = live.readings.rows(self.first, self.until), live.flow, live.readings.quality
        own: Columns = {
            "time": live.readings.time[rows],
            "flags": flow.flags[rows],
            "quality": np.full(rows.stop - rows.start, -1, np.int32) if quality is None else quality[rows],
            "stage": live.stage[rows],
            "discharge": flow.discharge[rows],
            "uncertainty": flow.uncertainty[rows].astype(np.float32),
        }
        return all(_are_equal(values, approved[name]) for name, values in own.items())

    def published(self, live: Rated, approved: Columns, labels: Labels) -> Rated:
        """The live record with the approved records in place of its own, from `first` up to `until`.

        A month or year that is approved in part is summed from the published records, so each approved record
        needs its uncertainty split into sources, which the copies do not hold. It is split in the proportions
        of the live record of the same time. If there is none, it all counts as one systematic error.
        """
        live, count = with_whole_spans(live), approved["time"].size
        time, flow, replaced = live.readings.time, live.flow, live.readings.rows(self.first, self.until)

        def spliced(own: np.ndarray, theirs: np.ndarray) -> np.ndarray:
            return np.concatenate([own[..., : replaced.start], theirs, own[..., replaced.stop :]], axis=-1)

        # `ours` and `theirs` are the live and the approved rows of the times that both have.
        _, theirs, ours = np.intersect1d(approved["time"], time, assume_unique=True, return_indices=True)
        with np.errstate(all="ignore"):
            stated = approved["discharge"] * approved["uncertainty"]
            parts = np.zeros((len(live.parts), count), np.float32)
            parts[0] = np.where(approved["discharge"] > 0, stated / (100 * COVERAGE_FACTOR), 0.0)
            scale = stated[theirs] / (flow.discharge[ours] * flow.uncertainty[ours].astype(np.float32))
        theirs, ours, scale = (one[np.isfinite(scale)] for one in (theirs, ours, scale))
        parts[:, theirs] = live.parts[:, ours] * scale

        quality = np.full(time.size, -1, np.int32) if live.readings.quality is None else live.readings.quality
        stage, quality = spliced(live.stage, approved["stage"]), spliced(quality, approved["quality"])
        readings = Readings(spliced(time, approved["time"]), stage, {}, quality, labels.texts())

        estimates = []
        for rows, error in live.estimates:
            live_errors, approved_errors = np.zeros(time.size), np.zeros(count)
            live_errors[rows] = error
            approved_errors[theirs] = live_errors[ours] * scale
            span = readings.rows(int(time[rows.start]), int(time[rows.stop - 1]) + 1)
            if span.start < span.stop:
                estimates.append((span, spliced(live_errors, approved_errors)[span]))
        starts = (readings.rows(period.start, period.end).start for period in self._station.periods)
        columns = ("discharge", "uncertainty", "flags")
        return dataclasses.replace(
            live,
            readings=readings,
            stage=stage,
            flow=Flow(*(spliced(getattr(flow, name), approved[name]) for name in columns)),
            parts=spliced(live.parts, parts),
            spans=[slice(start, stop) for start, stop in pairwise(sorted({0, stage.size, *starts}))],
            estimates=estimates,
        )

    def published_table(self, table: str, live: Columns, has_earlier_records: bool) -> Columns:
        """The live days, months or years, with the approved ones in place of their own.

        A live row may be dated before the first approved one. If the station has no records from before the
        approval, such a row exists only because `day_start` or `year_start_month` has changed. It is then
        left out, since it would count approved records a second time.
        """
        approved, replaced = self._table(table), self.extent.rows(table, live[key_of(table)])
        earlier = replaced.start if has_earlier_records else 0
        return {
            name: np.concatenate([own[:earlier], approved[name].astype(own.dtype), own[replaced.stop :]])
            for name, own in live.items()
        }

    def change_of_records(
        self, live: Rated, approved: Columns, start: int, end: int
    ) -> tuple[Revision | None, int]:
        """How the approved discharges from `start` up to `end` would change, and how many rows they would
        gain.
        """
        start, end = max(start, self.first), min(end, self.until)
        ours, theirs = live.readings.rows(start, end), slice(*approved["time"].searchsorted([start, end]))
        old = approved["time"][theirs], approved["discharge"][theirs]
        new = live.readings.time[ours], live.flow.discharge[ours]
        return Revision.between(old, new), new[0].size - old[0].size

    def change_of_means(self, table: str, live: Columns, dates: range | None = None) -> Revision | None:
        """How the approved means of a table would change, on those dates or else on all."""
        first, end = self.extent.bounds(table)
        if dates is not None:
            first, end = max(first, dates.start), min(end, dates.stop)
        approved, key = self._table(table), key_of(table)
        at_edges = [edge[table] for edge in self._edges]
        if table != "daily":
            # A month or year that holds an edge day is compared only if its mean has appeared or vanished
            # while its coverage is the same, as happens when `min_coverage` is changed.
            _, theirs, ours = np.intersect1d(approved[key], live[key], return_indices=True)
            alike = np.isclose(approved["coverage"][theirs], live["coverage"][ours], rtol=0, atol=1e-9)
            flipped = np.isnan(approved["mean"][theirs]) != np.isnan(live["mean"][ours])
            at_edges = sorted(set(at_edges).difference(approved[key][theirs[alike & flipped]].tolist()))

        def means(columns: Columns) -> tuple[Integers, Floats]:
            dates = columns[key].astype(np.int64)
            rows = slice(*dates.searchsorted([first, end]))
            counted = (dates[rows, None] != at_edges).all(axis=1)
            return self._station.day_origin + dates[rows][counted] * DAY, columns["mean"][rows][counted]

        return Revision.between(means(approved), means(live))

    def resummed(self, table: str, live: Columns) -> Row | None:
        """The live row of the first approved day, month or year, if earlier records have added to it."""
        approved, rows = self._table(table), self.extent.rows(table, live[key_of(table)])
        if not approved["coverage"].size or rows.start == rows.stop:
            return None
        is_first = live[key_of(table)][rows.start] == approved[key_of(table)][0]
        has_grown = live["coverage"][rows.start] > approved["coverage"][0] + 1e-9
        return as_row(live, rows.start) if is_first and has_grown else None

    def whole_copy(self, file: str, time: Integers) -> bytes | None:
        """The copy of a file of flows, if it has the records of just those times and all are approved."""
        name, span = file.rpartition("/")[2], (int(time[0]), int(time[-1]))
        is_approved = self.first <= span[0] and span[1] < self.until
        return (
            self._copies.content(name)
            if is_approved and self._copies.flow_spans(*span).get(name) == span
            else None
        )

    def provenance(self, first: int, last: int) -> list[dict[str, Any]]:
        """The provenance of the approved records from `first` to `last`, in order of time.

        Each item describes the records before its `until`, back to the previous item's. A file that was
        approved in two steps has two items: its copy keeps the provenance of the first step's records under
        `approved`, and its own provenance describes the rest.
        """
        items: list[dict[str, Any]] = []
        for name, span in self._copies.flow_spans(max(first, self.first), min(last, self.until - 1)).items():
            own, end = content_description(self._copies.content(name)), min(self.until, span[1] + 1)
            earlier = own.pop("approved", [])
            own.setdefault("span", list(span))
            items += [one | {"until": iso(min(_until(one), end))} for one in earlier]
            if not earlier or _until(earlier[-1]) < end:
                items.append(own | {"until": iso(end)})
        return items

    def provenance_within(self, first: int, last: int) -> list[dict[str, Any]]:
        """The items of `provenance` that hold for some time from `first` to `last`."""
        items = [one for one in self.provenance(first, last) if _until(one) > first]
        return items[: 1 + sum(_until(one) <= last for one in items)]

    def _approved_rows(self, table: str) -> Columns:
        columns = self._copies.table(table)
        rows = self.extent.rows(table, columns[key_of(table)])
        return {name: values[rows] for name, values in columns.items()}


def _until(provenance: dict[str, Any]) -> int:
    return micros(as_moment(provenance["until"]))


def _are_equal(ours: np.ndarray, theirs: np.ndarray) -> bool:
    """NaN equals NaN here. Few values are NaN, so only those that compare unequal are looked at again."""
    if ours.size != theirs.size:
        return False
    unequal = np.flatnonzero(ours != theirs)
    return not unequal.size or bool((np.isnan(ours[unequal]) & np.isnan(theirs[unequal])).all())
