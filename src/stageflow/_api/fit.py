"""A rating fitted to gaugings."""

import datetime as dt
from collections.abc import Iterable
from typing import Any, Literal

from stageflow._api.arguments import as_time_or_date, check_period, validated
from stageflow._api.fit_result import Fit, fitted
from stageflow._errors import ConfigError, DataError
from stageflow._gauging.fitting.fit_options import gauging_names, knowledge_of
from stageflow._gauging.fitting.gauging_series import GaugingSeries
from stageflow._gauging.fitting.selection import Selection, left_out_warnings
from stageflow._gauging.fitting.station_fit import fit_station
from stageflow._readers.gaugings.pairs import PairColumns, read_pairs
from stageflow._register.reading import GaugingReading
from stageflow._units import METRES_PER, LengthUnit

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
    station_column: str | int | None = None,
    stage_units: LengthUnit | None = None,
    discharge_units: str | None = None,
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
    station_column : str or int, optional
        The heading or number of the column of station ids.
    stage_units, discharge_units : str, optional
        Such as "cm" and "l/s", for those two columns if they state no unit. They come before `units`.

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
    knowledge = knowledge_of(segments, zero_flow, breakpoint, exponent, METRES_PER[units])
    bounds = _bound(start, "--from"), _bound(until, "--until")
    check_period(start, until)
    station = None if station is None else str(station)
    selection = Selection(station, *bounds, gauging_names(exclude), gauging_names(keep), periods)
    options = {"time_column": time_column, "time_format": time_format, "timezone": timezone, "units": units}
    options |= {"date_order": date_order, "decimal": decimal, "skip_rows": skip_rows, "sheet": sheet}
    options |= {
        "station_column": station_column,
        "stage_units": stage_units,
        "discharge_units": discharge_units,
    }
    columns = PairColumns(stage_column or None, discharge_column or None, uncertainty_column or None)

    pairs = read_pairs(source, validated(GaugingReading, options), columns)
    kept, left_out = selection.of(pairs.records, pairs.name, pairs.dates_unread)
    warnings = [*pairs.warnings, *left_out_warnings(left_out)]
    try:
        found = fit_station(GaugingSeries.of(kept), knowledge, periods=periods)
    except DataError as problem:
        raise DataError(f"{pairs.name}: {problem}{''.join(f' ({text})' for text in warnings)}.") from None
    return fitted(found, left_out, [*warnings, *found.warnings], units, pairs.what_was_read())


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
