"""Velocity-area gaugings of a known flow, with a meter's scatter and an uneven bed."""

import numpy as np
import polars as pl

from harness.synthetic.runoff import Floats

_SIX_POINTS = np.array([0.0, 0.2, 0.4, 0.6, 0.8, 1.0])
_TWO_POINTS = np.array([0.2, 0.8])
_EXPONENT = 1 / 7


def gaugings(
    generator: np.random.Generator, station: str, time: np.ndarray, stage: Floats, flow: Floats
) -> pl.DataFrame:
    """Two dozen, spread over the range of flow. Every third has 35 verticals of six points."""
    by_flow = np.argsort(flow)
    targets = np.geomspace(*np.percentile(flow, [2, 99.9]), 24)
    tables = []
    for number, row in enumerate(np.sort(by_flow[np.searchsorted(flow[by_flow], targets)]), 1):
        verticals, points = (35, _SIX_POINTS) if number % 3 == 0 else (22, _TWO_POINTS)
        section = _section(generator, flow[row] * generator.normal(1, 0.015), verticals, points)
        known = {
            "gauging": f"G{number:02d}",
            "station": station,
            "time": time[row].item(),
            "stage": stage[row],
        }
        tables.append(section.select(*(pl.lit(value).alias(key) for key, value in known.items()), pl.all()))
    return pl.concat(tables)


def _section(generator: np.random.Generator, flow: float, verticals: int, points: Floats) -> pl.DataFrame:
    width, fine = 8.0 * flow**0.15, np.linspace(0, 1, 2001)
    ripples = sum(0.25 / n * np.sin(np.pi * n * fine + generator.uniform(0, 6.3)) for n in (3, 7, 13))
    depth = 0.7 * flow**0.4 * np.abs(np.sin(np.pi * fine)) ** 0.6 * (1 + ripples)
    mean = depth ** (2 / 3) * flow / np.trapezoid(depth ** (5 / 3), width * fine)
    across = np.linspace(0, 1, verticals + 2)
    rows = [(0.0, 0.0, None, None)]
    for place in across[1:-1]:
        profile = (1 + _EXPONENT) * np.maximum(1 - points, 0.03) ** _EXPONENT
        measured = np.interp(place, fine, mean) * profile * generator.normal(1, 0.04, points.size)
        sounding = round(np.interp(place, fine, depth), 3)
        rows += [
            (round(width * place, 3), sounding, *pair) for pair in zip(points, measured.round(3), strict=True)
        ]
    rows.append((round(width, 3), 0.0, None, None))
    return pl.DataFrame(rows, ["distance", "depth", "point", "velocity"], orient="row")
