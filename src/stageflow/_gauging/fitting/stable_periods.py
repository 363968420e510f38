"""The periods in which a control was stable, and the rating of each."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from stageflow._arrays import Floats, Integers
from stageflow._gauging.fitting import priors
from stageflow._gauging.fitting.change_test import FALSE_ALARMS, FEWEST_VISITS, find_change
from stageflow._gauging.fitting.curve import LogCurve
from stageflow._gauging.fitting.curve_search import CurveSearch
from stageflow._gauging.fitting.fitted_rating import FittedRating, estimate, settled
from stageflow._gauging.fitting.sample import Knowledge, Sample

_MOST_PERIODS = 20
_ROUNDS = 6
_SETTLED = 2e-4  # refitting stops once no shift moves by this share of the gauged range of stage
_DISTINCT = 3.0  # standard deviations between the shifts of neighbouring periods
_RESHAPED_BY_CHANCE = 0.001


class StablePeriod(NamedTuple):
    """The `rows` of the gaugings that lie in it, and the `shift` that is added to a stage to rate it."""

    rows: slice
    rating: FittedRating
    shift: float = 0.0


class Division(NamedTuple):
    """The periods, and the `common` rating that was fitted to the gaugings of all of them, with shifts.

    `reshaped` says that more than the bed has changed, and `gradual` that a change was a slow drift.
    """

    periods: list[StablePeriod]
    common: FittedRating
    reshaped: bool = False
    gradual: bool = False

    @classmethod
    def undivided(cls, found: FittedRating) -> "Division":
        return cls([StablePeriod(slice(0, found.sample.stage.size), found)], found)


@dataclass(frozen=True)
class History:
    """Gaugings in order of time. `visit` is the day of each; `dry_visit` is that of each of `dry_stage`."""

    sample: Sample
    knowledge: Knowledge
    visit: Floats
    dry_stage: Floats
    dry_visit: Floats

    def periods(self, guess: FittedRating) -> Division | None:
        """The stable periods, or None if the control never changed. Raises `DataError` if no rating fits.

        `guess` is one rating for all time. The periods share one rating if only the bed has moved, or if one
        has too few gaugings for its own.
        """
        blind, starts, gradual = self._blind(), [0], False
        found = blind._shifted(guess, starts)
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
        return self._division(found, starts, gradual)

    def refitted(self, division: Division, first_visits: Floats) -> Division | None:
        """A division of nearly the same gaugings, fitted to these. Its periods begin at `first_visits`."""
        blind, starts = self._blind(), self._starts_at(first_visits)
        found = blind._shifted(division.common, starts)
        starts = self._needed(found, self._moved(found, starts))
        found = estimate(blind._shifted(found, starts).sample, found.knowledge)
        return self._division(found, starts, division.gradual)

    def _blind(self) -> "History":
        """This history without what the user fixed, or the dry stages. They may hold in one period only."""
        return replace(self, knowledge=Knowledge(), dry_stage=np.empty(0), dry_visit=np.empty(0))

    def _division(self, found: FittedRating, starts: list[int], gradual: bool) -> Division | None:
        if len(starts) == 1:
            return None
        reshaped = _reshaped(found)
        apart = self._apart(starts) if reshaped else None
        return Division(apart or self._sharing(found, starts), found, reshaped, gradual)

    def _starts_at(self, first_visits: Floats) -> list[int]:
        """The row that starts each period. A period that would have too few visits is not started."""
        starts = [0]
        for row in np.searchsorted(self.visit, first_visits).tolist():
            sides = self.visit[starts[-1] : row], self.visit[row:]
            if min(np.unique(side).size for side in sides) >= FEWEST_VISITS:
                starts.append(row)
        return starts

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
        on_curve = found.curve.stage(self.sample.log_discharge)
        weights = np.sqrt(weights) / found.curve.slope(on_curve)
        for _ in range(_ROUNDS):
            sample = replace(
                self.sample, stage=self.sample.stage + (shifts - shifts[-1])[period], period=period
            )
            search = CurveSearch(sample, self.knowledge, weights)
            found = settled(search.refine(_carried_over(found, sample)), search)
            weights, steps = found.weights(), np.append(found.scatter.shift_steps, 0.0)
            if np.abs(steps).max() < _SETTLED:
                break
            shifts += np.clip(steps, -0.1, 0.1) * sample.span
        return found

    def _moved(self, found: FittedRating, starts: list[int]) -> list[int]:
        """The starts, each moved to the gauging at which it best divides the periods on either side."""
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
        """The starts, less any whose two periods have shifts too alike to be told apart.

        A small change in the curve can stand in for a shift, so the steps between periods are estimated
        together with the curve's parameters, by linear least squares.
        """
        curve, (each, weights) = found.curve, self._bed_shifts(found)
        on_curve, weights = curve.stage(self.sample.log_discharge), np.sqrt(weights)
        of_curve = curve.jacobian(on_curve) * (weights / curve.slope(on_curve))[:, None]
        of_priors = priors.departure_slopes(curve.vector())
        shifts = each / found.sample.span * weights
        while len(starts) > 2:
            before = (np.arange(each.size)[:, None] < starts[1:]) * weights[:, None]
            design = np.block([[before, of_curve], [np.zeros((len(of_priors), len(starts) - 1)), of_priors]])
            covariance = np.linalg.pinv(design.T @ design, hermitian=True)
            steps = covariance @ (shifts @ design[: each.size])
            apart = (np.abs(steps) / np.sqrt(covariance.diagonal()))[: len(starts) - 1]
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
            parts.append((rows, sample, known.with_dry(self.dry_stage[dry_period == number])))
        return [StablePeriod(rows, estimate(sample, known)) for rows, sample, known in parts]

    def _sharing(self, found: FittedRating, starts: list[int]) -> list[StablePeriod]:
        shifts = (found.sample.stage - self.sample.stage)[starts]
        self.knowledge.check(found.sample)
        dry = self.dry_stage + shifts[self._period_of(self.dry_visit, starts)]
        if (known := self.knowledge.with_dry(dry)) != found.knowledge:
            found = estimate(found.sample, known)
        return [StablePeriod(rows, found, float(shifts[at])) for at, rows in enumerate(self._rows(starts))]


def _carried_over(found: FittedRating, sample: Sample) -> LogCurve:
    """A first guess at the curve of `sample`, whose stages have been shifted since `found` was fitted."""
    ranks = np.searchsorted(np.sort(found.sample.scaled), found.curve.breaks) / found.sample.stage.size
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
