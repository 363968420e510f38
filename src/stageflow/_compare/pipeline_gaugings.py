"""The gaugings that a pipeline names, computed and shared out among its stations."""

from dataclasses import dataclass, field

import polars as pl

from stageflow._compare.tables import Row
from stageflow._errors import DataError
from stageflow._gauging.gauging_options import Options
from stageflow._gauging.gauging_results import compute
from stageflow._gauging.gaugings import Gaugings
from stageflow._readers.gaugings.gauging_files import read_gaugings
from stageflow._readers.gaugings.pairs import SCHEMA, UNDER_ICE, PairColumns, holds_pairs, read_pairs
from stageflow._register.pipeline import GaugingsSection, Pipeline
from stageflow._register.reading import GaugingReading, Reading
from stageflow._register.remedies import with_keys
from stageflow._run.fingerprints import digest
from stageflow._storage.location import Location


@dataclass
class PipelineGaugings:
    """Each row of `by_station` has `gauging`, `time`, `stage`, `discharge`, `uncertainty` and `file`.

    `points` holds those gaugings that came with their verticals.
    """

    points: Gaugings | None = None
    by_station: dict[str, list[Row]] = field(default_factory=dict)  # in order of time
    fingerprint: str = ""  # of the files, and of how they are read
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def load_gaugings(pipeline: Pipeline) -> PipelineGaugings:
    if pipeline.gaugings is None:
        return PipelineGaugings()
    try:
        files = pipeline.matches(pipeline.gaugings.files)
        stamps = [(str(file), file.stamp()) for file in files]
    except OSError as problem:
        return PipelineGaugings(
            errors=[f"{pipeline.source}: cannot list the gaugings ({problem}); check the access"]
        )
    if not files:
        patterns = ", ".join(pipeline.gaugings.files)
        return PipelineGaugings(warnings=[f"{pipeline.source}: no file of gaugings matches {patterns}"])

    options = pipeline.gaugings.model_dump(exclude={"files"}, exclude_none=True)
    reading, gauged = (
        GaugingReading(**options),
        PipelineGaugings(fingerprint=digest(stamps, *([options] if options else []))),
    )
    plain = [file for file in files if holds_pairs(file)]
    found = [_computed([file for file in files if file not in plain], reading, gauged)]
    for file in plain:
        try:
            pairs, notes, *_ = read_pairs(file, reading, PairColumns())
        except DataError as problem:
            gauged.errors.append(_with_keys(str(problem)))
        else:
            found.append(pairs.with_columns(pl.col("gauging").fill_null(pl.format("in row {}", "row"))))
            gauged.warnings += map(_with_keys, notes)
    usable = _usable(pl.concat(found), pipeline, gauged.warnings).sort("time", maintain_order=True)
    columns = (
        "station",
        "gauging",
        pl.col("time").dt.epoch("us"),
        "stage",
        "discharge",
        "file",
        "uncertainty",
    )
    for one in usable.select(columns).to_dicts():
        gauged.by_station.setdefault(one.pop("station"), []).append(one)
    return gauged


def _with_keys(message: str) -> str:
    return with_keys(message, "gaugings", GaugingsSection.model_fields)


def _computed(files: list[Location], reading: Reading, gauged: PipelineGaugings) -> pl.DataFrame:
    """The gaugings that have verticals, as pairs. Their points, errors and warnings go into `gauged`."""
    if not files:
        return SCHEMA.to_frame()
    gauged.points, notes = read_gaugings(files, reading)
    results = compute(gauged.points, Options()).gaugings
    gauged.errors += map(_with_keys, results["error"].drop_nulls())
    gauged.warnings += map(_with_keys, notes)
    warned = pl.col("warnings").str.contains
    pairs = results.filter(pl.col("error").is_null()).select(
        *("file", "station", "gauging", "time", "stage", "discharge"),
        uncertainty="uncertainty_iso",
        unused=pl.when(warned("UNDER_ICE")).then(pl.lit(UNDER_ICE)),
        zone_assumed=warned("TIME_ZONE_ASSUMED"),
    )
    return pl.concat([SCHEMA.to_frame(), pairs], how="diagonal_relaxed")


def _usable(gaugings: pl.DataFrame, pipeline: Pipeline, warnings: list[str]) -> pl.DataFrame:
    in_feet = [name for name, station in pipeline.stations.items() if station.units == "ft"]
    alike = pl.struct("station", "time", pl.col("stage").round(4), pl.col("discharge").round_sig_figs(5))
    reasons = {
        "no station is named; add a station column": pl.col("station").is_null(),
        "the station is not in the register": ~pl.col("station").is_in(list(pipeline.stations)),
        "there is no time by which to choose a control": pl.col("time").is_null(),
        "there is no discharge": pl.col("discharge").is_null(),
        "the discharge is not above zero": pl.col("discharge") <= 0,
        "the table states no units and the station is in feet; give units under [gaugings]": (
            pl.col("units_assumed") & pl.col("station").is_in(in_feet)
        ),
        **{
            f"it is {mark}": pl.col("unused") == mark for mark in sorted(set(gaugings["unused"].drop_nulls()))
        },
        "it repeats another": ~alike.is_first_distinct(),
    }
    for reason, unfit in reasons.items():
        warnings += _counted(gaugings.filter(unfit), f"not set against any method, since {reason}")
        gaugings = gaugings.remove(unfit)
    warnings += _counted(gaugings.filter("zone_assumed"), "taken to be timed in UTC, for want of a zone")
    return gaugings.with_columns(uncertainty=pl.when(pl.col("uncertainty") > 0).then("uncertainty"))


def _counted(gaugings: pl.DataFrame, what: str) -> list[str]:
    if gaugings.is_empty():
        return []
    first = gaugings.row(0, named=True)
    count = "1 gauging is" if gaugings.height == 1 else f"{gaugings.height:,} gaugings are"
    return [f"{count} {what} (first: {first['file']}, gauging {first['gauging']})"]
