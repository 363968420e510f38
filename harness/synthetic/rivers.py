"""Synthetic rivers that are hard to rate. Their flow comes from hydraulics, not from the fitted formula."""

import numpy as np

from harness.holdout import River


def _manning(depth, width, side_slope, roughness, slope):
    depth = np.maximum(depth, 0.0)
    area = depth * (width + side_slope * depth)
    return area * (area / (width + 2 * depth * np.hypot(1, side_slope))) ** (2 / 3) * slope**0.5 / roughness


def _channel(generator, top):
    """A trapezoid, as a function of depth."""
    width, sides = top * generator.uniform(3, 30), generator.uniform(0.5, 4)
    slope = 10 ** generator.uniform(-3.5, -2.3)
    return lambda depth: _manning(depth, width, sides, 0.035, slope), width, slope


def plain(generator, top):
    return _channel(generator, top)[0]


def riffle(generator, top):
    """A parabolic riffle, which the channel drowns by degrees."""
    channel, drowned = _channel(generator, top)[0], top * generator.uniform(0.15, 0.5)
    bed = drowned * generator.uniform(0.1, 0.5)
    scale = channel(drowned + bed) / drowned**2.2
    return lambda depth: ((scale * depth**2.2) ** -6.0 + channel(depth + bed) ** -6.0) ** (-1 / 6)


def flood_plain(generator, top):
    """The banks are somewhere in the upper half of the range, and often above all that is fitted."""
    channel, width, slope = _channel(generator, top)
    banks, plain_width = top * generator.uniform(0.5, 0.9), width * generator.uniform(2, 8)
    return lambda depth: channel(depth) + _manning(depth - banks, plain_width, 5, 0.06, slope)


def gorge(generator, top):
    """A bridge or a gorge downstream takes control in floods, as an orifice."""
    channel, choked = _channel(generator, top)[0], top * generator.uniform(0.5, 0.9)
    return lambda depth: np.minimum(
        channel(depth), channel(choked) * np.sqrt(np.maximum(2 * depth / choked - 1, 1))
    )


def compound_weir(generator, top):
    """A V-notch in a level crest."""
    notch, crest = top * generator.uniform(0.15, 0.4), top * generator.uniform(1, 4)

    def discharge(depth):
        over = np.maximum(depth - notch, 0.0)
        return 1.38 * (depth**2.5 - over**2.5) + 1.8 * crest * over**1.5

    return discharge


KINDS = (plain, riffle, flood_plain, gorge, compound_weir)


def river(kind, count, seed):
    """Mostly low flows, gauged to 2 to 5 % on a bed that wobbles. Every other river is on a sea datum."""
    generator = np.random.default_rng([seed, count])
    top = generator.uniform(0.8, 5)
    rating = kind(generator, top)
    depth = np.sort(top * (0.04 + 0.96 * generator.beta(0.9, 2.2, count)))
    error = generator.uniform(0.02, 0.05)
    discharge = rating(depth + generator.normal(0, 0.002 * top, count)) * generator.lognormal(0, error, count)
    stated = np.full(count, 200 * error if seed % 3 == 0 else np.nan)
    return River(kind.__name__, depth + 312.4 * (seed % 2), discharge, stated)
