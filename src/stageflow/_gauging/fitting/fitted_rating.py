"""The fitted rating with its interval, and the choice of its number of segments."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import softmax

from stageflow._arrays import Floats
from stageflow._gauging import annex_d
from stageflow._gauging.fitting.curve import LogCurve
from stageflow._gauging.fitting.curve_search import CurveSearch
from stageflow._gauging.fitting.priors import CHANNEL_EXPONENT, SEGMENT_ODDS, UNSEEN_CHANGE
from stageflow._gauging.fitting.sample import ADVISED_IN_SEGMENT, Knowledge, Sample
from stageflow._gauging.fitting.scatter import Scatter, scatter_about
from stageflow._uncertainty import COVERAGE_FACTOR

_FIRST_SCATTER = 0.05
_ROUNDS = 8
_NOTHING_KNOWN = 10.0  # a standard deviation of log discharge that keeps the limits finite
_FLATTEST = 0.25  # under the lowest gauging, log discharge falls by at least this share of its slope there
_TOO_CLOSE = 0.2  # residuals under this share of the expected scatter call for weaker priors


@dataclass(frozen=True)
class FittedRating:
    """Stages are in metres, and variances are those of the natural logarithm of discharge.

    `rivals` are the fits with other numbers of segments, each with its probability.
    """

    sample: Sample
    knowledge: Knowledge
    curve: LogCurve
    scatter: Scatter
    rivals: tuple[tuple[float, "FittedRating"], ...] = ()

    @property
    def zero_flow(self) -> float:
        return self.sample.lowest + float(self.curve.offsets[0]) * self.sample.span

    def _scaled(self, stage: Floats) -> Floats:
        """The stage on the curve's scale, or NaN where there is no flow."""
        return np.where(stage > self.zero_flow + 1e-9, self.sample.scale(stage), np.nan)

    def discharge(self, stage: Floats) -> Floats:
        scaled = self._scaled(stage)
        return np.where(np.isnan(scaled) & ~np.isnan(stage), 0.0, np.exp(self.curve.log_discharge(scaled)))

    def residuals(self) -> Floats:
        return self.sample.log_discharge - self.curve.log_discharge(self.sample.scaled)

    def weights(self) -> Floats:
        """One over the standard deviation of each gauging about the curve."""
        return 1 / np.sqrt(self.sample.variance + self.scatter.variance(self.curve, self.sample.scaled))

    def search(self) -> CurveSearch:
        return CurveSearch(self.sample, self.knowledge, self.weights())

    def stage(self, log_discharge: Floats) -> Floats:
        """The stage at which the rating gives each log discharge."""
        return self.sample.lowest + self.curve.stage(log_discharge) * self.sample.span

    def slope(self, stage: Floats) -> Floats:
        """The rise of log discharge per metre of stage. NaN where there is no flow."""
        return self.curve.slope(self._scaled(stage)) / self.sample.span

    def deviation(self, stage: Floats, own: Floats | float = math.nan) -> Floats:
        """The standard deviation of new gaugings about the rating, in log discharge.

        `own` is the variance that they state. NaN stands for that of a typical fitted gauging.
        """
        scaled, typical = self._scaled(stage), np.median(self.sample.variance)
        variance = (
            self._curve_variance(scaled)
            + self.scatter.variance(self.curve, scaled)
            + self._beyond_gaugings(scaled)
            + (np.where(np.isnan(own), typical, own) if typical else 0.0)
        )
        # The error that the gaugings' instruments share does not show as scatter, and never averages out.
        return np.asarray(np.clip(np.sqrt(variance), annex_d.INSTRUMENTS / 100, _NOTHING_KNOWN))

    def least_fall(self, stage: Floats) -> Floats:
        """The least by which log discharge can fall (a negative number) from the lowest gauging to a stage.

        A power law falls ever faster in logarithms toward zero flow, so it stays under its own tangent. The
        tangent is flattened, since another control may take over. It never reaches zero flow.
        """
        lowest = self.sample.lowest
        return _FLATTEST * self.slope(np.array([lowest])) * np.minimum(stage - lowest, 0.0)

    def _curve_variance(self, scaled: Floats) -> Floats:
        """The variance that comes from the curve's parameters, and from its number of segments."""
        jacobian = self.curve.jacobian(scaled)
        variance: Floats = ((jacobian @ self.scatter.covariance) * jacobian).sum(axis=1)
        variance *= 1 - sum(probability for probability, _ in self.rivals)
        scaled = np.maximum(scaled, 0.0)  # lower down, a rival may be dry
        for probability, rival in self.rivals:
            apart = rival.curve.log_discharge(scaled) - self.curve.log_discharge(scaled)
            variance += probability * (rival._curve_variance(scaled) + apart**2)
        return variance

    def _beyond_gaugings(self, scaled: Floats) -> Floats:
        """The variance of extrapolation: the exponent may change, and more so if it is unusual."""
        offsets, exponent = self.curve.offsets, self.curve.exponents[-1]
        offset = max(offsets[0], offsets[-1])
        above = np.log((np.maximum(scaled, 1.0) - offset) / (1.0 - offset))
        below = np.log1p(np.minimum(scaled, 0.0) / -offsets[0])
        unusual = 0.0 if self.knowledge.exponents[-1:] > (0.0,) else (exponent - CHANNEL_EXPONENT) / 2
        variance: Floats = (UNSEEN_CHANGE**2 + unusual**2) * above**2 + (UNSEEN_CHANGE * below) ** 2
        return variance

    def interval(
        self, stage: Floats, own: Floats | float = math.nan, aged: tuple[Any, Any] = (0.0, 0.0)
    ) -> tuple[Floats, Floats]:
        """The limits of discharge for 95 % of new gaugings. Both are NaN where the river is surely dry.

        `own` is as for `deviation`. `aged` has the standard deviations of the river's movement since the last
        gauging: of its bed in metres, and of log discharge.

        Averaged over the scatter the errors follow nearly a Student's t, whose 95 % limits lie two standard
        deviations out whatever its degrees of freedom, from four up.
        """
        lower, upper = self._limits(stage, own, aged)
        # The fitted stage of zero flow may be too high, so there can be flow where the rating has none.
        ceiling = self._limits(np.maximum(stage, self.sample.lowest), own, aged)[1]
        upper = np.fmin(upper, ceiling * np.exp(self.least_fall(stage)))
        # Flow is allowed for down to a distance under that stage: the lowest gauging's depth over zero flow,
        # or the gauged range of stage if that is more.
        doubt = max(self.curve.gaps[0], 1.0) * self.sample.span
        lowest_wet = self.zero_flow - (doubt if self.knowledge.zero_flow is None else 0.0)
        dry = ~(stage + COVERAGE_FACTOR * aged[0] > lowest_wet + 1e-9)
        return np.where(dry, np.nan, np.nan_to_num(lower)), np.where(dry, np.nan, upper)

    def _limits(self, stage: Floats, own: Floats | float, aged: tuple[Any, Any]) -> tuple[Floats, Floats]:
        """The lower and upper limits where the rating has flow, and NaN elsewhere.

        A move of the bed is followed along the curve. Fill takes a share of the depth, so some flow is left.
        """
        bed, proportion = COVERAGE_FACTOR * aged[0], aged[1]
        depth = np.where(stage > self.zero_flow + 1e-9, stage - self.zero_flow, np.nan)
        rated, filled, scoured = (
            self.curve.log_discharge(self.sample.scale(self.zero_flow + each))
            for each in (depth, np.maximum(depth * np.exp(-bed / depth), 1e-9), depth + bed)
        )
        unmoved = COVERAGE_FACTOR * np.hypot(self.deviation(stage, own), proportion)
        downward = np.minimum(np.hypot(unmoved, rated - filled), COVERAGE_FACTOR * _NOTHING_KNOWN)
        return np.exp(rated - downward), np.exp(rated + np.hypot(unmoved, scoured - rated))

    def percent(self, stage: Floats, own: Floats | float = math.nan) -> Floats:
        """The ± of a discharge, in percent, that is as wide as the interval."""
        lower, upper = self.interval(stage, own)
        discharge = self.discharge(stage)
        percent: Floats = 100 * (upper - lower) / 2 / np.where(discharge > 0, discharge, np.nan)
        return percent

    def segments(self) -> list[dict[str, float]]:
        """The segments with the register's keys. The last one ends at the highest gauging."""
        curve, lowest, span = self.curve, self.sample.lowest, self.sample.span
        gaps, at_start = np.exp(curve.log_gaps) * span, np.exp(curve.log_discharge(curve.starts))
        columns = {
            "up_to": lowest + np.append(curve.breaks, 1.0) * span,
            "coefficient": at_start / gaps**curve.exponents,
            "offset": lowest + curve.offsets * span,
            "exponent": curve.exponents,
        }
        return [{name: float(values[row]) for name, values in columns.items()} for row in range(len(gaps))]


