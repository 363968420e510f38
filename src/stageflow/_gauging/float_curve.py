"""Float gaugings by a velocity curve across the river, averaged over equal segments (ISO 748, B.5)."""

import numpy as np
import polars as pl

from stageflow._arrays import Floats
from stageflow._gauging import batch, codes
from stageflow._gauging.batch import GaugingBatch
from stageflow._gauging.gauging_options import Options
from stageflow._gauging.gaugings import Gaugings, with_errors

_STEPS = 4000  # across a channel. The sums are exact but for a power law, which is within 0.01 %.
_UNSOUNDED = "the float curve needs depths and both water's edges; give them in place of areas, or use floats"


def run(gaugings: Gaugings, options: Options, keep_verticals: bool) -> GaugingBatch:
    """The discharge by the curve. The uncertainty and the count of verticals come from the floats' paths."""
    totals, verticals = batch.run(gaugings, options, keep_verticals=True)
    unsounded = verticals.filter(pl.col("depth").is_null()).unique("index", keep="first")
    failed = pl.col("index").is_in(unsounded["index"].implode())
    headers = with_errors(
        totals.select(gaugings.headers.columns), unsounded.with_columns(reason=pl.lit(_UNSOUNDED))
    )
    channels = verticals.filter(~failed).partition_by("index", "channel", maintain_order=True)
    wet = [_segments(channel, options) for channel in channels if (channel["depth"] > 0).any()]
    segments = pl.concat([verticals.clear(), *wet], how="diagonal_relaxed").cast(verticals.schema)
    sums = segments.group_by("index").agg(pl.col("discharge", "area").sum(), method=pl.lit(codes.FLOAT_CURVE))
    figures = totals.select("index", pl.exclude(*headers.columns, *sums.columns)).join(sums, "index")
    totals = headers.join(figures, "index", "left", maintain_order="left")
    return GaugingBatch(totals, segments if keep_verticals else segments.clear())


def _segments(channel: pl.DataFrame, options: Options) -> pl.DataFrame:
    """A row for each segment, between rows for the two banks."""
    wet = (channel["depth"] > 0).arg_true()
    channel = channel[max(wet[0] - 1, 0) : wet[-1] + 2]
    distance = channel["distance"].to_numpy()
    paths = channel.filter(pl.col("method") < codes.EDGE)
    bounds = np.linspace(distance[0], distance[-1], (options.segments or max(paths.height, 1)) + 1)
    across = np.unique(np.concatenate([distance, bounds, np.linspace(distance[0], distance[-1], _STEPS)]))

    def in_segments(values: Floats) -> Floats:
        so_far = np.append(0, np.cumsum(np.diff(across) * (values[1:] + values[:-1]) / 2))
        return np.asarray(np.diff(np.interp(bounds, across, so_far)))

    width, area = np.diff(bounds), in_segments(np.interp(across, distance, channel["depth"]))
    velocity = in_segments(_curve(channel.drop_nulls("velocity"), across, options)) / width
    figures = {"distance": bounds[1:] - width / 2, "depth": area / width, "velocity": velocity}
    segments = pl.DataFrame(figures | {"width": width, "area": area, "discharge": area * velocity})
    segments = segments.with_columns(method=codes.FLOAT, ice=0.0, warnings=0)
    banks = channel[[0, -1]].with_columns(width=0.0, area=0.0, discharge=0.0, method=codes.EDGE)
    rows = pl.concat([banks[0], segments, banks[1]], how="diagonal_relaxed")
    return rows.with_columns(pl.col("index", "channel").forward_fill())


def _curve(known: pl.DataFrame, across: Floats, options: Options) -> Floats:
    """The velocity across the river: linear between the floats, and by formula 3 near a bank if chosen."""
    distance, velocity = known["distance"].to_numpy(), known["velocity"].to_numpy()
    curve: Floats = np.interp(across, distance, velocity)
    if options.edges == "power":
        still = (known["method"].to_numpy() == codes.EDGE) & (velocity == 0)
        panel = np.searchsorted(distance, across).clip(1, len(distance) - 1)
        nearest = velocity[panel - 1] + velocity[panel]
        beside = (still[panel - 1] | still[panel]) & (nearest != 0)
        share = np.abs(curve[beside] / nearest[beside])
        curve[beside] = nearest[beside] * share ** (1 / options.choices()["exponent"])
    return curve
