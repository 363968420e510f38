"""What hydraulics expects of a rating before any gauging is seen.

Each prior is a normal distribution, as (centre, standard deviation), and counts for about one gauging.
"""

import functools
import math

import numpy as np

from stageflow._arrays import Floats

CHANNEL_EXPONENT = 5 / 3  # Manning's, in a wide channel
# The prior odds of one, two and three segments. Few rivers keep one control from drought to flood.
SEGMENT_ODDS = (1.0, 3.0, 3.0)
# The standard deviation of a change in the exponent beyond the gaugings, where another control may take over.
# Twice this is about the step from a riffle or a notch to a channel.
UNSEEN_CHANGE = 0.3

# Of the logarithm of an exponent. Floods are held by a wide channel or a flood plain. Low flows are held by
# anything from a level crest (1.5) through a parabolic riffle (2) to a notch (2.5). A single segment
# may be either kind.
_TOP = math.log(CHANNEL_EXPONENT), 0.15
_LOWER = math.log(2.0), 0.25
_ONLY = math.log(1.8), 0.2
# Of the logarithm of the lowest gauging's depth over zero flow, as a share of the gauged range: nearly free.
_FIRST_DEPTH = math.log(0.2), 2.0
# Of the logarithm of a later segment's depth over its own offset where it starts, as a share of the depth
# over zero flow. It is about 1 where a channel drowns a riffle, and a few tenths where a flood plain begins.
_LATER_DEPTH = math.log(0.7), 1.0
# Of a breakpoint: anywhere in the gauged range.
_BREAK = 0.5, 0.5


@functools.cache
def centres_and_deviations(segments: int) -> tuple[Floats, Floats]:
    """The priors of the log exponents, the log depths and the breakpoints, in that order."""
    exponents = [_ONLY] if segments == 1 else [*[_LOWER] * (segments - 1), _TOP]
    later = [*[_LATER_DEPTH] * (segments - 1), *[_BREAK] * (segments - 1)]
    centres, deviations = np.array([*exponents, _FIRST_DEPTH, *later]).T
    return centres, deviations


def departures(vector: Floats) -> Floats:
    """How many standard deviations each parameter lies from its prior. The first, the level, has none.

    `vector` is a `LogCurve.vector`, or a row for each of several.
    """
    count = vector.shape[-1] // 3
    centres, deviations = centres_and_deviations(count)
    values = vector.copy()
    values[..., 0] = 0.0
    values[..., 1 : count + 1] = np.log(vector[..., 1 : count + 1])
    depths = vector[..., 2 * count + 1 :] + np.exp(vector[..., count + 1, None])
    values[..., count + 2 : 2 * count + 1] -= np.log(depths)
    values[..., 1:] = (values[..., 1:] - centres) / deviations
    return values


def departure_slopes(vector: Floats) -> Floats:
    """The derivative of each of the `departures` (a row) by each parameter (a column)."""
    count = vector.size // 3
    first_depth = math.exp(vector[count + 1])
    depths = vector[2 * count + 1 :] + first_depth
    slopes = np.diag(np.concatenate([[0.0], 1 / vector[1 : count + 1], np.ones(2 * count - 1)]))
    later = np.arange(count + 2, 2 * count + 1)
    slopes[later, count + 1] = -first_depth / depths
    slopes[later, later + count - 1] = -1 / depths
    slopes[1:] /= centres_and_deviations(count)[1][:, None]
    return slopes
