"""Rating a Polars frame of readings, for records that do not come from an archive."""

import numpy as np
import polars as pl

from stageflow._arrays import as_floats
from stageflow._levels import in_metres
from stageflow._register.station import Station
from stageflow._series.rated import rate
from stageflow._series.readings import SECOND_GAUGES, Piece, merge
from stageflow._time import micros


def flow_frame(station: Station, readings: pl.DataFrame, of_stage: pl.Series) -> pl.DataFrame:
    """The `flow` table of a frame with `time`, `stage` and optionally the second gauges and `quality`.

    `of_stage` marks the rows of the stage record. The others have only a second gauge, and are no gap in it.
    """
    time, rows = readings["time"].dt.epoch("us").to_numpy(), np.flatnonzero(of_stage.to_numpy())
    names = [name for name in ("stage", *SECOND_GAUGES) if name in readings.columns]
    levels = {name: in_metres(as_floats(readings[name].cast(pl.Float64))) for name in names}
    stage = Piece(time[rows], {"stage": levels.pop("stage")[rows], "quality": rows})
    merged = merge([stage, Piece(time, levels)], micros(station.second_gauge_max_gap))
    rated = rate(station, merged)
    labels = readings.get_column("quality", default=pl.Series([None] * readings.height)).cast(pl.String)
    return pl.DataFrame(
        {
            "station": pl.repeat(station.id, merged.time.size, eager=True),
            "time": pl.Series(merged.time).cast(pl.Datetime("us", "UTC")),
            "stage": pl.Series(rated.stage).fill_nan(None),
            "discharge": pl.Series(rated.flow.discharge).fill_nan(None),
            "uncertainty": pl.Series(rated.flow.uncertainty).cast(pl.Float32).fill_nan(None),
            "flags": rated.flow.flags,
            "quality": labels if merged.quality is None else labels.gather(merged.quality),
        }
    )
