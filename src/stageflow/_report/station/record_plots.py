"""Plots of a station's days, months and years, whose figures are already in its units."""

import calendar
from statistics import NormalDist

import numpy as np
import polars as pl

from stageflow._arrays import Floats
from stageflow._export.duration import exceeded
from stageflow._report import plots
from stageflow._report.marks import MEANINGS, marked_mean
from stageflow._report.page_units import Units
from stageflow._report.plots import Figure, axis, numbers

_EXCEEDED = [0.1, 1, 5, 20, 50, 80, 95, 99, 99.9]
_NORMAL = NormalDist()  # SciPy's would add a tenth to the time of a small report


def flow_duration(means: Floats, units: Units) -> Figure | None:
    """The flow-duration curve, on a normal probability scale. Its logarithmic axis cannot show zero flow."""
    flowing = means[means > 0]
    if flowing.size < 2:
        return None
    edge = _NORMAL.inv_cdf(0.5 / means.size)
    percent = 100 * np.array([_NORMAL.cdf(score) for score in np.linspace(edge, -edge, 241).tolist()])
    marked, ranked = np.array([10, 50, 95]), np.sort(means)
    hover = f"%{{y:.3~r}} {units.flow.name} is exceeded on %{{customdata:.3~r}} % of days<extra></extra>"

    def trace(at: Floats) -> Figure:
        flow = exceeded(ranked, at)
        y = numbers(np.where(flow > 0, flow, np.nan))
        return {"x": _normal_scores(at.tolist()), "y": y, "customdata": numbers(at), "hovertemplate": hover}

    names = {"text": [f"Q{at}" for at in marked], "textposition": "top right"}
    return plots.figure(
        [
            trace(percent) | {"mode": "lines", "line": plots.line(0)},
            trace(marked.astype(float)) | names | {"mode": "markers+text", "marker": {"color": plots.INK}},
        ],
        axis(
            "Days on which the flow is exceeded (%)",
            tickvals=_normal_scores(_EXCEEDED),
            ticktext=[f"{at:g}" for at in _EXCEEDED],
            tickangle=0,
            zeroline=False,
        ),
        axis(
            f"Daily mean discharge ({units.flow.name})",
            type="log",
            dtick=_log_ticks(flowing.max() / flowing.min()),
            exponentformat="none",
        ),
        showlegend=False,
    )


def _normal_scores(percents: list[float]) -> list[float | None]:
    return numbers([_NORMAL.inv_cdf(percent / 100) for percent in percents])


def _log_ticks(ratio: float) -> str | int | None:
    """Plotly's `dtick` for values that span that ratio: at 1, 2 and 5 if they fit, or at powers of ten."""
    if ratio > 1000:
        return 1 + int(np.log10(ratio)) // 10
    return "D2" if ratio > 5 else None


def annual(years: pl.DataFrame, names: list[str], units: Units) -> Figure | None:
    if not years["mean"].count():
        return None
    marks = [marked_mean(year).marks for year in years.to_dicts()]
    bars = {
        "type": "bar",
        "x": names,
        "y": numbers(years["mean"]),
        "error_y": plots.error_bars(years["mean"] * years["uncertainty"] / 100),
        "marker": {"color": plots.SKY, "pattern": {"shape": ["/" if "+" in one else "" for one in marks]}},
        "width": min(0.8, 0.15 * len(names)),
        "hovertext": ["".join(f"<br>{MEANINGS[mark]}" for mark in one) for one in marks],
        "hovertemplate": f"%{{x}}: %{{y:.3~r}} {units.flow.name}%{{hovertext}}<extra></extra>",
    }
    y = axis(f"Mean discharge ({units.flow.name})")
    return plots.figure([bars], axis("Water year", type="category"), y)


def seasons(months: pl.DataFrame, first_month: int, units: Units) -> Figure | None:
    """For each month of the year, the average and the range of its means."""
    by_month = (
        months.drop_nulls("mean")
        .group_by(month=pl.col("start").dt.month().cast(pl.Int32))
        .agg(average=pl.col("mean").mean(), lowest=pl.col("mean").min(), highest=pl.col("mean").max())
        .sort((pl.col("month") - first_month) % 12)
    )
    if by_month.is_empty():
        return None
    x = [calendar.month_abbr[month] for month in by_month["month"]]
    styles: dict[str, Figure] = {
        "average": {"type": "bar", "marker": {"color": plots.SKY}},
        "highest": {"mode": "markers", "marker": {"color": plots.INK, "symbol": "triangle-up"}},
        "lowest": {"mode": "markers", "marker": {"color": plots.INK, "symbol": "triangle-down"}},
    }
    data = [{"x": x, "y": numbers(by_month[name]), "name": name, **style} for name, style in styles.items()]
    y = axis(f"Monthly mean discharge ({units.flow.name})", hoverformat=".3~r")
    return plots.figure(data, axis("Month", type="category"), y, hovermode="x unified")


def balance(days: pl.DataFrame, units: Units) -> Figure | None:
    """The reach's gain of water. It is plotted by month, since a flood takes time to cross the reach."""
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
        "hovertemplate": f"%{{x|%b %Y}}: %{{y:.3~r}} {units.flow.name}<extra></extra>",
    }
    y = axis(f"Mean gain ({units.flow.name})", rangemode="tozero")
    return plots.figure([gains], axis("Month", type="date"), y)


def sparkline(days: pl.DataFrame) -> str:
    """An SVG path, 91 by 30: the highest flow in each four of the last 364 days, on a square-root scale."""
    highs = days["max"].tail(364).to_numpy()
    highs = np.fmax.reduce(np.append(np.full(364 - highs.size, np.nan), highs).reshape(-1, 4), axis=1)
    if np.isnan(highs).all():
        return ""
    heights = 29 - 28 * np.sqrt(np.maximum(highs, 0) / max(np.nanmax(highs), 1e-12))
    opens = np.append(True, np.isnan(highs[:-1]))
    steps = (f"M{x} {y:.0f}h.5" if opens[x] else f"L{x} {y:.0f}" for x, y in enumerate(heights) if y == y)
    return "".join(steps)
