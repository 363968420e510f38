"""How fast a river has moved away from its rating, which says how fast the rating will age.

Two gaugings of nearly the same discharge should have nearly the same stage. Part of their difference is the
error of gauging, whatever the time between them. The part that grows with that time is the river's movement.
"""

import math
from typing import NamedTuple

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._gauging.fitting.fitted_rating import FittedRating
from stageflow._gauging.fitting.priors import CHANNEL_EXPONENT
from stageflow._gauging.fitting.sample import Sample
from stageflow._time import DAY, YEAR

_FEWEST_DAYS = 4  # with gaugings, from which any movement is measured
_TINY = 1e-18
_NEIGHBOURS = 8  # each gauging is paired with this many of the next higher discharges
_ROUNDS = 30
# What is assumed of a river that has not been watched: a year's movement of the bed, as a share of the depth
# at the median gauging, and of log discharge. The assumed variance is halved after _HALVED_AFTER years.
_ASSUMED_BED, _ASSUMED_PROPORTION = 0.04, 0.02
_HALVED_AFTER = 2.0


class Movement(NamedTuple):
    """The standard deviations of a year's change: of the `bed` in metres, and of log discharge."""

    bed: float
    proportion: float

    def after(self, years: Floats) -> tuple[Floats, Floats]:
        """The same two standard deviations after so many years, as the register's `ageing` has them."""
        growth = np.sqrt(_growth(years))
        return self.bed * growth, self.proportion * growth


def _growth(years: Floats) -> Floats:
    """The variance of a change over so many years, as a multiple of one year's.

    A bed that wandered at random would give `years`. Floods scour and fill by turns, so a real one moves soon
    and then partly returns.
    """
    return np.sqrt(np.maximum(years, 0.0))


def movement_of(found: FittedRating, gaugings: Sample, day: Floats) -> Movement:
    """`gaugings` have their stages as they were read, with no shifts, and `day` is the date of each."""
    on_curve, year = found.stage(gaugings.log_discharge), day * DAY / YEAR
    scaled = found.sample.scale(on_curve)
    slope = found.curve.slope(scaled) / found.sample.span
    shift = on_curve - gaugings.stage
    error = (gaugings.variance + found.scatter.variance(found.curve, scaled)) / slope**2
    bed = proportion = 0.0
    if np.unique(day).size >= _FEWEST_DAYS:
        first, second = _pairs(gaugings.log_discharge)
        growth = _growth(np.abs(year[second] - year[first]))
        causes = np.array([error[first] + error[second], growth, growth / (slope[first] * slope[second])])
        _, bed, proportion = _variances(causes, (shift[second] - shift[first]) ** 2)
    unwatched = _HALVED_AFTER / (_HALVED_AFTER + np.ptp(year))
    depth = CHANNEL_EXPONENT / float(np.median(slope))  # of a wide channel whose flow rises as fast
    return Movement(
        math.sqrt(bed + unwatched * (_ASSUMED_BED * depth) ** 2),
        math.sqrt(proportion + unwatched * _ASSUMED_PROPORTION**2),
    )


def _pairs(log_discharge: Floats) -> tuple[Integers, Integers]:
    """The two rows of each pair of gaugings that are neighbours in discharge."""
    order = np.argsort(log_discharge, kind="stable")
    steps = range(1, min(_NEIGHBOURS, order.size - 1) + 1)
    return np.concatenate([order[:-step] for step in steps]), np.concatenate([order[step:] for step in steps])


def _variances(causes: Floats, squares: Floats) -> Floats:
    """The most likely size of each cause (a row), if each square's expectation is the sum of the causes.

    Each round scales a size by how far the squares that it bears on exceed their expectation, so no size can
    become negative.
    """
    sizes = (squares.mean() + _TINY) / (causes.mean(axis=1) + _TINY) / len(causes)
    for _ in range(_ROUNDS):
        expected = sizes @ causes + _TINY
        sizes *= (causes @ (squares / expected**2)) / (causes @ (1 / expected) + _TINY)
    return np.asarray(sizes)
