import math
import os

import numpy as np
import polars as pl

from stageflow._api.moments import Time, time_meant
from stageflow._errors import ConfigError
from stageflow._register.load import load_station
from stageflow._series.rating_curve import rating_curve, stage_range
from stageflow._time import iso
from stageflow._units import METRES_PER

_USUAL_ROWS, _MOST_ROWS = 250, 1_000_000


def table(
    stations: str | os.PathLike[str],
    station: str,
    *,
    time: Time = None,
    low: float | None = None,
    high: float | None = None,
    step: float | None = None,
) -> pl.DataFrame:
    """A station's control as a table of stage and discharge, in free flow or at its reference fall.

    Parameters
    ----------
    stations : path
        The register.
    station : str
        The station's id.
    time : str, datetime or date, optional
        Picks the control and its shift; by default it is now.
    low, high, step : float, optional
        Corrected stages in the station's units. By default they span the control's range in round steps.

    Returns
    -------
    polars.DataFrame
        `stage` (m), `discharge` (m3/s), `uncertainty` (% at 95 %) and `flags`.

    Raises
    ------
    ConfigError
        If no control is in force at that time, or the steps would give no rows or over a million.
    """
    found = load_station(stations, station)
    when, factor = time_meant(found, time), METRES_PER[found.units]
    period = next(iter(found.periods_between(when, when)), None)
    if period is None:
        raise ConfigError(
            f"{found.source}: station {station!r} has no control at {iso(when)}; give another time"
        )
    bottom, top = (round(level / factor, 7) for level in stage_range(period))
    start, end = bottom if low is None else low, top if high is None else high
    if not -math.inf < start < end < math.inf:
        raise ConfigError(f"low must be under high, but they are {start:g} and {end:g}")
    step = _round_step(end - start) if step is None else step
    if not (end - start) / _MOST_ROWS <= step < math.inf:
        raise ConfigError(f"step must be positive and give at most {_MOST_ROWS:,} rows (found {step:g})")
    if low is None:
        start = math.ceil(start / step - 1e-6) * step
    stage = (
        np.round((start + step * np.arange(math.floor((end - start) / step + 1e-6) + 1)) * factor, 9) + 0.0
    )
    flow, _ = rating_curve(period, when, stage)
    columns = {
        "discharge": flow.discharge,
        "uncertainty": flow.uncertainty.astype(np.float32),
        "flags": flow.flags,
    }
    return pl.DataFrame({"stage": stage, **columns}, nan_to_null=True)


def _round_step(span: float) -> float:
    decade = 10.0 ** math.floor(math.log10(span / _USUAL_ROWS))
    return next(
        decade * multiple for multiple in (1, 2, 5, 10, 20) if span <= _USUAL_ROWS * decade * multiple
    )
