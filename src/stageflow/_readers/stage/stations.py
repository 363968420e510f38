"""A stage file held whole in memory, as `flow` and `read_stage` need it."""

from collections import defaultdict
from typing import NamedTuple

import polars as pl

from stageflow._readers.stage.file import StageFile, by_station
from stageflow._readers.stage.findings import disputed_times
from stageflow._readers.stage.source import StageSource
from stageflow._register.reading import Reading
from stageflow._store.archive.incoming import COLUMNS, plain, settle
from stageflow._tables.description import Description


class Whole(NamedTuple):
    """Each station's settled records, in the form that `incoming` describes."""

    records: dict[str | None, pl.DataFrame]
    warnings: list[str]

    def table(self) -> pl.DataFrame:
        frames = [
            plain(frame) if station is None else plain(frame).with_columns(station=pl.lit(station))
            for station, frame in sorted(self.records.items(), key=lambda pair: pair[0] or "")
        ]
        table = pl.concat(frames, how="diagonal")
        return table.select(name for name in ("station", *COLUMNS) if name in table.columns)


def read_whole(
    place: StageSource,
    reading: Reading,
    station: str | None,
    usual_unit: str | None = None,
    descriptions: list[Description] | None = None,
) -> Whole:
    source, parts = StageFile(place, reading, station, usual_unit, descriptions), defaultdict(list)
    for frame in source:
        for name, part in by_station(frame, station):
            parts[name].append(part)
    whole = Whole({}, source.findings.warnings)
    for name, frames in parts.items():
        whole.records[name], disputed = settle(frames)
        if disputed.size:
            whose = f", station {name!r}" * (len(parts) > 1)
            whole.warnings.append(f"{place}{whose}: {disputed_times(disputed.tolist())}")
    return whole
