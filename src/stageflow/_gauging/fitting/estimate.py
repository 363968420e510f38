"""The fitted rating with its scatter, its interval and its number of segments."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from stageflow._arrays import Floats
from stageflow._gauging import annex_d
from stageflow._gauging.fitting import search
from stageflow._gauging.fitting.curve import Curve

GAUGINGS_IN_SEGMENT = 5
_MOST_SEGMENTS_UNASKED = 3
# Each further segment must lower the information criterion by this.
_EVIDENCE = 6.0
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True)
class Estimate:
    """Variances are those of the natural logarithm of discharge.

    `scatter` is the variance that the gaugings' own uncertainty does not explain: all of it, if they have
    none. `typical` is the mean variance of a gauging.
    """

    curve: Curve
    lowest: float
    span: float
    covariance: Floats
    scatter: float
    typical: float
    freedom: int

    def _scaled(self, stage: Floats) -> Floats:
        scaled = (stage - self.lowest) / self.span
        return np.where(scaled > -math.exp(self.curve.log_gaps[0]), scaled, np.nan)

    def discharge(self, stage: Floats) -> Floats:
        """Zero at or below the first offset."""
        scaled = self._scaled(stage)
        return np.where(np.isnan(scaled) & ~np.isnan(stage), 0.0, np.exp(self.curve.log_discharge(scaled)))

    def curve_variance(self, stage: Floats) -> Floats:
        jacobian = self.curve.jacobian(self._scaled(stage))
        variance: Floats = np.einsum("ij,jk,ik->i", jacobian, self.covariance, jacobian)
        return variance

    @property
    def coverage_factor(self) -> float:
        return float(stdtrit(self.freedom, 0.975))

    def interval(self, stage: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """Where 95 % of new gaugings fall. `variance` is their own, or NaN for a typical gauging."""
        own = np.where(np.isnan(variance), self.typical, variance) if self.typical else 0.0
        with np.errstate(over="ignore"):
            factor = np.exp(self.coverage_factor * np.sqrt(self.curve_variance(stage) + self.scatter + own))
        return self.discharge(stage) / factor, self.discharge(stage) * factor

    def rating_uncertainty(self, stage: Floats) -> float:
        """The standard uncertainty in percent of a rated discharge, averaged over `stage`."""
        variance = float(self.curve_variance(stage).mean()) + self.scatter
        # The error that the gaugings' instruments share does not show as scatter, and never averages out.
        return math.hypot(100 * math.sqrt(variance) * self.coverage_factor / 2, annex_d.INSTRUMENTS)

    def segments(self) -> list[dict[str, float]]:
        """As the register has them, the last ending at the highest gauging."""
        curve = self.curve
        gaps, at_start = np.exp(curve.log_gaps) * self.span, np.exp(curve.log_discharge(curve.starts))
        columns = {
            "up_to": self.lowest + np.append(curve.breaks, 1.0) * self.span,
            "coefficient": at_start / gaps**curve.exponents,
            "offset": self.lowest + curve.starts * self.span - gaps,
            "exponent": curve.exponents,
        }
        return [{name: float(values[row]) for name, values in columns.items()} for row in range(len(gaps))]

    def unsettled(self) -> list[int]:
        """The segments, counted from 1, whose exponent or offset ran to the limit of the search."""
        limited = np.isclose(self.curve.exponents[:, None], search.EXPONENTS, atol=0.01).any(axis=1)
        limited |= np.isclose(self.curve.log_gaps[:, None], search.LOG_GAPS, atol=0.01).any(axis=1)
        return [int(position) + 1 for position in np.flatnonzero(limited)]


def most_segments(stage: Floats) -> int:
    """How many segments these gaugings can carry."""
    return min(len(stage) // GAUGINGS_IN_SEGMENT, len(np.unique(stage)) // search.STAGES_IN_SEGMENT)


def estimate(stage: Floats, discharge: Floats, variance: Floats, segments: int | None) -> Estimate:
    """Fit `segments`, or as many as the gaugings show. `variance` is all zero if they have no uncertainty."""
    lowest, span = float(stage.min()), float(np.ptp(stage))
    scaled, logs = (stage - lowest) / span, np.log(discharge)
    curve, best = None, None
    for count in range(1, (segments or min(most_segments(stage), _MOST_SEGMENTS_UNASKED)) + 1):
        curve, scatter = _reweighted(scaled, logs, variance, curve)
        criterion = _information(curve.log_discharge(scaled) - logs, variance, count) + _EVIDENCE * count
        if best is None or segments or criterion < best[0]:
            best = criterion, curve, scatter
    assert best is not None
    _, curve, scatter = best
    design = curve.jacobian(scaled) * _weights(variance, scatter)[:, None]
    inverse = np.linalg.pinv(design, rtol=1e-9)
    freedom = len(stage) - len(curve.vector())
    return Estimate(curve, lowest, span, inverse @ inverse.T, scatter, float(variance.mean()), freedom)


def _weights(variance: Floats, scatter: float) -> Floats:
    return 1 / np.sqrt(variance + scatter + _NEGLIGIBLE**4)


def _reweighted(stage: Floats, logs: Floats, variance: Floats, simpler: Curve | None) -> tuple[Curve, float]:
    """Fit, estimate the scatter, and fit again with the weights that it gives."""
    curve = search.search(stage, logs, _weights(variance, 0.0), simpler)
    freedom = len(stage) - len(curve.vector())
    scatter = _scatter(curve.log_discharge(stage) - logs, variance, freedom)
    for _ in range(3 if variance.any() and scatter else 0):
        curve = search.refine(curve, stage, logs, _weights(variance, scatter))
        scatter = _scatter(curve.log_discharge(stage) - logs, variance, freedom)
    return curve, scatter


def _scatter(residuals: Floats, variance: Floats, freedom: int) -> float:
    """The added variance that brings chi-squared down to `freedom`."""
    plain = float(residuals @ residuals) / freedom
    if not variance.any():
        return plain

    def excess(scatter: float) -> float:
        return float(np.sum(residuals**2 / (variance + scatter))) - freedom

    return float(brentq(excess, 0.0, plain * (1 + 1e-9))) if excess(0.0) > 0 else 0.0


def _information(residuals: Floats, variance: Floats, segments: int) -> float:
    """The Bayesian information criterion."""
    total = variance + _scatter(residuals, variance, len(residuals)) + _NEGLIGIBLE**2
    return float(np.sum(residuals**2 / total + np.log(total))) + 3 * segments * math.log(len(residuals))
