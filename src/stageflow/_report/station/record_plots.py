"""Plots of a station's results."""

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

from stageflow._arrays import Floats
from stageflow._flags import Flag
from stageflow._report import plots
from stageflow._report.plots import Figure, axis, numbers, packed
from stageflow._report.station.thinning import GAP, Outline

FLAG_WORDS = {
    GAP: ("No records", "a gap longer than max_gap"),
    "MISSING": ("Missing", "no usable stage"),
    "NO_CONTROL": ("No control", "no control covers the time, so there is no discharge"),
    "DRY": ("Dry", "the level is at or under that of zero flow"),
    "BELOW_LIMIT": ("Below limit", "under the method's lower limit"),
    "ABOVE_LIMIT": ("Above limit", "over the method's upper limit"),
    "NONSTANDARD": ("Nonstandard", "the structure's dimensions are outside the standard"),
    "DROWNED": ("Drowned", "the level downstream holds back the flow"),
    "UNREDUCED": ("Unreduced", "drowned with no reduction, so the discharge is an upper bound"),
    "NO_SOLUTION": ("No solution", "past the method's range, so there is no discharge"),
    "NO_SECOND_GAUGE": ("No second gauge", "taken as modular, for want of a second gauge's reading"),
    "ADJUSTED": ("Adjusted", "a correction or a shift applies"),
    "SUSPECT": ("Suspect", "the stage failed screening"),
    "IMPLAUSIBLE": ("Implausible", "the stage cannot be real"),
    "BRIDGED": ("Bridged", "a mean reaches across absent readings"),
    "INCOMPLETE": ("Incomplete", "a flow too high to rate is left out"),
    "EXCLUDED": ("Excluded", "the reading is not used"),
    "ESTIMATED": ("Estimated", "the value was not measured"),
}
_EXCEEDED = [0.1, 1, 5, 10, 30, 50, 70, 90, 95, 99, 99.9]


def hydrograph(outline: Outline) -> Figure | None:
    """The data alone: `report.js` draws as much of it as the zoom can show."""
    points = outline.points()
    if not points["time"].size:
        return None
    kinds = {"discharge": "f4", "uncertainty": "f4", "flags": "u2"}
    return {
        "record": {
            "time": packed(points["time"] / 1000, "f8"),
            **{name: packed(points[name], kind) for name, kind in kinds.items()},
        },
        "flags": {flag.value: FLAG_WORDS[name][0] for name, flag in Flag.__members__.items()},
        "spells": [
            {"name": FLAG_WORDS[name][0], "spans": (spells.spans // 1000).tolist()}
            for name, spells in outline.spells.items()
            if spells.spans.size
        ],
    }


def exceeded(means: Floats, percent: float) -> float | None:
    """The daily mean that this share of the days exceed."""
    return float(np.percentile(means, 100 - percent)) if means.size else None


def flow_duration(means: Floats) -> Figure | None:
    """On a normal scale of probability. Days without flow have no place on its logarithmic axis."""
    flowing = means[means > 0]
    if flowing.size < 2:
        return None
    edge = ndtri(0.5 / means.size)
    scores = np.linspace(edge, -edge, 241)
    percent, marked = 100 * ndtr(scores), np.array([10, 50, 95])
    hover = "%{y:.3~r} m³/s is exceeded on %{customdata:.3~r} % of days<extra></extra>"

    def trace(at: Floats) -> Figure:
        flow = np.percentile(means, 100 - at)
        y = numbers(np.where(flow > 0, flow, np.nan))
        return {"x": numbers(ndtri(at / 100)), "y": y, "customdata": numbers(at), "hovertemplate": hover}

    names = {"text": [f"Q{at}" for at in marked], "textposition": "top right"}
    return plots.figure(
        [
            trace(percent) | {"mode": "lines", "line": plots.line(0)},
            trace(marked.astype(float)) | names | {"mode": "markers+text", "marker": {"color": plots.INK}},
        ],
        axis(
            "Days on which the flow is exceeded (%)",
            tickvals=numbers(ndtri(np.array(_EXCEEDED) / 100)),
            ticktext=[f"{at:g}" for at in _EXCEEDED],
            tickangle=0,
            zeroline=False,
        ),
        axis(
            "Daily mean discharge (m³/s)",
            type="log",
            dtick="D2" if flowing.max() > 5 * flowing.min() else None,
        ),
        showlegend=False,
    )


def annual(years: pl.DataFrame, names: list[str]) -> Figure | None:
    if not years["mean"].count():
        return None
    bars = {
        "type": "bar",
        "x": names,
        "y": numbers(years["mean"]),
        "error_y": plots.error_bars(years["mean"] * years["uncertainty"] / 100),
        "marker": {"color": plots.SKY},
        "width": min(0.8, 0.15 * len(names)),
        "hovertemplate": "%{x}: %{y:.3~r} m³/s<extra></extra>",
    }
    return plots.figure([bars], axis("Water year", type="category"), axis("Mean discharge (m³/s)"))


def balance(days: pl.DataFrame) -> Figure | None:
    """By month, since a flood takes time to cross the reach."""
    months = (
        days.drop_nulls("gain")
        .group_by(month=pl.col("date").dt.truncate("1mo").dt.offset_by("14d"))
        .agg(pl.col("gain", "gain_uncertainty").mean())
        .sort("month")
    )
    if months.is_empty():
        return None
    gains = {
        "x": months["month"].dt.to_string().to_list(),
        "y": numbers(months["gain"]),
        "error_y": plots.error_bars(months["gain_uncertainty"], plots.BLUE),
        "mode": "markers",
        "marker": plots.marker(0) | {"size": 6},
        "hovertemplate": "%{x|%b %Y}: %{y:.3~r} m³/s<extra></extra>",
    }
    return plots.figure([gains], axis("Month", type="date"), axis("Mean gain (m³/s)", rangemode="tozero"))


def sparkline(days: pl.DataFrame) -> str:
    """An SVG path, 182 by 30: the highest flow in each two of the last 364 days, on a square-root scale."""
    highs = days["max"].tail(364).to_numpy()
    highs = np.fmax.reduce(np.append(np.full(364 - highs.size, np.nan), highs).reshape(-1, 2), axis=1)
    if np.isnan(highs).all():
        return ""
    heights = 29 - 28 * np.sqrt(np.maximum(highs, 0) / max(np.nanmax(highs), 1e-12))
    opens = np.append(True, np.isnan(highs[:-1]))
    steps = (f"M{x} {y:.0f}h.5" if opens[x] else f"L{x} {y:.0f}" for x, y in enumerate(heights) if y == y)
    return "".join(steps)
