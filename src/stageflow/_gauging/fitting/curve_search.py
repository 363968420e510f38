"""The search for the curve that best suits the gaugings and the priors. It has many local minima."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from stageflow._arrays import Floats
from stageflow._gauging.fitting import priors
from stageflow._gauging.fitting.curve import LogCurve
from stageflow._gauging.fitting.sample import Knowledge, Sample

EXPONENTS = (0.3, 8.0)
LOG_GAPS = (math.log(1e-4), math.log(20.0))
_FEWEST_STAGES = 3  # between breakpoints that the search places
_TRIAL_LOG_GAPS = np.log([0.02, 0.1, 0.4, 2.0])
_TRIAL_BREAKS = 16
_REFINED = 3


@dataclass(frozen=True)
class CurveSearch:
    """`weights` are one over each gauging's standard deviation. A `prior_weight` of 0 ignores the priors."""

    sample: Sample
    knowledge: Knowledge
    weights: Floats
    prior_weight: float = 1.0

    def best(self, simpler: LogCurve | None) -> LogCurve:
        """With the known breakpoints, or one more than `simpler`: score trials, and refine the best few."""
        layouts = [min(map(self._solve_linear, trials), key=self.misfit) for trials in self._trials(simpler)]
        return min(map(self.refine, sorted(layouts, key=self.misfit)[:_REFINED]), key=self.misfit)

    def misfit(self, curve: LogCurve) -> float:
        return float(np.sum(self._errors(curve) ** 2))

    def refine(self, curve: LogCurve) -> LogCurve:
        """The nearest minimum to `curve`."""
        low, high = self._bounds(curve)
        vector, free = np.clip(curve.vector(), low, high), low < high

        def whole(values: Floats) -> LogCurve:
            filled = vector.copy()
            filled[free] = values
            return LogCurve.from_vector(filled)

        found = least_squares(
            lambda values: self._errors(whole(values)),
            vector[free],
            lambda values: self._derivatives(whole(values))[:, free],
            bounds=(low[free], high[free]),
            x_scale="jac",
            ftol=1e-5,
            gtol=1e-13,
            max_nfev=40,
        )
        return whole(found.x)

    def free(self, curve: LogCurve) -> NDArray[np.bool_]:
        """Which parameters of `LogCurve.vector` are not known beforehand."""
        return np.isnan(self._known(len(curve.exponents)).vector())

    def _errors(self, curve: LogCurve) -> Floats:
        residuals = curve.log_discharge(self.sample.scaled) - self.sample.log_discharge
        return np.concatenate([self.weights * residuals, self.prior_weight * self.departures(curve)[0]])

    def _derivatives(self, curve: LogCurve) -> Floats:
        of_gaugings = self.weights[:, None] * curve.jacobian(self.sample.scaled)
        return np.vstack([of_gaugings, self.prior_weight * self.departures(curve)[1]])

    def departures(self, curve: LogCurve) -> tuple[Floats, Floats]:
        """Those of `priors.departures` that belong to free parameters."""
        values, slopes = priors.departures(curve)
        free = self.free(curve)
        return values[free], slopes[free]

    def _known(self, count: int) -> LogCurve:
        """NaN stands for what is not known. The simpler curves that lead up to the last know less."""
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
        high[count + 1] = min(high[count + 1], math.log(-self.sample.scale(self.knowledge.dry_at)))
        low[count + 1] = min(low[count + 1], high[count + 1])
        known = self._known(count).vector()
        return np.where(np.isnan(known), low, known), np.where(np.isnan(known), high, known)

    def _room_for(self, breaks: Floats) -> tuple[Floats, Floats]:
        """How far each break may move and leave every segment enough stages. Neighbours share the spare."""
        levels = np.unique(self.sample.scaled)
        below = np.searchsorted(levels, breaks, "right")
        spare = np.maximum(np.diff([0, *below, len(levels)]) - _FEWEST_STAGES, 0)
        spare[1:-1] //= 2
        above = np.minimum(below + spare[1:], len(levels) - 1)
        return levels[below - spare[:-1] - 1], np.nextafter(levels[above], -np.inf)

    def _trials(self, simpler: LogCurve | None) -> Iterator[list[LogCurve]]:
        """For each layout of the breaks, curves with several offsets."""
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

    def _solve_linear(self, curve: LogCurve) -> LogCurve:
        """The level and exponents for these offsets and breaks, with the priors taken as linear."""
        known = self._known(len(curve.exponents))
        curve = replace(curve, log_gaps=np.where(np.isnan(known.log_gaps), curve.log_gaps, known.log_gaps))
        centres, deviations = priors.exponent_priors(len(curve.exponents))
        free = np.isnan(known.exponents)
        expected = np.where(free, np.exp(centres), known.exponents)
        pull = np.where(free, 1 / (expected * deviations), 1e3 * self.weights.max())
        design = np.vstack(
            [curve.basis(self.sample.scaled) * self.weights[:, None], np.diag(np.append(0.0, pull))[1:]]
        )
        wanted = np.concatenate([self.sample.log_discharge * self.weights, pull * expected])
        solution = np.linalg.lstsq(design, wanted)[0]
        return replace(curve, level=solution[0], exponents=np.clip(solution[1:], *EXPONENTS))


def _with_offsets(breaks: Floats, first_log_gaps: list[float]) -> list[LogCurve]:
    later = _TRIAL_LOG_GAPS[1:] if breaks.size else [0.0]
    return [
        LogCurve(0.0, np.ones(breaks.size + 1), np.array([first, *[rest] * breaks.size]), breaks)
        for first, rest in itertools.product(first_log_gaps, later)
    ]
