"""How the CF conventions describe each column and each station."""

import datetime as dt
import re
from typing import Any

import numpy as np

from stageflow import __version__
from stageflow._export.export_table import ExportTable
from stageflow._flags import Flag
from stageflow._results.schema import Column
from stageflow._time import SECOND, iso

SECONDS = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}

_UNITS = {"m3/s": "m3 s-1", "ft3/s": "ft3 s-1", "%": "percent", "in": "inch", "": "1"}
_DISCHARGE = "water_volume_transport_in_river_channel"
_STANDARD_NAMES = {
    **dict.fromkeys(("discharge", "mean", "min", "max", "inflow", "outflow"), _DISCHARGE),
    "stage": "water_surface_height_above_reference_datum",
    "flags": "status_flag",
    "approved": "status_flag",
}
_CELL_METHODS = {
    **dict.fromkeys(("mean", "inflow", "outflow", "gain"), "mean"),
    **dict.fromkeys(("volume", "runoff_mm", "runoff_in"), "sum"),
    "min": "minimum",
    "max": "maximum",
}
_LONG_NAMES = {"mean": "mean discharge", "min": "lowest discharge", "max": "highest discharge"}
_ANCILLARY = ("uncertainty", "gain_uncertainty", "flags", "coverage", "estimated", "approved")
_OF_STATIONS = {
    "name": {"standard_name": "platform_name"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "area_km2": {"long_name": "catchment area", "units": "km2"},
    "day_start": {"long_name": "time of day at which the water day starts"},
    "approvals": {"long_name": "each approved period, who approved it, and its settings"},
}


def is_time_series(table: ExportTable) -> bool:
    return table.name in ("flow", "peaks") or table.has_periods


def file_attributes(table: ExportTable) -> dict[str, str]:
    now = iso(dt.datetime.now(dt.UTC).replace(microsecond=0))
    options = f"flow --step {table.step // SECOND}s" if table.step else table.name
    return {
        "Conventions": "CF-1.8",
        **({"featureType": "timeSeries"} if is_time_series(table) else {}),
        "title": f"River discharge: the {table.name} table",
        "source": f"Computed from river levels by stageflow {__version__}",
        "history": f"{now} stageflow export --table {options}",
    }


def column_attributes(table: ExportTable, column: Column) -> dict[str, Any]:
    name = column.name
    found: dict[str, Any] = {
        "long_name": _LONG_NAMES.get(name, name.replace("_", " ")),
        "comment": column.meaning.replace("`", "").replace("null", "missing"),
    }
    if name in _STANDARD_NAMES:
        found["standard_name"] = _STANDARD_NAMES[name]
    if name == "flags":
        found["flag_masks"] = np.array([flag.value for flag in Flag], np.int32)
        found["flag_meanings"] = " ".join(Flag.__members__)
    elif name == "approved":
        found |= {"flag_values": np.array([0, 1], np.int8), "flag_meanings": "provisional approved"}
    elif column.kind in ("time", "date"):
        found |= SECONDS
    elif column.kind != "text":
        found["units"] = _UNITS.get(column.unit, column.unit)
    if name in _CELL_METHODS:
        found["cell_methods"] = f"time: {_CELL_METHODS[name]}"
    if name in ("discharge", "mean", "gain"):
        found["ancillary_variables"] = " ".join(one.name for one in table.columns if one.name in _ANCILLARY)
    return found


def station_variables(table: ExportTable) -> dict[str, tuple[list[Any], dict[str, str]]]:
    """Each variable's values and attributes. CF wants coordinates even where the register has none."""
    described = [table.particulars(name) for name in table.stations]
    variables = {}
    for key in described[0]:
        values = [about[key] for about in described]
        if key in ("latitude", "longitude") or any(value is not None for value in values):
            variables[key] = values, {"long_name": key} | _OF_STATIONS.get(key, {})
    for key in dict.fromkeys(key for station in table.stations.values() for key in station.attributes):
        name = f"attribute_{re.sub(r'[^a-z0-9]', '_', key.lower())[:60]}"
        while name in variables:
            name += "_"
        values = [station.attributes.get(key) for station in table.stations.values()]
        variables[name] = values, {"long_name": key or name}
    return variables
