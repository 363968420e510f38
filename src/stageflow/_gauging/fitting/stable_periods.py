"""The periods in which a control was stable, and the rating of each."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from stageflow._arrays import Floats, Integers
from stageflow._errors import DataError
from stageflow._gauging.fitting.change_test import FALSE_ALARMS, FEWEST_VISITS, find_change
from stageflow._gauging.fitting.curve import LogCurve
from stageflow._gauging.fitting.curve_search import CurveSearch
from stageflow._gauging.fitting.fitted_rating import FittedRating, estimate, settled
from stageflow._gauging.fitting.sample import Knowledge, Sample

_MOST_PERIODS = 20
_ROUNDS = 6
_SETTLED = 2e-4  # of the gauged range of stage
_DISTINCT = 2.5  # standard deviations between the shifts of neighbouring periods
_RESHAPED_BY_CHANCE = 0.001


class StablePeriod(NamedTuple):
    """The `rows` of the gaugings that lie in it, and the `shift` that is added to a stage to rate it."""

    rows: slice
    rating: FittedRating
    shift: float = 0.0


class Division(NamedTuple):
    """`reshaped` says that more than the bed has changed, and `gradual` that a change was a drift."""

    periods: list[StablePeriod]
    reshaped: bool = False
    gradual: bool = False


@dataclass(frozen=True)
class History:
    """Gaugings in order of time. `visit` is the day of each; `dry_visit` is that of each of `dry_stage`."""

    sample: Sample
    knowledge: Knowledge
    visit: Floats
    dry_stage: Floats
    dry_visit: Floats

    def whole(self) -> StablePeriod:
        """One rating for all time. Here and below, gaugings that cannot be fitted raise `DataError`."""
        if reason := self.knowledge.unsuited(self.sample):
            raise DataError(reason)
        knowledge = self.knowledge.with_dry(self.dry_stage, self.sample)
        return StablePeriod(slice(0, self.visit.size), estimate(self.sample, knowledge))

    def periods(self) -> Division:
        """They share one rating if only the bed has moved, or if one has too few gaugings for its own."""
        # What is known of levels today need not suit the gaugings until they are brought to today's bed.
        blind = replace(self, knowledge=Knowledge(), dry_stage=np.empty(0), dry_visit=np.empty(0))
        found, starts, gradual = blind._first_guess(), [0], False
        while len(starts) < _MOST_PERIODS:
            level = FALSE_ALARMS / len(starts) ** 0.5
            changes = [find_change(found, self.visit, rows, level) for rows in self._rows(starts)]
            if not (new := [start for change in changes if change for start in change.starts]):
                break
            gradual |= any(change.gradual for change in changes if change)
            before, starts = starts, sorted([*starts, *new])
            found = blind._shifted(found, starts)
            starts = self._needed(found, self._moved(found, starts))
            found = estimate(blind._shifted(found, starts).sample, found.knowledge)
            if len(starts) <= len(before):
                break
        if len(starts) == 1:
            return Division([self.whole()])
        reshaped = _reshaped(found)
        apart = self._apart(starts) if reshaped else None
        return Division(apart or self._sharing(found, starts), reshaped, gradual)

    def _first_guess(self) -> FittedRating:
        """A large shift can hide even that discharge rises with stage, so only the count is checked."""
        return estimate(self.sample, self.knowledge) if self.sample.most_segments() else self.whole().rating

    def _rows(self, starts: list[int]) -> list[slice]:
        return [slice(*pair) for pair in pairwise([*starts, self.visit.size])]

    def _period_of(self, visit: Floats, starts: list[int]) -> Integers:
        return np.searchsorted(self.visit[starts[1:]], visit, "right")

    def _bed_shifts(self, found: FittedRating) -> tuple[Floats, Floats]:
        """The shift that would put each gauging on the curve, and its weight."""
        on_curve = found.curve.stage(self.sample.log_discharge)
        variance = self.sample.variance + found.scatter.variance(found.curve, on_curve)
        shifts = found.sample.lowest + on_curve * found.sample.span - self.sample.stage
        return shifts, found.curve.slope(on_curve) ** 2 / variance

    def _shifted(self, found: FittedRating, starts: list[int]) -> FittedRating:
        """The curve refitted, with each period's stages brought to the bed of the last."""
        period = self._period_of(self.visit, starts)
        each, weights = self._bed_shifts(found)
        shifts = np.bincount(period, weights * each) / np.bincount(period, weights)
        for _ in range(_ROUNDS):
            sample = replace(
                self.sample, stage=self.sample.stage + (shifts - shifts[-1])[period], period=period
            )
            search = CurveSearch(sample, self.knowledge, found.weights())
            found = settled(search.refine(_carried_over(found, sample)), search)
            steps = np.append(found.scatter.shift_steps, 0.0)
            if np.abs(steps).max() < _SETTLED:
                break
            shifts += np.clip(steps, -0.1, 0.1) * sample.span
        return found

    def _moved(self, found: FittedRating, starts: list[int]) -> list[int]:
        """Each start moved to where it best divides its two periods."""
        each, weights = self._bed_shifts(found)
        shifts = (found.sample.stage - self.sample.stage)[starts]
        edges = [*starts, self.visit.size]
        for number in range(1, len(starts)):
            rows = slice(edges[number - 1], edges[number + 1])
            before, after = (weights[rows] * (each[rows] - shift) ** 2 for shift in shifts[number - 1 :][:2])
            first = np.unique(self.visit[rows], return_index=True)[1]
            allowed = first[FEWEST_VISITS : first.size - FEWEST_VISITS + 1]
            edges[number] = rows.start + int(allowed[np.cumsum(before - after)[allowed - 1].argmin()])
        return edges[:-1]

    def _needed(self, found: FittedRating, starts: list[int]) -> list[int]:
        """Without any start that better placed ones have made needless."""
        each, weights = self._bed_shifts(found)
        while len(starts) > 2:
            known = np.add.reduceat(weights, starts)
            shifts = np.add.reduceat(weights * each, starts) / known / found.sample.span
            apart = np.abs(np.diff(shifts)) / np.sqrt(1 / known[1:] + 1 / known[:-1])
            if apart.min() > _DISTINCT:
                break
            starts = np.delete(starts, apart.argmin() + 1).tolist()
        return starts

    def _apart(self, starts: list[int]) -> list[StablePeriod] | None:
        """A rating for each period, if each has the gaugings. A known zero flow is that of the last."""
        parts, dry_period = [], self._period_of(self.dry_visit, starts)
        for number, rows in enumerate(self._rows(starts)):
            sample = self.sample.part(rows)
            known = self.knowledge if rows.start == starts[-1] else replace(self.knowledge, zero_flow=None)
            if known.unsuited(sample):
                return None
            parts.append((rows, sample, known.with_dry(self.dry_stage[dry_period == number], sample)))
        return [StablePeriod(rows, estimate(sample, known)) for rows, sample, known in parts]

    def _sharing(self, found: FittedRating, starts: list[int]) -> list[StablePeriod]:
        shifts = (found.sample.stage - self.sample.stage)[starts]
        if reason := self.knowledge.unsuited(found.sample):
            raise DataError(reason)
        dry = self.dry_stage + shifts[self._period_of(self.dry_visit, starts)]
        if (known := self.knowledge.with_dry(dry, found.sample)) != found.knowledge:
            found = estimate(found.sample, known)
        return [StablePeriod(rows, found, float(shifts[at])) for at, rows in enumerate(self._rows(starts))]


