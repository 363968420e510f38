"""Gaugings that lie too far from all the others to be believed, and so get no weight in the fit.

A blunder can bend a flexible curve until it fits, so its own residual does not give it away. Suspects are
therefore picked with medians, which a few wrong values cannot move. The rating is fitted without them, and
every suspect that this rating can account for is taken back.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import stdtrit

from stageflow._arrays import Floats
from stageflow._gauging.fitting.curve_search import EXPONENTS
from stageflow._gauging.fitting.fitted_rating import FittedRating, estimate
from stageflow._gauging.fitting.sample import Knowledge, Sample

Marks = NDArray[np.bool_]

_BY_CHANCE = 1e-5  # the chance that a sound gauging lies beyond the limit on one side
_LEAST_ERROR = math.log(1.25)  # a gauging that is closer than this to the rating is never an outlier
_SUSPECT_AT = 3.5  # robust standard deviations
_MAD_TO_DEVIATION = 1.4826
_SCATTER_WINDOW = 21  # gaugings, in order of stage
_ROUNDS = 4
# Above the other gaugings, a flood plain may add this much to the exponent. The flood may also be out by the
# factor, since it is hard to gauge and the rating may be looped.
_FLOOD_PLAIN_EXPONENT, _FLOOD_ERROR = 2.0, math.log(2.0)


def robust_estimate(
    sample: Sample, knowledge: Knowledge, keep: Marks | None = None
) -> tuple[FittedRating, Marks]:
    """The rating of the gaugings that can be believed, and a mark on each of the others.

    The gaugings marked in `keep` are believed whatever they show.
    """
    marked = _suspects(sample) if keep is None else _suspects(sample) & ~keep
    if knowledge.unsuited(sample.part(~marked)):
        marked[:] = False
    found = estimate(sample.part(~marked), knowledge)
    for _ in range(_ROUNDS):
        if not (cleared := marked & ~_implausible(found, sample)).any():
            break
        marked &= ~cleared
        found = estimate(sample.part(~marked), knowledge)
    return found, marked


def outliers_among(sample: Sample, keep: Marks) -> Marks:
    """As `robust_estimate` marks them, but without the cost of a fit if no gauging is suspect."""
    if sample.most_segments() and _suspects(sample).any():
        return robust_estimate(sample, Knowledge(), keep)[1]
    return np.zeros(sample.stage.size, np.bool_)


def _implausible(found: FittedRating, gaugings: Sample) -> Marks:
    """Which of the gaugings the rating cannot account for."""
    fitted, stage = found.sample, gaugings.stage
    highest, deviations = fitted.lowest + fitted.span, float(stdtrit(fitted.stage.size, 1 - _BY_CHANCE))
    nearest = np.clip(stage, fitted.lowest, highest)
    rated = np.log(found.discharge(nearest))
    margin = np.maximum(deviations * found.deviation(nearest, gaugings.variance), _LEAST_ERROR)
    low, high = rated - margin, rated + margin

    # A lone flood is the only evidence of the rating up there, so any rise that hydraulics allows will do.
    above = stage > highest
    deeper = np.log((stage[above] - found.zero_flow) / (highest - found.zero_flow))
    along_curve = np.log(found.discharge(stage[above])) - rated[above]
    margin_above = np.maximum(margin[above], _FLOOD_ERROR)
    low[above] = rated[above] - margin_above + EXPONENTS[0] * deeper
    high[above] = rated[above] + margin_above + along_curve + _FLOOD_PLAIN_EXPONENT * deeper

    below = stage < fitted.lowest
    with np.errstate(divide="ignore"):
        margin_below = np.fmax(deviations * found.deviation(stage, gaugings.variance), margin)
        low[below] = (np.log(found.discharge(stage)) - margin_below)[below]
    high[below] += found.least_fall(stage[below])
    return (gaugings.log_discharge < low) | (gaugings.log_discharge > high)


def _suspects(sample: Sample) -> Marks:
    """The gaugings that stand out from their neighbours in stage."""
    order = np.lexsort((sample.log_discharge, sample.stage))
    errors = _about_power_law(sample.stage[order], sample.log_discharge[order])
    errors = np.abs(errors - _running_median(errors, 7 if errors.size > 20 else 5))
    scatter = _MAD_TO_DEVIATION * _running_median(errors, _SCATTER_WINDOW)
    suspects = np.empty(errors.size, np.bool_)
    suspects[order] = errors > np.maximum(_SUSPECT_AT * scatter, _LEAST_ERROR)
    return suspects


def _about_power_law(stage: Floats, log_discharge: Floats) -> Floats:
    """The residuals from one power law, fitted by medians (Theil and Sen). `stage` rises."""
    few = np.unique(np.linspace(0, stage.size - 1, 40).round().astype(int))
    lower, upper = (few[side] for side in np.triu_indices(few.size, 1))
    lower, upper = (side[stage[upper] > stage[lower]] for side in (lower, upper))
    reach = float(np.median(stage[upper] - stage[lower]))
    # Depths are counted from the second gauging too, in case the lowest stage is itself the blunder.
    offsets = (stage[:2, None] - reach * np.geomspace(0.03, 30, 10)).ravel()
    log_depth = np.log(np.maximum(stage - offsets[:, None], 0.01 * reach))
    run = np.maximum(log_depth[:, upper] - log_depth[:, lower], 1e-9)
    exponents = np.median((log_discharge[upper] - log_discharge[lower]) / run, axis=1)
    residuals = log_discharge - exponents[:, None] * log_depth
    residuals -= np.median(residuals, axis=1, keepdims=True)
    return np.asarray(residuals[np.quantile(np.abs(residuals), 0.7, axis=1, method="lower").argmin()])


def _running_median(values: Floats, window: int) -> Floats:
    """Of the `window` values around each. Near an end, the window stops at that end and keeps its size."""
    window = min(window, values.size)
    medians = np.median(sliding_window_view(values, window), axis=1)
    return np.asarray(medians[np.clip(np.arange(values.size) - window // 2, 0, medians.size - 1)])


def confirmed_in_time(found: FittedRating, gaugings: Sample) -> Marks:
    """Which gaugings are one of three in a row that depart from the rating alike, as when a control changes.

    The gaugings are in order of time. The other two must show at least half of the gauging's departure,
    either as a shift of the bed or as a percentage.
    """
    shifts = found.stage(gaugings.log_discharge) - gaugings.stage
    confirmed = np.zeros(shifts.size, np.bool_)
    with np.errstate(divide="ignore", invalid="ignore"):
        for departure in (shifts, gaugings.log_discharge - np.log(found.discharge(gaugings.stage))):
            agrees = sliding_window_view(np.pad(departure, 2), 5) / departure[:, None] > 0.5
            confirmed |= (agrees[:, :-2] & agrees[:, 1:-1] & agrees[:, 2:]).any(axis=1)
    return confirmed
