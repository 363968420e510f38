"""A rated record with its approved rows held as they were approved."""

import dataclasses
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from stageflow._controls.rater import Flow
from stageflow._register.station import Station
from stageflow._series.rated import Rated, with_whole_spans
from stageflow._series.readings import Labels, Readings
from stageflow._series.totals import Columns
from stageflow._uncertainty import COVERAGE_FACTOR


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
