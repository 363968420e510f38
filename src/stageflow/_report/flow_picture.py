"""One record's discharge above its stage, as a picture."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from stageflow._flags import Flag
from stageflow._register.station import Station
from stageflow._report.pictures import AMBER, BLUE, GREY, RED
from stageflow._time import DAY, micros
from stageflow._units import METRES_PER, discharge_factor

_SLICES = 2000  # of the time axis; each is drawn by its highest and lowest records
_UNUSED = (Flag.IMPLAUSIBLE | Flag.EXCLUDED).value
# What each strip under the hydrograph marks.
_MARKS = {
    "missing": (Flag.MISSING, GREY),
    "implausible": (Flag.IMPLAUSIBLE, RED),
    "excluded": (Flag.EXCLUDED, GREY),
    "no control": (Flag.NO_CONTROL, RED),
    "no solution": (Flag.NO_SOLUTION, RED),
    "above limit": (Flag.ABOVE_LIMIT, RED),
    "below limit": (Flag.BELOW_LIMIT, AMBER),
    "drowned": (Flag.DROWNED, BLUE),
    "unreduced": (Flag.UNREDUCED, RED),
    "no second gauge": (Flag.NO_SECOND_GAUGE, AMBER),
    "nonstandard": (Flag.NONSTANDARD, AMBER),
    "suspect": (Flag.SUSPECT, RED),
    "estimated": (Flag.ESTIMATED, AMBER),
}


def hydrograph(station: Station, records: pl.DataFrame, days: pl.DataFrame | None = None) -> Figure:
    """From the `flow` table and, for its means, the `daily`. The figure is in the station's units."""
    marked = [name for name, (flag, _) in _MARKS.items() if (records["flags"] & flag.value).max()]
    figure = Figure(figsize=(10, 6), layout="constrained")
    heights = [5, 3, *[0.3 * len(marked)] * bool(marked)]
    flows, levels, *strips = panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    _draw_discharge(flows, station, records, days)
    usable = records.with_columns(pl.when(pl.col("flags") & _UNUSED == 0).then("stage"))
    stage = _outline(usable, "stage", station)
    _draw_line(levels, stage["time"], stage["stage"] / METRES_PER[station.units], GREY)
    levels.set_ylabel(f"Stage ({station.units})")
    levels.ticklabel_format(axis="y", useOffset=False)
    if marked:
        _draw_flags(strips[0], records, marked)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    # Matplotlib's own label in the corner names only the last tick's month or day.
    dates = ConciseDateFormatter(  # type: ignore[no-untyped-call]
        panels[-1].xaxis.get_major_locator(),
        formats=["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"],
        zero_formats=["", "%Y", "%d %b", "%d %b", "%d %b", "%H:%M:%S"],
        show_offset=False,
    )
    panels[-1].xaxis.set_major_formatter(dates)
    ends = dict.fromkeys(f"{time:%Y-%m-%d}" for time in (*records["time"][:1], *records["time"][-1:]))
    panels[-1].set_xlabel(f"Time (UTC), {' to '.join(ends)}")
    flows.set_title(f"{station.id}  {station.name or ''}", loc="left", parse_math=False)
    return figure


def _draw_discharge(axes: Axes, station: Station, records: pl.DataFrame, days: pl.DataFrame | None) -> None:
    unit, drawn = discharge_factor(station.units), _outline(records, "discharge", station)
    time, discharge, share = drawn["time"], drawn["discharge"] / unit, drawn["uncertainty"] / 100
    _draw_line(axes, time, discharge, BLUE, "discharge")
    if share.count():
        low, high = (discharge * (1 - share)).clip(0).to_numpy(), (discharge * (1 + share)).to_numpy()
        axes.fill_between(
            time.to_numpy(), low, high, color=BLUE, alpha=0.2, linewidth=0, label="95 % interval"
        )
    if days is not None and (means := days.drop_nulls("mean")).height:
        start = (means["date"].cast(pl.Int64) * DAY + station.day_origin).cast(pl.Datetime("us")).to_numpy()
        end = start + np.timedelta64(1, "D")
        axes.hlines(means["mean"].to_numpy() / unit, start, end, color="black", label="daily mean")
    axes.set_ylabel(f"Discharge ({station.units}³/s)")
    axes.set_ylim(bottom=0)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, borderaxespad=0)


def _draw_line(axes: Axes, time: pl.Series, values: pl.Series, colour: str, label: str | None = None) -> None:
    """A record with a gap on both sides is a dot."""
    alone = (values.shift(1).is_null() & values.shift(-1).is_null()).to_list()
    axes.plot(
        time.to_numpy(), values.to_numpy(), ".-", color=colour, linewidth=1, label=label, markevery=alone
    )


def _draw_flags(axes: Axes, records: pl.DataFrame, names: list[str]) -> None:
    sliced = records.with_columns(slice=_slice())
    for row, name in enumerate(names):
        flag, colour = _MARKS[name]
        times = sliced.filter(pl.col("flags") & flag.value != 0).unique("slice")["time"].to_numpy()
        axes.plot(times, np.full(times.size, row), "|", color=colour, markersize=7, markeredgewidth=1.5)
    axes.set_yticks(range(len(names)), names, fontsize="small")
    axes.set_ylim(len(names) - 0.5, -0.5)


def _slice() -> pl.Expr:
    time = pl.col("time").dt.epoch("us")
    return (time - time.min()) // ((time.max() - time.min()) // _SLICES + 1)


def _outline(records: pl.DataFrame, column: str, station: Station) -> pl.DataFrame:
    """Few enough records to draw, with every peak and trough, and a null wherever the line must break."""
    values = pl.col(column)
    broken = (pl.col("time").dt.epoch("us").diff() > micros(station.max_gap)) | values.shift(1).is_null()
    known = records.with_columns(slice=_slice(), run=broken.fill_null(True).cum_sum()).drop_nulls(column)
    row = pl.int_range(pl.len())
    ends = (row == 0) | (row == pl.len() - 1) | (row == values.arg_min()) | (row == values.arg_max())
    kept = known.filter(ends.over("run", "slice"))
    breaks = kept.filter(pl.col("run").is_last_distinct()).select("time")
    return pl.concat([kept, breaks], how="diagonal").sort("time", maintain_order=True)
