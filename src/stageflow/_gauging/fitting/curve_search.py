"""The search for the curve that best suits the gaugings and the priors. It has many local minima."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from stageflow._arrays import Floats
from stageflow._gauging.fitting import priors
from stageflow._gauging.fitting.curve import LogCurve, rises
from stageflow._gauging.fitting.sample import Knowledge, Sample

EXPONENTS = (0.3, 8.0)
LOG_GAPS = (math.log(1e-4), math.log(20.0))
_FEWEST_STAGES = 3  # between breakpoints that the search places
_TRIAL_LOG_GAPS = np.log([0.02, 0.1, 0.4, 2.0])
_TRIAL_BREAKS = 16
_REFINED = 3
_MOST_STEPS = 60
_CONVERGED = 1e-5  # the share of the misfit that a step must remove for the search to go on


@dataclass(frozen=True)
class CurveSearch:
    """`weights` are one over each gauging's standard deviation. A `prior_weight` of 0 ignores the priors."""

    sample: Sample
    knowledge: Knowledge
    weights: Floats
    prior_weight: float = 1.0

    def best(self, simpler: LogCurve | None) -> LogCurve:
        """The best curve with one more segment than `simpler` or, without that, with the known breakpoints.

        Many rough trials are scored, and the best few are refined.
        """
        layouts = sorted((self._best_trial(*trials) for trials in self._trials(simpler)), key=itemgetter(0))
        return min((self.refine(curve) for _, curve in layouts[:_REFINED]), key=self.misfit)

    def misfit(self, curve: LogCurve) -> float:
        return float(np.sum(self._errors(curve.vector(), self.free(curve)) ** 2))

    def refine(self, curve: LogCurve) -> LogCurve:
        """The nearest minimum to `curve`, by Levenberg-Marquardt steps that are clipped to the bounds.

        A fit needs hundreds of these small searches, and SciPy's set-up would take most of its time.
        """
        (low, high), free = self._bounds(curve), self.free(curve)
        vector = np.clip(curve.vector(), low, high)
        errors, slopes, damping = self._errors(vector, free), None, 1e-4
        for _ in range(_MOST_STEPS):
            if slopes is None:
                slopes = self._derivatives(vector, free)
                downhill = -errors @ slopes
                moving = (low < high) & np.where(downhill > 0, vector < high, vector > low)
                curvature = slopes[:, moving].T @ slopes[:, moving]
                scale = np.diag(curvature.diagonal() + 1e-12)
            step = np.zeros(vector.size)
            step[moving] = np.linalg.solve(curvature + damping * scale, downhill[moving])
            trial = np.clip(vector + step, low, high)
            trial_errors = self._errors(trial, free)
            gain, enough = errors @ errors - trial_errors @ trial_errors, _CONVERGED * (errors @ errors)
            if gain > 0:
                vector, errors, slopes, damping = trial, trial_errors, None, max(damping / 10, 1e-12)
            else:
                damping *= 10
            if max(gain, step @ downhill) <= enough:
                break
        return LogCurve.from_vector(vector)

    def free(self, curve: LogCurve) -> NDArray[np.bool_]:
        """Which parameters of `LogCurve.vector` are not known beforehand."""
        return np.isnan(self._known(len(curve.exponents)).vector())

    def _errors(self, vector: Floats, free: NDArray[np.bool_]) -> Floats:
        """The weighted residuals of the gaugings, and then those of the `free` parameters' priors."""
        residuals = LogCurve.from_vector(vector).log_discharge(self.sample.scaled) - self.sample.log_discharge
        return np.concatenate([self.weights * residuals, self.prior_weight * priors.departures(vector)[free]])

    def _derivatives(self, vector: Floats, free: NDArray[np.bool_]) -> Floats:
        of_gaugings = self.weights[:, None] * LogCurve.from_vector(vector).jacobian(self.sample.scaled)
        return np.concatenate([of_gaugings, self.prior_weight * priors.departure_slopes(vector)[free]])

    def _known(self, count: int) -> LogCurve:
        """What the user fixed for a curve of `count` segments, with NaN for each free parameter.

        Fixed exponents apply only to a curve with as many segments, not to the simpler ones fitted first.
        """
        known = self.knowledge
        exponents, log_gaps, breaks = (
            np.full(count, np.nan),
            np.full(count, np.nan),
            np.full(count - 1, np.nan),
        )
        if len(known.exponents) == count:
            exponents[:] = known.exponents
        if known.breakpoints:
            breaks[:] = self.sample.scale(known.breakpoints)
        if known.zero_flow is not None:
            log_gaps[0] = math.log(-self.sample.scale(known.zero_flow))
        return LogCurve(math.nan, exponents, log_gaps, breaks)

    def _bounds(self, curve: LogCurve) -> tuple[Floats, Floats]:
        count = len(curve.exponents)
        room = (curve.breaks,) * 2 if self.knowledge.breakpoints else self._room_for(curve.breaks)
        low, high = (
            LogCurve(level, np.full(count, exponent), np.full(count, gap), breaks).vector()
            for level, exponent, gap, breaks in zip((-np.inf, np.inf), EXPONENTS, LOG_GAPS, room, strict=True)
        )
        dry_at = self.sample.scale(self.knowledge.dry_at(self.sample))
        high[count + 1] = min(high[count + 1], math.log(-dry_at))
        low[count + 1] = min(low[count + 1], high[count + 1])
        known = self._known(count).vector()
        return np.where(np.isnan(known), low, known), np.where(np.isnan(known), high, known)

    def _room_for(self, breaks: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest place for each break that leaves every segment enough gauged stages.

        A middle segment's spare stages are shared between its two breaks, since both may move inward.
        """
        levels = np.unique(self.sample.scaled)
        below = np.searchsorted(levels, breaks, "right")
        spare = np.maximum(np.diff([0, *below, len(levels)]) - _FEWEST_STAGES, 0)
        spare[1:-1] //= 2
        above = np.minimum(below + spare[1:], len(levels) - 1)
        return levels[below - spare[:-1] - 1], np.nextafter(levels[above], -np.inf)

    def _trials(self, simpler: LogCurve | None) -> Iterator[tuple[Floats, Floats]]:
        """Each layout of the breaks to try, with a row of log gaps for each trial of that layout."""
        if simpler is None:
            breaks = self.sample.scale(self.knowledge.breakpoints)
            yield from (_with_offsets(breaks, [first]) for first in _TRIAL_LOG_GAPS)
            return
        levels = np.unique(self.sample.scaled)
        between = (levels[:-1] + levels[1:]) / 2
        count = len(simpler.exponents) + 1
        inner = between[_FEWEST_STAGES - 1 : len(between) - _FEWEST_STAGES + 1]
        # Evenly in rank, and evenly in stage too, since floods are seldom gauged.
        by_rank = np.quantile(inner, np.linspace(0, 1, _TRIAL_BREAKS - 4), method="nearest")
        by_stage = np.linspace(inner[0], inner[-1], 6)[1:-1]
        even = between[np.arange(1, count) * len(levels) // count - 1]
        for breaks in [even, *(np.sort([*simpler.breaks, new]) for new in np.union1d(by_rank, by_stage))]:
            if np.diff([0, *np.searchsorted(levels, breaks, "right"), len(levels)]).min() >= _FEWEST_STAGES:
                yield _with_offsets(breaks, [simpler.log_gaps[0], *_TRIAL_LOG_GAPS[:2]])

    def _best_trial(self, breaks: Floats, log_gaps: Floats) -> tuple[float, LogCurve]:
        """The least misfit among the rows of `log_gaps`, and its curve.

        With the breaks and gaps fixed, and the priors taken as linear, the level and exponents are a linear
        least-squares problem. All the trials are solved at once.
        """
        (trials, count), sample = log_gaps.shape, self.sample
        known = self._known(count)
        log_gaps = np.where(np.isnan(known.log_gaps), log_gaps, known.log_gaps)
        centres, deviations = (values[:count] for values in priors.centres_and_deviations(count))
        free = np.isnan(known.exponents)
        expected = np.where(free, np.exp(centres), known.exponents)
        pull = np.append(0.0, np.where(free, 1 / (expected * deviations), 1e3 * self.weights.max())) ** 2
        basis = np.ones((trials, count + 1, sample.stage.size))
        basis[:, 1:] = np.log1p(rises(sample.scaled, breaks) / np.exp(log_gaps)[:, :, None])
        basis *= self.weights
        gauged = sample.log_discharge * self.weights
        solved = np.linalg.solve(
            basis @ basis.transpose(0, 2, 1) + np.diag(pull),
            (basis @ gauged + pull * np.append(0.0, expected))[:, :, None],
        )[:, :, 0]
        solved[:, 1:] = np.clip(solved[:, 1:], *EXPONENTS)
        vectors = np.hstack([solved, log_gaps, np.tile(breaks, (trials, 1))])
        misfits = ((np.einsum("tp,tpg->tg", solved, basis) - gauged) ** 2).sum(axis=1)
        from_priors = self.prior_weight * priors.departures(vectors)[:, np.isnan(known.vector())]
        misfits += (from_priors**2).sum(axis=1)
        return float(misfits.min()), LogCurve.from_vector(vectors[misfits.argmin()])


def _with_offsets(breaks: Floats, first_log_gaps: list[float]) -> tuple[Floats, Floats]:
    later = _TRIAL_LOG_GAPS[1:] if breaks.size else [0.0]
    pairs = itertools.product(first_log_gaps, later)
    return breaks, np.array([[first, *[rest] * breaks.size] for first, rest in pairs])