def _carried_over(found: FittedRating, sample: Sample) -> LogCurve:
    """A start for the fit to the same gaugings at shifted stages."""
    ranks = np.searchsorted(np.sort(found.sample.scaled), found.curve.breaks) / sample.stage.size
    levels = np.unique(sample.scaled)
    breaks = np.quantile(sample.scaled, ranks)
    if np.diff([0, *np.searchsorted(levels, breaks, "right"), levels.size]).min() < 1:
        return LogCurve(found.curve.level, found.curve.exponents[:1], found.curve.log_gaps[:1], np.empty(0))
    return replace(found.curve, breaks=breaks)


def _reshaped(found: FittedRating) -> bool:
    """Whether, with the bed shifts allowed for, the periods still differ by a percentage at all stages."""
    sample, weights = found.sample, found.weights()[:, None]
    periods = (sample.period[:, None] == np.arange(sample.period.max())) * weights
    shifts = periods * found.curve.slope(sample.scaled)[:, None]
    design = np.hstack([found.curve.jacobian(sample.scaled) * weights, shifts])
    errors = np.clip(found.residuals() * weights[:, 0], -3, 3)
    without, with_percentages = (
        np.sum((errors - columns @ np.linalg.lstsq(columns, errors)[0]) ** 2)
        for columns in (design, np.hstack([design, periods]))
    )
    return bool(without - with_percentages > chdtri(periods.shape[1], _RESHAPED_BY_CHANCE))
