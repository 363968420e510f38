"""The tables as people read them, for the terminal and the report alike."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from stageflow._compare.tables import CONTROL, Row
from stageflow._units import discharge_factor

NONE = "-"


class Shown(NamedTuple):
    """The columns after the first `text_columns` hold numbers. `remarks` are sentences to go under them."""

    title: str
    note: str
    headings: list[str]
    rows: list[list[str]]
    text_columns: int
    remarks: list[str]


def figure(value: float | None, digits: int = 3) -> str:
    """At least that many significant figures, without an exponent."""
    if value is None or not math.isfinite(value):
        return NONE
    return f"{value:,.{min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 9)}f}" if value else "0"


def fixed(value: float | None) -> str:
    return NONE if value is None else f"{value:,.1f}"


def signed(value: float | None, uncertainty: float | None = None) -> str:
    if value is None:
        return NONE
    text = f"{value:+,.1f}" if round(value, 1) else "0.0"
    return text if uncertainty is None else f"{text} ± {uncertainty:,.1f}"


def share(value: float | None) -> str:
    """In percent. A few are never shown as none, nor nearly all as all."""
    if value is None:
        return NONE
    return "<0.1" if 0 < value < 0.0005 else ">99.9" if 0.9995 <= value < 1 - 1e-9 else f"{100 * value:.1f}"


def _count(name: str) -> Callable[[Row], str]:
    return lambda row: NONE if row[name] is None else f"{row[name]:,}"


def _of(form: Callable[..., str], *names: str) -> Callable[[Row], str]:
    return lambda row: form(*(row[name] for name in names))


def _million(value: float | None) -> str:
    return figure(value and value / 1e6)


_Columns = dict[str, Callable[[Row], str]]
_METHOD: _Columns = {"Station": _of(str, "station"), "Method": _of(str, "method")}
_BIAS: _Columns = {"Bias %": _of(signed, "bias"), "Spread %": _of(fixed, "spread")}
_BEYOND: _Columns = {"Beyond uncertainty %": _of(share, "beyond_uncertainty")}
_COMPARISONS = {
    "section": "Section method",
    "points": "Fewer points: discharge",
    "vertical": "Fewer points: one vertical",
    "thinning": "Fewer verticals",
}
_SPEED, _DISCHARGES = "Million records/s", ("low", "high", "largest_change")
_ESTIMATORS = {"iso": "ISO 748", "ive": "Interpolated variance (IVE)", "bed_slope": "Bed slope"}

# The title, a note, the columns of text and the columns of numbers.
_LAYOUTS: dict[str, tuple[str, str, _Columns, _Columns]] = {
    "alternatives": (
        "Alternatives against the control",
        "Changes from the control, over the records that both rate.",
        _METHOD,
        {
            **_BIAS,
            "Volume %": _of(signed, "volume_change", "volume_change_uncertainty"),
            "Peak %": _of(signed, "peak_change"),
            "Q95 %": _of(signed, "q95_change"),
            **_BEYOND,
        },
    ),
    "bands": (
        "By flow band",
        "Q95 is the flow that 95 % of the control's records exceed.",
        {**_METHOD, "Band": _of(str, "band")},
        {"From m³/s": _of(figure, "low"), "To m³/s": _of(figure, "high"), **_BIAS, **_BEYOND},
    ),
    "methods": (
        "Each method on its own",
        "Over the records that have a stage and lie within its dates. "
        "The uncertainty is a mean, weighted by flow.",
        {**_METHOD, "Kind": _of(str, "kind")},
        {
            "Records": _count("records"),
            "Outside limits %": _of(share, "outside_limits"),
            "No discharge %": _of(share, "without_discharge"),
            "Uncertainty %": _of(fixed, "uncertainty"),
            _SPEED: _of(_million, "records_per_second"),
        },
    ),
    "scores": (
        "Against the gaugings",
        "The method less the gauging, in percent of the gauging; ± is at 95 %.",
        _METHOD,
        {
            "Rank": _count("rank"),
            "Gaugings": _count("gaugings"),
            "Bias %": _of(signed, "bias", "bias_uncertainty"),
            "RMSE %": _of(fixed, "rmse"),
            "Inside 95 % band %": _of(share, "inside"),
            "Drift %/year": _of(signed, "drift", "drift_uncertainty"),
        },
    ),
    "review": (
        "Ratings to review",
        "The control against a fresh fit, which is scored on gaugings left out of it. "
        "Avoidable is the part of the control's error that the fit does not have. "
        "Unproven means that chance, a few wrong gaugings or the instruments' error could explain it.",
        {
            "Station": _of(str, "station"),
            "Fit is better": lambda row: "yes" if row["distinct"] else "unproven",
        },
        {
            "Gaugings": _count("gaugings"),
            "Control's bias %": _of(signed, "bias"),
            "Control's RMSE %": _of(fixed, "rmse"),
            "Fit's RMSE %": _of(fixed, "fit_rmse"),
            "Avoidable %": _of(fixed, "avoidable"),
        },
    ),
    "gauging_methods": (
        "Gauging methods on the same data",
        "Against the mid-section method, the full profile, or all the verticals. "
        "Set the RMSE beside ISO 748's standard uncertainty (Tables D.4 and D.6).",
        {
            "Comparison": lambda row: _COMPARISONS[row["comparison"]],
            "Variant": lambda row: row["variant"].replace("_", " "),
        },
        {
            "Gaugings": _count("gaugings"),
            **_BIAS,
            "RMSE %": _of(fixed, "rmse"),
            "ISO 748 %": _of(fixed, "iso_748"),
        },
    ),
    "estimators": (
        "Estimators of a gauging's uncertainty",
        "Expanded (95 %), on the same gaugings.",
        {"Estimator": lambda row: _ESTIMATORS[row["estimator"]]},
        {
            "Gaugings": _count("gaugings"),
            **{f"{name.title()} %": _of(fixed, name) for name in ("lowest", "median", "highest")},
        },
    ),
    "changes": (
        "What changed",
        "Counts are of records. ± is the new volume's uncertainty.",
        {"Station": _of(str, "station"), "Year from": _of(str, "start")},
        {
            "Added": _count("added"),
            "Removed": _count("removed"),
            "New discharge": _count("changed"),
            "New uncertainty": _count("uncertainty_changed"),
            "New flags": _count("flags_changed"),
            "Largest m³/s": _of(figure, "largest_change"),
            "Volume %": _of(signed, "volume_change", "uncertainty"),
            "Peak %": _of(signed, "peak_change"),
        },
    ),
}


def has_changed(year: Row) -> bool:
    counts = ("added", "removed", "changed", "uncertainty_changed", "flags_changed")
    if any(year[name] for name in counts) or abs(year["volume_change"] or 0) > 1e-7:
        return True
    return (year["volume"] is None) != (year["old_volume"] is None)


def _remarks(table: str, row: Row) -> Iterator[str]:
    if table == "scores":
        if row["rank"] != 1:  # the others' verdicts already name the best
            yield row["verdict"]
        if row["unrated"] and row["gaugings"]:
            yield f'"{row["method"]}" gives no discharge at {row["unrated"]:,} of the gaugings.'
    elif table == "alternatives":
        for key, rates, lacks in (
            ("only_control", CONTROL, row["method"]),
            ("only_alternative", row["method"], CONTROL),
        ):
            if row[key]:
                yield f'Left out: {row[key]:,} records that "{rates}" rates and "{lacks}" does not.'
        if row["incomplete"]:
            yield f'The volumes and peaks for "{row["method"]}" lack flows that a method cannot rate.'
    elif table == "changes" and row["incomplete"]:
        yield (
            f"The year from {row['start']} is or was INCOMPLETE: "
            "its volume and peak lack flows that could not be rated."
        )


def show(
    table: str, rows: list[Row], *, one_station: bool = False, units: str = "m", timed: bool = True
) -> Shown:
    """The rows are in SI, and discharges are shown in `units`. Unless `timed`, speeds are left out."""
    title, note, text, numbers = _LAYOUTS[table]
    numbers = {
        name.replace("m³/s", f"{units}³/s"): cell for name, cell in numbers.items() if timed or name != _SPEED
    }
    factor = discharge_factor(units)
    rows = [row | {key: row[key] / factor for key in _DISCHARGES if row.get(key)} for row in rows]
    text = {name: cell for name, cell in text.items() if not (one_station and name == "Station")}
    columns = text | numbers
    remarks = [
        said if one_station else f"{row['station']}: {said}" for row in rows for said in _remarks(table, row)
    ]
    cells = [[cell(row) for cell in columns.values()] for row in rows]
    return Shown(title, note, list(columns), cells, len(text), remarks)
