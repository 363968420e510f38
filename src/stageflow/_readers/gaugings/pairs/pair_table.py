"""A table with a row for each gauging."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import polars as pl

from stageflow._errors import DataError
from stageflow._levels import MISSING_CODES
from stageflow._readers.gaugings.pairs import quality
from stageflow._readers.gaugings.pairs.gauging_times import times_of
from stageflow._register.reading import Reading
from stageflow._tables.description import Description
from stageflow._tables.heading_search import Search, column_at, is_column_number
from stageflow._tables.scales import Scale, scales, stated_scale
from stageflow._tables.whole_table import Table, has_headings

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

_STAGE = (
    *("stage", "gauge_height", "gage_height", "gage_height_va", "water_level", "level", "h", "w", "head"),
    *("mean_gauge_height", "mean_gage_height", "mean_stage", "gaugeheight", "gageheight", "waterlevel"),
    *("gh", "ght", "mgh", "height", "wasserstand", "hauteur", "niveau", "cote", "nivel", "waterstand"),
)
_DISCHARGE = (
    *("discharge", "discharge_va", "q", "flow", "measured_discharge", "gauged_discharge", "gauged_flow"),
    *("total_discharge", "total_q", "streamflow", "flow_rate", "abfluss", "durchfluss", "debit", "caudal"),
    "afvoer",
)
_LABELS = {
    "station": ("station", "station_id", "site_no", "station_no", "station_number", "site_id"),
    "gauging": ("gauging", "gauging_id", "gauging_no", "gaging", "measurement_nu", "measurement_id", "id"),
}


class PairColumns(NamedTuple):
    """Those that the user has named, by heading or by number from 1."""

    stage: str | int | None = None
    discharge: str | int | None = None
    uncertainty: str | int | None = None

    def search(self, reading: Reading) -> Search:
        def test(cells: Sequence[str]) -> float:
            pairs = ((self.stage, _STAGE), (self.discharge, _DISCHARGE))
            found = all(
                has_headings(usual)(cells) if name is None else _has(cells, name) for name, usual in pairs
            )
            # "Stage in feet, discharge in cfs" may be a title, with plainer headings to come.
            return found * (0.9 if any(" in " in cell for cell in cells) else 1.0)

        numbered = is_column_number(self.stage) or is_column_number(self.discharge)
        return Search(test, reading.sheet, reading.skip_rows, numbered)

    def wanted(self) -> str:
        stage, discharge = self.stage or "stage, h, w or level", self.discharge or "discharge, q or flow"
        return (
            f"a stage ({stage}) and a discharge ({discharge}), "
            "which --stage-column and --discharge-column can name or number "
            "(pass velocities through `gauge` first)"
        )


def _has(headings: Sequence[str], name: str | int) -> bool:
    if is_column_number(name):
        return False  # any row would do, so the table is found by its values
    try:
        column_at(headings, name, "", "")
    except DataError:
        return False
    return True


def pairs_of(table: Table, reading: Reading, columns: PairColumns) -> Description:
    """Its `records` have the columns of `SCHEMA`, in SI."""
    if table.rows.is_empty():
        raise DataError(f"{table.source}: too few gaugings; there are no rows under the headings.")
    table.refuse(table.overflow())
    stage = _column(table, columns.stage, _STAGE, "stage")
    flow = _column(table, columns.discharge, _DISCHARGE, "discharge")
    if stage == flow:
        raise DataError(f"{table.source}: stage and discharge are one column. Check --stage-column.")
    from_gauge = table.find("uncertainty_iso") is not None and table.find("mean_velocity") is not None
    units, remarks = _units(table, stage, flow, "m" if from_gauge else reading.units)
    levels = _numbers(table, stage, reading, large=units[stage].to_si <= 0.01) * units[stage].to_si
    discharge = _numbers(table, flow, reading, large=True) * units[flow].to_si

    labels = {role: at for role, names in _LABELS.items() if (at := table.find(*names)) is not None}
    times = times_of(table, reading)
    stated = quality.uncertainty(table, columns.uncertainty, reading, discharge)
    marks, unused = quality.unused(table)
    values = {
        "file": pl.lit(table.source),
        "row": table.rows,
        **{role: table.text(at) for role, at in labels.items()},
        **times.columns,
        "stage": levels,
        "discharge": discharge,
        "uncertainty": stated.percent(discharge, units[flow].to_si),
        "unused": unused,
        "units_assumed": not (from_gauge or reading.units) and units[stage].origin == "assumed",
    }
    records = pl.DataFrame().select(**{name: values.get(name) for name in SCHEMA}).cast(SCHEMA)
    roles = {at: role for role, at in labels.items()} | dict.fromkeys(marks, "status")
    roles |= times.roles | stated.roles() | {stage: "stage", flow: "discharge"}
    usgs = table.headings[flow] == "discharge_va"
    name = "USGS field measurements" if usgs else "the output of gauge" if from_gauge else None
    found = Description.of(table, records, roles, units, name)
    return replace(found, warnings=[*remarks, *times.warnings, *stated.warnings])


def _column(table: Table, named: str | int | None, usual: tuple[str, ...], role: str) -> int:
    if named is not None:
        return table.column(named, f"--{role}-column")
    if (at := table.find(*usual)) is None:
        raise DataError(f"{table.source}: found no column of {role}. Name it with --{role}-column.")
    return at


def _units(table: Table, stage: int, flow: int, units: str | None) -> tuple[dict[int, Scale], list[str]]:
    """Feet are never a default, so stage is taken in them when asked, whatever the discharge is in."""
    stated = stated_scale(table, flow, "discharge")
    if units == "ft" and stated and not stated.unit.customary and not stated_scale(table, stage, "length"):
        said = f"{table.source}: took stage in ft, as asked, though discharge is in {stated.unit.symbol}"
        return scales(table, [(stage, "length")], units) | {flow: stated}, [said]
    return scales(table, [(stage, "length"), (flow, "discharge")], units), []


def _numbers(table: Table, at: int, reading: Reading, *, large: bool) -> pl.Series:
    values, errors = table.numbers(at, decimal=reading.decimal, large=large, markers=MISSING_CODES)
    table.refuse(errors)
    return values
