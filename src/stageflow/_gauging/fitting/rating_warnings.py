"""What makes a fitted rating doubtful, in words."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from stageflow._gauging.fitting import curve_search
from stageflow._gauging.fitting.change_test import FALSE_ALARMS, Change, find_change
from stageflow._gauging.fitting.fitted_rating import FittedRating
from stageflow._gauging.fitting.gauging_series import GaugingSeries
from stageflow._gauging.fitting.sample import ADVISED_IN_SEGMENT
from stageflow._gauging.fitting.selection import names, place
from stageflow._gauging.fitting.stable_periods import Division, StablePeriod

_POOR_FIT = 0.15  # the standard deviation of log discharge
_PLAUSIBLE_TOP = (1.0, 3.0)  # from under a level crest's 1.5 to over a triangular channel's 2.67
_MANY_OUTLIERS = 0.1  # as a share of the trusted gaugings
_STRAY = 3.5  # standard deviations


def of_gaugings(gauged: GaugingSeries, periods: list[StablePeriod]) -> Iterator[str]:
    flowing, dry = gauged.flowing, gauged.dry
    if repeats := flowing.height - flowing["number"].n_unique():
        yield f"{repeats} repeat the time, stage and discharge of another, and each gauging is counted once"
    if 0 < (unstated := flowing["uncertainty"].null_count()) < flowing.height:
        yield f"{unstated} with no uncertainty were weighted as the least certain gauging"
    starts = gauged.first_visits(periods)
    zeros = np.array([period.rating.zero_flow - period.shift for period in periods])
    wet = dry["stage"].to_numpy() > zeros[np.searchsorted(starts, dry["visit"].to_numpy(), "right")] + 1e-6
    if (seen := dry.filter(~wet)).height:
        yield (
            f"{seen.height} with no flow "
            f"served as evidence of the stage of zero flow; the first is at {place(seen)}"
        )
    if wet.any():
        yield (
            f"no flow was seen at {names(dry.filter(wet))}, where other gaugings or --zero-flow give some. "
            "The rating has flow there; look for a change in time or a wrong stage"
        )
    yield from _of_outliers(gauged)
    errors = np.empty(gauged.trusted.height)
    for rows, rating, _ in periods:
        own = rating.residuals() * rating.weights()
        errors[rows] = own[rows] if own.size == errors.size else own
    if (strays := np.abs(errors) > _STRAY).any():
        yield (
            f"far from the rating, but kept in the fit: {names(gauged.trusted.filter(strays))}. "
            "Check for a wrong value, ice or backwater; --exclude leaves a gauging out"
        )


def _of_outliers(gauged: GaugingSeries) -> Iterator[str]:
    if not (count := gauged.outliers.height):
        return
    yield (
        f"far from the rating: {names(gauged.outliers, count)}. {'It was' if count == 1 else 'They were'} "
        "given no weight in the fit. Check for a wrong value, ice or backwater; --keep restores a gauging"
    )
    if count > max(2, _MANY_OUTLIERS * gauged.trusted.height):
        yield (
            "so many gaugings are unlikely all to be blunders. They may show a second state of the control, "
            "which the rating and its interval do not cover"
        )
    if gauged.dated and (latest := gauged.outliers.filter(pl.col("time") > gauged.last_time)).height:
        yield (
            f"the control may have changed at {names(latest)}, since no later gauging agrees with the "
            "rating. Gauge the river again before you rely on it"
        )


def of_ratings(periods: list[StablePeriod]) -> Iterator[str]:
    if periods[0].rating is periods[-1].rating:
        yield from _of_rating(periods[0].rating)
    else:
        for number, period in enumerate(periods, 1):
            yield from (f"period {number}: {text}" for text in _of_rating(period.rating))


def _of_rating(found: FittedRating) -> Iterator[str]:
    curve = found.curve
    counts = np.bincount(np.searchsorted(curve.breaks, found.sample.scaled), minlength=len(curve.exponents))
    for number, count in enumerate(counts, 1):
        if count < ADVISED_IN_SEGMENT:
            advice = f"it has {count}, and {ADVISED_IN_SEGMENT} are advised"
            yield f"too few gaugings to trust segment {number}: {advice}"
    limited = np.isclose(curve.exponents[:, None], curve_search.EXPONENTS, atol=0.01).any(axis=1)
    limited |= np.isclose(curve.log_gaps[:, None], curve_search.LOG_GAPS, atol=0.01).any(axis=1)
    for number in (np.flatnonzero(limited) + 1).tolist():
        yield f"the gaugings do not settle the offset and exponent of segment {number}; do not extrapolate it"
    if (exponent := _implausible_top(found)) is not None:
        cause = (
            "backwater, a drowned or surcharged structure, or flow that passed by the gaugings"
            if exponent < _PLAUSIBLE_TOP[0]
            else "a flood plain, or a low-flow control that will drown"
        )
        fitted = f"{curve.exponents[-1]:.2f}"
        alone = "" if fitted == f"{exponent:.2f}" else f" from the gaugings alone ({fitted} as printed)"
        yield (
            f"the top segment's exponent is {exponent:.2f}{alone}, which is implausible in an open channel "
            f"({_PLAUSIBLE_TOP[0]:g} to {_PLAUSIBLE_TOP[1]:g}). Look for {cause} before you extrapolate it"
        )
    if (spread := float(np.median(1 / found.weights()))) > _POOR_FIT:
        yield (
            f"the gaugings lie far from the rating ({100 * spread:.0f} %); look in the residuals for a wrong "
            "value or a change of control"
        )


def _implausible_top(found: FittedRating) -> float | None:
    """The top exponent if it is implausible. A fit without priors is tried too, as priors can hide it."""
    low, high = _PLAUSIBLE_TOP
    if not low <= found.curve.exponents[-1] <= high:
        return float(found.curve.exponents[-1])
    alone = float(replace(found.search(), prior_weight=0.0).refine(found.curve).exponents[-1])
    return alone if alone < low else None


def of_change_in_time(gauged: GaugingSeries, found: FittedRating) -> Iterator[str]:
    """A warning, if the dated gaugings show that the one rating fitted to them all has not held."""
    visit = gauged.trusted["visit"].to_numpy()
    if change := find_change(found, visit, slice(0, gauged.dated), FALSE_ALARMS):
        yield _of_change(gauged, found, change)


def _of_change(gauged: GaugingSeries, found: FittedRating, change: Change) -> str:
    days, percent = gauged.trusted["day"].drop_nulls(), 100 * np.expm1(found.residuals()[: gauged.dated])
    start, end = (*change.starts, gauged.dated)[:2]
    rest = np.delete(percent, slice(start, end))
    step = float(percent[start:end].mean() - rest.mean())
    flow = f"{abs(step):.0f} % {'more' if step > 0 else 'less'} flow at the same stage"
    when = between(gauged.trusted, start)
    if change.gradual:
        what = f"drifts in time, from {days[0]} to {days[-1]}: the gaugings since {days[start]} show {flow}"
    elif len(change.starts) == 1:
        what = f"changed in time, {when}: later gaugings show {flow}"
    else:
        what = (
            f"changed in time, {when}, and again {between(gauged.trusted, end)}: meanwhile there was {flow}"
        )
    return f"the control {what}. This rating mixes the periods; use --periods, or --from and --until"


def of_periods(gauged: GaugingSeries, found: Division) -> Iterator[str]:
    if not gauged.dated:
        fill_in = " Fill in each `from`." if len(found.periods) > 1 else ""
        yield f"the gaugings have no dates, so their rows were taken to be in order of time.{fill_in}"
    if found.gradual:
        yield "the control drifts in time, and the periods follow that in steps"
    if found.reshaped and found.periods[0].rating is found.periods[-1].rating:
        yield (
            "more than the bed has changed, but a period has too few gaugings for a rating of its own, "
            "so the shifts are only approximate"
        )


def between(distinct: pl.DataFrame, start: int) -> str:
    """When the period that starts with this gauging began."""
    before, after = (distinct.row(at, named=True) for at in (start - 1, start))
    if after["day"] is None:
        return f"between rows {before['row']} and {after['row']}"
    return f"between {before['day']} and {after['day']}"
