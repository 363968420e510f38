"""Whether the residuals of a fit depend on time: a step, a passing spell, or a steady drift.

Each is tried both as a move of the bed, which shows most at low flow, and as one percentage at all stages.
The strongest is then set against the strongest in many shuffles of the dates. So the rate of false alarms
does not rest on the scatter being normal, nor on how many dates were tried.
"""

from typing import Any, NamedTuple

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._gauging.fitting.fitted_rating import FittedRating

FALSE_ALARMS = 0.025
FEWEST_VISITS = 4  # in a stable period
_SHUFFLES, _BATCHES = 100, 20
_BEYOND_DOUBT = 1.5  # a change this many times the strongest in a batch needs no more shuffles
_SPELL_EDGES = 24
_CLIPPED_AT = 3.0  # standard deviations, so that one wrong gauging is not taken for a change
_MATERIAL = 0.015  # a change of log discharge that is smaller than about this is too small to report


class Change(NamedTuple):
    """`starts` are the gaugings that begin a new period: one for a step or a drift, two for a spell."""

    starts: tuple[int, ...]
    gradual: bool
    strength: float


def find_change(found: FittedRating, visit: Floats, rows: slice, false_alarms: float) -> Change | None:
    """The most marked change among these rows of the fit's gaugings, if chance does not explain it.

    `visit` is the day of each gauging, and rises. Gaugings of one day share their errors, so they stay
    together.
    """
    days, first = np.unique(visit[rows], return_index=True)
    if days.size < 2 * FEWEST_VISITS:
        return None
    weights, residuals = found.weights()[rows], found.residuals()[rows]
    errors = weights * residuals
    limit = _CLIPPED_AT * max(1.4826 * float(np.median(np.abs(errors))), 1.0)
    effects = np.array([found.curve.slope(found.sample.scaled[rows]) * weights, weights])
    shared = np.diff(first, append=errors.size)
    scores, information = (
        np.add.reduceat(effects * each, first, axis=1) / shared
        for each in (np.clip(errors, -limit, limit), effects)
    )
    spans = _spans(days.size)
    steps, drift = _strengths(scores, information, spans, days)
    strength = max(steps.max(), drift.max())
    generator, matched = np.random.default_rng(0), 0
    for _ in range(_BATCHES):
        order = generator.permuted(np.tile(np.arange(days.size), (_SHUFFLES, 1)), axis=1)
        by_chance = _strengths(scores[:, order], information[:, order], spans, days)
        strongest = np.concatenate(by_chance, axis=-1).max(axis=(0, 2))
        matched += int(np.sum(strongest >= strength))
        if matched + 1 > false_alarms * _SHUFFLES * _BATCHES:
            return None
        if not matched and strength > _BEYOND_DOUBT * strongest.max():
            break
    start, end = np.append(first, errors.size)[spans[:, steps.max(axis=0).argmax()]]
    inside = (np.arange(errors.size) >= start) & (np.arange(errors.size) < end)
    if max(np.sqrt(np.mean(residuals[side] ** 2)) for side in (inside, ~inside)) < _MATERIAL / 2:
        return None
    starts = tuple(int(edge) + (rows.start or 0) for edge in (start, end) if edge < errors.size)
    return Change(starts, bool(drift.max() > steps.max()), float(strength))


def _spans(count: int) -> Integers:
    """The first visit and the end of each run that is set against the rest."""
    edges = np.arange(FEWEST_VISITS, count - FEWEST_VISITS + 1)
    coarse = np.unique(np.quantile(edges, np.linspace(0, 1, _SPELL_EDGES), method="nearest"))
    spells = [(start, end) for start in coarse for end in coarse if end - start >= FEWEST_VISITS]
    return np.array([*((start, count) for start in edges), *spells]).T


def _strengths(scores: Any, information: Any, spans: Integers, days: Floats) -> tuple[Floats, Floats]:
    """Chi-squared for each span, and for a trend. Visits run along the last axis."""
    whole = information.sum(axis=-1, keepdims=True)
    scores = scores - information * scores.sum(axis=-1, keepdims=True) / whole
    score, known = (
        running[..., spans[1] - 1] - running[..., spans[0] - 1]
        for running in (scores.cumsum(axis=-1), information.cumsum(axis=-1))
    )
    elapsed = days - (information * days).sum(axis=-1, keepdims=True) / whole
    trend = (scores * elapsed).sum(axis=-1) ** 2 / (information * elapsed**2).sum(axis=-1)
    return score**2 / np.maximum(known * (1 - known / whole), 1e-300), trend[..., None]
