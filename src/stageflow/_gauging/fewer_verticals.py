"""Fewer verticals from a full gauging, to measure what the number of verticals is worth (ISO 748, 9.7)."""

import polars as pl

from stageflow._gauging.gaugings import Gaugings
from stageflow._gauging.observations import column, dry, place


def thin(gaugings: Gaugings, count: int, phase: float = 0.5) -> Gaugings:
    """Keep `count` measured verticals of each gauging, evenly spread by their order across the river.

    The verticals are split into `count` runs, and `phase`, from 0 up to 1, says how far along each run the
    kept one lies, so that several phases give several samples. The ends of each channel, dry ground and
    bathymetric verticals stay and are not counted. A gauging with `count` verticals or fewer stays whole.
    """
    points = gaugings.points
    channel = ["index", "channel"] if "channel" in points.columns else ["index"]
    vertical, distance = place(points), pl.col("distance")
    inner = (distance > distance.min().over(channel)) & (distance < distance.max().over(channel))
    in_water = inner & ~dry(points)
    measured = points.filter(in_water & column(points, "velocity").is_not_null()).select(vertical).unique()
    rank, total = pl.int_range(pl.len()).over("index"), pl.len().over("index")

    def kept_before(position: pl.Expr) -> pl.Expr:
        return (position * count / total - phase).ceil()

    dropped = measured.sort("index", "distance").filter(kept_before(rank + 1) == kept_before(rank))
    kept = points.join(dropped, vertical, "anti", nulls_equal=True, maintain_order="left")
    return gaugings.with_points(kept)
