"""A fitted rating with its gaugings, its interval and its residuals."""

import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from stageflow._report.pictures import BLUE, GREY, RED
from stageflow._units import METRES_PER, discharge_factor


def rating_figure(curve: pl.DataFrame, residuals: pl.DataFrame, breaks: list[float], units: str) -> Figure:
    """Both tables are in SI and have `stage`, `lower` and `upper`. The figure is in `units`."""
    length, flow = METRES_PER[units], discharge_factor(units)
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    rating, departures = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    stage, discharge = curve["stage"] / length, curve["discharge"]
    band = {"color": BLUE, "alpha": 0.18, "linewidth": 0}
    label = "95 % interval for a new gauging"
    rating.fill_betweenx(stage, curve["lower"] / flow, curve["upper"] / flow, label=label, **band)
    rating.plot(discharge / flow, stage, color=BLUE, label="rating")
    low, high = (100 * (curve[side] / discharge - 1) for side in ("lower", "upper"))
    departures.fill_betweenx(stage, low, high, **band)
    departures.axvline(0, color=BLUE)
    for inside, colour, label in (
        (True, "black", "gauging"),
        (False, RED, "gauging outside its own interval"),
    ):
        points = residuals.filter(pl.col("inside") == inside)
        if points.height:
            levels = points["stage"] / length
            rating.plot(points["discharge"] / flow, levels, "o", color=colour, markersize=3.5, label=label)
            departures.plot(points["residual"], levels, "o", color=colour, markersize=3.5)
    for axes in (rating, departures):
        axes.spines[["top", "right"]].set_visible(False)
        for level in breaks:
            axes.axhline(level / length, color=GREY, linestyle="dashed", linewidth=0.8, label="breakpoint")
    rating.set(xscale="log", xlabel=f"Discharge ({units}³/s)", ylabel=f"Stage ({units})")
    rating.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    rating.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    rating.xaxis.set_minor_formatter(NullFormatter())
    departures.set_xlabel("Gauged less rated (%)")
    labelled = dict(zip(*reversed(rating.get_legend_handles_labels()), strict=True))
    rating.legend(labelled.values(), labelled, loc="upper left", frameon=False)
    return figure
