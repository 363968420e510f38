"""The water balance of the reach above a station."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stageflow._arrays import Floats, Integers
from stageflow._series.totals import Columns

RECENT_DAYS = 30


def balance_columns(outflow: Columns, inflows: Sequence[Columns]) -> Columns:
    """From the `daily` columns of a station and of those directly upstream, whose errors are independent."""
    dates = np.unique(np.concatenate([daily["date"] for daily in (outflow, *inflows)]))
    means, errors = np.array([_on(dates, daily) for daily in (outflow, *inflows)]).swapaxes(0, 1)
    inflow = means[1:].sum(axis=0)
    return {
        "date": dates,
        "inflow": inflow,
        "outflow": means[0],
        "gain": means[0] - inflow,
        "gain_uncertainty": np.sqrt((errors * errors).sum(axis=0)),
    }


def _on(dates: Integers, daily: Columns) -> tuple[Floats, Floats]:
    """The mean and its absolute uncertainty on each date."""
    mean, error = np.full((2, dates.size), np.nan)
    rows = np.searchsorted(dates, daily["date"])
    mean[rows] = daily["mean"]
    error[rows] = np.where(daily["mean"] == 0, 0.0, daily["mean"] * daily["uncertainty"] / 100)
    return mean, error


def loss(balance: Columns) -> dict[str, Any] | None:
    """The mean loss, if it exceeds the mean uncertainty over the whole record or over its latest days.

    Single days do not count, since a rising flood takes time to cross the reach.
    """
    known = np.flatnonzero(~np.isnan(balance["gain_uncertainty"]))
    for rows in (known, known[-RECENT_DAYS:]) if known.size else ():
        lost, uncertainty = -balance["gain"][rows].mean(), balance["gain_uncertainty"][rows].mean()
        if lost > uncertainty:
            first, last = map(str, balance["date"][rows[[0, -1]]].astype("datetime64[D]"))
            return {"loss": float(lost), "uncertainty": float(uncertainty), "first": first, "last": last}
    return None
