"""The gaugings that a pipeline names, computed and shared out among its stations."""

from dataclasses import dataclass, field

import polars as pl

from stageflow._compare.tables import Row
from stageflow._gauging.gaugings import Gaugings
from stageflow._gauging.options import Options
from stageflow._gauging.results import compute
from stageflow._pipeline.digests import digest
from stageflow._readers.gaugings.files import read_gaugings
from stageflow._register.pipeline import Pipeline
from stageflow._register.reading import Reading


@dataclass
class Gauged:
    """Each row of `by_station` has `gauging`, `time`, `stage`, `discharge`, `uncertainty` and `file`."""

    points: Gaugings | None = None
    by_station: dict[str, list[Row]] = field(default_factory=dict)  # in order of time
    fingerprint: str = ""  # of the files
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def load_gaugings(pipeline: Pipeline) -> Gauged:
    if pipeline.gaugings is None:
        return Gauged()
    try:
        files = pipeline.matches(pipeline.gaugings.files)
        stamps = [(str(file), file.stamp()) for file in files]
    except OSError as problem:
        return Gauged(errors=[f"{pipeline.source}: cannot list the gaugings ({problem}); check the access"])
    if not files:
        patterns = ", ".join(pipeline.gaugings.files)
        return Gauged(warnings=[f"{pipeline.source}: no file of gaugings matches {patterns}"])

    points, notes = read_gaugings(files, Reading())
    results = compute(points, Options()).gaugings
    gauged = Gauged(points, {}, digest(stamps), results["error"].drop_nulls().to_list(), notes)
    usable = results.filter(pl.col("error").is_null())
    for reason, unfit in {
        "no station is named; add a station column": pl.col("station").is_null(),
        "the station is not in the register": ~pl.col("station").is_in(list(pipeline.stations)),
        "there is no time by which to choose a control": pl.col("time").is_null(),
        "the discharge is not above zero": pl.col("discharge") <= 0,
    }.items():
        gauged.warnings += _counted(usable.filter(unfit), f"not set against any method, since {reason}")
        usable = usable.filter(~unfit)
    zoneless = usable.filter(pl.col("warnings").str.contains("TIME_ZONE_ASSUMED"))
    gauged.warnings += _counted(zoneless, "taken to be timed in UTC, for want of a zone")
    columns = ("station", "gauging", pl.col("time").dt.epoch("us"), "stage", "discharge", "file")
    for one in (
        usable.sort("time", maintain_order=True).select(*columns, uncertainty="uncertainty_iso").to_dicts()
    ):
        gauged.by_station.setdefault(one.pop("station"), []).append(one)
    return gauged


def _counted(gaugings: pl.DataFrame, what: str) -> list[str]:
    if gaugings.is_empty():
        return []
    first = gaugings.row(0, named=True)
    count = "1 gauging is" if gaugings.height == 1 else f"{gaugings.height:,} gaugings are"
    return [f"{count} {what} (first: {first['file']}, gauging {first['gauging']})"]
