"""The scatter of gaugings about a curve, and how well the two are known.

The scatter has a part that is the same percentage at all stages. Another grows as one over the depth,
because a centimetre of error in stage, or of weed or gravel on the control, matters most at low flow.
A third, seldom needed, grows with stage, where backwater or a looped rating scatters the floods.
Few gaugings cannot tell these apart, so they are averaged over a grid, each point by its probability.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from stageflow._arrays import Floats
from stageflow._gauging.fitting import priors
from stageflow._gauging.fitting.curve import LogCurve
from stageflow._gauging.fitting.curve_search import CurveSearch

_USUAL = math.log(0.02), 1.2  # the prior of the log scatter at the middle gauging: 0.2 % to 20 %
# The shares of that variance that may belong to the low-flow part. They are equally likely.
_LOW_FLOW_SHARES = np.array([0.0, 0.02, 0.1, 0.3, 0.6, 0.9])
# The flood part's variance at the highest gauging, as a multiple of the variance at the middle gauging, and
# the chance of each multiple.
_FLOOD_RATIOS, _FLOOD_CHANCES = np.array([0.0, 5.0, 30.0]), np.array([0.94, 0.04, 0.02])
_SIZES = 36
_NEGLIGIBLE = 1e-6
_IMPROBABLE = 12.0  # a point of the grid is skipped if its log probability is this far under the best


@dataclass(frozen=True)
class Scatter:
    """The variance of log discharge that stated uncertainties leave unexplained, in three `parts`.

    `covariance` is that of the curve's parameters, and `evidence` the log probability of the gaugings under
    a curve of this many segments. `shift_steps` would improve the bed shifts of the earlier periods.
    """

    parts: Floats
    covariance: Floats
    evidence: float
    shift_steps: Floats

    def variance(self, curve: LogCurve, stage: Floats) -> Floats:
        variance: Floats = self.parts @ _shapes(curve, stage)
        return variance


def scatter_about(curve: LogCurve, search: CurveSearch) -> Scatter:
    """By Laplace's approximation: the curve is taken as linear in its parameters, to integrate them."""
    sample, free = search.sample, search.free(curve)
    residuals = sample.log_discharge - curve.log_discharge(sample.scaled)
    parts, log_prior = _grid(residuals, float(np.median(sample.scaled) - curve.offsets[0]))

    shifts = (sample.period[:, None] == np.arange(sample.period.max())) * curve.slope(sample.scaled)[:, None]
    design = np.hstack([curve.jacobian(sample.scaled)[:, free], shifts])
    departures = priors.departures(curve.vector())[free]
    slopes, size = priors.departure_slopes(curve.vector())[np.ix_(free, free)], design.shape[1]

    shapes = _shapes(curve, sample.scaled)
    likely = _likely(parts, log_prior, shapes, sample.variance, residuals, size)
    parts, precision = parts[likely], 1 / (sample.variance + parts[likely] @ shapes)
    misfit = precision @ residuals**2 + departures @ departures
    log_weight = log_prior[likely] + (np.log(precision).sum(axis=1) - misfit) / 2

    prior = np.pad(slopes, ((0, 0), (0, shifts.shape[1])))
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    information = (precision @ products).reshape(-1, size, size) + prior.T @ prior
    information *= 1 + 1e-12 * np.eye(size)
    covariance = np.linalg.inv(information)
    pull = (precision * residuals) @ design - departures @ prior
    steps = np.einsum("gij,gj->gi", covariance, pull)
    log_weight += np.linalg.slogdet(slopes[1:, 1:])[1] - np.linalg.slogdet(information)[1] / 2

    evidence = float(logsumexp(log_weight))
    weight, count = np.exp(log_weight - evidence), len(slopes)
    whole = np.zeros((free.size, free.size))
    whole[np.ix_(free, free)] = np.tensordot(weight, covariance, 1)[:count, :count]
    return Scatter(weight @ parts, whole, evidence, (weight @ steps)[count:])


def _likely(
    parts: Floats, log_prior: Floats, shapes: Floats, stated: Floats, residuals: Floats, parameters: int
) -> NDArray[np.bool_]:
    """Which points of the grid are worth working out in full, by a rough probability in single precision."""
    variance = parts.astype(np.float32) @ shapes.astype(np.float32)
    variance += stated.astype(np.float32)
    misfit = np.reciprocal(variance, out=variance) @ (residuals**2).astype(np.float32)
    log_precision = np.log(variance, out=variance).mean(axis=1)
    rough = log_prior + (log_precision * max(residuals.size - parameters / 2, 1) - misfit) / 2
    return np.asarray(rough > rough.max() - _IMPROBABLE)


def _shapes(curve: LogCurve, stage: Floats) -> Floats:
    """How the variance of each part, a row, varies with stage."""
    return np.array([np.ones(stage.size), (stage - curve.offsets[0]) ** -2.0, np.clip(stage, 0.0, 1.0)])


def _grid(residuals: Floats, middle_depth: float) -> tuple[Floats, Floats]:
    """The parts of the scatter at each point, a row, and the log of its prior probability."""
    least = max(float(np.median(np.abs(residuals))) / 8, _NEGLIGIBLE)
    most = 4 * max(math.sqrt(np.mean(residuals**2)), least)
    log_sizes, step = np.linspace(math.log(least), math.log(most), _SIZES, retstep=True)
    axes = np.meshgrid(log_sizes, _LOW_FLOW_SHARES, range(len(_FLOOD_RATIOS)))
    log_size, share, flood = (axis.ravel() for axis in axes)
    parts = np.column_stack([1 - share, share * middle_depth**2, _FLOOD_RATIOS[flood]])
    log_prior = np.log(step * _FLOOD_CHANCES[flood]) - ((log_size - _USUAL[0]) / _USUAL[1]) ** 2 / 2
    return parts * np.exp(2 * log_size)[:, None], log_prior
