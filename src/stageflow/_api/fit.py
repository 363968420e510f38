"""A rating fitted to gaugings."""

import datetime as dt
import math
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np

from stageflow._api.arguments import as_time_or_date, check_period, validated
from stageflow._api.fit_result import Fit, fitted
from stageflow._errors import ConfigError, DataError
from stageflow._gauging.fitting.curve_search import EXPONENTS
from stageflow._gauging.fitting.gauging_series import GaugingSeries
from stageflow._gauging.fitting.sample import Knowledge
from stageflow._gauging.fitting.selection import Selection, left_out_warnings
from stageflow._gauging.fitting.station_fit import fit_station
from stageflow._readers.gaugings.pairs import DATES_UNREAD, PairColumns, read_pairs
from stageflow._register.reading import Reading
from stageflow._units import METRES_PER

__all__ = ["Fit", "fit"]


def fit(
    source: Any,
    *,
    segments: int | None = None,
    units: Literal["m", "ft"] = "m",
    station: str | None = None,
    start: str | dt.date | None = None,
    until: str | dt.date | None = None,
    exclude: str | int | dt.date | Iterable[str | int | dt.date] | None = None,
    zero_flow: float | None = None,
    breakpoint: float | Iterable[float] | None = None,
    exponent: float | Iterable[float | None] | None = None,
    periods: bool = False,
    stage_column: str | int | None = None,
    discharge_column: str | int | None = None,
    uncertainty_column: str | int | None = None,
    time_column: str | int | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    decimal: Literal["point", "comma"] | None = None,
    skip_rows: int | None = None,
    sheet: str | int | None = None,
    keep: str | int | dt.date | Iterable[str | int | dt.date] | None = None,
) -> Fit:
    """Fit a rating to gaugings, with an uncertainty that varies with stage and grows after the last of them.

    Each segment is Q = coefficient (stage - offset)^exponent, and neighbours meet. The fit is least squares
    in log discharge, with priors that pull the exponents toward hydraulic values where gaugings are few.
    A gauging that is too far from the others to be believed gets no weight, and is named in a warning.
    The same gaugings always give the same rating.

    Parameters
    ----------
    source : path, pattern, list of those, or data frame
        The result of `gauge`, USGS field measurements, eHSN files, or any table of stage and discharge.
    segments : int, optional
        By default the gaugings decide, up to three.
    units : {"m", "ft"}
        Of the printed control, of `zero_flow` and `breakpoint`, and of columns that state no unit.
    station : str, optional
        The one to fit, if the gaugings are of several.
    start, until : str, date or datetime, optional
        Fit the gaugings from `start` (the command's `--from`) up to but not including `until`.
    exclude : str, date, or a list of those, optional
        Gaugings to leave out: by id, by date, or by row if they have no id.
    zero_flow : float, optional
        The surveyed stage of zero flow. With `periods`, that of the latest.
    breakpoint : float or list of float, optional
        All the stages at which the control changes.
    exponent : float or list of float, optional
        One for each segment, from the lowest. None or NaN leaves that one to be fitted.
    periods : bool
        Find the periods in which the control was stable, and give dated shifts or dated controls.
    stage_column, discharge_column, time_column : str or int, optional
        A heading, or a number from 1, where the usual headings are not used.
    uncertainty_column : str or int, optional
        Likewise, for each gauging's uncertainty in percent at 95 %.
    time_format, timezone, date_order, decimal, skip_rows, sheet : optional
        How to read a file that does not say, as for `read`.
    keep : str, date, or a list of those, optional
        Gaugings that keep their weight however far they lie from the rating, named as for `exclude`.

    Returns
    -------
    Fit
        The control, its text for the register, its interval, the residuals and warnings.

    Raises
    ------
    DataError
        If a file cannot be read, or the gaugings are too few (5 at 4 stages for each segment), do not rise
        with stage, or contradict `zero_flow` or `breakpoint`.
    ConfigError
        If an option is wrong.

    Notes
    -----
    Discharge must depend on stage alone: variable backwater and looped ratings show only as scatter. Above
    the gaugings the interval allows for an ordinary change of control, not for the worst.

    Examples
    --------
    >>> stage = [0.4, 0.6, 0.9, 1.3, 1.8, 2.4]
    >>> found = fit({"stage": stage, "discharge": [12 * (h - 0.2) ** 1.8 for h in stage]})
    >>> round(found.control.segments[0].exponent, 2)
    1.8
    """
    if units not in ("m", "ft"):
        raise ConfigError(f"units must be m or ft, as in the register (found {units!r})")
    knowledge = _knowledge(segments, zero_flow, breakpoint, exponent, METRES_PER[units])
    bounds = _bound(start, "--from"), _bound(until, "--until")
    check_period(start, until)
    station = None if station is None else str(station)
    selection = Selection(station, *bounds, _names(exclude), _names(keep), periods)
    options = {"time_column": time_column, "time_format": time_format, "timezone": timezone, "units": units}
    options |= {"date_order": date_order, "decimal": decimal, "skip_rows": skip_rows, "sheet": sheet}
    columns = PairColumns(stage_column or None, discharge_column or None, uncertainty_column or None)

    pairs, warnings = read_pairs(source, validated(Reading, options), columns)
    name = ", ".join(pairs["file"].unique(maintain_order=True).head(3))
    unread = [text for text in warnings if text.startswith(DATES_UNREAD)]
    if unread and (periods or any(bounds)):
        raise DataError(f"--periods, --from and --until need dates, but {unread[0]}")
    kept, left_out = selection.of(pairs, name)
    warnings += left_out_warnings(left_out)
    try:
        found = fit_station(GaugingSeries.of(kept), knowledge, periods=periods)
    except DataError as problem:
        raise DataError(f"{name}: {problem}{''.join(f' ({text})' for text in warnings)}.") from None
    return fitted(found, left_out, [*warnings, *found.warnings], units)


