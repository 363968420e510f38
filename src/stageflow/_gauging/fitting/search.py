"""The least-squares search for offsets and breakpoints, which has many local minima."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from stageflow._arrays import Floats
from stageflow._gauging.fitting.curve import Curve

STAGES_IN_SEGMENT = 4
EXPONENTS = (0.3, 8.0)
LOG_GAPS = (float(np.log(1e-4)), float(np.log(20.0)))
_TRIAL_LOG_GAPS = np.log([0.02, 0.1, 0.4, 2.0])
_TRIAL_BREAKS = 16
_REFINED = 4


def misfit(curve: Curve, stage: Floats, log_discharge: Floats, weights: Floats) -> float:
    return float(np.sum((weights * (curve.log_discharge(stage) - log_discharge)) ** 2))


def search(stage: Floats, log_discharge: Floats, weights: Floats, simpler: Curve | None) -> Curve:
    """The best curve with one segment more than `simpler`: score trial layouts, then refine the best few."""
    data = stage, log_discharge, weights
    layouts = [
        min((_solve_linear(trial, *data) for trial in trials), key=lambda curve: misfit(curve, *data))
        for trials in _trials(np.unique(stage), simpler)
    ]
    best = sorted(layouts, key=lambda curve: misfit(curve, *data))[:_REFINED]
    return min((refine(curve, *data) for curve in best), key=lambda curve: misfit(curve, *data))


def _trials(levels: Floats, simpler: Curve | None) -> Iterator[list[Curve]]:
    """For each layout of the breaks, curves with several offsets."""
    if simpler is None:
        yield from ([Curve(0.0, np.ones(1), np.array([gap]), np.empty(0))] for gap in _TRIAL_LOG_GAPS)
        return
    between = (levels[:-1] + levels[1:]) / 2
    count = len(simpler.exponents) + 1
    inner = between[STAGES_IN_SEGMENT - 1 : len(between) - STAGES_IN_SEGMENT + 1]
    added = np.unique(np.quantile(inner, np.linspace(0, 1, _TRIAL_BREAKS), method="nearest"))
    even = between[np.arange(1, count) * len(levels) // count - 1]
    for breaks in [even, *(np.sort([*simpler.breaks, new]) for new in added)]:
        if np.diff([0, *np.searchsorted(levels, breaks, "right"), len(levels)]).min() >= STAGES_IN_SEGMENT:
            yield [
                Curve(0.0, np.ones(count), np.array([first, *[rest] * (count - 1)]), breaks)
                for first, rest in itertools.product(_TRIAL_LOG_GAPS[:3], _TRIAL_LOG_GAPS[1:])
            ]


def _solve_linear(curve: Curve, stage: Floats, log_discharge: Floats, weights: Floats) -> Curve:
    solution = np.linalg.lstsq(curve.basis(stage) * weights[:, None], log_discharge * weights)[0]
    return replace(curve, level=solution[0], exponents=np.clip(solution[1:], *EXPONENTS))


def _room_for_breaks(levels: Floats, breaks: Floats) -> tuple[Floats, Floats]:
    """How far each break may move and leave every segment enough stages. Neighbours share the spare ones."""
    below = np.searchsorted(levels, breaks, "right")
    spare = np.diff([0, *below, len(levels)]) - STAGES_IN_SEGMENT
    spare[1:-1] //= 2
    return levels[below - spare[:-1] - 1], np.nextafter(levels[below + spare[1:]], -np.inf)


def refine(curve: Curve, stage: Floats, log_discharge: Floats, weights: Floats) -> Curve:
    """The nearest minimum to `curve`."""
    count = len(curve.exponents)
    low, high = (
        Curve(level, np.full(count, exponent), np.full(count, gap), breaks).vector()
        for level, exponent, gap, breaks in zip(
            (-np.inf, np.inf),
            EXPONENTS,
            LOG_GAPS,
            _room_for_breaks(np.unique(stage), curve.breaks),
            strict=True,
        )
    )
    scaled = weights / weights.mean()
    found = least_squares(
        lambda vector: scaled * (Curve.from_vector(vector).log_discharge(stage) - log_discharge),
        np.clip(curve.vector(), low, high),
        lambda vector: scaled[:, None] * Curve.from_vector(vector).jacobian(stage),
        bounds=(low, high),
        x_scale="jac",
        ftol=1e-7,
        gtol=1e-13,
        max_nfev=80,
    )
    return Curve.from_vector(found.x)
