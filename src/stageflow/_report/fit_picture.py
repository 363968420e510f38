"""A fitted rating with its gaugings, its interval, and its residuals against stage and time."""

import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from stageflow._report.pictures import BLUE, GREY, RED
from stageflow._units import METRES_PER, discharge_factor

_RESIDUAL = "Gauged less rated (%)"


def rating_figure(
    curves: list[pl.DataFrame], residuals: pl.DataFrame, breaks: list[float], starts: pl.Series, units: str
) -> Figure:
    """`starts` divide the periods, which have a curve each. The tables are in SI, the figure in `units`."""
    timed = residuals["time"].count() > 0 or len(curves) > 1
    figure = Figure(figsize=(10, 8 if timed else 5.5), layout="constrained")
    grid = figure.add_gridspec(1 + timed, 2, width_ratios=(3, 2), height_ratios=(5, 2)[: 1 + timed])
    rating = figure.add_subplot(grid[0, 0])
    departures = figure.add_subplot(grid[0, 1], sharey=rating)
    departures.tick_params(labelleft=False)
    colours = _colours(len(curves))
    length, flow = METRES_PER[units], discharge_factor(units)
    # An outlier's residual is drawn just beyond the others, whose own scatter it would otherwise flatten.
    reach = 1.3 * pl.col("residual").filter(~pl.col("outlier")).abs().max().clip(lower_bound=10)
    shown = residuals.with_columns(
        pl.col("stage") / length, pl.col("discharge") / flow, pl.col("residual").clip(-reach, reach)
    )
    for number, (curve, colour) in enumerate(zip(curves, colours, strict=True), 1):
        label = f"period {number}" if len(curves) > 1 else "rating"
        rating.plot(curve["discharge"] / flow, curve["stage"] / length, color=colour, label=label)
    _interval(rating, departures, curves[-1], units, " of the last period" * (len(curves) > 1))
    _points(rating, shown, "discharge", "stage", colours)
    _points(departures, shown, "residual", "stage", colours)
    for axes in (rating, departures):
        for level in breaks:
            axes.axhline(level / length, color=GREY, linestyle="dashed", linewidth=0.8, label="breakpoint")
    rating.set(xscale="log", xlabel=f"Discharge ({units}³/s)", ylabel=f"Stage ({units})")
    low, high = rating.get_xlim()
    rating.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < min(2000 * low, 2e4) else (1,)))
    rating.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    rating.xaxis.set_minor_formatter(NullFormatter())
    labelled = dict(zip(*reversed(rating.get_legend_handles_labels()), strict=True))
    rating.legend(labelled.values(), labelled, loc="upper left", frameon=False, ncols=1 + len(curves) // 9)
    if timed:
        _against_time(figure.add_subplot(grid[1, :]), shown, starts, colours)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _colours(count: int) -> list[str]:
    """The last period is blue. Red is kept for gaugings outside the interval."""
    others = [to_hex(colormaps["tab10"](at)) for at in (1, 2, 4, 5, 8, 6, 7, 9)]
    return [*(others[at % len(others)] for at in range(count - 1)), BLUE]


def _interval(rating: Axes, departures: Axes, curve: pl.DataFrame, units: str, whose: str) -> None:
    stage, flow = curve["stage"] / METRES_PER[units], discharge_factor(units)
    lower, upper = curve["lower"], curve["upper"]
    label = f"95 % interval{whose or ' for a new gauging'}"
    rating.fill_betweenx(stage, lower / flow, upper / flow, color=BLUE, alpha=0.18, linewidth=0, label=label)
    low, high = (100 * (side / curve["discharge"] - 1) for side in (lower, upper))
    departures.fill_betweenx(stage, low, high, color=BLUE, alpha=0.18, linewidth=0)
    departures.axvline(0, color=BLUE)
    departures.set_xlabel(_RESIDUAL)


def _points(axes: Axes, gaugings: pl.DataFrame, x: str, y: str, colours: list[str]) -> None:
    if (outliers := gaugings.filter("outlier")).height:
        columns = outliers[x].to_numpy(), outliers[y].to_numpy()
        axes.plot(*columns, "x", color=RED, markersize=8, markeredgewidth=2, label="outlier, given no weight")
    gaugings = gaugings.filter(outlier=False)
    for number, colour in enumerate(colours if len(colours) > 1 else ["black"], 1):
        own = gaugings.filter(period=number)
        label = "gauging" if len(colours) == 1 else None
        axes.plot(own[x].to_numpy(), own[y].to_numpy(), "o", color=colour, markersize=3.5, label=label)
    if (outside := gaugings.filter(~pl.col("inside"))).height:
        columns, label = (outside[x].to_numpy(), outside[y].to_numpy()), "outside its own interval"
        axes.plot(*columns, "o", color=RED, markerfacecolor="none", markersize=7.5, label=label)


def _against_time(axes: Axes, gaugings: pl.DataFrame, starts: pl.Series, colours: list[str]) -> None:
    """Or against the row, if periods were found without dates."""
    dated = gaugings["time"].count() > 0
    _points(
        axes,
        gaugings.drop_nulls("time") if dated else gaugings,
        "time" if dated else "row",
        "residual",
        colours,
    )
    axes.axhline(0, color=BLUE, linewidth=1)
    for start in starts:
        axes.axvline(start, color=GREY, linestyle="dotted")
    axes.set(xlabel="" if dated else "Row", ylabel=_RESIDUAL)
    if dated:
        locator = AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