def estimate(sample: Sample, knowledge: Knowledge) -> FittedRating:
    """Fit the known number of segments, or the number that the gaugings make most probable."""
    search = CurveSearch(sample, knowledge, 1 / np.sqrt(sample.variance + _FIRST_SCATTER**2))
    found = [settled(search.best(None), search)]
    most = knowledge.segments or min(sample.most_segments(), len(SEGMENT_ODDS))
    while len(found[-1].curve.exponents) < most:
        search = found[-1].search()
        found.append(settled(search.best(found[-1].curve), search))
    if knowledge.segments:
        return _close_to_exact(found[-1])
    chances = softmax([one.scatter.evidence + _log_odds(one) for one in found])
    best = found[int(chances.argmax())]
    rivals = [(float(chance), one) for chance, one in zip(chances, found, strict=True) if one is not best]
    return replace(_close_to_exact(best), rivals=tuple(rivals))


def _close_to_exact(found: FittedRating) -> FittedRating:
    """Refit with weaker priors if the gaugings lie far closer to the curve than their stated uncertainty.

    Most of their error is then common to them all, so they fix the curve's shape better than their weights
    suggest. The interval is left as it was.
    """
    search, freedom = found.search(), found.sample.stage.size - len(found.curve.vector())
    for _ in range(_ROUNDS if freedom > 2 else 0):
        closeness = (
            float(np.linalg.norm(found.residuals() * search.weights)) / math.sqrt(freedom) / _TOO_CLOSE
        )
        if closeness > 0.9 * search.prior_weight:
            break
        search = replace(search, prior_weight=closeness)
        found = replace(found, curve=search.refine(found.curve))
    return found


def _log_odds(found: FittedRating) -> float:
    """The prior log odds of the fit's number of segments. They are even if each has too few gaugings."""
    count = len(found.curve.exponents)
    return math.log(SEGMENT_ODDS[count - 1]) if found.sample.stage.size >= count * ADVISED_IN_SEGMENT else 0.0


def settled(curve: LogCurve, search: CurveSearch) -> FittedRating:
    """Estimate the scatter and refit with the weights that it gives, until those stop changing."""
    for _ in range(_ROUNDS):
        found = FittedRating(search.sample, search.knowledge, curve, scatter_about(curve, search))
        before, search = search, found.search()
        if np.allclose(search.weights, before.weights, rtol=0.03):
            break
        curve = search.refine(curve)
    return found
