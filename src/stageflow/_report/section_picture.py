"""The cross-section of a gauging: its bed, its velocities, and each segment's share of the flow."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from stageflow._errors import ConfigError
from stageflow._report.pictures import AMBER, BLUE, GREY, PICTURE_SUFFIXES, RED, save
from stageflow._storage.folder_names import folder_name

_WATER, _BED, _ICE = "#d4e8f5", "#6b5a45", "#b8c4cc"
_BY_FLOATS = ("floats", "float_curve")  # whose segments have no limit on their share


def section_figure(gauging: Mapping[str, Any], verticals: pl.DataFrame) -> Figure:
    """`gauging` is one row of the results, and `verticals` are its own."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    shares, velocities, bed = figure.subplots(3, sharex=True, height_ratios=(2, 3, 4))
    for channel in verticals.partition_by("channel", maintain_order=True):
        _draw_shares(shares, channel, gauging["method"])
        _draw_velocities(velocities, channel)
        _draw_bed(bed, channel)
    shares.set_ylabel("Share of flow (%)")
    velocities.set_ylabel("Mean velocity (m/s)")
    velocities.axhline(0, color=GREY, linewidth=0.6)
    bed.set(xlabel="Distance (m)", ylabel="Depth (m)")
    bed.invert_yaxis()
    if gauging["method"] not in _BY_FLOATS:
        limits = [Patch(color=AMBER, label="over 5 %"), Patch(color=RED, label="over 10 %")]
        shares.legend(handles=limits, loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    labelled = dict(zip(*reversed(bed.get_legend_handles_labels()), strict=True))
    if labelled:
        figure.legend(labelled.values(), labelled, loc="outside lower center", ncols=4, frameon=False)
    for axes in (shares, velocities, bed):
        axes.spines[["top", "right"]].set_visible(False)
    figure.align_ylabels()
    figure.suptitle(_title(gauging), parse_math=False, x=0.02, ha="left", fontsize=11)
    return figure


def _title(gauging: Mapping[str, Any]) -> str:
    names = [f"Station {gauging['station'][:50]}"] if gauging["station"] else []
    names += [f"{gauging['time']:%Y-%m-%d %H:%M} UTC"] if gauging["time"] else []
    discharge = np.format_float_positional(gauging["discharge"], 3, fractional=False, trim="-")
    doubt = (
        "" if gauging["uncertainty_iso"] is None else f" ± {gauging['uncertainty_iso']:.1f} % (ISO 748, 95 %)"
    )
    method = gauging["method"].replace("_", " ")
    figures = f"{discharge} m³/s{doubt}; {method}, {gauging['verticals']} verticals"
    return "\n".join(filter(None, [f"Gauging {gauging['gauging'][:80]}", ", ".join(names), figures]))


def _draw_shares(axes: Axes, channel: pl.DataFrame, method: str) -> None:
    distance = pl.col("distance")
    dry = (pl.col("method") == "edge") & (pl.col("depth") == 0)
    land = pl.when(dry & dry.shift()).then(distance.diff()).otherwise(0)
    channel = channel.with_columns(land=land.cum_sum() + distance.first()).drop_nulls("velocity")
    width = channel["width"].to_numpy()
    share = channel["share"].fill_null(0).to_numpy()
    colours = np.select([np.abs(share) > 10 + 1e-7, np.abs(share) > 5 + 1e-7], [RED, AMBER], BLUE)
    colours = np.full(len(share), BLUE) if method in _BY_FLOATS else colours
    starts = channel["land"].to_numpy() + np.cumsum(width) - width
    axes.bar(starts, share, width, align="edge", color=colours, edgecolor="white")


def _draw_velocities(axes: Axes, channel: pl.DataFrame) -> None:
    known = channel.drop_nulls("velocity")
    measured = known.filter(~pl.col("method").is_in(["edge", "bathymetric"]))
    axes.plot(known["distance"], known["velocity"], color=BLUE, linewidth=1.2)
    axes.plot(measured["distance"], measured["velocity"], "o", color=BLUE, markersize=4)


def _draw_bed(axes: Axes, channel: pl.DataFrame) -> None:
    channel = channel.drop_nulls("depth")
    if channel.is_empty():  # floats whose segments were given as areas
        return
    distance, ice = channel["distance"].to_numpy(), channel["ice"].to_numpy()
    depth, method = channel["depth"].to_numpy() + ice, channel["method"].to_numpy()
    axes.fill_between(distance, ice, depth, color=_WATER, linewidth=0)
    if ice.any():
        axes.fill_between(distance, 0, ice, color=_ICE, linewidth=0, label="ice")
    axes.plot([distance[0], *distance, distance[-1]], [0, *depth, 0], color=_BED, linewidth=1.8)
    style: Any
    for rows, label, style in (
        (~np.isin(method, ["edge", "bathymetric"]), "velocity and depth", "solid"),
        (method == "bathymetric", "depth only", "dotted"),
    ):
        if rows.any():
            axes.vlines(distance[rows], ice[rows], depth[rows], BLUE, style, linewidth=0.8, label=label)


def save_sections(gaugings: pl.DataFrame, verticals: pl.DataFrame, path: Path) -> None:
    """One gauging to a picture file, or each to a PNG in a folder, named by its station and id."""
    single = path.suffix.lower() in PICTURE_SUFFIXES
    if single and gaugings.height > 1:
        raise ConfigError(
            f"{path} can show one gauging, and there are {gaugings.height:,}. "
            "Give --plot a folder, or choose one with --gauging."
        )
    own = verticals.partition_by("index", as_dict=True)
    used: set[str] = set()
    for gauging in gaugings.iter_rows(named=True):
        name = stem = folder_name("_".join(filter(None, [gauging["station"], gauging["gauging"]])))[:150]
        copies = 1
        while name.casefold() in used:
            copies += 1
            name = f"{stem}_{copies}"
        used.add(name.casefold())
        save(section_figure(gauging, own[(gauging["index"],)]), path if single else path / f"{name}.png")
