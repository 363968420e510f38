"""A table with a row for each gauging."""

from dataclasses import replace
from typing import NamedTuple

import polars as pl

from stageflow._errors import DataError
from stageflow._readers.gaugings.column_units import column_scales
from stageflow._readers.gaugings.pairs import plausibility, quality, usgs_long_form
from stageflow._readers.gaugings.pairs.gauging_times import times_of
from stageflow._readers.gaugings.pairs.pair_columns import PairColumns, label_places
from stageflow._register.reading import GaugingReading
from stageflow._tables.description import Description
from stageflow._tables.scales import Scale, stated_scale
from stageflow._tables.whole_table import Table

SCHEMA = pl.Schema(
    {
        "file": pl.String(),
        "row": pl.Int64(),
        "station": pl.String(),
        "gauging": pl.String(),
        "time": pl.Datetime("us", "UTC"),
        "day": pl.Date(),  # as the file has it, in its own zone
        "stage": pl.Float64(),
        "discharge": pl.Float64(),
        "uncertainty": pl.Float64(),  # percent, at 95 %
        "unused": pl.String(),  # why its source would leave it out of a rating
        "zone_assumed": pl.Boolean(),
        "units_assumed": pl.Boolean(),
    }
)


class PairTable(NamedTuple):
    """The records of `description` have the columns of `SCHEMA`, in SI.

    `dates_unread` says why, if the table has a column of dates and none of them could be read.
    """

    description: Description
    dates_unread: str | None = None


def pairs_of(table: Table, reading: GaugingReading, columns: PairColumns) -> PairTable:
    if table.rows.is_empty():
        raise DataError(f"{table.source}: too few gaugings; there are no rows under the headings.")
    table.refuse(table.overflow())
    if long_form := usgs_long_form.is_heading(table.headings):
        table = usgs_long_form.as_pairs(table)
    stage, flow = columns.places(table)
    if from_gauge := table.find("uncertainty_iso") is not None and table.find("mean_velocity") is not None:
        reading = reading.model_copy(update={"units": "m", "stage_units": None, "discharge_units": None})
    units, remarks = _units(table, stage, flow, reading)
    levels = _numbers(table, stage, reading, large=units[stage].to_si <= 0.01)
    flows = _numbers(table, flow, reading, large=True)
    plausibility.refuse_codes(table, stage, levels, flows)
    plausibility.refuse_codes(table, flow, flows, levels)
    discharge = flows * units[flow].to_si

    labels, times = label_places(table, reading.station_column), times_of(table, reading)
    stated = quality.uncertainty(table, columns.uncertainty, reading, discharge)
    marks, unused = quality.unused(table)
    values = {
        "file": pl.lit(table.source),
        "row": table.rows,
        **{role: table.text(at) for role, at in labels.items()},
        **times.columns,
        "stage": levels * units[stage].to_si,
        "discharge": discharge,
        "uncertainty": stated.percent(discharge, units[flow].to_si),
        "unused": unused,
        "units_assumed": not reading.units and units[stage].origin == "assumed",
    }
    records = pl.DataFrame().select(**{name: values.get(name) for name in SCHEMA}).cast(SCHEMA)
    roles = {at: role for role, at in labels.items()} | dict.fromkeys(marks, "status")
    roles |= times.roles | stated.roles() | {stage: "stage", flow: "discharge"}
    warnings = [*remarks, *times.warnings, *stated.warnings, *quality.of_stage_uncertainty(table)]
    if not from_gauge:
        assumed = [roles[at] for at in (stage, flow) if units[at].origin == "assumed"]
        warnings += plausibility.unit_warnings(table.source, records, assumed)
        warnings += plausibility.mixture_warnings(table, records, roles)
    if (at := table.find("activity_type")) is not None:  # a log of visits, many of which only read the gauge
        gauged = table.text(at).str.contains("(?i)discharge").fill_null(False)
        records = records.filter(gauged | records["discharge"].is_not_null())
    usgs = long_form or table.headings[flow] == "discharge_va"
    name = "USGS field measurements" if usgs else "the output of gauge" if from_gauge else None
    found = Description.of(table, records, roles, units, name)
    return PairTable(replace(found, warnings=warnings), times.unread)


def _units(
    table: Table, stage: int, flow: int, reading: GaugingReading
) -> tuple[dict[int, Scale], list[str]]:
    """The units of stage and discharge, and any warnings.

    Feet are never a default, so a user who asks for them means it. A stage with no unit is then read in
    feet, even beside a metric discharge.
    """
    stated, remarks = stated_scale(table, flow, "discharge"), []
    in_feet = reading.units == "ft" and not reading.stage_units and not stated_scale(table, stage, "length")
    if in_feet and stated and not stated.unit.customary:
        reading = reading.model_copy(update={"stage_units": "ft"})
        remarks = [f"{table.source}: took stage in ft, as asked, though discharge is in {stated.unit.symbol}"]
    found, warnings = column_scales(
        table, {stage: ("stage", "length"), flow: ("discharge", "discharge")}, reading
    )
    return found, remarks + warnings


def _numbers(table: Table, at: int, reading: GaugingReading, *, large: bool) -> pl.Series:
    values, errors = table.numbers(at, decimal=reading.decimal, large=large)
    table.refuse(errors)
    return values