def _names(given: Any) -> list[str]:
    return [one.isoformat() if isinstance(one, dt.date) else str(one).strip() for one in _listed(given)]


def _listed(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _numbers(given: Any, option: str, *, gaps: bool = False) -> list[float]:
    try:
        values = [math.nan if one is None else float(one) for one in _listed(given)]
    except (TypeError, ValueError):
        values = [math.inf]
    if not all(math.isfinite(value) or (gaps and math.isnan(value)) for value in values):
        raise ConfigError(f"{option} must be a number (found {given!r})")
    return values


def _knowledge(segments: Any, zero_flow: Any, breakpoint: Any, exponent: Any, metres: float) -> Knowledge:
    if segments is not None and (not isinstance(segments, int | np.integer) or segments < 1):
        raise ConfigError(f"segments must be a whole number, 1 or more (found {segments!r})")
    breaks = sorted(stage * metres for stage in _numbers(breakpoint, "--breakpoint"))
    exponents = _numbers(exponent, "--exponent", gaps=True)
    if any(value < EXPONENTS[0] or value > EXPONENTS[1] for value in exponents):
        raise ConfigError(
            f"--exponent must be from {EXPONENTS[0]:g} to {EXPONENTS[1]:g} (found {exponent!r})"
        )
    counts = {
        "--segments": segments,
        "--breakpoint": breaks and len(breaks) + 1,
        "--exponent": len(exponents),
    }
    if len(asked := {int(count) for count in counts.values() if count}) > 1:
        raise ConfigError(
            "the options disagree on the number of segments: "
            + ", ".join(f"{count} by {option}" for option, count in counts.items() if count)
            + ". Give every breakpoint, and an exponent for each segment from the lowest, or nan to fit it."
        )
    zero = None if zero_flow is None else _numbers([zero_flow], "--zero-flow")[0] * metres
    return Knowledge(asked.pop() if asked else None, zero, tuple(breaks), tuple(exponents))


def _bound(value: str | dt.date | None, option: str) -> dt.date | None:
    """A date stays a date, to be set against the dates as the file has them."""
    if value is None:
        return None
    try:
        return as_time_or_date(value)
    except ValueError as problem:
        raise ConfigError(
            f"{option} {problem}, or be a date such as 2004-03-01 (found {str(value)!r})"
        ) from None
