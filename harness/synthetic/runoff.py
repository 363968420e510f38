"""Storms and recessions: random rain routed through linear reservoirs, at 15-minute steps."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

Floats = NDArray[np.float64]
STEP = np.timedelta64(15, "m")
STEPS_A_DAY = 96


def clock(first: str, last: str) -> NDArray[np.datetime64]:
    return np.arange(np.datetime64(first, "us"), np.datetime64(last, "us"), STEP)


def reservoir(inflow: Floats, hours: float) -> Floats:
    """The outflow of a store with this time constant, which starts at the mean inflow."""
    kept = np.exp(-0.25 / hours)
    return lfilter([1 - kept], [1, -kept], inflow, zi=[kept * inflow.mean()])[0]


def rain(generator: np.random.Generator, steps: int) -> Floats:
    """Effective rain with a mean of one: a storm every three days, heaviest three months into each year."""
    season = 1 + 0.7 * np.cos(2 * np.pi * (np.arange(steps) / (365.25 * STEPS_A_DAY) - 0.25))
    storms = generator.integers(0, steps, max(steps // (3 * STEPS_A_DAY), 1))
    depths = np.bincount(storms, generator.gamma(1.1, size=storms.size), steps) * season
    return depths / depths.mean()


def runoff(effective_rain: Floats, hours: float = 9.0) -> Floats:
    """Quick flow, delayed flow and base flow, with the mean of the rain."""
    quick = reservoir(reservoir(effective_rain, hours / 2), hours)
    return 0.4 * quick + 0.25 * reservoir(quick, 96) + 0.35 * reservoir(effective_rain, 1500)


def as_logged(generator: np.random.Generator, level: Floats, decimals: int = 3) -> Floats:
    """With a sensor's scatter, and rounded as a logger would."""
    return np.round(level + generator.normal(0, 0.0005, level.size), decimals)
